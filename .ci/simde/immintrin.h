/* Stands in for the compiler's header, so that the x86 builds of vector.h run on any processor. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_NATIVE
#ifdef LIKE_MSVC /* whose vectors are unions, with only the operators that vector.h gives them */
#define SIMDE_NO_VECTOR
#include <simde/hedley.h>
#undef HEDLEY_HAS_BUILTIN
#define HEDLEY_HAS_BUILTIN(name) 0
#endif
#include <math.h>
#include <simde/x86/avx512.h>

/* SIMDe 0.7 misses the brackets around a mode such as `a | b`, and its abs keeps the sign of -0. */
#undef _mm512_roundscale_pd
#define _mm512_roundscale_pd(a, mode) simde_mm512_roundscale_pd(a, (mode))
#undef _mm512_abs_pd
#define _mm512_abs_pd(a) _mm512_andnot_pd(_mm512_set1_pd(-0.0), a)

/* What it lacks. */
#ifndef _MM_FROUND_NO_EXC
#define _MM_FROUND_NO_EXC SIMDE_MM_FROUND_NO_EXC
#endif
#define __mmask8 simde__mmask8

#ifndef _mm512_cvtepi64_pd
static inline __m512d _mm512_cvtepi64_pd(__m512i a) {
    simde__m512d_private result;
    for (int i = 0; i < 8; i++) result.f64[i] = (double)simde__m512i_to_private(a).i64[i];
    return simde__m512d_from_private(result);
}
#endif

#ifndef _mm512_cvtpd_epi64
static inline __m512i _mm512_cvtpd_epi64(__m512d a) {
    simde__m512i_private result;
    for (int i = 0; i < 8; i++) {
        double whole = nearbyint(simde__m512d_to_private(a).f64[i]);
        result.i64[i] = fabs(whole) < 9223372036854775808.0 ? (int64_t)whole : INT64_MIN;
    }
    return simde__m512i_from_private(result);
}
#endif

#ifndef _mm512_cvtepi64_epi8
static inline __m128i _mm512_cvtepi64_epi8(__m512i a) {
    simde__m128i_private result = simde__m128i_to_private(_mm_setzero_si128());
    for (int i = 0; i < 8; i++) result.u8[i] = (uint8_t)simde__m512i_to_private(a).u64[i];
    return simde__m128i_from_private(result);
}
#endif

#ifdef LIKE_MSVC
#undef __GNUC__
#endif
