# distutils: define_macros = VECTOR_NEON=1 VECTOR_FLOAT32=1
"""The clustering for NEON, in float32."""

include "float32.pxi"
