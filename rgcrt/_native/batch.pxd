from rgcrt._native.plan cimport Plan
from rgcrt._native.rows cimport Rows


cdef void decode(const Plan* plan, const Rows* rows) noexcept nogil
