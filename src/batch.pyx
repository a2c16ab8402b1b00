"""Decode a batch in blocks: the vector kernels first, then the scalar ones on what they defer."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport NAN
from libc.stdint cimport INT64_MIN, int32_t, int64_t, uint8_t
from libc.string cimport memchr, memcpy

from rgcrt._native.crt cimport least_solution
from rgcrt._native.plan cimport (
    AMBIGUOUS, AUTO, CRT, DEFERRED, MAX_LANE_CHANNELS, NO_SOLUTION, NOISY, OK, Plan
)
from rgcrt._native.row cimport decode_row
from rgcrt._native.rows cimport FLOAT32, FLOAT64, INT32, INT64, Kernel, Kernels, Rows, part

from importlib import import_module

from rgcrt._backend import BUILDS, available_backends

cdef enum:
    BLOCK = 128  # rows: their answers are still in the first cache when they are looked over
    NUMBERS = BLOCK * 2 * MAX_LANE_CHANNELS

cdef union Number:
    double real
    int64_t integer

# A build that this machine cannot run is stood in for, so that a plan from elsewhere is safe.
cdef const Kernels* builds[4]
for index, name in enumerate(BUILDS):
    name = name if name in available_backends() else "baseline"
    module = import_module(f"rgcrt._native.lanes_{name}")
    builds[index] = <const Kernels*>PyCapsule_GetPointer(module.kernels, "rgcrt.kernels")


cdef void decode(const Plan* plan, const Rows* rows) noexcept nogil:
    """Decode every row, with no memory but the stack."""
    cdef Py_ssize_t start = 0, length = BLOCK
    cdef Rows block
    if plan.size > MAX_LANE_CHANNELS:
        length = NUMBERS // (plan.size * plan.count)
    while start < rows.length:
        block = part(plan, rows, start, min(length, rows.length - start))
        if rows.kind == FLOAT32 or rows.kind == INT32:
            _decode_narrow(plan, block)
        else:
            _decode_block(plan, &block)
        start += length


cdef void _decode_narrow(const Plan* plan, Rows block) noexcept nogil:
    cdef Number wide[NUMBERS]
    cdef Py_ssize_t i, length = block.length * plan.size * plan.count
    if block.kind == INT32:
        for i in range(length):
            wide[i].integer = (<const int32_t*>block.readings)[i]
    else:
        for i in range(length):
            wide[i].real = (<const float*>block.readings)[i]
    block.readings, block.kind = wide, INT64 if block.kind == INT32 else FLOAT64
    _decode_block(plan, &block)


cdef void _decode_block(const Plan* plan, const Rows* block) noexcept nogil:
    cdef Py_ssize_t row
    cdef int worst
    if plan.method == CRT:
        _solve(plan, block)
    elif plan.lanes.cluster and not block.weights:
        worst = _run_lanes(plan, block, True)
        if worst != OK and (plan.method == AUTO or plan.beyond):
            worst = _search_unfitted(plan, block)
        _settle(plan, block, worst)
    elif plan.lanes.search and (block.weights or plan.method != AUTO):
        _settle(plan, block, _run_lanes(plan, block, False))
    else:
        for row in range(block.length):
            decode_row(plan, block, row)


cdef void _solve(const Plan* plan, const Rows* block) noexcept nogil:
    cdef const int64_t* residues = <const int64_t*>block.readings
    cdef int64_t* values = <int64_t*>block.values
    cdef Py_ssize_t row
    for row in range(block.length):
        values[row] = INT64_MIN
        block.status[row] = least_solution(plan, residues + row * plan.size, values + row)
        block.residual[row] = 0 if block.status[row] == OK else NAN


cdef int _run_lanes(const Plan* plan, const Rows* block, bint cluster) noexcept nogil:
    """Whole vectors on the plan's build, and the rest on one lane. Returns the greatest status."""
    cdef const Kernels* build = builds[plan.lanes.build]
    cdef Py_ssize_t whole = block.length & -build.width
    cdef Rows rows = part(plan, block, 0, whole)
    cdef Kernel kernel = build.cluster if cluster else build.search
    cdef int worst = kernel(plan, &rows) if whole else OK
    if whole < block.length:
        rows = part(plan, block, whole, block.length - whole)
        kernel = builds[0].cluster if cluster else builds[0].search
        worst = max(worst, kernel(plan, &rows))
    return worst


cdef int _search_unfitted(const Plan* plan, const Rows* block) noexcept nogil:
    """Pack the rows that the clustering could not fit into whole vectors, and search those."""
    cdef Number readings[NUMBERS]
    cdef Number values[2 * BLOCK]
    cdef double residual[BLOCK]
    cdef uint8_t status[BLOCK]
    cdef int places[BLOCK]
    cdef int length = 2 * plan.size, found = 0, row, i
    for row in range(block.length):
        places[found] = row
        found += (block.status[row] == NOISY) | (block.status[row] == NO_SOLUTION)
        if plan.beyond and block.status[row] == AMBIGUOUS:
            block.status[row] = DEFERRED
    if not plan.lanes.search:
        for i in range(found):
            block.status[places[i]] = DEFERRED
        return DEFERRED
    cdef int padded = found + (-found & (builds[plan.lanes.build].width - 1) if found > 1 else 0)
    for i in range(padded):
        row = places[min(i, found - 1)]
        memcpy(readings + i * length, <const Number*>block.readings + row * length, 8 * length)
    cdef Rows packed = block[0]
    packed.length, packed.readings = padded, readings
    packed.values, packed.status, packed.residual = values, status, residual
    _run_lanes(plan, &packed, False)
    for i in range(found):
        memcpy(<Number*>block.values + 2 * places[i], values + 2 * i, 16)
        block.status[places[i]], block.residual[places[i]] = status[i], residual[i]
    return DEFERRED


cdef void _settle(const Plan* plan, const Rows* block, int worst) noexcept nogil:
    """Decode the deferred rows."""
    cdef const uint8_t* end = block.status + block.length
    cdef const uint8_t* deferred = block.status
    while worst == DEFERRED:
        deferred = <const uint8_t*>memchr(deferred, DEFERRED, end - deferred)
        if not deferred:
            break
        decode_row(plan, block, deferred - block.status)
