# The Cython interface of rgcrt: `from rgcrt cimport capi`, with rgcrt.get_include() among the
# include_dirs. include/rgcrt.h explains each function.

from libc.stdint cimport int64_t, uint8_t

cdef extern from "rgcrt.h":
    ctypedef struct Plan "rgcrt_plan":
        pass

    enum:
        MISUSE "RGCRT_MISUSE"
        OK "RGCRT_OK"
        NOISY "RGCRT_NOISY"
        AMBIGUOUS "RGCRT_AMBIGUOUS"
        NO_SOLUTION "RGCRT_NO_SOLUTION"
        INVALID "RGCRT_INVALID"
        MISMATCH "RGCRT_MISMATCH"

    enum:
        AUTO "RGCRT_AUTO"
        CLUSTER "RGCRT_CLUSTER"
        SEARCH "RGCRT_SEARCH"
        EXACT "RGCRT_EXACT"

    const double DEFAULT_TOLERANCE "RGCRT_DEFAULT_TOLERANCE"

    enum:
        WIDEST "RGCRT_WIDEST"
        TOLERANCE_BY_ROW "RGCRT_TOLERANCE_BY_ROW"
        SIGMA_BY_ROW "RGCRT_SIGMA_BY_ROW"
        AROUND "RGCRT_AROUND"
        CIRCULAR "RGCRT_CIRCULAR"
        NO_GUESS "RGCRT_NO_GUESS"

    ctypedef struct Options "rgcrt_options":
        size_t size
        int flags
        int min_hits
        const double* tolerance
        const double* sigma
        const double* turn
        const double* offset

    ctypedef struct Extras "rgcrt_extras":
        size_t size
        const uint8_t* missing
        const double* weights
        int weights_per_row
        const double* tolerance
        const double* sigma
        const void* around
        uint8_t* used
        double* probability

    Options default_options "rgcrt_default_options"() noexcept nogil
    Extras no_extras "rgcrt_no_extras"() noexcept nogil


cdef Plan* plan_int64(
    const int64_t* moduli, int channels, int count, int method, const int64_t* bounds,
    double tolerance,
) except NULL
cdef Plan* plan_double(
    const double* moduli, int channels, int count, int method, const double* bounds,
    double tolerance,
) except NULL
cdef void plan_free(Plan* plan) noexcept nogil

cdef int decode_int64(
    const Plan* plan, const int64_t* readings, const double* weights, int64_t* values,
    double* residual,
) noexcept nogil
cdef int decode_double(
    const Plan* plan, const double* readings, const double* weights, double* values,
    double* residual,
) noexcept nogil

cdef int decode_batch_int64(
    const Plan* plan, size_t rows, const int64_t* readings, const double* weights,
    int weights_per_row, int64_t* values, uint8_t* status, double* residual,
) noexcept nogil
cdef int decode_batch_double(
    const Plan* plan, size_t rows, const double* readings, const double* weights,
    int weights_per_row, double* values, uint8_t* status, double* residual,
) noexcept nogil

cdef Plan* plan_with_int64(
    const int64_t* moduli, int channels, int count, int method, const int64_t* bounds,
    double tolerance, const Options* options,
) except NULL
cdef Plan* plan_with_double(
    const double* moduli, int channels, int count, int method, const double* bounds,
    double tolerance, const Options* options,
) except NULL

cdef int decode_with_int64(
    const Plan* plan, size_t rows, const int64_t* readings, const Extras* extras, int64_t* values,
    uint8_t* status, double* residual,
) noexcept nogil
cdef int decode_with_double(
    const Plan* plan, size_t rows, const double* readings, const Extras* extras, double* values,
    uint8_t* status, double* residual,
) noexcept nogil
