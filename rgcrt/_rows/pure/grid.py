"""Narrow down the least-squares pair of values on a uniform grid.

The cost is nowhere above the quadratic of the best pairing and folding. So at the grid point that
is nearest to the best pair, it exceeds the least cost by at most W·h²/2, where W is the sum of the
weights and h is the step. Only the cells whose points come within that need an exact search.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rgcrt._rows.pure.foldings import Folding, Search

MAX_COSTS = 2**14  # The compiled twin keeps this many costs on its stack, one for each reading.
# With this step, the bound is loose by a fifth of the cost that noise is expected to have. A finer
# grid takes longer to scan, and a coarser one leaves more cells.
COARSENESS = 0.63


def grid_points(search: Search) -> int:
    """The number of points along each value, or 0 if the grid would not do for this row."""
    plan, weights = search.plan, search.row.weights
    if plan.count == 1 or not isinstance(plan.unit, float) or not 0 < plan.width < 2**40:
        return 0
    typical = math.exp(sum(map(math.log, weights)) / plan.size)
    step = COARSENESS * math.sqrt(search.schedule.noise_cost * typical / sum(weights))
    return math.ceil(plan.width / step) + 1 if plan.width / step < MAX_COSTS / plan.size - 16 else 0


def cells(search: Search, points: int) -> Iterator[tuple[Folding, Folding]]:
    """Each pair of cells that could come within the search's limit, the cheapest first."""
    plan, row = search.plan, search.row
    step, costs = plan.width / (points - 1), np.empty((2, plan.size, points))
    for depth, level in enumerate(search.schedule.levels):
        whole = plan.low.whole % level.cofactor if level.cofactor else plan.low.whole
        readings = np.array(row.readings[level.channel], float) - plan.low.rest - plan.unit * whole
        errors = readings[:, None] - step * np.arange(points)
        errors = np.nan_to_num(errors - level.modulus * np.rint(errors / level.modulus))
        costs[:, depth] = row.weights[level.channel] * errors * errors
    margin = 1.01 * sum(row.weights) * step * step / 2
    # A point costs at least what the nearer readings do. Sorted by that, most need no pairing.
    nearer = costs.min(axis=0).sum(axis=0)
    order = np.argsort(nearer)
    nearer, costs = nearer[order], costs[..., order]

    def pairs(i: int, limit: float) -> NDArray[np.float64]:
        """The cost of point i with itself and each later point that could come within the limit."""
        others = costs[..., i : np.searchsorted(nearer, limit - nearer[i], "right")]
        return np.asarray((costs[::-1, :, i, None] + others).min(axis=0).sum(axis=0))

    def cell(i: int) -> Folding:
        middle, half = int(order[i]) * step, step / 2 + plan.reading_eps
        return Folding(
            whole=plan.low.whole, origin=plan.low.rest, low=middle - half, top=middle + half
        )

    def ascending(i: int, j: int) -> tuple[Folding, Folding]:
        return (cell(i), cell(j)) if order[i] <= order[j] else (cell(j), cell(i))

    least, best = math.inf, (0, 0)
    for i in range(points):
        if 2 * nearer[i] >= least:
            break
        if (sums := pairs(i, least)).min(initial=least) < least:
            least, best = sums.min(), (i, i + int(sums.argmin()))
    yield ascending(*best)
    for i in range(points):
        if 2 * nearer[i] > search.limit + margin or search.effort < 0:
            break
        for j in np.flatnonzero(pairs(i, search.limit + margin) <= search.limit + margin).tolist():
            if (i, i + j) != best:
                yield ascending(i, i + j)
