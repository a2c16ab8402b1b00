"""Find the values that enough readings agree on, by Marzullo's algorithm.

Each unfolded reading allows an interval of values, and the window of a fit is the intersection of
its readings' intervals. So a window starts where one interval starts and ends where one ends, and
sorting those ends lists every window without trying subsets. A set of readings is a mask with two
bits for each level.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rgcrt._rows.plan import Plan, Point
from rgcrt._rows.pure.answer import local_bounds
from rgcrt._rows.pure.foldings import Folding, Search


class Window(NamedTuple):
    """Some fits have exactly this window. They take `ends`, and any others of `readings`."""

    middle: Point
    readings: int
    ends: int


class Intervals:
    """The intervals of one folding's readings, cut to the bounds."""

    def __init__(self, search: Search, folding: Folding) -> None:
        self.plan, self.whole = search.plan, folding.whole
        low, top = local_bounds(self.plan, folding.whole)
        starts, ends = [], []
        for depth, level in enumerate(search.schedule.levels):
            reach = search.reaches[level.channel]
            for pick, place in enumerate(folding.places[depth]):
                if place is not None:
                    start = max(low, folding.origin + (place - reach))
                    if start <= (end := min(top, folding.origin + (place + reach))):
                        starts.append((start, 1 << 2 * depth + pick))
                        ends.append((end, 1 << 2 * depth + pick))
        # Of equal intervals, the last to start is the first to end, so they share their windows.
        self.starts, self.ends = sorted(starts), sorted(ends, key=lambda end: (end[0], -end[1]))

    def _sweep(self) -> Iterator[tuple[int, int, int]]:
        """At each start that enough intervals cover: its index, the next end's, and their mask."""
        covering = passed = 0
        for index, (start, bit) in enumerate(self.starts):
            covering |= bit
            while self.ends[passed][0] < start:
                covering &= ~self.ends[passed][1]
                passed += 1
            if self._enough(covering):
                yield index, passed, covering

    def windows(self) -> Iterator[Window]:
        """Every window that a fit of this folding can have."""
        for index, passed, readings in self._sweep():
            start, first = self.starts[index]
            readings &= ~_sibling(first)
            for end, last in self.ends[passed:]:
                if readings & last:
                    middle = Point(self.whole, (start + end) / 2)
                    yield Window(middle, readings & ~_sibling(last), first | last)
                    readings &= ~last
                    if last == first or not self._enough(readings):
                        break

    def cliques(self) -> Iterator[tuple[float, int]]:
        """Each largest set of readings that agree, after a value that they all allow."""
        for index, passed, readings in self._sweep():
            if index + 1 == len(self.starts) or self.starts[index + 1][0] > self.ends[passed][0]:
                yield self.starts[index][0], readings

    def _enough(self, readings: int) -> bool:
        return _channels(self.plan, readings).bit_count() >= self.plan.size - self.plan.misses


def fewest_misses(plan: Plan, readings: Sequence[int]) -> int | None:
    """The misses in all if each value takes what it can of its readings, or None for too many."""
    misses = [plan.size - _channels(plan, mask).bit_count() for mask in readings]
    total = sum(misses)
    if plan.count == 2:
        # Where both values want the same one reading, either of them must go without.
        either, both = readings[0] | readings[1], readings[0] & readings[1]
        total += _channels(plan, both & ~(3 * _channels(plan, either & either >> 1, 1))).bit_count()
    return total if max(misses) <= plan.misses and total <= plan.count * plan.misses else None


def can_pair(plan: Plan, one: Window, other: Window) -> bool:
    """Whether two values can have these windows with no reading in common."""
    readings = one.readings & ~other.ends, other.readings & ~one.ends
    return not one.ends & other.ends and fewest_misses(plan, readings) is not None


def _channels(plan: Plan, readings: int, picks: int = 2) -> int:
    """The lower bit of each level that has one of its first `picks` readings in the mask."""
    return (readings | readings >> picks - 1) & (1 << 2 * plan.size) // 3


def _sibling(bit: int) -> int:
    """The other reading of the same channel."""
    return bit << 1 if bit.bit_length() % 2 else bit >> 1
