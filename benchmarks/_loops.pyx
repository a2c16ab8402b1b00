# cython: language_level=3, boundscheck=False, wraparound=False
"""One measurement a call, through the .pxd and through the C table."""

from rgcrt cimport capi

cdef extern from "rgcrt.h":
    """
    static int c_loop(const double *moduli, size_t rows, const double *sets, double *values) {
        const rgcrt_api *api = rgcrt_import();
        rgcrt_plan *plan = api ? api->plan_double(moduli, 3, 2, RGCRT_AUTO, NULL, -1) : NULL;
        if (!plan) return -1;
        for (size_t row = 0; row < rows; row++)
            api->decode_double(plan, sets + 6 * row, NULL, values + 2 * row, NULL);
        api->plan_free(plan);
        return 0;
    }
    """
    int c_loop(const double* moduli, size_t rows, const double* sets, double* values) except -1

cdef double[3] moduli = [300, 500, 700]


def from_c(const double[:, :, ::1] sets, double[:, ::1] values):
    c_loop(moduli, sets.shape[0], &sets[0, 0, 0], &values[0, 0])


def from_cython(const double[:, :, ::1] sets, double[:, ::1] values):
    cdef capi.Plan* plan = capi.plan_double(moduli, 3, 2, capi.AUTO, NULL, capi.DEFAULT_TOLERANCE)
    cdef Py_ssize_t row
    with nogil:
        for row in range(sets.shape[0]):
            capi.decode_double(plan, &sets[row, 0, 0], NULL, &values[row, 0], NULL)
    capi.plan_free(plan)
