# distutils: define_macros = VECTOR_AVX512=1
"""The vector kernels for AVX-512.

It borrows the search from AVX2. With eight lanes, that would not fit a stack of 128 KiB.
"""

include "float64.pxi"
