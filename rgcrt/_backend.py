"""Choose between the compiled kernels, in their several vector builds, and the pure twins."""

import contextlib
import functools
import importlib
import importlib.util
import os
import shutil
import sysconfig
import warnings
from collections.abc import Iterator
from types import ModuleType

BUILDS = ("baseline", "avx2", "avx512", "neon")


def _detect() -> tuple[str, ...]:
    """The builds that compiled and that this machine can run. Each extension is optional."""
    if not _built("cpu"):  # setup.py keeps it only if every portable module compiled
        return ("python",)
    names = importlib.import_module("rgcrt._native.cpu").instruction_sets()
    whole = (name for name in names if _built(f"lanes_{name}") and _built(f"lanes_{name}_float32"))
    return (*whole, "baseline", "python")


def _built(name: str) -> bool:
    return importlib.util.find_spec(f"rgcrt._native.{name}") is not None


def available_backends() -> tuple[str, ...]:
    """The backends that this installation can run on this machine, fastest first.

    >>> available_backends()[-1]
    'python'
    """
    return _available


def backend() -> str:
    """The backend in use: the fastest, unless the variable ``RGCRT_BACKEND`` named another.

    >>> backend() in available_backends()
    True
    """
    return _current


def kernel(twin: ModuleType) -> ModuleType:
    """A pure module, or on a compiled backend the extension of the same name."""
    return twin if _current == "python" else compiled(twin)


@functools.cache
def compiled(twin: ModuleType) -> ModuleType:
    """The extension of the same name as a pure module."""
    return importlib.import_module(f"rgcrt._native.{twin.__name__.rpartition('.')[2]}")


def _select(name: str) -> None:
    global _current
    if name not in _available:
        raise ValueError(f"RGCRT_BACKEND must be one of {', '.join(_available)}, got {name!r}")
    _current = name


@contextlib.contextmanager
def using(name: str) -> Iterator[None]:
    """Switch the whole process to another backend for a while, for tests and benchmarks."""
    previous = _current
    _select(name)
    try:
        yield
    finally:
        _select(previous)


def _remedy() -> str:
    """How to get the kernels on this machine. pip hides why an optional extension failed."""
    lacking = []
    # Windows names no compiler, and keeps MSVC off the path.
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "").split()
    if compiler and not shutil.which(compiler[0]):
        lacking.append(f"the C compiler {compiler[0]} (the package gcc, or Xcode's tools on macOS)")
    if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
        lacking.append("Python.h (the package python3-dev, or python3-devel on Fedora)")
    if lacking:
        return f"This machine lacks {' and '.join(lacking)}. Mend that, and run `pip install -e .`"
    return "To build them, or see why they fail to compile, run `pip install -v -e .`"


_available = _detect()
_current = "python"
_select(os.environ.get("RGCRT_BACKEND") or _available[0])
if _available == ("python",) and not os.environ.get("RGCRT_BACKEND"):
    warnings.warn(
        f"rgcrt's compiled kernels are missing from {os.path.dirname(__file__)}, so it runs in "
        f"pure Python, which is very slow. {_remedy()} in rgcrt's clone. "
        "RGCRT_BACKEND=python silences this warning.",
        RuntimeWarning,
        stacklevel=2,
    )
