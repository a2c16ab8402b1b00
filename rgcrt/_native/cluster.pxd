from rgcrt._native.answer cimport Answer
from rgcrt._native.plan cimport Plan


cdef Answer cluster(const Plan* plan, const double* readings) noexcept nogil
