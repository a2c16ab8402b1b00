"""The two-integer search, the paper's Step 6: the pairs in a window with given residue sets."""

import itertools
import math
from collections.abc import Iterator, Sequence

from rgcrt._rows.pure.crt import Basis, combine

Sets = Sequence[Sequence[int]]


def pairs(
    basis: Basis, sets: Sets, low: int, top: int, by_squares: bool
) -> Iterator[tuple[int, int]]:
    """Every low ≤ first ≤ second ≤ top with these residue sets. A pair may come more than once."""
    total = _combine(basis, [a + b for a, b in sets])
    return (_by_squares if by_squares else _by_pairings)(basis, sets, total, low, top)


def _by_pairings(
    basis: Basis, sets: Sets, total: int, low: int, top: int
) -> Iterator[tuple[int, int]]:
    """Try the 2^(K−1) ways to share out the residues."""
    for residues in itertools.product(sets[0][:1], *sets[1:]):
        value = _combine(basis, residues)
        for one in congruent(value, basis.period, low, top):
            for other in congruent(total - value, basis.period, low, top):
                yield min(one, other), max(one, other)


def _by_squares(
    basis: Basis, sets: Sets, total: int, low: int, top: int
) -> Iterator[tuple[int, int]]:
    """The sum and the squared difference need no pairing: try the width² / Γ squares."""
    residue = _combine(basis, [(a - b) ** 2 for a, b in sets])
    for square in congruent(residue, basis.period, 0, (top - low) ** 2):
        gap = math.isqrt(square)
        if gap * gap != square:
            continue
        for twice in congruent(total - gap, basis.period, 2 * low, 2 * (top - gap)):
            first = twice // 2
            # A prime-power cofactor admits false roots, so the residue sets have the last word.
            if twice % 2 == 0 and all(
                (first - a) % m == 0 or (first - b) % m == 0
                for (a, b), m in zip(sets, basis.moduli, strict=True)
            ):
                yield first, first + gap


def congruent(value: int, period: int, low: int, top: int) -> range:
    """The integers from `low` to `top` that are congruent to `value`."""
    return range(low + (value - low) % period, top + 1, period)


def _combine(basis: Basis, residues: Sequence[int]) -> int:
    value = combine(basis, residues)
    assert value is not None  # coprime moduli never contradict each other
    return value


def beyond_range(basis: Basis, gcd: int, sets: Sequence[Sequence[int]]) -> list[int]:
    """Corollary 1: different common remainders give the pairing, and so any pair below the lcm."""
    ordered = [sorted(pair, key=lambda residue: residue % gcd) for pair in sets]
    low, high = (residue % gcd for residue in ordered[0])
    if low == high or any((a % gcd, b % gcd) != (low, high) for a, b in ordered):
        return []
    values = []
    for side in zip(*ordered, strict=True):
        quotient = combine(basis, [residue // gcd for residue in side])
        assert quotient is not None
        values.append(gcd * quotient + side[0] % gcd)
    return sorted(values)
