# Read a block of rows, of any type and layout, into columns. It follows src/rows/row.pyx, which
# gets the rows that are out of the ordinary: those are made to look too large, or have no weights.

ctypedef fused number:
    double
    float
    int64_t
    int32_t
    uint32_t
    int16_t
    uint16_t
    int8_t
    uint8_t


cdef void read_block(
    const Plan* plan, const Rows* rows, Py_ssize_t start, int length, Block* block, double* spare
) noexcept nogil:
    cdef int size = plan.size, count = plan.count
    block.length = length
    gather(plan, &rows.readings, size, count, start, block, block.readings, spare)
    if rows.mask.data:
        gather(plan, &rows.mask, size, count, start, block, spare, NULL)
    if rows.around.data:
        gather(plan, &rows.around, 1, 1, start, block, block.around, NULL)
    if rows.mask.data or rows.around.data or plan.affine:
        adjust_readings(plan, block, spare if rows.mask.data else NULL)
    if rows.tolerances.data:
        gather(plan, &rows.tolerances, size, 1, start, block, block.tolerances, spare)
    if rows.sigmas.data:
        gather(plan, &rows.sigmas, size, 1, start, block, block.shares, spare)
    if rows.weights.data:
        gather(plan, &rows.weights, size, 1, start, block, block.shares, spare)
    if block.shares:
        adjust_trust(plan, rows, block)


cdef void gather(
    const Plan* plan, const Source* source, int size, int count, Py_ssize_t start, Block* block,
    double* columns, double* spare,
) noexcept nogil:
    """Columns that alternate in memory go a group at a time, given `spare` room to convert."""
    cdef Py_ssize_t item = item_size(source.kind), stride = source.stride
    cdef int group = 1, done = 0, second = count - 1, run, whole, index, i
    cdef const char* first
    cdef const char* data
    cdef double* to
    if spare and (count == 1 or source.slot == item):
        if source.channel == count * item and stride == size * count * item:
            group = size * count
        elif stride == count * item:
            group = count
    cdef bint fetches = columns == block.readings and stride == group * item
    while done < block.length:
        first, run, index = address(source, start + done), block.length - done, 0
        if source.axes:
            run = <int>min(run, source.run - (start + done) % source.run)
        if fetches:
            block.streams, block.row_bytes = 0, <int>stride
        whole = run & -WIDTH if group > 1 else 0
        while index < size * count:
            data = first + (index >> second) * source.channel + (index & second) * source.slot
            to, index = column(block, columns, index, done), index + group
            if fetches and block.streams < MAX_STREAMS:
                block.ahead[block.streams] = <size_t>data + run * stride
                block.streams += 1
                block.ahead[block.streams] = 0
            for i in range(group if whole < run else 0):
                convert(
                    data + whole * stride + i * item, source.kind, stride, run - whole,
                    column(block, to, i, whole),
                )
            if source.kind == FLOAT64:
                transpose(<const double*>data, group, whole, False, block.pitch, to)
            elif source.kind == INT64 and not plan.affine:
                transpose(<const double*>data, group, whole, True, block.pitch, to)
            elif whole:
                convert(data, source.kind, item, whole * group, spare)
                transpose(spare, group, whole, False, block.pitch, to)
        done += run


cdef inline inlined transpose(
    const double* rows, Py_ssize_t group, int length, bint integers, Py_ssize_t pitch,
    double* columns,
) noexcept nogil:
    cdef vec a, b
    cdef Py_ssize_t vector, row, index
    for index in range(0, group if length else 0, 2):
        index = min(index, group - 2)
        for vector in range(length // WIDTH):
            row = vector * WIDTH
            load_pairs(rows + row * group + index, group, &a, &b)
            store(columns + index * pitch + row, from_int64(a) if integers else a)
            store(columns + (index + 1) * pitch + row, from_int64(b) if integers else b)


cdef void convert(
    const char* data, int kind, Py_ssize_t stride, int length, double* to
) noexcept nogil:
    if kind == FLOAT64:
        convert_numbers(<const double*>data, stride, length, to)
    elif kind == FLOAT32:
        convert_numbers(<const float*>data, stride, length, to)
    elif kind == INT64:
        convert_numbers(<const int64_t*>data, stride, length, to)
    elif kind == INT32:
        convert_numbers(<const int32_t*>data, stride, length, to)
    elif kind == UINT32:
        convert_numbers(<const uint32_t*>data, stride, length, to)
    elif kind == INT16:
        convert_numbers(<const int16_t*>data, stride, length, to)
    elif kind == UINT16:
        convert_numbers(<const uint16_t*>data, stride, length, to)
    elif kind == INT8:
        convert_numbers(<const int8_t*>data, stride, length, to)
    else:
        convert_numbers(<const uint8_t*>data, stride, length, to)


cdef inline void convert_numbers(
    const number* first, Py_ssize_t stride, int length, double* to
) noexcept nogil:
    cdef Py_ssize_t i
    if stride == sizeof(number):  # a loop that the compiler vectorises
        for i in range(length):
            to[i] = <double>first[i]
    else:
        for i in range(length):
            to[i] = <double>(<const number*>(<const char*>first + i * stride))[0]


cdef void adjust_readings(const Plan* plan, const Block* block, double* masked) noexcept nogil:
    """Mask the readings, turn phases into remainders, and take off the rough value."""
    cdef vec offset, scale, value, around, folds, furthest
    cdef double head, tail
    cdef const Modulus* step
    cdef double* readings
    cdef double* arounds = block.around
    cdef int index, k, vector, row, length = block.length + WIDTH - 1
    for index in range(plan.size * plan.count):
        k, readings = index >> (plan.count - 1), column(block, block.readings, index, 0)
        offset, scale = splat(plan.offsets[k]), splat(plan.scales[k] if plan.affine else 1)
        step = &plan.lanes.steps[k]
        # Veltkamp's split gives two parts whose products with up to 2^26 folds are exact.
        head = plan.moduli[k] * (2.0**27 + 1)
        head = head - (head - plan.moduli[k])
        tail = plan.moduli[k] - head
        furthest = splat(2.0**50 if plan.integer else 2.0**26 * plan.moduli[k])
        for vector in range(length // WIDTH):
            row = vector * WIDTH
            value = (load(readings + row) - offset) * scale
            if masked:
                around = load(column(block, masked, index, row))
                value = where(equal(around, splat(0)), value, splat(NAN))
            if arounds:
                around = load(arounds + row)
                folds = turns(around, step)
                folds = around - folds * splat(head) - folds * splat(tail)
                value = value - where(below(furthest, size_of(around)), splat(1e300), folds)
            store(readings + row, value)


cdef void adjust_trust(const Plan* plan, const Rows* rows, const Block* block) noexcept nogil:
    """Make the rows' own tolerances, sigmas or weights into tolerances, shares and a precision."""
    cdef vec total, scale, weight, tolerance
    cdef double* share
    cdef int vector, row, k
    for vector in range((block.length + WIDTH - 1) // WIDTH):
        row = vector * WIDTH
        total = tolerance = splat(0)
        for k in range(plan.size):
            scale, share = splat(plan.scales[k]), column(block, block.shares, k, row)
            weight = splat(plan.weights[k])
            if rows.sigmas.data:
                tolerance = load(share) * scale
                weight = splat(1) / (tolerance * size_of(tolerance))
                tolerance = splat(4) * tolerance
            if rows.tolerances.data:
                tolerance = load(column(block, block.tolerances, k, row)) * scale
            if block.tolerances:
                scale = lesser(tolerance, splat(plan.moduli[k] / 2)) + splat(plan.allowance)
                tolerance = unless(beyond(splat(0), tolerance), scale)
                store(column(block, block.tolerances, k, row), tolerance)
            if rows.weights.data:
                weight = load(share)
            elif not plan.probable:
                weight = splat(1) / (tolerance * tolerance)
            weight = only(within(splat(1e-240), weight) & within(weight, splat(1e240)), weight)
            total = total + weight
            store(share, weight)
        store(column(block, block.shares, plan.size, row), total)
        scale = splat(1) / total
        for k in range(plan.size):
            share = column(block, block.shares, k, row)
            store(share, load(share) * scale)
