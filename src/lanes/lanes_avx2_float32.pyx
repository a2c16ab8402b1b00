# distutils: define_macros = VECTOR_AVX2=1 VECTOR_FLOAT32=1
"""The clustering for AVX2, in float32."""

include "float32.pxi"
