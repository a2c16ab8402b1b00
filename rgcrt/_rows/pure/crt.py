"""The integer CRT, for moduli that may share factors."""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple


class Basis(NamedTuple):
    """The solution of consistent congruences is Σ coefficient · residue, modulo the period."""

    moduli: tuple[int, ...]
    coefficients: tuple[int, ...]  # the paper's Γ_k times its inverse
    period: int
    coprime: bool

    @classmethod
    def of(cls, moduli: Sequence[int]) -> "Basis":
        """Give each prime power of the lcm to the first modulus that holds it whole."""
        period = unshared = math.lcm(*moduli)
        coefficients = []
        for modulus in moduli:
            share = math.gcd(modulus, unshared)
            while (partial := math.gcd(share, unshared // share)) > 1:
                share //= partial
            unshared //= share
            others = period // share
            coefficients.append(others * pow(others, -1, share) % period)
        return cls(tuple(moduli), tuple(coefficients), period, period == math.prod(moduli))

    def within(self, limit: int) -> "Basis":
        """Solve by only as many of coprime moduli as keep the period below `limit`."""
        if self.period < limit:
            return self
        periods = itertools.accumulate(self.moduli, operator.mul)
        fewer = self.of(self.moduli[: sum(period < limit for period in periods)])
        unused = (0,) * (len(self.moduli) - len(fewer.moduli))
        return fewer._replace(moduli=self.moduli, coefficients=fewer.coefficients + unused)


def combine(basis: Basis, residues: Sequence[int]) -> int | None:
    """The value in [0, period) with these residues, or None if they contradict each other."""
    value = sum(map(operator.mul, basis.coefficients, residues)) % basis.period
    for residue, modulus in () if basis.coprime else zip(residues, basis.moduli, strict=True):
        if (value - residue) % modulus:
            return None
    return value


def least_solution(basis: Basis, residues: Sequence[int], low: int, top: int) -> list[int]:
    """The least value from `low` to `top` with these residues, if there is one."""
    value = combine(basis, residues)
    if value is None or (value := low + (value - low) % basis.period) > top:
        return []
    return [value]
