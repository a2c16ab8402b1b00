"""The constants of each method's template, and the most that it can cost."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rgcrt._core.estimate import Status
from rgcrt._embed.firmware.literals import Comment
from rgcrt._embed.firmware.precision import TYPES, Precision, whole_type
from rgcrt._rows.plan import Plan
from rgcrt._rows.pure.crt import Basis

HEAVY = 2**20
from rgcrt._rows.readings import Array
from rgcrt._rows.schedule import Level, schedule

PLACE = -1  # the channel of the level that places a value, as in walk.c.in
HEAVY_IN_FLOAT = 2**6
COST_MARGIN = 1 + 2**-10
SIFTED = 2**14  # placements: the bound on the work takes it that any further ones all fit
FRAMES = 768  # bytes of stack for scalars, saved registers and libm


class Method(NamedTuple):
    """A template, ready to fill."""

    template: str
    constants: dict[str, Any]
    steps: int  # the most for one row, of the loop that the template marks
    step: str  # what one does
    stack: int


class Route(NamedTuple):
    """The walk of a value from one anchor."""

    channel: int
    unit: float
    skipped: int  # channels, which the value misses
    levels: list[Level]


def cluster(plan: Plan, limits: Precision) -> Method:
    """Step 6 solves the fewest channels that tell the quotients apart, and checks the others."""
    if limits.tolerances[0] >= plan.unit / 8:
        raise ValueError(
            f"{limits.real} cannot tell tolerance={plan.stated_tolerance} from the error bound of "
            f'{plan.unit / 8}: lower it by {limits.slack:.3g}, or use type="double"'
        )
    first, last = plan.low.whole - 2, plan.top.whole + 2
    channels = sorted(range(plan.size), key=lambda k: -plan.cofactors[k])
    while len(channels) > 1 and math.prod(plan.cofactors[k] for k in channels[:-1]) >= plan.window:
        channels.pop()
    basis = Basis.of([plan.cofactors[k] for k in channels])
    largest = (
        basis.period * sum(basis.moduli) + max(-first, last) + limits.large_reading / plan.unit
    )
    constants = {
        "whole": whole_type(plan, largest),
        "tolerance": limits.tolerances[0],
        "gcd": plan.unit,
        "nudge": plan.nudge,
        "cofactors": list(plan.cofactors),
        "first": first,
        "last": last,
        "terms": len(channels),
        "period": basis.period,
        "crt": list(zip(channels, basis.coefficients, strict=True)),
    }
    steps = 2 ** (len(channels) - 1) * math.ceil(plan.window / basis.period) ** 2
    step = f"tries a pair of values on the {plan.size} channels, after a sort of the readings"
    word = np.dtype(TYPES[limits.real]).itemsize
    return Method("cluster", constants, steps, step, FRAMES + 2 * plan.size * (4 * word + 16))


def walk(plan: Plan, limits: Precision) -> Method:
    """The plan's walk, by the route with the least worst case from each possible first hit."""
    assert plan.schedule
    smallest, largest, verdict = min(plan.steps), max(plan.steps), plan.schedule.verdict
    if verdict == Status.AMBIGUOUS:
        raise ValueError(
            f"tolerance={plan.stated_tolerance} admits every reading of {list(plan.moduli)}, so "
            "every row would be AMBIGUOUS: lower it"
        )
    reaches = [min(t, largest * 5 / 8) if verdict is not None else t for t in limits.tolerances]
    _, exponent = math.frexp(max(plan.weights))
    weights = [math.ldexp(weight, -exponent) for weight in plan.weights]
    work = functools.partial(_route_steps, plan, limits, reaches, plan.count)
    routes = [min(_routes(plan, skipped), key=work) for skipped in range(plan.misses + 1)]

    steps = _steps(plan, limits, routes, reaches)
    swaps = min(plan.tolerances) == max(plan.tolerances)
    if plan.count == 2 and not plan.misses:  # the searches of refine()
        wider = min(reaches[0] * math.sqrt(2 * plan.size * COST_MARGIN), largest / 2) + limits.slack
        for reach in [max(reaches), wider][: 1 + swaps]:
            steps += _steps(plan, limits, routes, [reach] * plan.size)

    levels = [level for route in routes for level in route.levels]
    scale = max(abs(limits.low), abs(limits.top)) + plan.unit * plan.circle
    nearby = 2 * limits.large_reading + 4 * largest
    whole = whole_type(
        plan,
        max(
            (scale + nearby) / min(plan.unit, smallest) + 2 * max(each.period for each in levels),
            *(nearby / level.step * level.turn for level in levels),
        ),
    )
    coarsest_first = sorted(enumerate(limits.tolerances), key=lambda pair: -pair[1])
    constants = {
        "whole": whole,
        "mask": "uint32_t" if plan.count * plan.size <= 32 else "uint64_t",
        "tolerances": reaches,
        "weights": weights,
        "circle": plan.unit * plan.circle,
        "rounding": limits.slack + plan.nudge,
        "heavy": float(HEAVY if limits.real == "double" else HEAVY_IN_FLOAT),
        "swaps": int(swaps),
        "guard": plan.schedule.guard,
        "routes": [_table(route) for route in routes],
        "coarsest_first": [(k, min(4 * t, plan.span)) for k, t in coarsest_first],
        "near_limit": smallest / 4,
        "reach_limit": largest / 2,
        "cost_margin": COST_MARGIN,
    }
    word = np.dtype(TYPES[limits.real]).itemsize
    fork = 10 * word + (24 if whole == "int32_t" and constants["mask"] == "uint32_t" else 48)
    stack = FRAMES + plan.count * (plan.size + 3) * (fork + word)
    return Method("walk", constants, steps, "adds one reading to a value", stack)


def _routes(plan: Plan, skipped: int) -> Iterator[Route]:
    """The walks that miss the first `skipped` channels, with the value placed ever later."""
    assert plan.schedule
    channels = [level.channel for level in plan.schedule.levels[skipped:]]
    steps = [plan.steps[k] for k in channels]
    cofactors = [plan.cofactors[k] if plan.cofactors else 0 for k in channels]
    unit = plan.unit if plan.cofactors else steps[0]
    # With no errors and no end to the range, a schedule takes every step of the CRT that helps.
    crt = schedule(
        steps, plan.cofactors and cofactors, unit, 1, unit * 2**62, [0] * len(steps), 0, None
    )
    before = [level._replace(channel=channels[level.channel]) for level in crt.levels[: crt.pin]]
    after = [*map(Level, channels, cofactors, steps)]
    for pin, level in enumerate(before, 1):
        period = level.period * level.turns
        laps = round(plan.unit * plan.circle / (unit * period))
        place = Level(PLACE, 0, unit * period, period, 0, laps)
        yield Route(channels[0], unit, skipped, [*before[1:pin], place, *after[pin:]])


def _table(route: Route) -> tuple[Any, ...]:
    rows: list[Any] = [Comment("/* channel, cofactor, period, turn, turns, step, per_step */")]
    for channel, cofactor, step, period, turn, turns in route.levels:
        name = "PLACE" if channel == PLACE else channel
        rows.append((name, cofactor, period, turn, turns, step, 1 / step))
    return route.channel, route.unit, rows


def _steps(plan: Plan, limits: Precision, routes: list[Route], reaches: list[float]) -> int:
    """A bound on the steps of one search. The second value's walk runs for each first value."""

    def total(picks: int) -> tuple[int, int]:
        steps = values = 0
        for route in routes:
            anchors = plan.count if route.skipped else 1
            some, found = _route_steps(plan, limits, reaches, picks, route)
            steps, values = steps + anchors * some, values + anchors * found
        return steps, values

    steps, values = total(plan.count)
    return steps if plan.count == 1 else steps + values * total(2 if plan.misses else 1)[0]


def _route_steps(
    plan: Plan, limits: Precision, reaches: list[float], picks: int, route: Route
) -> tuple[int, int]:
    """Bounds on the steps from one anchor, and on the values that they find.

    A step takes a way through a level, or leaves a fork. Two placements that take the same
    readings lie nearly a whole number of steps apart in each channel that they hit, which few do.
    """
    assert plan.schedule
    guard, spare = 4 * plan.schedule.guard, plan.misses - route.skipped
    anchor = reaches[route.channel] + limits.slack
    ways = [1] + [0] * spare  # for each placement, by the misses so far
    shifts: Array = np.zeros(1)  # between placements
    failed = np.zeros(1, int)  # channels, for each shift
    steps, places, unsifted = 0, 1, 0
    for level in route.levels:
        steps += sum(ways) * places
        if level.channel == PLACE:
            width = limits.top - limits.low + 2 * anchor
            places = level.turns or math.floor(width / level.step + guard) + 1
            shifts = np.arange(min(places, SIFTED)) * level.step
            failed, unsifted = np.zeros(len(shifts), int), places - len(shifts)
        else:
            window = 2 * (anchor + reaches[level.channel] + limits.slack) / level.step + guard
            hits, pairs = picks * (math.floor(window) + 1), zip(ways, [0, *ways], strict=False)
            ways = [hits * some + level.turns * fewer for some, fewer in pairs]
            failed += abs(shifts / level.step - np.round(shifts / level.step)) > window
            places = int(np.count_nonzero(failed <= spare)) + unsifted
        steps += sum(ways) * places
    return steps, sum(ways) * places
