from rgcrt._native.answer cimport Answer
from rgcrt._native.plan cimport Plan
from rgcrt._native.views cimport number


cdef void cluster(
    const Plan* plan, const number[:, :, :] readings, Py_ssize_t row, Answer* answer
) noexcept nogil
