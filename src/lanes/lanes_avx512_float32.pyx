# distutils: define_macros = VECTOR_AVX512=1 VECTOR_FLOAT32=1
"""The clustering for AVX-512, in float32."""

include "float32.pxi"
