"""Decoding problems, and seeded measurements that crowd where a decoder could go wrong."""

import math
import random
from typing import NamedTuple

import numpy as np

import rgcrt

PAPER = (300, 500, 700)
PRIMES = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73)


def times(gcd, cofactors):
    return tuple(gcd * cofactor for cofactor in cofactors)


def integers(items):
    """An int64 array, or one of Python integers where int64 would not do."""
    array = np.array(items, object)
    return array.astype(np.int64) if abs(array).max() < 2**63 else array


def residue_sets(values, moduli):
    """The error-free remainders of (..., count) values, sorted so as to lose the pairing."""
    return np.sort(np.asarray(values)[..., None, :] % integers(moduli)[:, None])


def assert_same(estimate, expected, atol=0):
    """Integers and statuses are identical, and floats are within `atol`."""
    for name in ("status", "values", "residual"):
        found, wanted = getattr(estimate, name), getattr(expected, name)
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype), name
        if found.dtype.kind == "f":
            np.testing.assert_allclose(found, wanted, rtol=0, atol=atol, err_msg=name)
        else:
            np.testing.assert_array_equal(found, wanted, err_msg=name)


class Problem(NamedTuple):
    """A problem in integers. Given a `scale`, it is posed in reals: every number times that."""

    count: int
    moduli: tuple
    bounds: tuple
    tolerance: float | None

    @classmethod
    def whole_range(cls, count, moduli, tolerance=None):
        return cls(count, moduli, (0, rgcrt.Moduli(moduli).dynamic_range(count)), tolerance)

    def __str__(self):
        def short(number):
            return f"{number:.3g}" if abs(number) > 10**6 else str(number)

        moduli = ",".join(map(short, self.moduli[:4])) + "+" * (len(self.moduli) - 4)
        return f"{self.count}/{moduli}/{':'.join(map(short, self.bounds))}/{self.tolerance}"

    @property
    def methods(self):
        """Those that apply. One value has no choice of method."""
        if self.count == 1:
            return [None]
        cofactors = rgcrt.Moduli(self.moduli).cofactors
        coprime = math.lcm(*cofactors) == math.prod(cofactors)
        return ["cluster", "auto", "search"] if coprime else ["auto", "search"]

    def measure(self, rows, error, wild=0.0, seed=0):
        """True values (rows, count), and their residue sets with errors of up to `error`.

        A share `wild` of the rows has one reading replaced at random.
        """
        rng = random.Random(seed)
        truth = [self._values(rng, error) for _ in range(rows)]
        sets = []
        for values in truth:
            errors = rng.choice([(-error, error), (-error, 0, error), range(-error, error + 1)])
            row = [
                rng.sample([(value + _pick(rng, errors)) % modulus for value in values], self.count)
                for modulus in self.moduli
            ]
            if rng.random() < wild:
                channel = rng.randrange(len(row))
                row[channel][0] = rng.randrange(self.moduli[channel])
            sets.append(row)
        return integers(truth), integers(sets)

    def _values(self, rng, error):
        (low, high), gcd = self.bounds, math.gcd(*self.moduli)

        def near(centre):
            shift = rng.choice([0, rng.randint(-2 * error - 1, 2 * error + 1)])
            return min(max(centre + shift, low), high - 1)

        def anywhere():
            return rng.randrange(low, high)

        first = near(rng.choice([low, high, anywhere() // gcd * gcd, anywhere(), anywhere()]))
        # The second value may equal the first, or share a remainder, or its common remainder.
        apart = (anywhere() - first) // gcd * gcd
        shifts = [0, rng.choice(self.moduli), apart, apart + gcd // 2, apart + gcd // 4]
        second = near(rng.choice([low, high, anywhere(), *(first + shift for shift in shifts)]))
        return sorted([first, second][: self.count])

    def decode(self, sets, method=None, scale=None, **options):
        """Decode residue sets of shape (..., K, count)."""
        _, moduli, bounds, tolerance = self
        if scale:
            sets = sets.astype(np.float64) * scale
            moduli, bounds = times(scale, moduli), times(scale, bounds)
            tolerance = tolerance and tolerance * scale
        options |= {"bounds": bounds, "tolerance": tolerance}
        if self.count == 1:
            return rgcrt.robust_crt(sets[..., 0], moduli, **options)
        return rgcrt.robust_generalized_crt(sets, moduli, method=method or "auto", **options)


def _pick(rng, items):
    """As `rng.choice`, but also from a range that is too long for `len`."""
    return rng.randrange(items.start, items.stop) if isinstance(items, range) else rng.choice(items)
