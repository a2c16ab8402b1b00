# A run of measurements, as the batch, vector and row kernels pass it among themselves.

from libc.stdint cimport uint8_t

from rgcrt._native.plan cimport Plan

cdef enum:
    BLOCK = 128  # rows at a time, so that those left over are still in the first cache

cdef enum:  # the types of readings. Only batch.pyx takes the narrow ones.
    FLOAT64, INT64, FLOAT32, INT32

cdef struct Rows:
    Py_ssize_t length
    const void* readings
    int kind
    const double* weights  # or NULL
    Py_ssize_t weights_stride  # 0 where the rows share them
    void* values  # int64 or double, as the plan says
    uint8_t* status
    double* residual

cdef enum:  # the vector stages, from the quickest. Each takes the rows that those before it leave.
    SOLVING, CLUSTERING, GLANCE, FULL_SEARCH, STAGES

cdef struct Kernel:  # one vector build
    int width
    # Decodes a whole number of vectors, and returns the greatest status that it wrote.
    int (*decode)(const Plan* plan, const Rows* rows, int stage) noexcept nogil


cdef inline Rows part(
    const Plan* plan, const Rows* rows, Py_ssize_t start, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t row_bytes = plan.size * plan.count * (4 if rows.kind >= FLOAT32 else 8)
    cdef Rows some = rows[0]
    some.length, some.readings = length, <const char*>rows.readings + start * row_bytes
    some.values = <double*>rows.values + start * plan.count
    some.status, some.residual = rows.status + start, rows.residual + start
    if rows.weights:
        some.weights = rows.weights + start * rows.weights_stride
    return some
