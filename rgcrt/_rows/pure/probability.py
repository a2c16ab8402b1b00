"""The chance that an answer has the right folding, for Gaussian errors and values anywhere.

Each pairing, folding and choice of wild readings is a hypothesis. Its mass is its likelihood,
integrated over the bounds. Those whose values are within half the smallest modulus of the answer's
have the same folding. One more hypothesis is that the row is junk, uniform over its moduli.
"""

import math

from rgcrt._rows.plan import Plan
from rgcrt._rows.pure.answer import difference, local_bounds
from rgcrt._rows.pure.row import Row
from rgcrt._rows.pure.walk import Fit, Limits, Walk

WILD = 0.05  # the prior that a reading is anywhere on its circle, where min_hits allows that
JUNK = 0.001  # the prior that every reading of a row is anywhere on its circle
NEGLIGIBLE = 40  # squared sigmas beyond the likeliest hypothesis: two parts in 10^9


def probability(walk: Walk, answer: Fit) -> float:
    """NaN if there are too many hypotheses to add up."""
    plan, row, schedule = walk.plan, walk.row, walk.schedule
    number = type(plan.unit)
    least, right, total = surprise_of(plan, row, answer), 0.0, 0.0
    near = schedule.smallest / 2 - plan.slack - plan.nudge  # however an exact half is rounded
    walk.effort = schedule.effort
    limits = Limits([schedule.largest / 2 + plan.nudge] * plan.size, lenient=True)
    for fit in walk.fits(limits, number((least + NEGLIGIBLE) / row.precision)):
        if (surprise := surprise_of(plan, row, fit)) < least:
            scale = math.exp((surprise - least) / 2)
            least, right, total = surprise, right * scale, total * scale
            walk.cost_limit = number((least + NEGLIGIBLE) / row.precision)
        mass = math.exp((least - surprise) / 2) * _volume(plan, row, fit)
        pairs = zip(fit.values, answer.values, strict=True)
        total += mass
        right += mass * all(abs(difference(plan, a, b)) < near for a, b in pairs)
    junk = math.exp(min(least / 2 + _log_junk(plan, row), 700))
    return right / (total + junk) if walk.effort >= 0 else math.nan


def _log_junk(plan: Plan, row: Row) -> float:
    """The log of the mass of junk, in the unit in which readings with no error have about 1."""
    assert plan.schedule
    width = plan.unit * plan.circle or max(plan.width + plan.integer, plan.slack)
    log = math.log(JUNK / (1 - JUNK))
    log += plan.count * math.log(width * math.sqrt(row.precision / math.tau))
    for level in plan.schedule.levels:
        readings = row.readings[level.channel]
        sigma = 1 / math.sqrt(row.weights[level.channel] * row.precision)
        odds = min(math.sqrt(math.tau) * sigma / plan.moduli[level.channel], 1)
        odds /= 1 - WILD * bool(plan.misses)
        log += math.log(odds) * sum(reading is not None for reading in readings)
        if level is not plan.schedule.levels[0] and readings[0] != readings[-1]:
            log += math.log(2)  # Each of the channel's two pairings has half the prior.
    return log


def surprise_of(plan: Plan, row: Row, fit: Fit) -> float:
    """−2 log of the likelihood at its peak, where that of readings with no error is 1."""
    surprise, held = float(fit.cost) * row.precision, fit.sides[0].held | fit.sides[-1].held
    for k, readings in enumerate(row.readings):
        for pick, reading in enumerate(readings):
            if reading is not None and not held >> 2 * k + pick & 1:
                sigma = 1 / math.sqrt(row.weights[k] * row.precision)
                odds = WILD / (1 - WILD) * math.sqrt(math.tau) * sigma / plan.moduli[k]
                surprise -= 2 * math.log(min(odds, 1))
    return surprise


def _volume(plan: Plan, row: Row, fit: Fit) -> float:
    """The integral of the likelihood over the bounds, for a peak of 1, up to a constant."""
    assert plan.schedule
    volume, held = 1.0, fit.sides[0].held | fit.sides[-1].held
    for side in fit.sides:
        mean, sharpness = side.anchor + side.total / side.weight, side.weight * row.precision
        low, top = (float(end - mean) for end in local_bounds(plan, side.whole))
        brim, sharpness = plan.integer / 2, math.sqrt(sharpness)
        volume *= _within(low * sharpness, top * sharpness, brim * sharpness)
        volume /= math.sqrt(side.weight)
    # The walk lists once the two ways to share out a channel that both values miss.
    for level in plan.schedule.levels[1:] if plan.count == 2 else ():
        one, other = row.readings[level.channel]
        volume *= 2 if one != other and not held >> 2 * level.channel & 3 else 1
    return volume


def _within(low: float, top: float, brim: float) -> float:
    """The mass of a standard normal from `low` to `top`, each moved out by `brim`, over its
    highest density between them, for a peak of 1. An integer stands for the half either side."""
    if low + top < 0:
        low, top = -top, -low
    peak, low, top = max(low, 0), low - brim, top + brim
    if peak > 25:  # erfc would underflow, and the tail is all but exponential
        return -math.expm1(-peak * (top - low)) / (peak * math.sqrt(math.tau))
    mass = math.erfc(low / math.sqrt(2)) - math.erfc(top / math.sqrt(2))
    return mass / 2 * math.exp(peak * peak / 2)
