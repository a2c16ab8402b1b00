from libc.stdint cimport int64_t

from rgcrt._native.plan cimport Basis

ctypedef void (*PairVisitor)(void* context, int64_t first, int64_t second) noexcept nogil


cdef void pairs(
    const Basis* basis, const int64_t* sets, int64_t low, int64_t top, bint by_squares,
    PairVisitor visit, void* context,
) noexcept nogil
