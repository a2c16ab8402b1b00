# Find the values that enough readings agree on, by Marzullo's algorithm.
# Twin: rgcrt/_rows/pure/windows.py.

cdef struct End:  # This is one end of the interval of the reading 2 * depth + pick.
    double value
    int reading

cdef struct Intervals:
    int length
    End starts[2 * MAX_CHANNELS]
    End ends[2 * MAX_CHANNELS]

cdef struct Sweep:  # It passes over the starts, and knows the intervals that cover the latest.
    int index, passed
    uint64_t covering

cdef struct Window:
    Point middle
    uint64_t readings, ends
    Sweep sweep  # This and the next two say where the listing goes on.
    int next
    uint64_t left

cdef uint64_t LOWER_BITS = 0x5555555555555555ULL


cdef void find_intervals(const Value* value, Intervals* found) noexcept nogil:
    cdef const Plan* plan = value.search.plan
    cdef double low = local_low(plan, value.folding.whole)
    cdef double top = local_top(plan, value.folding.whole)
    cdef double place, reach, start, end
    cdef int reading, at
    found.length = 0
    for reading in range(2 * plan.size):
        place = value.places[reading >> 1][reading & 1]
        reach = value.search.reaches[plan.schedule.levels[reading >> 1].channel]
        start = max(low, value.folding.origin + (place - reach))
        end = min(top, value.folding.origin + (place + reach))
        if isnan(place) or start > end:
            continue
        # These insertion sorts put a later reading after equal starts, and before equal ends.
        at = found.length
        while at and found.starts[at - 1].value > start:
            found.starts[at], at = found.starts[at - 1], at - 1
        found.starts[at], at = End(start, reading), found.length
        while at and found.ends[at - 1].value >= end:
            found.ends[at], at = found.ends[at - 1], at - 1
        found.ends[at] = End(end, reading)
        found.length += 1


cdef inline bint _next_start(const Plan* plan, const Intervals* it, Sweep* sweep) noexcept nogil:
    """Move to the next start that enough intervals cover. A sweep begins at the index -1."""
    while sweep.index + 1 < it.length:
        sweep.index += 1
        sweep.covering |= _bit(it.starts[sweep.index].reading)
        while it.ends[sweep.passed].value < it.starts[sweep.index].value:
            sweep.covering &= ~_bit(it.ends[sweep.passed].reading)
            sweep.passed += 1
        if _misses(plan, sweep.covering) <= plan.misses:
            return True
    return False


cdef inline Window no_window(int64_t whole) noexcept nogil:
    return Window(Point(whole, 0), 0, 0, Sweep(-1, 0, 0), 0, 0)


cdef bint next_window(const Plan* plan, const Intervals* it, Window* window) noexcept nogil:
    """Move to the next window that a fit can have, starting from `no_window`."""
    cdef End start, end
    if not window.left:
        if not _next_start(plan, it, &window.sweep):
            return False
        window.left = window.sweep.covering & ~_bit(it.starts[window.sweep.index].reading ^ 1)
        window.next = window.sweep.passed
    while not window.left & _bit(it.ends[window.next].reading):
        window.next += 1
    start, end = it.starts[window.sweep.index], it.ends[window.next]
    window.middle.rest = (start.value + end.value) / 2
    window.readings = window.left & ~_bit(end.reading ^ 1)
    window.ends = _bit(start.reading) | _bit(end.reading)
    window.left &= ~_bit(end.reading)
    if end.reading == start.reading or _misses(plan, window.left) > plan.misses:
        window.left = 0
    return True


cdef bint next_clique(const Plan* plan, const Intervals* it, Sweep* sweep) noexcept nogil:
    """Move to the next largest set of readings that agree."""
    while _next_start(plan, it, sweep):
        if sweep.index + 1 == it.length:
            return True
        if it.starts[sweep.index + 1].value > it.ends[sweep.passed].value:
            return True
    return False


cdef inline int fewest_misses(const Plan* plan, uint64_t one, uint64_t other) noexcept nogil:
    """The misses in all if each value takes what it can of its readings, or -1 for too many."""
    cdef int first = _misses(plan, one), second = _misses(plan, other)
    if plan.count == 1:
        return first
    cdef uint64_t either = one | other, both = one & other
    cdef uint64_t contested = (both | both >> 1) & ~(either & either >> 1) & LOWER_BITS
    cdef int total = first + second + _count(contested)
    return total if max(first, second) <= plan.misses and total <= 2 * plan.misses else -1


cdef inline bint can_pair(const Plan* plan, const Window* one, const Window* other) noexcept nogil:
    if one.ends & other.ends:
        return False
    return fewest_misses(plan, one.readings & ~other.ends, other.readings & ~one.ends) >= 0


cdef inline uint64_t _bit(int reading) noexcept nogil:
    return <uint64_t>1 << reading


cdef inline int _misses(const Plan* plan, uint64_t readings) noexcept nogil:
    return plan.size - _count((readings | readings >> 1) & LOWER_BITS)


cdef inline int _count(uint64_t lower_bits) noexcept nogil:
    """The population count of a mask that has only the lower bit of each pair."""
    lower_bits = (lower_bits + (lower_bits >> 2)) & 0x3333333333333333ULL
    lower_bits = (lower_bits + (lower_bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL
    return (lower_bits * 0x0101010101010101ULL) >> 56
