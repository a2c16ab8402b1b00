# The vector kernels, specialised on K. Each lanes_*.pyx compiles them for one instruction set.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint8_t

from rgcrt._native.plan cimport (
    AMBIGUOUS, DEFERRED, MAX_LANE_CHANNELS, NO_SOLUTION, NOISY, OK, Lanes, Modulus, Plan
)
from rgcrt._native.rows cimport INT64, Kernels, Rows
from rgcrt._native.vector cimport *

cdef enum:
    MAX_PAIRINGS = 32

include "io.pxi"
include "cluster.pxi"
include "fold.pxi"
include "search.pxi"


cdef int cluster(const Plan* plan, const Rows* rows) noexcept nogil:
    return specialised(plan, rows, 0)


cdef int search(const Plan* plan, const Rows* rows) noexcept nogil:
    return specialised(plan, rows, plan.count)


cdef int specialised(const Plan* plan, const Rows* shared, int searched) noexcept nogil:
    """Search for one or two values, or with `searched` 0 cluster."""
    cdef Rows rows = shared[0]  # a copy, which no store can alias
    cdef vec worst = splat(OK)
    if plan.size == 2:
        run(plan, &rows, 2, searched, &worst)
    elif plan.size == 3:
        run(plan, &rows, 3, searched, &worst)
    elif plan.size == 4:
        run(plan, &rows, 4, searched, &worst)
    elif plan.size == 5:
        run(plan, &rows, 5, searched, &worst)
    else:
        run(plan, &rows, 6, searched, &worst)
    return greatest(worst)


cdef inline inlined run(
    const Plan* plan, const Rows* rows, int size, int searched, vec* worst
) noexcept nogil:
    if searched == 0:
        cluster_rows(plan, rows, size, worst)
    elif searched == 1:
        search_rows(plan, rows, size, 1, worst)
    else:
        search_rows(plan, rows, size, 2, worst)


cdef Kernels table = Kernels(WIDTH, cluster, search)
kernels = PyCapsule_New(&table, "rgcrt.kernels", NULL)
