# The constants that every kernel shares.

cdef enum:  # Twin: rgcrt/_core/estimate.py.
    OK, NOISY, AMBIGUOUS, NO_SOLUTION, INVALID

cdef enum:  # Twin: rgcrt/_core/moduli.py.
    MAX_CHANNELS = 32

cdef extern from *:  # Twins: rgcrt/_rows/pure/probability.py and row.py.
    const double JUNK "0.001"
    const double OUTLIER "0.05"
    const double NEGLIGIBLE "32.0"
