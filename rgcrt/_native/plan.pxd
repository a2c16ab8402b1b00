# The plan as one struct with no pointers, so that it can be copied anywhere.
# rgcrt/_plan.py and _schedule.py explain the fields, and rgcrt/_layout.py fills them in.

from libc.stdint cimport int64_t, uint64_t

cdef enum:
    MAX_CHANNELS = 32
    MAX_LANE_CHANNELS = 6

cdef enum:  # statuses
    OK, NOISY, AMBIGUOUS, NO_SOLUTION, INVALID
    DEFERRED  # from a vector stage, for a row that it leaves to the next
    UNREAD  # likewise, but only the scalar kernels can read the row

cdef enum:  # methods
    CRT, CLUSTER, SEARCH, AUTO, CHECKED_CLUSTER

cdef struct Point:  # the value unit * whole + rest
    int64_t whole
    double rest

cdef struct Multiplier:  # multiplies by a constant, modulo another, without dividing
    uint64_t factor, modulus
    uint64_t quotient  # factor * 2^64 / modulus

cdef struct Basis:
    int size
    bint coprime
    int64_t period
    Multiplier coefficients[MAX_CHANNELS]
    Multiplier reducers[MAX_CHANNELS]  # 1, modulo each modulus

cdef struct Level:
    int channel
    int64_t period
    double step
    Multiplier cofactor  # 1, modulo the cofactor; all zeros where the moduli have no gcd
    Multiplier turn

cdef struct Schedule:
    Level levels[MAX_CHANNELS]
    int pin
    int verdict  # -1 for none
    int64_t period
    double smallest, largest, radius, guard, effort

cdef struct Modulus:  # in the vector kernels, which multiply by the inverse
    double value, inverse

cdef struct Lanes:
    int build  # which instruction set
    bint stages[4]  # whether each vector stage can run this plan
    bint coprime
    Modulus unit, period
    Modulus cofactors[MAX_LANE_CHANNELS]
    Modulus steps[MAX_LANE_CHANNELS]  # the moduli, largest first
    int order[MAX_LANE_CHANNELS]  # their channels
    double coefficients[MAX_LANE_CHANNELS]
    double low, top, lcm
    double margin  # how far outside the bounds the clustering looks
    int sweep  # the foldings of the largest modulus to try, or 0 to search by cuts
    bint wraps  # whether both ends of the bounds can be near one value, modulo the lcm
    double spread  # the search sees every folding whose readings span less
    double doubt  # costs that differ by less may be in either order

cdef struct Plan:
    int method, count, size
    bint integer, by_squares, beyond
    double moduli[MAX_CHANNELS]
    double least, greatest  # the closed bounds, for real values
    double unit, stated_tolerance, tolerance, slack, half, nudge, largest_reading
    Point low, top
    Lanes lanes
    Basis basis
    Schedule schedule
