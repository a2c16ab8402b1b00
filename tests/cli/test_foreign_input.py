"""Input that is too large or of the wrong kind is refused with its cause."""

import io
import json
import sys

import pytest

from rgcrt._cli import main
from rgcrt._cli.readers.table import MAX_LINE, Table

pytestmark = pytest.mark.once

SOLVE = "solve --moduli 300,500,700"
COMMANDS = [SOLVE, "unwrap --periods 3,5,7", "resolve --moduli 7,8 --bounds 0,40 --tolerance 0"]
ROW, ANSWER = "205,3,394\n", "9501,OK,5.5"
RECORD = {"channel": 1, "remainders": [205, 3.5, None], "note": "a [long] remark " * 9}
HUGE = "9" * 5000


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command on a text as its standard input, and count the bytes that it reads."""

    def run(command, text, encoding="utf-8"):
        raw = io.BytesIO(text.encode(encoding))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(raw)))
        return main([*command.split(), "--input", "-"]), *capsys.readouterr(), raw.tell()

    return run


@pytest.mark.parametrize("command", COMMANDS)
def test_a_long_line_is_refused_before_it_is_read(run, command):
    status, _, errors, read = run(command, "205," * MAX_LINE)
    assert status == 2
    assert "line 1 is longer than the limit of 1,048,576 characters" in errors
    assert "transpose" in errors
    assert read < 1.5 * MAX_LINE


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_limit_holds_exactly_and_on_every_line(run, end):
    line = ROW.strip().ljust(MAX_LINE, ",")
    assert run(SOLVE, ROW * 600 + line + end + ROW)[1].count(ANSWER) == 602
    assert "line 601 is longer" in run(SOLVE, ROW * 600 + line + "," + end)[2]


def test_few_rows_of_a_wide_table_are_held():
    raw = io.BytesIO((b"205," * 5000 + b"\n") * 500)
    with Table(source := io.BufferedReader(raw), None, None):
        assert source.tell() < MAX_LINE


def test_a_wide_table_is_read_in_full_by_its_columns(run):
    assert run(f"{SOLVE} --columns 1,2,3", ("205,3,394" + ",0" * 9000 + "\n") * 50)[1].split() == [
        "value,status,residual",
        *[ANSWER] * 50,
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_only_a_wide_table_is_to_be_transposed(run, command):
    assert "transpose" in run(command, ("205," * 99 + "3\n") * 3)[2]
    assert "transpose" not in run(command, "205,3,394,8\n" * 3)[2]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "[205, 3, 394]",
        json.dumps([[205, 3, 394]] * 999, indent=1),
        json.dumps(RECORD),
        json.dumps([RECORD] * 99, indent=2),
        json.dumps([RECORD] * 9999),
        (json.dumps(RECORD) + "\n") * 99,
    ],
    ids=len,
)
def test_json_is_named(run, command, encoding, text):
    status, _, errors, _ = run(command, text, encoding)
    assert status == 2
    assert "the input is JSON" in errors


def test_xml_is_named(run):
    assert "the input is XML" in run(SOLVE, '<?xml version="1.0"?>\n<r>205</r>\n')[2]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("", "[Data]\n" + ROW),
        ("", '{"run": "a"}\n' + ROW),
        ("--skip 1", json.dumps([RECORD] * 99) + "\n" + ROW),
        ("--columns 2,3,4", "[12.5] 205 3 394\n"),
        ("", f"a{HUGE},b1,c2\n{ROW}"),
    ],
    ids=len,
)
def test_a_table_that_only_starts_strangely_is_read(run, options, text):
    assert run(f"{SOLVE} {options}", text)[1].split()[1:] == [ANSWER]


@pytest.mark.parametrize("above", [ROW, "205.5,3,394\n", "205,nan,394\n"])
def test_a_cell_of_too_many_digits_is_named(run, above):
    status, _, errors, _ = run(SOLVE, f"{above}3,-{HUGE},4\n")
    assert status == 2
    assert "line 2, column 2" in errors
    assert "has 5,000 digits, but a number may have at most 4,300" in errors


def test_an_argument_of_too_many_digits_is_named(capsys):
    with pytest.raises(SystemExit):
        main([*SOLVE.split(), HUGE, "3", "4"])
    assert "has 5,000 digits" in capsys.readouterr().err
