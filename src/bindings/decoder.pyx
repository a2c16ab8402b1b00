"""The compiled kernels' face to Python: typed memoryviews in, and the GIL released."""

from cpython.time cimport monotonic
from libc.stdint cimport int64_t, uint8_t

from rgcrt._native.batch cimport decode
from rgcrt._native.plan cimport Plan
from rgcrt._native.views cimport Listener, Outputs, number

from rgcrt._core.threads import checkpoint

cdef struct Watch:
    Listener listener
    double due  # This is when to take the GIL next, or 0 before the first look at the clock.
    bint stopped
    void* errors  # It is a list.


cdef class Decoder:
    """A plan from rgcrt/_rows/layout.py, ready to run. Twin: rgcrt/_rows/pure/decoder.py."""

    cdef Plan plan

    def __init__(self, dict fields):
        self.plan = fields

    def image(self):
        """The bytes of the plan, for compiled callers."""
        return (<const char*>&self.plan)[:sizeof(Plan)]

    def decode(
        self, const number[:, :, :] readings, const uint8_t[:, :, :] mask,
        const double[:, :, :] weights, const double[:, :, :] tolerances,
        const double[:, :, :] sigmas, const double[:, :, :] around,
        const int64_t[:, :, :] whole_around, values, uint8_t[::1] status, double[::1] residual,
        uint8_t[:, ::1] used, double[::1] probability, int64_t[::1] census=None,
    ):
        """Decode one row or more, and add to `census` those that each stage settles."""
        cdef int64_t[:, ::1] integers
        cdef double[:, ::1] reals
        cdef int64_t* counts = NULL
        cdef Outputs out
        out.status, out.residual, out.used, out.probability = &status[0], &residual[0], NULL, NULL
        if self.plan.integer:
            integers = values
            out.values = &integers[0, 0]
        else:
            reals = values
            out.values = &reals[0, 0]
        if used is not None:
            out.used = &used[0, 0]
        if probability is not None:
            out.probability = &probability[0]
        if census is not None:
            counts = &census[0]
        cdef list errors = []
        cdef Watch watch = Watch(Listener(_hears), 0, False, <void*>errors)
        with nogil:
            decode(
                &self.plan, readings, mask, weights, tolerances, sigmas, around, whole_around, &out,
                &watch.listener, counts,
            )
        if errors:
            raise errors[0]


cdef bint _hears(Listener* listener) noexcept nogil:
    """Every 50 ms, let Python run its signal handlers, and see if another thread has failed."""
    cdef Watch* watch = <Watch*>listener
    cdef double now = monotonic()
    if watch.due and now > watch.due and not watch.stopped:
        with gil:
            try:
                checkpoint()
            except BaseException as error:
                (<list>watch.errors).append(error)
                watch.stopped = True
        watch.due = 0
    watch.due = watch.due or now + 0.05
    return watch.stopped
