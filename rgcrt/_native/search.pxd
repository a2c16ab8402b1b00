from rgcrt._native.answer cimport Answer
from rgcrt._native.plan cimport Plan


cdef Answer search(const Plan* plan, const double* readings, const double* weights) noexcept nogil
