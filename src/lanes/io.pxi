# Move rows into lanes, and answers out of them.

cdef struct Outcome:
    vec status, residual
    vec values[2]


cdef inline inlined load(
    const double* row, Py_ssize_t stride, int length, vec* columns
) noexcept nogil:
    """Transpose rows of two or more numbers."""
    cdef int i, at
    for i in range((length + 1) // 2):
        at = min(2 * i, length - 2)
        load_pairs(row + at, stride, &columns[at], &columns[at + 1])


cdef inline inlined load_readings(
    const Plan* plan, const Rows* rows, Py_ssize_t row, int length, vec* readings, mask* unread
) noexcept nogil:
    """A row is left unread if a reading is not finite, or so large as to cost precision."""
    cdef const double* start = <const double*>rows.readings + row * length
    cdef int i
    load(start, length, length, readings)
    if rows.kind == INT64:
        for i in range(length):
            readings[i] = from_int64(readings[i])
    cdef vec squares = readings[0] * readings[0]
    for i in range(1, length):
        squares = fused(readings[i], readings[i], squares)
    unread[0] = beyond(squares, splat(plan.largest_reading * plan.largest_reading))


cdef inline inlined fetch_ahead(const Rows* rows, Py_ssize_t row, int length) noexcept nogil:
    """Ask for a vector of rows that will be loaded later. It does no harm if there are none."""
    cdef size_t start = <size_t>rows.readings + 8 * row * length
    cdef int line
    for line in range((length * WIDTH + 7) // 8):
        prefetch(<const void*>(start + 64 * line))


cdef inline inlined store_outcome(
    const Plan* plan, const Rows* rows, Py_ssize_t row, int count, Outcome* outcome, mask unread,
    vec* worst,
) noexcept nogil:
    """Write rounded, ascending values. An infinite residual means that there are none."""
    cdef mask found = below(outcome.residual, splat(INFINITY))
    cdef mask fits = within(outcome.residual, splat(plan.tolerance))
    cdef vec residual = where(found, outcome.residual, splat(NAN))
    cdef double* values = <double*>rows.values + row * count
    cdef int i
    for i in range(count):
        if plan.integer:  # the bits of -0.0 are the int64 minimum
            outcome.values[i] = where(found, to_int64(outcome.values[i]), splat(-0.0))
        else:
            outcome.values[i] = where(found, outcome.values[i], splat(NAN))
    if count == 1:
        store(values, outcome.values[0])
    else:
        store_pairs(values, outcome.values[0], outcome.values[1])
    residual = where(fits, lesser(residual, splat(plan.stated_tolerance)), residual)
    store(rows.residual + row, residual)
    outcome.status = where(unread, splat(UNREAD), outcome.status)
    store_bytes(rows.status + row, outcome.status)
    worst[0] = greater(worst[0], outcome.status)


cdef inline int greatest(vec status) noexcept nogil:
    cdef uint8_t codes[WIDTH]
    cdef int lane, code = OK
    store_bytes(codes, status)
    for lane in range(WIDTH):
        code = max(code, codes[lane])
    return code
