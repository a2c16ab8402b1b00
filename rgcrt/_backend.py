"""Choose between the compiled kernels, in their several vector builds, and the pure twins."""

import contextlib
import functools
import importlib
import importlib.util
import os
import warnings
from collections.abc import Iterator
from types import ModuleType

BUILDS = ("baseline", "avx2", "avx512", "neon")


def _detect() -> tuple[str, ...]:
    """The builds that compiled and that this machine can run. Each extension is optional."""
    needed = "cpu crt pairs cluster walk search row batch decoder lanes_baseline peaks targets"
    if not all(map(_built, needed.split())):
        return ("python",)
    names = importlib.import_module("rgcrt._native.cpu").instruction_sets()
    return (*(name for name in names if _built(f"lanes_{name}")), "baseline", "python")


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


def kernel(name: str) -> ModuleType:
    """The kernel module `name` of the backend in use."""
    return _load(name, _current == "python")


@functools.cache
def _load(name: str, pure: bool) -> ModuleType:
    return importlib.import_module(f"rgcrt.{'_pure' if pure else '_native'}.{name}")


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


_available = _detect()
_current = "python"
_select(os.environ.get("RGCRT_BACKEND") or _available[0])
if _available == ("python",) and not os.environ.get("RGCRT_BACKEND"):
    warnings.warn(
        f"rgcrt's compiled kernels are missing from {os.path.dirname(__file__)}, so it runs in "
        "pure Python, which is very slow. Reinstall it with a C compiler (in a checkout, with "
        "`pip install -e .`), or set RGCRT_BACKEND=python to silence this warning.",
        RuntimeWarning,
        stacklevel=2,
    )
