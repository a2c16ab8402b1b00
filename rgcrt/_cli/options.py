"""The options, and their types, that the subcommands share."""

import argparse
import contextlib
import reprlib
from fractions import Fraction
from typing import Any

from rgcrt._cli.readers.cells import too_long


def number(text: str) -> float:
    """An int where `text` spells one, so that it stays exact, and otherwise a float.

    A fraction is rounded only once, so that moduli written as fractions keep their gcd.

    >>> number("300"), number("26.67"), number("80/3"), number("0.3/0.1")
    (300, 26.67, 26.666666666666668, 3.0)
    """
    if cause := too_long(text):
        raise argparse.ArgumentTypeError(f"{reprlib.repr(text)} {cause}")
    for read in (int, float, _fraction):
        with contextlib.suppress(ValueError, ArithmeticError):
            return read(text)
    raise argparse.ArgumentTypeError(f"expected a number such as 12, 0.5 or 80/3, got {text!r}")


def numbers(text: str) -> list[float]:
    """Numbers separated by commas."""
    return [number(part) for part in text.split(",")]


def one_or_each(values: list[float] | None, flag: str, channels: int) -> Any:
    """An option's one number for all the channels, or its list of one for each."""
    if values is None or len(values) == channels > 1:
        return values
    if len(values) != 1:
        raise ValueError(
            f"{flag} must give one number, or one for each of the {channels} channels, "
            f"got {len(values)}"
        )
    return values[0]


def add_files(
    parser: argparse.ArgumentParser, contents: str, required: bool = False
) -> argparse._ArgumentGroup:
    """The options of a command that reads a table with these `contents`, and writes one."""
    group = parser.add_argument_group("files")
    add = group.add_argument
    add("--input", required=required, metavar="FILE", help=f"{contents}; - is standard input")
    add("--output", metavar="FILE", help="the CSV file to write (default: standard output)")
    add("--force", action="store_true", help="replace an output file that exists")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--skip", type=int, metavar="N", help="the number of lines above the first row of data")
    return group


def _fraction(text: str) -> float:
    top, bottom = map(Fraction, text.split("/"))
    return float(top / bottom)
