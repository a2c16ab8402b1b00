# Move a vector of rows from a block's columns into lanes, and its answers out.

cdef struct Outcome:
    vec status, residual
    vec values[2]


cdef inline double* column(
    const Block* block, double* first, Py_ssize_t index, Py_ssize_t row
) noexcept nogil:
    return first + index * block.pitch + row


cdef inline vec reading(const Block* block, Py_ssize_t index, Py_ssize_t row) noexcept nogil:
    return load(column(block, block.readings, index, row))


cdef inline vec overruled(const Plan* plan, vec status, vec squares, int takes) noexcept nogil:
    """The status, unless the sum of a row's squared readings shows that the lanes misread it."""
    cdef mask faulty = beyond(squares, constant(plan.lanes.readable))
    if not any_of(faulty):
        return status
    cdef vec too_large = splat(takes if FLOAT32 else <int>DEFERRED)
    return where(faulty, where(is_number(squares), too_large, splat(INVALID)), status)


cdef struct Ahead:  # the next block's readings, which are asked for a few lines at a time
    const size_t* stream
    size_t at, end, length
    int lines


cdef inline Ahead look_ahead(const Block* block, int rows) noexcept nogil:
    """For a kernel that calls `fetch` once for each so many rows."""
    cdef size_t length = block.row_bytes * block.length, first = block.ahead[0]
    cdef int lines = (block.row_bytes * block.streams * rows + 63) // 64
    return Ahead(&block.ahead[0], first, first + length if first else <size_t>-1, length, lines)


cdef inline inlined fetch(Ahead* ahead) noexcept nogil:
    """It does no harm to ask for what is not there."""
    cdef int _
    for _ in range(ahead.lines):
        prefetch(<const void*>ahead.at)
        ahead.at += 64
    if ahead.at >= ahead.end and ahead.stream[1]:
        ahead.stream += 1
        ahead.at, ahead.end = ahead.stream[0], ahead.stream[0] + ahead.length


cdef inline inlined store_outcome(
    const Plan* plan, const Block* block, Py_ssize_t row, int count, Outcome* outcome
) noexcept nogil:
    """Write values that are rounded and ascending, or none where the status has none."""
    cdef mask blank = below(splat(AMBIGUOUS), outcome.status)
    cdef int i
    for i in range(count):
        outcome.values[i] = nan_where(blank, outcome.values[i])
    store_values(<double*>block.out.values + row * count, outcome.values, count, plan.integer)
    store(block.out.residual + row, nan_where(blank, outcome.residual))
    store_bytes(block.out.status + row, outcome.status)
    for i in range((WIDTH * count + 7) // 8):
        prefetch(<double*>block.out.values + (row + 64) * count + 8 * i)
    for i in range((WIDTH + 7) // 8):
        prefetch(block.out.residual + row + 64 + 8 * i)
