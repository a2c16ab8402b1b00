# distutils: define_macros = VECTOR_NEON=1
"""The vector kernels for NEON."""

include "float64.pxi"
include "search.pxi"
