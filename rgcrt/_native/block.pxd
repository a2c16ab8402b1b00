# A block of rows in columns of doubles, as the vector kernels take them.

from rgcrt._native.plan cimport Plan, Stage
from rgcrt._native.views cimport Outputs

cdef enum:
    LONGEST_BLOCK = 128  # This many rows stay in the first cache.
    WIDEST = 8  # No build holds more doubles in a vector.
    MAX_STREAMS = 8  # No more arrays than this are prefetched.
    TYPES = 9  # This is the number of types in the fused type `number`.

cdef enum:  # These are the groups of noise columns. Each has one column for each channel.
    TOLERANCES, WEIGHTS, REACHES, PENALTIES
    SUMMARY  # This last group has the columns below, which are for the whole row.

cdef enum:
    PRECISION  # The weights were divided by this, to make their sum 1.
    FINEST, COARSEST  # These are the least and the greatest tolerance.
    LIGHTEST  # This is the least weight.
    # What the sieve drops costs at least LOWER_BOUND, and has a residual of at least NARROWEST.
    LOWER_BOUND, NARROWEST
    BLIND  # It is 1 if the sieve could drop a fit.
    JUNK_MASS
    SUMMARY_COLUMNS

cdef enum:  # In these columns the search says which readings it used, with a bit for each channel.
    HITS = 0  # There is one column for each value.
    CROSSED = 2  # The first value has the second reading of these channels.
    USED_COLUMNS = 3

cdef struct Block:
    int length  # It is a whole number of vectors.
    int pitch  # This is the distance from one column to the next.
    double* readings
    double* around  # It is NULL if the rows have no rough values.
    double* used
    # Rows that bring no noise figures of their own share the first vector of each noise column.
    double* noise
    int noise_pitch
    bint by_row, own_tolerances
    const Stage* derived  # The shared noise columns are ready for this stage.
    Outputs out
    # The next block is prefetched while this one is worked on.
    int streams, row_bytes
    size_t ahead[MAX_STREAMS + 1]  # It holds the address of each stream, and then a zero.

cdef enum:  # These say what the column of weights was filled with.
    NO_SPREADS, GIVEN_WEIGHTS, GIVEN_SIGMAS

ctypedef void (*Kernel)(const Plan* plan, const Stage* stage, Block* block) noexcept nogil

cdef struct Kernels:  # These are the kernels of one instruction set, in one precision.
    int width
    Kernel run[3]  # It is indexed by Stage.kernel. Only the clustering comes in float32.
    void* read[TYPES]  # It holds `read_columns` for each type of number, in their order.
    void (*adjust)(
        const Plan* plan, Block* block, const double* mask, bint tolerances, int spreads
    ) noexcept nogil
