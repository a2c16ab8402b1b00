"""What the vector kernels can do with a plan, and their constants for it.

They hold a whole value in one double. The clustering of small integers also comes in float32, which
has twice as many lanes and holds them exactly.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

from rgcrt._rows import rounding
from rgcrt._rows.plan import Plan
from rgcrt._rows.pure.crt import Basis
from rgcrt._rows.pure.probability import JUNK
from rgcrt._rows.pure.row import OUTLIER
from rgcrt._rows.sieve import MAX_CLUSTERED, Planner


class Constant(NamedTuple):
    """A number that differs between the two precisions."""

    float64: float
    float32: float


class Lanes:
    """The vector kernels' side of one plan."""

    def __init__(self, plan: Plan, has_float32: bool) -> None:
        self.plan, self.steps, self.has_float32 = plan, plan.steps, has_float32
        self.scale = max(-plan.bounds[0], plan.bounds[1], *self.steps)
        finest = 1 if plan.integer else min(plan.unit, *self.steps) / 16
        self.able = self.scale <= rounding.LARGEST_IN_LANES * finest

    @cached_property
    def basis(self) -> Basis | None:
        """The basis of the CRT, where its sums are exact in doubles."""
        basis = self.plan.basis if self.able and self.plan.size <= MAX_CLUSTERED else None
        return basis if basis and self._exact(basis.period, 2**40) else None

    def clusters(self, guesses: bool) -> bool:
        """Whether the window of Step 6 is shorter than Γ, as the vector clustering assumes."""
        plan = self.plan
        window = plan.width + 2 * max(self.margin(guesses)) + plan.unit
        return self.basis is not None and window < plan.unit * self.basis.period

    @property
    def clusters_in_float32(self) -> bool:
        """Whether floats hold exactly every reading, and every place that it unfolds to."""
        plan = self.plan
        small = self.scale + 9 * max(self.steps) < 2**19 and plan.unit < 2**14
        exact = self.basis is not None and self._exact(self.basis.period, 2**16)
        return self.has_float32 and plan.integer and small and exact

    def margin(self, guesses: bool) -> Constant:
        """How far outside the bounds Step 6 looks. A guess is of no use before a search."""
        margin = self.plan.unit / 2 if guesses else self.plan.tolerance
        return Constant(margin + self.plan.reading_eps, math.floor(margin) + 0.5)

    @cached_property
    def planner(self) -> Planner | None:
        """None where a double cannot give the phase of a value to a small part of a count."""
        sharp = self.able and self.scale < 2**32 * min(self.steps)
        return Planner(self.plan) if sharp and self.plan.schedule else None

    def _exact(self, period: int, limit: int) -> bool:
        """Whether the sums of a CRT are exact.

        The limit leaves 7 bits for the size of the readings, or 6 in float32, and some more to
        round the quotient by.
        """
        return period == 1 or period * max(self.plan.cofactors or self.plan.moduli) <= limit

    def constants(self, guesses: bool) -> tuple[dict[str, Any], ...]:
        """The fields of the struct Lanes: its flags, its numbers and its moduli."""
        plan, basis = self.plan, self.basis or Basis((), (), 1, True)
        low = plan.unit * plan.low.whole + plan.low.rest
        top = min(plan.greatest, plan.unit * plan.top.whole + plan.top.rest)
        junk = JUNK / (1 - JUNK) * plan.count ** (plan.size - 1)
        flags = {"even": len(set(plan.tolerances)) == 1, "coprime": basis.coprime}
        numbers = {
            "coefficients": basis.coefficients,
            "low": -math.inf if plan.circle else max(low, plan.least),
            "top": math.inf if plan.circle else top,
            "low_whole": plan.low.whole,
            "top_whole": plan.top.whole,
            "tolerance": Constant(plan.tolerance, math.floor(2 * plan.tolerance) / 2),
            # Step 6 looks this far below and above the whole gcds of the bounds.
            "under": Constant(*(margin - plan.low.rest for margin in self.margin(guesses))),
            "over": Constant(*(margin + plan.top.rest for margin in self.margin(guesses))),
            "half": Constant(plan.half, 0.5),
            "reading_eps": Constant(plan.reading_eps / plan.unit, 0.5 / plan.unit),
            # A greater sum of squared readings would cost precision.
            "readable": Constant(plan.largest_reading**2, (8 * max(self.steps)) ** 2),
            "tie": rounding.cost_error(self.scale, max(self.steps), plan.size),
            # These are the factors of the mass of junk that are the same in every row.
            "junk": junk / (1 - OUTLIER * bool(plan.misses)) ** (plan.count * plan.size),
        }
        moduli = {
            "unit": plan.unit,
            "period": basis.period,
            "circle": plan.unit * plan.circle or 1,
            "cofactors": basis.moduli,
            "moduli": self.steps,
        }
        return flags, numbers, moduli
