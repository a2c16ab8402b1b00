"""The same numbers, held in every awkward way."""

import numpy as np


class Wrapper:
    """Not an array, but convertible to one, as the types of pandas and xarray are."""

    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array

    def __iter__(self):
        return iter(self.array)


def variants(clean):
    """Named stand-ins for the array `clean`, in each layout and each dtype that holds it."""
    codes = "efdg" if clean.dtype.kind == "f" else "bBhHiIlLqQ"
    for code in codes:
        with np.errstate(over="ignore"):
            cast = clean.astype(code)
        if np.array_equal(cast, clean, equal_nan=True):
            for name, array in _layouts(cast):
                yield f"{name} {cast.dtype}", array
    yield "objects", clean.astype(object)
    yield "lists", clean.tolist()
    yield "tuple of arrays", tuple(clean.copy())
    yield "list of masked arrays", list(np.ma.array(clean, copy=True))
    yield "memoryview", memoryview(clean.copy())
    yield "wrapper", Wrapper(clean.copy())


def _layouts(array):
    yield "plain", array.copy()
    yield "read-only", np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
    yield "unaligned", np.ndarray(array.shape, array.dtype, bytearray(1) + array.tobytes(), 1)
    yield "byte-swapped", array.astype(array.dtype.newbyteorder())
    yield "Fortran-ordered", np.asfortranarray(array)
    yield "strided rows", array.repeat(2, axis=0)[::2]
    yield "strided columns", array.repeat(3, axis=-1)[..., ::3]
    yield "reversed", np.flip(np.flip(array).copy())
    yield "masked nowhere", np.ma.array(array, mask=False, copy=True)
    record = np.zeros(array.shape, [("flag", "u1"), ("number", array.dtype)])
    record["number"] = array
    yield "field of a record", record["number"]
