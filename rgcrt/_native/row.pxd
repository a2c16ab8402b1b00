from rgcrt._native.plan cimport Plan
from rgcrt._native.rows cimport Rows


cdef void decode_row(const Plan* plan, const Rows* rows, Py_ssize_t row) noexcept nogil
