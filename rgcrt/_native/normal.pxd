# The model behind a probability, for the walk and the lanes. Twin: rgcrt/_rows/pure/probability.py.

from libc.math cimport M_PI, erfc, exp, expm1, log, sqrt

from rgcrt._native.plan cimport Plan

cdef enum:
    NEGLIGIBLE = 40


cdef inline double wild_surprise(double precision, double modulus) noexcept nogil:
    """−2 log of the odds that a reading is wild, against that it has no error."""
    cdef double odds = 0.05 / (1 - 0.05) * sqrt(2 * M_PI) * (1 / sqrt(precision)) / modulus
    return -2 * log(min(odds, 1.0))


cdef inline double junk_odds(const Plan* plan) noexcept nogil:
    """The prior odds of junk, over the density of values that are anywhere in the bounds."""
    cdef double width = plan.unit * (plan.top.whole - plan.low.whole)
    width = max(width + plan.top.rest - plan.low.rest + plan.integer, plan.slack)
    width = (plan.unit * plan.circle or width) / sqrt(2 * M_PI)
    return 0.001 / (1 - 0.001) * (width if plan.count == 1 else width * width)


cdef inline double normal_within(double low, double top, double brim) noexcept nogil:
    if low + top < 0:
        low, top = -top, -low
    cdef double peak = max(low, 0.0)
    low, top = low - brim, top + brim
    if low < -9:
        return 1
    if peak > 25:
        return -expm1(-peak * (top - low)) / (peak * sqrt(2 * M_PI))
    return (erfc(low / sqrt(2)) - erfc(top / sqrt(2))) / 2 * exp(peak * peak / 2)
