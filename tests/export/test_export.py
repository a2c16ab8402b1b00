"""What `export` writes and refuses, from Python and from the command line."""

import re
import shlex
import subprocess

import pytest
from exported import CASES, EXPORTS, NO_GCD, build, run, stated, write
from problems import PAPER, times

import rgcrt
from rgcrt._cli import main

pytestmark = pytest.mark.once

PAIR = shlex.split("export --moduli 300,500,700 --bounds 0,2000 --tolerance 12 --name pair")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_two_exports_link_into_one_program(tmp_path):
    write(tmp_path, "pair", EXPORTS["pair, double"])
    write(tmp_path, "Shaft_2", EXPORTS["one, circular, float"])
    (tmp_path / "main.c").write_text(
        '#include "pair.h"\n#include "Shaft_2.h"\n'
        "int main(void) { return pair_self_test() + Shaft_2_self_test() + SHAFT_2_OK; }\n"
    )
    run(tmp_path, build(tmp_path, *tmp_path.glob("*.c")))


@pytest.mark.parametrize("name", ["pair, double", "one, 5 of 8, float"])
def test_the_self_test_finds_a_damaged_decoder(name, tmp_path):
    write(tmp_path, "it", EXPORTS[name])
    source = tmp_path / "it.c"
    source.write_text(source.read_text().replace("(most - least) / 2", "(most - least) / 3"))
    program = build(tmp_path, "-DIT_TEST_MAIN", "it.c", "it_test.c")
    assert subprocess.run([program]).returncode == 1


def test_the_self_test_has_every_status():
    vectors = rgcrt.export(PAPER, name="it", bounds=(0, 5000), tolerance=12)["it_test.c"]
    assert set(re.findall(r"}, IT_(\w+),", vectors)) == {
        "OK",
        "AMBIGUOUS",
        "NO_SOLUTION",
        "INVALID",
    }


def test_a_decoder_that_is_never_ok_is_warned_of():
    with pytest.warns(UserWarning, match="no row of the self-test is OK"):
        rgcrt.export(PAPER, name="it", count=1, bounds=(0, 30000), tolerance=12)


@pytest.mark.parametrize("name", ["pair, double", "pair, by channel, float"])
def test_the_code_names_no_nan_or_infinity(name):
    """Under Windows SDK 10.0.26100, NAN is a call, which no static initializer may hold."""
    for text in rgcrt.export(name="it", **EXPORTS[name]).values():
        code = re.sub(r"/\*.*?\*/", "", text, flags=re.S)
        assert not re.findall(r"\b(?:NAN|INFINITY|HUGE_VALF?|isnan|isinf|isfinite)\b", code)


def test_fast_math_is_refused(tmp_path):
    write(tmp_path, "it", EXPORTS["pair, double"])
    with pytest.raises(AssertionError, match="without -ffast-math"):
        build(tmp_path, "-ffast-math", "-DIT_TEST_MAIN", "it.c", "it_test.c")


def test_the_example_needs_little_stack(tmp_path):
    header = write(tmp_path, "pair", CASES["pair"])
    assert stated(header, r"at most (\d+) bytes") < 2048


@pytest.mark.parametrize("name", ["pair, defaults, float", "one, circular, 2 of 3, double"])
def test_the_header_gives_the_command_that_writes_it(name, tmp_path):
    files = rgcrt.export(name="it", **EXPORTS[name])
    command = re.search(r"rgcrt (export .*?)\n \*\n", files["it.h"], re.S)[1].replace("\n *", "")
    assert main(shlex.split(command)) == 0
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        *(
            ({"name": name}, ValueError, "C identifier")
            for name in ("", "2d", "a-b", "../a", "a\n", "é", "_a", "int", "math", "float")
        ),
        ({"name": None}, TypeError, "name must be a string"),
        ({"type": "half"}, ValueError, 'type must be "double" or "float"'),
        ({"count": 3}, ValueError, "count must be 1 or 2"),
        ({"min_hits": 4}, ValueError, "min_hits"),
        ({"tolerance": [[1, 2, 3]] * 2}, ValueError, "tolerance must have shape"),
        ({"tolerance": 5000, "bounds": (0, 10**5)}, ValueError, "every row would be AMBIGUOUS"),
        ({"circular": True, "bounds": (0, 10500)}, ValueError, "needs count=1"),
        ({"circular": True, "count": 1}, ValueError, "multiple of every modulus"),
        ({"type": "float", "bounds": (10**7, 10**7 + 2000)}, ValueError, "float cannot carry"),
        ({"type": "float", "tolerance": 12.499}, ValueError, "from the error bound of 12.5"),
        ({"type": "float", "moduli": times(1e20, PAPER)}, ValueError, "float needs moduli from"),
        ({"type": "float", "bounds": (0.1, 0.1 + 1e-12)}, ValueError, "no float lies within"),
        ({"bounds": (10**17, 10**17 + 2000)}, ValueError, "double cannot carry"),
        (
            {"moduli": (2**31 - 1, 2**31 + 1), "bounds": (0, 2**36), "tolerance": 0},
            ValueError,
            "more than 64 bits",
        ),
        ({"moduli": NO_GCD, "bounds": (0, 10**10)}, ValueError, "needs a search of about"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        rgcrt.export(**{**CASES["pair"], "name": "pair", **options})


def test_the_command_makes_its_folder(tmp_path, capsys):
    assert main([*PAIR, "--output", "a/b"]) == 0
    assert capsys.readouterr().out.split() == ["a/b/pair.h", "a/b/pair.c", "a/b/pair_test.c"]
    written = {path.name: path.read_text() for path in (tmp_path / "a/b").iterdir()}
    assert written == rgcrt.export(name="pair", **CASES["pair"])


@pytest.mark.parametrize("existing", ["pair.h", "pair.c", "pair_test.c"])
def test_a_file_that_exists_stops_all_three(existing, tmp_path, capsys):
    (tmp_path / existing).write_text("mine")
    assert main(PAIR) == 2
    assert f"{existing} exists" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "mine"}
    assert main([*PAIR, "--force"]) == 0
    assert "pair_decode" in (tmp_path / existing).read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--output taken", "--output must name a folder"),
        ("--output new --tolerance 1,2", "one for each of the 3 channels"),
        ("--output new --name 2d", "C identifier"),
        ("--output new --circular", "--circular needs --count 1"),
        ("--output new --type float --bounds 1e7,1.0001e7", "or use --type double"),
    ],
)
def test_the_command_refuses_and_writes_nothing(arguments, message, tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main([*PAIR, *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
