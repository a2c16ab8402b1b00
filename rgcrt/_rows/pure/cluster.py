"""The paper's robust algorithm for two values: cluster the common remainders, then unfold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rgcrt._core.estimate import Status
from rgcrt._rows.plan import Plan
from rgcrt._rows.pure.answer import Answer, clipped, residual_of
from rgcrt._rows.pure.pairs import pairs


class Clusters(NamedTuple):
    """Steps 1 to 5. Each reading is ``gcd * quotient + offset``."""

    ordered: list[float]  # the common remainders
    gaps: list[float]  # D_k
    split: int  # k_0
    means: tuple[float, float]  # of the clusters Ω_1 and Ω_2
    quotients: list[list[int]]  # q̂, by channel
    offsets: list[list[float]]  # Ω′, by channel


class Candidate(NamedTuple):
    """Steps 6 and 7 for one pair of quotients. The best compares least."""

    residual: float
    rank: tuple[int, int]  # breaks ties: the smaller sum, then the closer pair
    quotients: tuple[int, int]  # Q̂
    remainders: tuple[float, float]  # r̂^c


def cluster(plan: Plan, readings: Sequence[Sequence[float]]) -> Answer:
    """Below a tolerance of gcd / 8 every fit is a candidate, so the status is exact."""
    found = candidates(plan, find_clusters(plan, readings))
    if not found:
        return Answer(Status.NO_SOLUTION)
    fits = sum(candidate.residual <= plan.tolerance for candidate in found)
    status = Status.AMBIGUOUS if fits > 1 else Status.OK if fits else Status.NOISY
    residual, _, quotients, remainders = found[0]
    values = tuple(clipped(plan, q, r) for q, r in zip(quotients, remainders, strict=True))
    return Answer(status, values, residual, 4**plan.size - 1)


def find_clusters(plan: Plan, readings: Sequence[Sequence[float]]) -> Clusters:
    """Cut the circle of common remainders into two clusters of K, and lay it out flat."""
    gcd, size = plan.unit, len(readings)
    # Step 1. Adding `reading_eps` keeps rounding from turning a common remainder of 0 into the gcd.
    quotients = [[math.floor((r + plan.reading_eps) / gcd) for r in pair] for pair in readings]
    offsets = [[readings[k][i] - quotients[k][i] * gcd for i in (0, 1)] for k in range(size)]
    ordered = sorted(offset for pair in offsets for offset in pair)
    # Steps 2 and 3: the clusters lie between the two opposite gaps that are widest together.
    gaps = [b - a for a, b in zip(ordered, [*ordered[1:], ordered[0] + gcd], strict=True)]
    split = 1 + max(range(size), key=lambda k: gaps[k] + gaps[k + size])
    # Step 4: open the circle at the outer gap if it spans half of it, and else at the inner one.
    inner = gaps[split + size - 1] < gcd / 2
    cut = ordered[split - 1] if inner else ordered[split + size - 1]
    # Step 5: a reading beyond the cut belongs to the next quotient.
    for k in range(size):
        for i in (0, 1):
            if offsets[k][i] > cut:
                offsets[k][i] -= gcd
                quotients[k][i] += 1
    flat = sorted(offset for pair in offsets for offset in pair)
    lower, upper = _mean(flat[:size]), _mean(flat[size:])
    means = (lower, upper) if inner else (upper, lower)
    return Clusters(ordered, gaps, split, means, quotients, offsets)


def candidates(plan: Plan, clusters: Clusters) -> list[Candidate]:
    """Step 6: every pair of quotients that could come within gcd / 2 of the bounds, best first."""
    assert plan.basis
    margin = plan.unit / 2 + plan.reading_eps
    least, most = min(map(min, clusters.offsets)), max(map(max, clusters.offsets))
    low = plan.low.whole + math.ceil((plan.low.rest - margin - most) / plan.unit)
    top = plan.top.whole + math.floor((plan.top.rest + margin - least) / plan.unit)
    found = set(
        pairs(plan.basis, clusters.quotients, low, top, plan.step_six[1] < plan.step_six[0])
    )
    return sorted(_reconstruct(plan, clusters, first, second) for first, second in found)


def _reconstruct(plan: Plan, clusters: Clusters, first: int, second: int) -> Candidate:
    """Step 7: average each value's offsets, over the channels that say whose they are."""
    ones: list[float] = []
    others: list[float] = []
    lower, upper = [], []  # of the channels with equal quotients, where either pairing is open
    for (a, b), pair, m in zip(clusters.quotients, clusters.offsets, plan.cofactors, strict=True):
        if (a - b) % m == 0:
            lower.append(min(pair))
            upper.append(max(pair))
        else:
            swapped = (first - a) % m != 0
            ones.append(pair[swapped])
            others.append(pair[not swapped])
    # The tightest fit gives all the lower offsets to one value, and the upper ones to the other.
    rising, falling = (
        max(
            residual_of(plan, first, min(one), max(one)),
            residual_of(plan, second, min(other), max(other)),
        )
        for one, other in ((ones + lower, others + upper), (ones + upper, others + lower))
    )
    # The open channels stay out of the means. That is what keeps the error within τ.
    remainders = (_mean(ones), _mean(others)) if ones else clusters.means
    if not ones and first != second and (falling < rising) == (remainders[0] < remainders[1]):
        remainders = remainders[::-1]  # a whole lcm apart, so only the bounds tell which is which
    rank = first + second, second - first
    return Candidate(min(rising, falling), rank, (first, second), remainders)


def _mean(numbers: Sequence[float]) -> float:
    return sum(numbers) / len(numbers)
