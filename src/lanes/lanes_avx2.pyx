# distutils: define_macros = VECTOR_AVX2=1
"""The vector kernels for AVX2."""

include "float64.pxi"
include "search.pxi"
