"""Build every Cython module under src/ as rgcrt._native.NAME. The metadata is in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


def target_platform() -> str:
    """A name that holds the architecture of the Python for which the modules are built."""
    if named := os.environ.get("ARCHFLAGS") or os.environ.get("_PYTHON_HOST_PLATFORM"):
        return named
    triplet = sysconfig.get_config_var("HOST_GNU_TYPE")
    if sys.platform in ("win32", "darwin") or not triplet:
        return sysconfig.get_platform()
    # Elsewhere get_platform() names the kernel's architecture, which need not be Python's. The
    # host triplet can too, if a 32-bit Python was configured on a 64-bit kernel.
    return str(triplet) if sys.maxsize > 2**32 else "32-bit"


PLATFORM = target_platform()
X86 = "x86_64" in PLATFORM or "amd64" in PLATFORM
ARM = "aarch64" in PLATFORM or "arm64" in PLATFORM
WINDOWS = PLATFORM.startswith("win")

# The vector builds: whether this platform has one, and its flags for gcc or clang, and for MSVC.
VECTOR_BUILDS = {
    "lanes_avx512": (
        X86 and not ARM,
        ["-mavx512f", "-mavx512dq", "-mavx512bw", "-mfma"],
        ["/arch:AVX512"],
    ),
    "lanes_avx2": (X86 and not ARM, ["-mavx2", "-mfma"], ["/arch:AVX2"]),
    "lanes_neon": (ARM and not X86 and not WINDOWS, [], []),
}
VECTOR_BUILDS |= {f"{name}_float32": build for name, build in VECTOR_BUILDS.items()}
EVERYWHERE = (True, [], [])

# RGCRT_CHECKED=1 turns on Cython's bounds checks, for runs under a sanitizer.
CHECKED = os.environ.get("RGCRT_CHECKED") == "1"
GENERATED = "build/checked" if CHECKED else "build/cython"
# RGCRT_STRICT=1 makes it an error when a module fails to compile, as it must be in a wheel.
STRICT = os.environ.get("RGCRT_STRICT") == "1"


class BuildExt(build_ext):
    """Add the flags that depend on the compiler, and keep the portable modules all or none."""

    def build_extensions(self) -> None:
        super().build_extensions()
        built = {e.name.rpartition(".")[2]: Path(self.get_ext_fullpath(e.name)) for e in extensions}
        if not all(path.exists() for name, path in built.items() if name not in VECTOR_BUILDS):
            built["cpu"].unlink(missing_ok=True)  # without it, the package runs in pure Python

    def build_extension(self, ext: Extension) -> None:
        _, gnu, msvc = VECTOR_BUILDS.get(ext.name.rpartition(".")[2], EVERYWHERE)
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/O2", "/fp:precise", *msvc]
        else:
            # A user's CFLAGS replaces Python's -O3, and fused multiply-adds would break parity.
            level = ["-O1", "-DRGCRT_CHECKED"] if CHECKED else ["-O3", "-g0"]
            ext.extra_compile_args = [*level, "-ffp-contract=off", "-fno-math-errno", *gnu]
            if ext.name.startswith("rgcrt._native.lanes_"):  # gcc would leave loops over K rolled
                unrolling = "max-completely-peeled-insns=4000", "max-completely-peel-times=10"
                ext.extra_compile_args += [f"--param={limit}" for limit in unrolling]
        super().build_extension(ext)


# A module's own .pxd is not beside it, so Cython would keep stale C after a struct had changed.
declared = max(path.stat().st_mtime for path in Path("rgcrt").rglob("*.pxd"))
for generated in Path(GENERATED).glob("src/*/*.c*"):
    if generated.stat().st_mtime < declared:
        generated.unlink()

extensions = cythonize(
    [
        Extension(
            "rgcrt.capi" if source.stem == "capi" else f"rgcrt._native.{source.stem}",
            [source.as_posix()],
            # MSVC has operators on vectors only in C++, and setuptools' /Tc would override /TP.
            language="c++" if WINDOWS and source.stem in VECTOR_BUILDS else "c",
            include_dirs=[source.parent.as_posix(), "rgcrt/include"],
            depends=[path.as_posix() for path in sorted(source.parent.glob("*.h"))],
        )
        for source in sorted(Path("src").glob("*/*.pyx"))
        if VECTOR_BUILDS.get(source.stem, EVERYWHERE)[0]
    ],
    include_path=["."],
    build_dir=GENERATED,
    cache="CYTHON_CACHE_DIR" in os.environ,
    compiler_directives={
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
        "freethreading_compatible": True,
    },
)
for extension in extensions:  # cythonize() drops `optional`
    extension.optional = not STRICT  # without a compiler the pure twins take over

setup(
    ext_modules=extensions,
    cmdclass={"build_ext": BuildExt},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
