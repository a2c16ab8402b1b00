"""Which vector builds setup.py chooses."""

import runpy
import sys
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.once

SETUP = Path(__file__).parents[1] / "setup.py"
X86, NEON = {"lanes_avx512", "lanes_avx2"}, {"lanes_neon"}


@pytest.mark.parametrize(
    ("system", "reported", "triplet", "bits", "variables", "wanted"),
    [
        ("linux", "linux-x86_64", "x86_64-pc-linux-gnu", 64, {}, X86),
        ("linux", "linux-i686", "x86_64-pc-linux-gnu", 64, {}, X86),
        ("linux", "linux-x86_64", "i686-pc-linux-gnu", 32, {}, set()),
        ("linux", "linux-x86_64", "x86_64-pc-linux-gnu", 32, {}, set()),
        ("linux", "linux-aarch64", "arm-unknown-linux-gnueabihf", 32, {}, set()),
        ("linux", "linux-aarch64", "aarch64-unknown-linux-musl", 64, {}, NEON),
        (
            "linux",
            "linux-aarch64",
            "x86_64-linux",
            64,
            {"_PYTHON_HOST_PLATFORM": "linux-aarch64"},
            NEON,
        ),
        ("linux", "win-amd64", "aarch64-linux", 64, {"_PYTHON_HOST_PLATFORM": "win-amd64"}, X86),
        ("darwin", "macosx-11-universal2", "x86_64-apple-darwin", 64, {}, set()),
        ("darwin", "macosx-11-universal2", "x86_64-apple", 64, {"ARCHFLAGS": "-arch arm64"}, NEON),
        ("win32", "win-amd64", None, 64, {}, X86),
        ("win32", "win32", None, 32, {}, set()),
    ],
)
def test_vector_builds(system, reported, triplet, bits, variables, wanted, monkeypatch, tmp_path):
    if not SETUP.exists():
        pytest.skip("setup.py is not beside the tests")
    monkeypatch.setattr(pytest.importorskip("Cython.Build"), "cythonize", lambda *_, **__: [])
    monkeypatch.setattr(pytest.importorskip("setuptools"), "setup", lambda **_: None)
    pytest.importorskip("setuptools.command.build_ext")
    (tmp_path / "rgcrt").mkdir()
    (tmp_path / "rgcrt" / "any.pxd").touch()
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        for name in ("ARCHFLAGS", "_PYTHON_HOST_PLATFORM"):
            patch.setenv(name, variables.get(name, ""))
        patch.setattr(sys, "platform", system)
        patch.setattr(sys, "maxsize", 2 ** (bits - 1) - 1)
        patch.setattr(sysconfig, "get_platform", lambda: reported)
        patch.setattr(sysconfig, "get_config_var", {"HOST_GNU_TYPE": triplet}.get)
        builds = runpy.run_path(str(SETUP))["VECTOR_BUILDS"]
    assert {name.removesuffix("_float32") for name, (has, *_) in builds.items() if has} == wanted
