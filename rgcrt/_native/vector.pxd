# One measurement in each lane. Declaring `vec` a double lets Cython write the arithmetic.

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

from rgcrt._native.plan cimport Modulus

cdef extern from "vector.h" nogil:
    enum:
        WIDTH "VEC_WIDTH"
    ctypedef double vec
    ctypedef int mask
    # The return type of a function that is always inlined. Its loops over a constant K unroll.
    ctypedef void inlined "VEC_INLINE void"

    vec splat "vec_splat" (double)
    vec lesser "vec_min" (vec, vec)
    vec greater "vec_max" (vec, vec)
    vec size_of "vec_abs" (vec)
    vec nearest "vec_nearest" (vec)
    vec floor "vec_floor" (vec)
    vec fused "vec_fused" (vec, vec, vec)
    mask equal "vec_equal" (vec, vec)
    mask below "vec_below" (vec, vec)
    mask within "vec_within" (vec, vec)
    mask beyond "vec_beyond" (vec, vec)  # not within, so true of NaN
    vec where "vec_where" (mask, vec, vec)
    vec zero_where "vec_zero_where" (mask, vec)
    bint any_of "vec_any" (mask)
    vec from_int64 "vec_from_int64" (vec)
    vec to_int64 "vec_to_int64" (vec)
    void load_pairs "vec_load_pairs" (const double*, Py_ssize_t, vec*, vec*)
    void store "vec_store" (double*, vec)
    void store_pairs "vec_store_pairs" (double*, vec, vec)
    void store_bytes "vec_store_bytes" (uint8_t*, vec)
    void prefetch "vec_prefetch" (const void*)


cdef inline vec turns(vec value, const Modulus* modulus) noexcept nogil:
    """The nearest whole number of moduli."""
    return nearest(value * splat(modulus.inverse))


cdef inline vec centred(vec exact, const Modulus* modulus) noexcept nogil:
    """The remainder nearest to zero, of a number whose remainder needs no rounding."""
    return fused(turns(exact, modulus), splat(-modulus.value), exact)


cdef inline mask divides(const Modulus* modulus, vec whole) noexcept nogil:
    return equal(turns(whole, modulus) * splat(modulus.value), whole)


cdef inline vec unless(mask ruled_out, vec value) noexcept nogil:
    """The value, or infinity where it is ruled out."""
    return where(ruled_out, splat(INFINITY), value)


cdef inline vec clamp(vec value, vec low, vec top) noexcept nogil:
    return lesser(greater(value, low), top)


cdef inline vec misfit(vec least, vec most, vec low, vec top) noexcept nogil:
    """The smallest tolerance at which a value in bounds is near readings from least to most."""
    return greater((most - least) * splat(0.5), greater(most - top, low - least))
