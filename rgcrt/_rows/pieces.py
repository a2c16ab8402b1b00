"""Hand a batch of any shape and layout to a decoder, whose arrays have one axis of rows.

An array whose rows are evenly spaced is passed as a view. Contiguous and planar arrays are, as are
those that repeat one row. Any other is copied a small piece at a time.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rgcrt._core.estimate import Estimate
from rgcrt._core.threads import checkpoint
from rgcrt._rows.readings import Array

# The readings, their mask, and the rows' own weights, tolerances, sigmas and rough values. All
# have the axes of the batch first, and all but the readings may be None.
Inputs = tuple[Array, Array | None, Array | None, Array | None, Array | None, Array | None]

# A piece takes half a byte for each row of the batch, within these limits. Shorter pieces would
# spend their time in Python, and longer ones would leave the second cache.
_FEWEST_BYTES, _MOST_BYTES = 2**13, 2**18
_BYTE, _REAL, _WHOLE = np.dtype(np.uint8), np.dtype(np.float64), np.dtype(np.int64)


class Batch:
    """The inputs and outputs of one call, in the shapes and types that a decoder takes."""

    def __init__(self, decoder: Any, inputs: Inputs, out: Estimate, size: int, count: int) -> None:
        self.decoder, self.shape, self.rows = decoder, out[1].shape, out[1].size
        self.copied: dict[int, tuple[Array, np.dtype[Any], tuple[int, ...]]] = {}
        readings, mask, weights, tolerances, sigmas, around = inputs
        self.arrays: list[Array | None] = [None] * 7
        self._take(0, readings, readings.dtype, (-1, size, count))
        if mask is not None:
            self._take(1, mask.view(_BYTE), _BYTE, (-1, size, count))
        for index, array in (2, weights), (3, tolerances), (4, sigmas):
            if array is not None:
                self._take(index, array, _REAL, (-1, size, 1))
        if around is not None:
            whole = around.dtype.kind != "f"
            self._take(5 + whole, around, _WHOLE if whole else _REAL, (-1, 1, 1))
        used, probability = out.used, out.probability
        self.arrays += (
            out[0].reshape(-1, count),
            out[1].ravel(),
            out[2].ravel(),
            None if used is None else used.reshape(-1, size * count).view(_BYTE),
            None if probability is None else probability.ravel(),
        )

    def _take(self, index: int, array: Array, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        if array.dtype == dtype and (len(self.shape) < 2 or _evenly_spaced(array, self.shape)):
            self.arrays[index] = array.reshape(shape)
        else:
            self.copied[index] = array, dtype, shape

    def decode(self, start: int, stop: int) -> None:
        """Decode the rows from `start` to `stop`, counted in C order."""
        if stop - start == self.rows and not self.copied:
            self.decoder.decode(*self.arrays)
            return
        copied = self.copied.values()
        row_bytes = sum(dtype.itemsize * shape[1] * shape[2] for _, dtype, shape in copied)
        budget = min(max(self.rows // 2, _FEWEST_BYTES), _MOST_BYTES)
        most = max(budget // row_bytes, 1) if copied else self.rows
        for index, length in _boxes(self.shape if copied else (self.rows,), start, stop, most):
            arrays = [a if a is None else a[start : start + length] for a in self.arrays]
            for at, (array, dtype, shape) in self.copied.items():
                # The copy keeps the order of memory, so that a crop of planes stays planar.
                arrays[at] = array[index].astype(dtype, order="K").reshape(shape)
            self.decoder.decode(*arrays)
            start += length
            checkpoint()


def _evenly_spaced(array: Array, batch: Sequence[int]) -> bool:
    axes = [(n, stride) for n, stride in zip(batch, array.strides, strict=False) if n > 1]
    return all(outer == n * inner for (_, outer), (n, inner) in itertools.pairwise(axes))


def _boxes(shape: tuple[int, ...], start: int, stop: int, most: int) -> Iterator[tuple[Any, int]]:
    """Cover a run of rows with boxes of at most `most` rows. Give each one's index and its rows."""
    if not shape:
        yield ..., 1
    while shape and start < stop:
        index = [start // math.prod(shape[axis + 1 :]) % n for axis, n in enumerate(shape)]
        axis, rows, room = len(shape) - 1, 1, min(stop - start, most)
        while axis and not index[axis] and rows * shape[axis] <= room:
            axis, rows = axis - 1, rows * shape[axis]
        length = min(shape[axis] - index[axis], room // rows)
        yield (*index[:axis], slice(index[axis], index[axis] + length)), rows * length
        start += rows * length
