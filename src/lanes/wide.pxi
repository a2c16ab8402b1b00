# The wide lanes: the kernels that choose, and those that read and finish for both widths.

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t

from rgcrt._native.block cimport MAX_STREAMS
from rgcrt._native.normal cimport NEGLIGIBLE, junk_odds, normal_within
from rgcrt._native.rows cimport (
    FLOAT32, FLOAT64, INT8, INT16, INT32, INT64, UINT16, UINT32, Rows, Source, address, item_size
)

include "kernels.pxi"
include "read.pxi"
include "crt.pxi"
include "finish.pxi"
include "glance.pxi"
include "tighten.pxi"
include "probability.pxi"

this_build.read, this_build.finish = read_block, finish_block
this_build.solve, this_build.glance = solve_block, glance_block
