from libc.stdint cimport int64_t

from rgcrt._native.plan cimport Basis, Plan


cdef int64_t combine(const Basis* basis, const int64_t* residues) noexcept nogil
cdef int least_solution(const Plan* plan, const int64_t* residues, int64_t* value) noexcept nogil
cdef int beyond_range(const Plan* plan, const int64_t* sets, int64_t* values) noexcept nogil
