/* Which vector instruction sets both the processor and the operating system support. */
#ifndef RGCRT_CPU_H
#define RGCRT_CPU_H

enum { CPU_AVX2 = 1, CPU_AVX512 = 2, CPU_NEON = 4 };

#if defined(__x86_64__) || defined(_M_X64)

#ifdef _MSC_VER
#include <intrin.h>
#define CPUID(leaf, r) __cpuidex((int *)(r), leaf, 0)
#define XCR0(out) ((out) = (unsigned)_xgetbv(0))
#else
#include <cpuid.h>
#define CPUID(leaf, r) __cpuid_count(leaf, 0, (r)[0], (r)[1], (r)[2], (r)[3])
#define XCR0(out) __asm__ volatile("xgetbv" : "=a"(out) : "c"(0) : "edx")
#endif
#define HAS(word, bits) (((word) & (bits)) == (bits))

static int cpu_features(void) {
    const unsigned fma = 1u << 12, osxsave = 1u << 27, avx = 1u << 28;       /* leaf 1, ECX */
    const unsigned avx2 = 1u << 5, avx512f = 1u << 16, avx512dq = 1u << 17;  /* leaf 7, EBX */
    const unsigned ymm_state = 0x06, zmm_state = 0xe6;                       /* XCR0 */
    unsigned registers[4], saved;

    CPUID(0, registers);
    if (registers[0] < 7) return 0;
    CPUID(1, registers);
    if (!HAS(registers[2], fma | osxsave | avx)) return 0;
    XCR0(saved);
    CPUID(7, registers);
    if (!HAS(saved, ymm_state) || !HAS(registers[1], avx2)) return 0;
    if (!HAS(saved, zmm_state) || !HAS(registers[1], avx512f | avx512dq)) return CPU_AVX2;
    return CPU_AVX2 | CPU_AVX512;
}

#elif defined(__aarch64__)
static int cpu_features(void) { return CPU_NEON; }
#else
static int cpu_features(void) { return 0; }
#endif

#endif
