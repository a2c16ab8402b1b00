"""The vector kernels with one lane: the portable build."""

include "float64.pxi"
include "search.pxi"
