# The integer CRT. It follows src/crt.pyx.


cdef inline inlined crt_rows(
    const Plan* plan, const Rows* rows, int size, vec* worst
) noexcept nogil:
    """The least solution within the bounds."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec residues[MAX_LANE_CHANNELS]
    cdef vec low = splat(lanes.low), above
    cdef Outcome outcome
    cdef mask unread, solved
    cdef Py_ssize_t row = 0
    cdef int k
    while row < rows.length:
        load_readings(plan, rows, row, size, residues, &unread)
        above = splat(-lanes.low)
        for k in range(size):
            above = fused(splat(lanes.coefficients[k]), residues[k], above)
        above = centred(above, &lanes.period)
        outcome.values[0] = low + above + zero_where(within(splat(0), above), splat(lanes.lcm))
        solved = within(outcome.values[0], splat(lanes.top))
        if not lanes.coprime:
            for k in range(size):
                solved = solved & divides(&lanes.cofactors[k], outcome.values[0] - residues[k])
        outcome.residual = zero_where(solved, splat(INFINITY))
        outcome.status = zero_where(solved, splat(NO_SOLUTION))
        store_outcome(plan, rows, row, 1, &outcome, unread, worst)
        row += WIDTH
