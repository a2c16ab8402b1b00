from libc.stdint cimport int64_t

from rgcrt._native.plan cimport Basis, Plan
from rgcrt._native.views cimport integer


cdef int64_t combine(const Basis* basis, const int64_t* residues) noexcept nogil
cdef int least_solution(
    const Plan* plan, const integer[:, :, :] residues, Py_ssize_t row, int64_t* value
) noexcept nogil
