# All the vector kernels: the CRT, the clustering and the search, and the reader that feeds them.

from libc.math cimport M_LN2, M_PI, M_SQRT1_2, erfc, log
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t

from rgcrt._native.block cimport CROSSED, HITS, MAX_STREAMS, USED_COLUMNS, own_frame
from rgcrt._native.plan cimport (
    MAX_CANDIDATES, MAX_STARTS, UNFITTED, VECTOR_CRT, VECTOR_SEARCH, Grid, Sieve
)
from rgcrt._native.status cimport MAX_CHANNELS, NEGLIGIBLE, OUTLIER
from rgcrt._native.views cimport number

include "float32.pxi"
include "read.pxi"
include "crt.pxi"
include "noise.pxi"
include "sieve.pxi"
include "refine.pxi"
include "judge.pxi"
include "guess.pxi"
include "search.pxi"

this_build.run[VECTOR_CRT], this_build.run[VECTOR_SEARCH] = solve_block, search_block
this_build.adjust = adjust_readings
this_build.read[:] = [
    <void*>read_columns[double], <void*>read_columns[float], <void*>read_columns[int64_t],
    <void*>read_columns[int32_t], <void*>read_columns[uint32_t], <void*>read_columns[int16_t],
    <void*>read_columns[uint16_t], <void*>read_columns[int8_t], <void*>read_columns[uint8_t],
]
