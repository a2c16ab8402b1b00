"""Programs and files from each earlier release still work. record.py made the folders here."""

import base64
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import record

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/calls.json"))
# A residual, which follows its status, is a real even where it is printed without a point.
REAL = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?|(?<=[A-Z],)\d+(?:e[-+]\d+)?$)", re.MULTILINE)
SURE = re.compile(r"(?<=\d,)0\.9999\d\d\b")


def each(kind):
    cases = [
        pytest.param(key, value, id=f"{release.name}: {key}")
        for release in RELEASES
        for key, value in json.loads((release / f"{kind}.json").read_text()).items()
    ]
    return pytest.mark.parametrize(("case", "recorded"), cases)


def assert_agrees(found, recorded):
    """Reals may differ by rounding, and an object may have gained attributes."""
    if isinstance(recorded, dict):
        for key in recorded:
            assert key in found, found
            compare = assert_same_probabilities if key == "probability" else assert_agrees
            compare(found[key], recorded[key])
    elif isinstance(recorded, list):
        assert len(found) == len(recorded)
        for pair in zip(found, recorded, strict=True):
            assert_agrees(*pair)
    elif isinstance(recorded, float):
        assert isinstance(found, float)
        assert found == pytest.approx(recorded, rel=1e-12, abs=1e-9, nan_ok=True)
    else:
        assert found == recorded
        assert not isinstance(found, float)


def assert_same_probabilities(found, recorded):
    """0.2.0 left out the chance that a row is junk, which is at most 1.1% in its recorded rows."""
    assert found["dtype"] == recorded["dtype"]
    assert np.shape(found["array"]) == np.shape(recorded["array"])
    fall = np.subtract(recorded["array"], found["array"])
    assert ((fall > -1e-7) & (fall < 0.011)).all()


def split_reals(result):
    """The text of the output and its reals. A probability that is printed as near 1 counts as 1."""
    texts = [REAL.split(SURE.sub("1", text)) for text in [result["printed"], *result["written"]]]
    return [[float(part) if i % 2 else part for i, part in enumerate(text)] for text in texts]


def load(case, text):
    if case.startswith("numba."):
        pytest.importorskip("numba")
    data = base64.b64decode(text)
    if b"numpy._core" in data:
        pytest.importorskip("numpy", "1.26.1")  # older ones cannot open NumPy 2's arrays
    return pickle.loads(data)


@each("calls")
def test_a_call_gives_the_same_result(case, recorded):
    assert_agrees(record.outcome(case), recorded)


@pytest.mark.once
@each("commands")
def test_a_command_gives_the_same_output(case, recorded):
    found = record.run(case)
    assert found["status"] == recorded["status"]
    assert_agrees(split_reals(found), split_reals(recorded))


@pytest.mark.once
@each("signatures")
def test_a_function_takes_the_same_arguments(case, recorded):
    if case.startswith("numba."):
        pytest.importorskip("numba")
    found = record.parameters(record.evaluate(case))
    now = {name: (kind, required) for name, kind, required in found}
    for position, (name, kind, required) in enumerate(recorded):
        assert now[name][0] == kind
        assert kind == "KEYWORD_ONLY" or found[position][0] == name
        assert required or not now[name][1]
        del now[name]
    assert not any(required for _, required in now.values())


@pytest.mark.once
@each("names")
def test_a_pickled_function_or_class_loads(case, recorded):
    assert load(case, recorded) is record.evaluate(case)


@pytest.mark.once
@each("objects")
def test_a_pickled_object_loads(case, recorded):
    loaded = load(case, recorded[0])
    assert type(loaded) is type(record.evaluate(case))
    assert_agrees(record.plain(loaded), recorded[1])
    assert_agrees(record.plain(pickle.loads(pickle.dumps(loaded))), recorded[1])
    assert repr(loaded)


@pytest.mark.once
@pytest.mark.compiled
@each("plans")
def test_a_pickled_numba_plan_decodes(case, recorded):
    plan = load(case, recorded)
    assert record.evaluate("numba.decode")(plan, np.array(record.PAIR)) == (1099, 1905, 0, 8.5)


BUILD = """
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

modules = [Extension(p.stem, [p.name], include_dirs=["then"]) for p in Path().glob("from_c*")]
setup(py_modules=[], ext_modules=cythonize(modules, include_path=["then"], language_level=3))
"""
CALL = "import json, {0}; print(json.dumps({0}.run()))"
FIRST = [[0, 1099, 1905, 8.5], [0, 0, 1099, 1905, 8.5], [0, 9501.0, 5.5], [0, 0, 9501.0, 5.5], -1]
CALLERS = {  # the version of the table that each needs, and what it returns
    "from_c.c": (1, FIRST),
    "from_cython.pyx": (1, FIRST),
    "from_c_2.c": (2, [[0, 0, 1001, 2.5, [1, 0, 1, 1], 1], -2, [0, 0, 1150]]),
}


@pytest.mark.once
@pytest.mark.compiled
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_extensions_built_against_its_declarations_run(release, tmp_path, environment):
    pytest.importorskip("Cython")
    (tmp_path / "then/rgcrt").mkdir(parents=True)
    (tmp_path / "then/rgcrt/__init__.pxd").touch()
    shutil.copy(release / "capi.pxd", tmp_path / "then/rgcrt")
    shutil.copy(release / "rgcrt.h", tmp_path / "then")
    version = int(re.search(r"RGCRT_API_VERSION (\d+)", (release / "rgcrt.h").read_text())[1])
    callers = {
        HERE / name: results for name, (needs, results) in CALLERS.items() if needs <= version
    }
    for source in callers:
        shutil.copy(source, tmp_path)

    def python(*arguments):
        command = [sys.executable, "-c", *arguments]
        variables = {**environment, "CFLAGS": "-O0"}
        child = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert child.returncode == 0, child.stderr
        return child.stdout

    python(BUILD, "build_ext", "--inplace")
    for source, expected in callers.items():
        assert_agrees(json.loads(python(CALL.format(source.stem))), expected)


@pytest.mark.once
@pytest.mark.parametrize("header", sorted(HERE.glob("*/pair.h")), ids=lambda path: path.parent.name)
def test_firmware_built_against_its_exported_header_runs(header, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("no cc to compile with")
    files = record.evaluate(record.EXPORT)
    (tmp_path / "now").mkdir()
    for name, text in files.items():
        (tmp_path / "now" / name).write_text(text)
    shutil.copy(header, tmp_path)
    shutil.copy(HERE / "firmware.c", tmp_path)
    sources = ["firmware.c", "now/pair.c", "now/pair_test.c"]
    subprocess.run(["cc", *sources, "-o", "program", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "program"]).returncode == 0
