"""Narrow down the least-squares pair of values on a uniform grid.

The cost is nowhere above the quadratic of the best pairing and folding. So at the grid point that
is nearest to the best pair, it exceeds the least cost by at most W·h²/2, where W is the sum of the
weights and h is the step. Only the cells whose points come within that need an exact search.
"""

import math
from collections.abc import Iterator

import numpy as np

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
    """Each pair of cells that could come within the search's limit, the likeliest first."""
    plan, row = search.plan, search.row
    step, costs = plan.width / (points - 1), np.zeros((points, points))
    for level in search.schedule.levels:
        whole = plan.low.whole % level.cofactor if level.cofactor else plan.low.whole
        readings = np.array(row.readings[level.channel], float) - plan.low.rest - plan.unit * whole
        errors = readings[:, None] - step * np.arange(points)
        errors = np.nan_to_num(errors - level.modulus * np.rint(errors / level.modulus))
        one, other = row.weights[level.channel] * errors * errors
        costs += np.minimum(one[:, None] + other, other[:, None] + one)
    firsts, seconds = np.triu_indices(points)
    bounds = costs[firsts, seconds] - 1.01 * sum(row.weights) * step * step / 2

    def cell(index: int) -> Folding:
        low, top = (index - 0.5) * step - plan.reading_eps, (index + 0.5) * step + plan.reading_eps
        return Folding(whole=plan.low.whole, origin=plan.low.rest, low=low, top=top)

    for at in np.argsort(bounds):
        if bounds[at] > search.limit or search.effort < 0:
            return
        yield cell(int(firsts[at])), cell(int(seconds[at]))
