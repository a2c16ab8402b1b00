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
#include <string.h>
#include <simde/x86/avx512.h>

/* The result of an intrinsic on `count` lanes, given the expression for its lane i. */
#define LANEWISE(type, field, count, expression) \
    simde##type##_private result; \
    memset(&result, 0, sizeof result); \
    for (int i = 0; i < count; i++) result.field[i] = expression; \
    return simde##type##_from_private(result)
#define F64(a) simde__m512d_to_private(a).f64[i]
#define F32(a) simde__m512_to_private(a).f32[i]
#define I64(a) simde__m512i_to_private(a).i64[i]

/* SIMDe 0.7 rounds a fused multiply-add twice, where the processor rounds once. */
#undef _mm512_fmadd_pd
static inline __m512d _mm512_fmadd_pd(__m512d a, __m512d b, __m512d c) {
    LANEWISE(__m512d, f64, 8, fma(F64(a), F64(b), F64(c)));
}
#undef _mm512_fmadd_ps
static inline __m512 _mm512_fmadd_ps(__m512 a, __m512 b, __m512 c) {
    LANEWISE(__m512, f32, 16, fmaf(F32(a), F32(b), F32(c)));
}
#undef _mm512_fnmadd_pd
static inline __m512d _mm512_fnmadd_pd(__m512d a, __m512d b, __m512d c) {
    LANEWISE(__m512d, f64, 8, fma(-F64(a), F64(b), F64(c)));
}
#undef _mm512_fnmadd_ps
static inline __m512 _mm512_fnmadd_ps(__m512 a, __m512 b, __m512 c) {
    LANEWISE(__m512, f32, 16, fmaf(-F32(a), F32(b), F32(c)));
}

/* What it lacks. */
#define __mmask8 simde__mmask8
#define __mmask16 simde__mmask16

#ifndef _mm512_cmpgt_epi16_mask
#define _mm512_cmpgt_epi16_mask(a, b) ((simde__mmask32)~_mm512_cmpge_epi16_mask(b, a))
#endif

#ifndef _mm512_cmpeq_epi16_mask
#define _mm512_cmpeq_epi16_mask(a, b) \
    (_mm512_cmpge_epi16_mask(a, b) & _mm512_cmpge_epi16_mask(b, a))
#endif

#ifndef _mm512_cvtepi64_pd
static inline __m512d _mm512_cvtepi64_pd(__m512i a) { LANEWISE(__m512d, f64, 8, (double)I64(a)); }
#endif

#ifndef _mm512_cvtpd_epi64
static inline __m512i _mm512_cvtpd_epi64(__m512d a) {
    LANEWISE(__m512i, i64, 8, fabs(F64(a)) < 0x1p63 ? (int64_t)nearbyint(F64(a)) : INT64_MIN);
}
#endif

#ifndef _mm512_cvtepi64_epi8
static inline __m128i _mm512_cvtepi64_epi8(__m512i a) { LANEWISE(__m128i, u8, 8, (uint8_t)I64(a)); }
#endif

#ifndef _mm512_cvtpd_ps
static inline __m256 _mm512_cvtpd_ps(__m512d a) { LANEWISE(__m256, f32, 8, (float)F64(a)); }
#endif

#ifndef _mm512_cvtps_pd
static inline __m512d _mm512_cvtps_pd(__m256 a) {
    LANEWISE(__m512d, f64, 8, simde__m256_to_private(a).f32[i]);
}
#endif

#ifndef _mm512_extractf32x8_ps
#define _mm512_extractf32x8_ps(a, half) simde__m512_to_private(a).m256[half]
#endif

#ifdef LIKE_MSVC
#undef __GNUC__
#endif
