"""Plan the vector search: where its candidates lie, and how wide each of its stages sieves.

A fit has a hit among any `misses` + 1 channels, so the foldings of that many reference channels are
enough as candidates. Where a gcd allows, the CRT on a few channels leaves fewer. A narrow sieve is
quick and settles most rows. The rows that it cannot settle go on to wider ones.

Costs here are for weights that add up to 1.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from rgcrt._rows.options import Channels
from rgcrt._rows.plan import Plan
from rgcrt._rows.pure.crt import Basis
from rgcrt._rows.pure.probability import JUNK
from rgcrt._rows.pure.row import OUTLIER

# These limits size the arrays of rgcrt/_native/plan.pxd.
MAX_SOLVED = 10  # The CRT takes its channels from among this many first ones.
MAX_CANDIDATES = 2048
MAX_STARTS = 8
MAX_SUBSETS = 256

# A hypothesis that costs this many σ² more than another has a millionth of its mass.
MILLIONTH = 2 * math.log(1e6)
RARE = 0.02  # More tests do not pay once so few wrong candidates of a row survive.


class Grid(NamedTuple):
    """Candidates at the reference reading plus `shift`, a `step` apart, from `start` on.

    The distances of the `solved` channels from the reference are rounded to whole gcds. The CRT
    then gives the folding of the reference, and the step is the lcm of those channels.
    """

    reference: int
    candidates: int
    start: float
    step: float
    shift: float = 0
    solved: int = 0  # It has a bit for each channel, as has each subset.
    period: int = 1
    coefficients: tuple[int, ...] = ()
    subsets: tuple[int, ...] = (0,)  # These are the channels that a value may miss, fewest first.

    def turns(self, moduli: Channels) -> list[int]:
        """How far a step turns each channel's phase, where a whole turn is 65536."""
        return [round(Fraction(self.step) / Fraction(m) * 65536) % 65536 for m in moduli]


class Sieve(NamedTuple):
    """One stage of the search. It keeps every fit, and every folding within a cost.

    That cost is the greatest of `sigmas` σ², `tolerances` times the mean squared tolerance, and
    `cost`, so that it follows the noise of each row.
    """

    grids: tuple[Grid, ...] = ()
    widest: Channels = ()  # A reach may not pass this, or a reading could unfold in two ways.
    order: tuple[int, ...] = ()  # These channels are tested. With none, every candidate survives.
    sigmas: float = 0
    tolerances: float = 0
    cost: float = 0
    misses: int = 0
    fitting: bool = True  # It is false in a stage that only guesses.
    complete: bool = False  # It is true if the candidates have every folding that can be the best.


class Planner:
    """The sieves of one plan, for rows with typical noise."""

    def __init__(self, plan: Plan) -> None:
        assert plan.schedule
        self.plan, self.schedule, self.moduli = plan, plan.schedule, plan.steps
        self.low = plan.unit * plan.low.whole + plan.low.rest
        self.rounding = 2 * (plan.slack + plan.nudge)
        # Rows that bring their own noise are taken to have a hundredth of a turn or so.
        guessed = [(m if plan.offsets else min(self.moduli)) / 100 for m in self.moduli]
        self.known = bool(plan.stated_tolerance) or not plan.by_row
        self.tolerances = plan.tolerances if self.known else [4 * sigma for sigma in guessed]
        weights = [1 / sigma**2 for sigma in guessed] if plan.by_row else plan.weights
        self.precision = sum(weights)
        self.variances = [self.precision / weight for weight in weights]
        pairs = zip(self.tolerances, self.variances, strict=True)
        self.mean_square = sum(t * t / v for t, v in pairs)
        typical = math.exp(-sum(map(math.log, self.variances)) / plan.size)
        self.noise_cost = self.schedule.noise_cost * typical

    def fitting(self) -> list[Sieve]:
        """The stages that seek fits, from the narrowest."""
        plan, freedom = self.plan, self.plan.count * (self.plan.size - 1)
        if self.schedule.verdict is not None or (plan.misses and plan.probable and plan.count == 2):
            return []
        narrow = wide = Sieve(misses=plan.misses)
        if plan.probable:
            # About 99.5% of costs are within this much of the mean of their χ² distribution.
            usual = MILLIONTH + freedom + 2.6 * math.sqrt(2 * freedom) + 3
            usual += min(plan.misses, 2) * -2 * math.log(OUTLIER * self._noise_share(0))
            narrow = narrow._replace(sigmas=usual)
            wide = wide._replace(sigmas=max(2 * usual, MILLIONTH + 4 - 2 * self._log_junk()))
        elif plan.count == 2 and not plan.misses:
            # A cheaper pairing of a fit has to be seen too. The first cost covers 99% of uniform
            # errors, and the second covers any fit.
            usual = (freedom / 3 + 2.8 * math.sqrt(freedom * 4 / 45)) / plan.size
            narrow, wide = narrow._replace(tolerances=usual), wide._replace(tolerances=2.1)
        first = self._cheapest(narrow, self.known)
        if first and plan.count == 2 and not plan.misses and plan.guess:
            wide = wide._replace(cost=self._cost_for(first, 1))
        second = self._cheapest(wide, False) if first else None
        if first and second and self._limit(second) <= self._limit(first):
            second = second if any(grid.solved for grid in first.grids) else None
        return [sieve for sieve in (first, second) if sieve]

    def guessing(self, after_search: bool) -> list[Sieve]:
        """The stages that seek least squares for the rows that nothing fits."""
        plan = self.plan
        sieves = []
        if base := self._cheapest(Sieve(fitting=False, cost=self.noise_cost), False):
            # The first is for errors a little beyond the tolerance, and the second for pure noise.
            mild = min(self._cost_for(base, 1), 3 * self.noise_cost)
            noise = min(self._cost_for(base, 6), 3 * self.noise_cost)
            noise *= self._lower_bound(base._replace(cost=noise)) > self.noise_cost
            if noise < 4 * mild or plan.count == 1:
                mild, noise = max(mild, noise), 0
            elif after_search and not plan.misses:
                mild = 0
            sieves = [self._tested(base._replace(cost=cost)) for cost in (mild, noise) if cost]
        # The cheapest folding stays the nearest for at least its least weight times a modulus. So
        # it is found from just past a point at which one of its readings changes its unfolding.
        past = 2.0 ** math.floor(math.log2(min(self.moduli)) - 16)
        grids = [self._grid([k], m, m / 2 + past)[0] for k, m in enumerate(self.moduli)]
        few = sum(grid.candidates for grid in grids) <= max(
            4 * plan.size * self.schedule.work, 4096
        )
        if plan.count == 1 and few and past > 4 * self.rounding:
            sieves.append(Sieve(tuple(grids), fitting=False, complete=True))
        return sieves

    def _cheapest(self, sieve: Sieve, by_crt: bool) -> Sieve | None:
        """The sieve with the candidates that see far enough for the least work, if any will do."""
        options = [self._tested(option) for option in self._layouts(sieve, by_crt)]
        options = [o for o in options if max(g.candidates for g in o.grids) <= MAX_CANDIDATES]

        def rank(option: Sieve) -> tuple[bool, float, float]:
            short = self._limit(option) / max(self._lower_bound(option), 1e-300)
            if (
                not self.known
            ):  # Some rows may be far noisier, so prefer the one that sees furthest.
                short = 1 / self._lower_bound(option._replace(cost=math.inf))
            candidates = sum(grid.candidates for grid in option.grids)
            work = candidates * len(option.order) + 30 * self.plan.size * self._survivors(option)
            return self._is_blind(option), short if short > 1.1 or not self.known else 0, work

        best = min(options, key=rank, default=None)
        return best if best and self._survivors(best) < 12 * len(best.grids) else None

    def _layouts(self, sieve: Sieve, by_crt: bool) -> Iterator[Sieve]:
        """The sieve with each choice of candidates."""
        plan, moduli = self.plan, self.moduli
        halves = [m / 2 - self.rounding for m in moduli]
        largest = sorted(range(plan.size), key=lambda k: -moduli[k])
        finest = sorted(largest, key=lambda k: self.variances[k])
        if sieve.misses:
            subsets = sum(math.comb(plan.size, misses) for misses in range(sieve.misses + 1))
            if (
                subsets <= MAX_SUBSETS / plan.count
                and plan.count * (sieve.misses + 1) <= MAX_STARTS
            ):
                for order in largest, finest:
                    references = sorted(order[: sieve.misses + 1], key=largest.index)
                    yield sieve._replace(grids=self._lossy_grids(references), widest=tuple(halves))
            return
        groups = [[largest[0]], [finest[0]]]
        if plan.cofactors and plan.count == 1 and plan.size <= MAX_SOLVED:
            unavoidable = plan.width > MAX_CANDIDATES * max(moduli) / 2
            for length in range(2, plan.size + 1) if by_crt or unavoidable else ():
                # The sums of the CRT must be exact in doubles, for readings of up to 64 moduli.
                if (
                    math.lcm(*(plan.cofactors[k] for k in largest[:length])) * max(plan.cofactors)
                    < 2**40
                ):
                    groups.append(largest[:length])
        for reference, *solved in groups:
            pad = self.tolerances[reference] if self.known else moduli[reference] / 2
            pad = max(pad, math.sqrt(self._limit(sieve) * self.variances[reference]))
            brim = plan.integer * plan.probable / 2 + self.rounding
            grid, pad = self._grid([reference, *solved], min(pad, moduli[reference] / 2) + 2 * brim)
            widest = [min(plan.unit * 5 / 8, h) if k in solved else h for k, h in enumerate(halves)]
            widest[reference] = min(pad - brim, 1e30 * moduli[reference])
            yield sieve._replace(grids=(grid,), widest=tuple(widest))

    def _lossy_grids(self, references: Sequence[int]) -> tuple[Grid, ...]:
        """A value is listed from the first reference that it hits, having missed those before."""
        plan, grids = self.plan, []
        for index, reference in enumerate(references):
            before = sum(1 << k for k in references[:index])
            others = [1 << k for k in range(plan.size) if k not in references[: index + 1]]
            choices = (itertools.combinations(others, n) for n in range(plan.misses - index + 1))
            subsets = tuple(before + sum(more) for more in itertools.chain(*choices))
            grid, _ = self._grid([reference], self.moduli[reference] / 2 + plan.integer)
            grids.append(grid._replace(subsets=subsets))
        return tuple(grids)

    def _grid(self, channels: Sequence[int], pad: float, shift: float = 0) -> tuple[Grid, float]:
        """The grid of the first channel, and how far it runs beyond the bounds: `pad` or more."""
        plan, (reference, *solved) = self.plan, channels
        step, period, coefficients = self.moduli[reference], 1, [0] * MAX_SOLVED
        if solved:
            basis = Basis.of([plan.cofactors[k] for k in channels])
            period, step = basis.period, plan.unit * basis.period
            for k, coefficient in zip(channels, basis.coefficients, strict=True):
                coefficients[k] = (coefficient + period // 2) % period - period // 2
        count = math.ceil((plan.width + 2 * pad) / step)
        pad = (count * step - plan.width) / 2
        start = self.low - pad
        if plan.circle:
            start, count, pad = self.low, round(plan.unit * plan.circle / step), math.inf
        mask = sum(1 << k for k in solved)
        return Grid(reference, count, start, step, shift, mask, period, tuple(coefficients)), pad

    def _tested(self, sieve: Sieve) -> Sieve:
        """Choose the channels to test: the most telling first, until few wrong candidates are left."""
        if sum(grid.candidates for grid in sieve.grids) == 1:
            return sieve._replace(order=())
        shares = self._pass_rates(sieve)
        order = sorted(range(self.plan.size), key=lambda k: shares[k])
        for tests in range(1, self.plan.size) if self.known else ():
            if self._survivors(sieve._replace(order=tuple(order[:tests]))) < RARE:
                return sieve._replace(order=tuple(order[:tests]))
        return sieve._replace(order=tuple(order))

    def _limit(self, sieve: Sieve) -> float:
        return max(sieve.sigmas / self.precision, sieve.tolerances * self.mean_square, sieve.cost)

    def _needs(self, sieve: Sieve) -> Iterator[tuple[float, float]]:
        """For each channel, its distance from the reference in a fit, and the variance of that."""
        references = [grid.reference for grid in sieve.grids]
        tolerance, variance = (
            max(x[k] for k in references) for x in (self.tolerances, self.variances)
        )
        for k in range(self.plan.size):
            other = [k] != references
            yield self.tolerances[k] + other * tolerance, self.variances[k] + other * variance

    def _is_blind(self, sieve: Sieve) -> bool:
        needs = zip(self._needs(sieve), sieve.widest, strict=True)
        return sieve.fitting and any(distance > widest for (distance, _), widest in needs)

    def _lower_bound(self, sieve: Sieve) -> float:
        """The least cost of a folding that the sieve drops."""
        needs = zip(self._needs(sieve), sieve.widest, strict=True)
        return min(self._limit(sieve), *(max(w, 0) ** 2 / variance for (_, variance), w in needs))

    def _pass_rates(self, sieve: Sieve) -> list[float]:
        """The share of wrong candidates that pass each channel's test."""
        limit, first, rates = self._limit(sieve), sieve.grids[0], []
        for k, (distance, variance) in enumerate(self._needs(sieve)):
            reach = max(distance, math.sqrt(limit * variance))
            share = min(2 * reach / self.moduli[k] + sieve.grids[-1].candidates / 65536, 1)
            fixed = (k == first.reference and not sieve.misses) or first.solved >> k & 1
            rates.append(1 if fixed else 1 - (1 - share) ** self.plan.count)
        return rates

    def _survivors(self, sieve: Sieve) -> float:
        """The number of wrong candidates that are expected to survive, from one reading."""
        rates, total = self._pass_rates(sieve), 0.0
        for index, grid in enumerate(sieve.grids):
            ways = [1.0] + [0.0] * (sieve.misses - index)  # Its index counts the misses.
            for k in set(sieve.order) - {grid.reference for grid in sieve.grids[: index + 1]}:
                ways = [
                    a * rates[k] + b * (1 - rates[k])
                    for a, b in zip(ways, [0, *ways], strict=False)
                ]
            total += grid.candidates * sum(ways)
        return total

    def _cost_for(self, sieve: Sieve, survivors: float) -> float:
        """The greatest cost, up to a factor of √2, that leaves so many wrong survivors."""
        sieve = sieve._replace(order=tuple(range(self.plan.size)), sigmas=0, tolerances=0)
        cost = self._lower_bound(sieve._replace(cost=math.inf))
        for _ in range(60):
            if self._survivors(sieve._replace(cost=cost)) <= survivors:
                break
            cost /= math.sqrt(2)
        return cost

    def _noise_share(self, k: int) -> float:
        return min(math.sqrt(math.tau * self.variances[k] / self.precision) / self.moduli[k], 1)

    def _log_junk(self) -> float:
        """About the log of the mass of junk, where readings with no error have a mass of 1."""
        plan = self.plan
        log = sum(math.log(self._noise_share(k)) for k in range(plan.size))
        log += math.log((plan.width + min(self.moduli)) * math.sqrt(self.precision / math.tau))
        return math.log(JUNK) + plan.count * log
