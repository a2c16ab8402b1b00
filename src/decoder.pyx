"""The compiled kernels' face to Python: typed memoryviews in, and the GIL released."""

from libc.stdint cimport int32_t, int64_t, uint8_t

from rgcrt._native.batch cimport decode
from rgcrt._native.plan cimport Plan
from rgcrt._native.rows cimport FLOAT32, FLOAT64, INT32, INT64, Rows, part

from rgcrt._layout import layout


cdef class Decoder:
    """A plan, laid out for the vector build `lanes`. Twin: rgcrt/_pure/decoder.py.

    Raises OverflowError if the plan does not fit machine words.
    """

    cdef Plan plan

    def __init__(self, plan, str lanes):
        self.plan = layout(plan, lanes)

    def image(self):
        """The bytes of the plan, for compiled callers."""
        return (<const char*>&self.plan)[:sizeof(Plan)]

    def decode(
        self,
        readings,
        const double[::1] weights,
        values,
        uint8_t[::1] status,
        double[::1] residual,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """Decode rows `start` to `stop`. The arrays are flat; `weights` has one row, or all."""
        cdef const double[::1] float64
        cdef const int64_t[::1] int64
        cdef const float[::1] float32
        cdef const int32_t[::1] int32
        cdef int64_t[::1] integers
        cdef double[::1] reals
        cdef Rows rows
        if start >= stop:
            return
        dtype = readings.dtype
        if dtype.kind == "f" and dtype.itemsize == 8:
            float64 = readings
            rows.readings, rows.kind = &float64[0], FLOAT64
        elif dtype.kind == "f":
            float32 = readings
            rows.readings, rows.kind = &float32[0], FLOAT32
        elif dtype.itemsize == 8:
            int64 = readings
            rows.readings, rows.kind = &int64[0], INT64
        else:
            int32 = readings
            rows.readings, rows.kind = &int32[0], INT32
        if self.plan.integer:
            integers = values
            rows.values = &integers[0]
        else:
            reals = values
            rows.values = &reals[0]
        rows.weights, rows.weights_stride = NULL, 0
        if weights is not None:
            rows.weights = &weights[0]
            rows.weights_stride = self.plan.size if weights.shape[0] > self.plan.size else 0
        rows.status, rows.residual = &status[0], &residual[0]
        rows = part(&self.plan, &rows, start, stop - start)
        with nogil:
            decode(&self.plan, &rows)
