from libc.stdint cimport int64_t

from rgcrt._native.plan cimport Basis, Plan
from rgcrt._native.views cimport integer

ctypedef void (*PairVisitor)(void* context, int64_t first, int64_t second) noexcept nogil


cdef void pairs(
    const Basis* basis, const integer[:, :, :] sets, Py_ssize_t row, int64_t low, int64_t top,
    bint by_squares, PairVisitor visit, void* context,
) noexcept nogil
cdef int beyond_range(
    const Plan* plan, const integer[:, :, :] sets, Py_ssize_t row, int64_t* values
) noexcept nogil
