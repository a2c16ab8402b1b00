"""Choosing a backend, and running without the compiled kernels."""

import subprocess
import sys

import pytest

import rgcrt

REPORT = "import rgcrt; print(rgcrt.backend(), rgcrt.crt([2, 3, 6], [9, 10, 11]))"
WITHOUT_KERNELS = "import sys; sys.modules['rgcrt._native.cpu'] = None; "


@pytest.fixture
def run(environment, tmp_path):
    def run(code, backend=""):
        variables = {**environment, "RGCRT_BACKEND": backend}
        command = [sys.executable, "-W", "always::RuntimeWarning", "-c", code]
        return subprocess.run(command, env=variables, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_the_variable_forces_a_backend(run, backend):
    child = run(REPORT, backend)
    assert (child.stdout.split(), child.stderr) == ([backend, "83"], "")


@pytest.mark.once
def test_the_default_is_the_fastest(run):
    assert run(REPORT).stdout.split() == [rgcrt.available_backends()[0], "83"]


@pytest.mark.once
def test_an_unknown_backend_is_refused(run):
    names = ", ".join(rgcrt.available_backends())
    assert f"RGCRT_BACKEND must be one of {names}, got 'gpu'" in run(REPORT, "gpu").stderr


@pytest.mark.once
def test_without_the_kernels_it_works_and_warns_once(run):
    child = run(f"{WITHOUT_KERNELS}{REPORT}; {REPORT}")
    assert child.stdout.split() == ["python", "83"] * 2
    assert child.stderr.count("RuntimeWarning") == child.stderr.count("slow") == 1


@pytest.mark.once
def test_asking_for_pure_python_silences_the_warning(run):
    child = run(WITHOUT_KERNELS + REPORT, "python")
    assert (child.stdout.split(), child.stderr) == (["python", "83"], "")
