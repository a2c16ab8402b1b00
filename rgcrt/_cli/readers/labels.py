"""Columns that say which scene or channel a row belongs to."""

import itertools
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from rgcrt._cli.readers import Array, headers, units
from rgcrt._cli.readers.quantities import Column, Quantity

_NUMERAL = re.compile(r"[^\W\d]*\s*(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*[^\W\d]*")


class Labels:
    """A column of the names of some `things`, held as one code a row."""

    def __init__(self, things: str) -> None:
        self.lines: dict[str, int] = {}
        """Each name, in the order of the codes, with the line on which it first appears."""
        self._things = things
        self._code: dict[str, int] = {}
        self._codes = [np.empty(0, np.int64)]

    def add(self, cells: Sequence[str], wanted: Array, lines: Array) -> None:
        """Add the `wanted` cells of a block, which stand on these `lines`."""
        cells = list(itertools.compress(cells, wanted))
        for cell, line in zip(cells, lines.tolist(), strict=True):
            if cell not in self._code:
                # Names that look the same are the same.
                name = " ".join(unicodedata.normalize("NFC", cell).replace("\0", " ").split())
                if not name:
                    raise ValueError(f"line {line}: the {self._things} is missing")
                self._code[cell] = self._code.setdefault(name, len(self.lines))
                self.lines.setdefault(name, line)
        self._codes.append(np.fromiter(map(self._code.__getitem__, cells), np.int64))

    def codes(self) -> Array:
        return np.concatenate(self._codes)


def channels_of(
    labels: Mapping[str, int], values: Sequence[float], given: str | None, column: Column | None
) -> tuple[Array, str | None]:
    """The channel that each label stands for, and the labels' unit if they had to be converted.

    Unless the user has `given` them, labels are the channels' PRFs or moduli, which are their
    `values`, or count the channels from 0 or from 1. Only one of these may suit the file. In the
    `column` of a radar log, they may also be PRFs in kHz, or PRIs.
    """
    count = len(values)
    converted: dict[str, list[int | None]] = {}
    if given is None:
        numbers = [_number(label) for label in labels]
        ways = [
            [_by_value(label, values) for label in labels],
            *([_place(n - first, range(count)) for n in numbers] for first in (0, 1)),
        ]
        if column and labels:
            stated, likely = _units(column)
            if stated or all(None in way for way in ways):
                converted = {u: [_by_unit(label, u, values) for label in labels] for u in likely}
    else:
        names = [name.strip().casefold() for name in given.split(",")]
        if len(set(names)) != count or len(names) != count:
            raise ValueError(f"--labels must give {count} different names, got {given}")
        ways = [[_place(label.casefold(), names) for label in labels]]

    for unit, way in converted.items():
        if None not in way:
            return np.array(way, np.int64), unit
    remedy = "give --labels with the channels' names, in the order of the moduli or PRFs"
    best = min([*converted.values(), *ways], key=lambda way: way.count(None))
    for (label, line), channel in zip(labels.items(), best, strict=True):
        if channel is None:
            raise ValueError(f"line {line}: {label!r} is none of the {count} channels: {remedy}")
    if any(None not in way and way != best for way in ways):
        raise ValueError(f"it is unclear how {', '.join(labels)} count the channels: {remedy}")
    return np.array(best, np.int64), None


def _units(column: Column) -> tuple[bool, list[str]]:
    """Whether a column of PRFs or PRIs states a unit other than Hz, and the units to try."""
    unit = "ms" if column.unit == "m/s" else column.unit
    if unit in ("kHz", *units.TIMES):
        return True, [str(unit)]
    return False, [] if unit else list(units.TIMES) if column.quantity is Quantity.PRI else ["kHz"]


def _by_unit(label: str, unit: str, prfs: Sequence[float]) -> int | None:
    """The channel whose PRF or PRI the label gives in this unit, to within its last digit."""
    match, number = _NUMERAL.fullmatch(label), _number(label)
    if not match or not 0 < number < math.inf:
        return None
    half = 10.0 ** int(Decimal(match[1].replace(",", ".")).as_tuple().exponent) / 2
    for error in (0, half):  # An exact match comes first, since 10.0 may be printed as 10.
        ends = np.array([number - error, number + error]) * (units.FREQUENCIES | units.TIMES)[unit]
        low, high = 1 / ends[::-1] if unit in units.TIMES else ends
        # The PRFs may themselves have been rounded to whole hertz.
        if near := [k for k, prf in enumerate(prfs) if low - 0.5 <= prf <= high + 0.5]:
            return near[0] if len(near) == 1 else None
    return None


def _place(item: object, items: Sequence[object]) -> int | None:
    return items.index(item) if items.count(item) == 1 else None


def _number(label: str) -> float:
    """The number in a label such as 3, 3.0 or PRF3."""
    match = _NUMERAL.fullmatch(label)
    return float(match[1].replace(",", ".")) if match else math.nan


def _by_value(label: str, values: Sequence[float]) -> int | None:
    """The channel whose value the label gives, if one is a rounding of the other."""
    label = re.sub(r"[\s'’]", "", label)
    near = headers.named(label, values) | {v for v in values if v == round(_number(label), 0)}
    near |= {v for v in values if math.isclose(v, _number(label), rel_tol=1e-5)}
    return _place(near.pop(), values) if len(near) == 1 else None
