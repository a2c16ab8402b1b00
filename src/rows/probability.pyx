"""The chance that an answer has the right folding. Twin: rgcrt/_rows/pure/probability.py."""

from libc.math cimport M_PI, NAN, exp, fabs, isnan, log, sqrt

from rgcrt._native.answer cimport difference, local_low, local_top
from rgcrt._native.normal cimport NEGLIGIBLE, junk_odds, normal_within
from rgcrt._native.plan cimport Plan, Point
from rgcrt._native.row cimport Row
from rgcrt._native.walk cimport Fit, Limits, Walk, fits

cdef struct Tally:
    Walk* walk
    const Fit* answer
    double least, right, total


cdef double probability(Walk* walk, const Fit* answer) noexcept nogil:
    """NaN if there are too many hypotheses to add up."""
    cdef const Plan* plan = walk.plan
    cdef Tally tally
    tally.walk, tally.answer, tally.right, tally.total = walk, answer, 0, 0
    tally.least, walk.effort = surprise_of(plan, walk.row, answer), plan.schedule.effort
    cdef Limits limits = Limits(NULL, plan.schedule.largest / 2 + plan.nudge, True, False, NULL)
    fits(walk, limits, (tally.least + NEGLIGIBLE) / walk.row.precision, _add, &tally)
    cdef double junk = exp(min(tally.least / 2 + _log_junk(plan, walk.row), 700.0))
    return tally.right / (tally.total + junk) if walk.effort >= 0 else NAN


cdef double _log_junk(const Plan* plan, const Row* row) noexcept nogil:
    cdef double total = log(junk_odds(plan)) + plan.count * log(row.precision) / 2
    cdef double odds, one, other
    cdef int i, k
    for i in range(plan.size):
        k = plan.schedule.levels[i].channel
        odds = min(sqrt(2 * M_PI / (row.weights[k] * row.precision)) / plan.moduli[k], 1.0)
        odds /= 0.95 if plan.misses else 1
        one, other = row.readings[plan.count * k], row.readings[plan.count * (k + 1) - 1]
        total += log(odds) * ((not isnan(one)) + (plan.count == 2 and not isnan(other)))
        if i and one != other and not (isnan(one) and isnan(other)):
            total += log(2)
    return total


cdef void _add(void* context, const Fit* fit) noexcept nogil:
    cdef Tally* tally = <Tally*>context
    cdef const Plan* plan = tally.walk.plan
    cdef double surprise = surprise_of(plan, tally.walk.row, fit), scale, furthest = 0
    cdef int i
    if surprise < tally.least:
        scale = exp((surprise - tally.least) / 2)
        tally.least, tally.right, tally.total = surprise, tally.right * scale, tally.total * scale
        tally.walk.cost_limit = (surprise + NEGLIGIBLE) / tally.walk.row.precision
    cdef double mass = exp((tally.least - surprise) / 2) * _volume(plan, tally.walk.row, fit)
    for i in range(plan.count):
        furthest = max(furthest, fabs(difference(plan, fit.values[i], tally.answer.values[i])))
    tally.total += mass
    tally.right += mass if furthest < plan.schedule.smallest / 2 - plan.slack - plan.nudge else 0


cdef double surprise_of(const Plan* plan, const Row* row, const Fit* fit) noexcept nogil:
    cdef double surprise = fit.cost * row.precision
    cdef int k, j
    for k in range(plan.size if plan.misses else 0):
        for j in range(plan.count):
            if not (fit.held >> 2 * k + j & 1 or isnan(row.readings[plan.count * k + j])):
                surprise += row.wild[k]
    return surprise


cdef double _volume(const Plan* plan, const Row* row, const Fit* fit) noexcept nogil:
    cdef double volume = 1, sharpness, low, top, one, other
    cdef Point mean
    cdef int i, k
    for i in range(plan.count):
        mean, sharpness = fit.means[i], sqrt(fit.weights[i] * row.precision)
        low, top = local_low(plan, mean.whole) - mean.rest, local_top(plan, mean.whole) - mean.rest
        volume *= normal_within(low * sharpness, top * sharpness, 0.5 * plan.integer * sharpness)
        volume /= sqrt(fit.weights[i])
    for i in range(1, plan.size if plan.count == 2 and plan.misses else 0):
        k = plan.schedule.levels[i].channel
        one, other = row.readings[2 * k], row.readings[2 * k + 1]
        if one != other and not (fit.held >> 2 * k & 3 or (isnan(one) and isnan(other))):
            volume *= 2
    return volume
