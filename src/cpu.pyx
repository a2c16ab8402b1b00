"""CPU detection. Built with no vector flags, so that it is safe to import anywhere."""

cdef extern from "cpu.h":
    enum:
        CPU_AVX2
        CPU_AVX512
        CPU_NEON
    int cpu_features()


def instruction_sets():
    """The vector builds that this machine can run, fastest first."""
    flags = {"avx512": CPU_AVX512, "avx2": CPU_AVX2, "neon": CPU_NEON}
    return [name for name, flag in flags.items() if cpu_features() & flag]
