# The vector kernels, specialised on K. Each lanes_*.pyx compiles them for one instruction set.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint8_t

from rgcrt._native.plan cimport (
    AMBIGUOUS, DEFERRED, MAX_LANE_CHANNELS, NO_SOLUTION, NOISY, OK, UNREAD, Lanes, Modulus, Plan
)
from rgcrt._native.rows cimport BLOCK, CLUSTERING, GLANCE, INT64, SOLVING, Kernel, Rows
from rgcrt._native.vector cimport *

cdef enum:
    MAX_PAIRINGS = 32

include "io.pxi"
include "crt.pxi"
include "cluster.pxi"
include "fold.pxi"
include "search.pxi"


cdef int decode(const Plan* plan, const Rows* shared, int stage) noexcept nogil:
    cdef Rows rows = shared[0]  # a copy, which no store can alias
    cdef vec worst = splat(OK)
    if plan.size == 2:
        run(plan, &rows, 2, stage, &worst)
    elif plan.size == 3:
        run(plan, &rows, 3, stage, &worst)
    elif plan.size == 4:
        run(plan, &rows, 4, stage, &worst)
    elif plan.size == 5:
        run(plan, &rows, 5, stage, &worst)
    else:
        run(plan, &rows, 6, stage, &worst)
    return greatest(worst)


cdef inline inlined run(
    const Plan* plan, const Rows* rows, int size, int stage, vec* worst
) noexcept nogil:
    if stage == SOLVING:
        crt_rows(plan, rows, size, worst)
    elif stage == CLUSTERING:
        cluster_rows(plan, rows, size, worst)
    elif plan.count == 1 and stage == GLANCE:
        search_rows(plan, rows, size, 1, True, worst)
    elif plan.count == 1:
        search_rows(plan, rows, size, 1, False, worst)
    elif stage == GLANCE:
        search_rows(plan, rows, size, 2, True, worst)
    else:
        search_rows(plan, rows, size, 2, False, worst)


cdef Kernel this_build = Kernel(WIDTH, decode)
kernel = PyCapsule_New(&this_build, "rgcrt.kernel", NULL)
