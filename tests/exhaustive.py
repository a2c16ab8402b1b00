"""The oracle: what fits, and what costs least, by trying every pairing and folding.

It is exact on ints and Fractions. `closed` includes both ends.
"""

import itertools
import math

from rgcrt import Status


def pairings(sets):
    """Each way to share out the readings: a list of readings for each value."""
    if len(sets[0]) == 1:
        yield [[reading for (reading,) in sets]]
        return
    for picks in itertools.product([0], *[(0, 1)] * (len(sets) - 1)):
        yield [
            [pair[pick ^ side] for pair, pick in zip(sets, picks, strict=True)] for side in (0, 1)
        ]


def foldings(readings, moduli, closed, tolerance):
    """Each unfolding of one value's readings that a value in `closed` is within `tolerance` of."""
    found = [((), *closed)]  # the places so far, and the values that are near them all
    for reading, modulus in zip(readings, moduli, strict=True):
        found = [
            ((*places, place), max(low, place - tolerance), min(top, place + tolerance))
            for places, low, top in found
            for place in _congruent(reading, modulus, low - tolerance, top + tolerance)
        ]
    return [places for places, low, top in found if low <= top]


def _congruent(reading, modulus, low, top):
    folds = range(-int((reading - low) // modulus), int((top - reading) // modulus) + 1)
    return [reading + fold * modulus for fold in folds]


def fits(sets, moduli, closed, tolerance):
    """The middle of each region of values that fit, as a sorted list."""

    def middle(places):
        return (
            max(closed[0], max(places) - tolerance) + min(closed[1], min(places) + tolerance)
        ) / 2

    return [
        sorted(map(middle, choice))
        for sides in pairings(sets)
        for choice in itertools.product(*(foldings(s, moduli, closed, tolerance) for s in sides))
    ]


def status(sets, moduli, closed, tolerance):
    """Fits are the same answer when their values agree within four tolerances."""
    found = fits(sets, moduli, closed, tolerance)
    if not found:
        return Status.NOISY
    apart = max(max(column) - min(column) for column in zip(*found, strict=True))
    return Status.AMBIGUOUS if apart > 4 * tolerance else Status.OK


def cost(values, sets, moduli, weights):
    """The weighted squared error of `values`, around the circle, under their best pairing."""

    def error(value, readings):
        terms = zip(readings, moduli, weights, strict=True)
        return sum(w * math.remainder(r - value, m) ** 2 for r, m, w in terms)

    orders = itertools.permutations(values)
    return min(sum(map(error, order, sides)) for order in orders for sides in pairings(sets))


def least_cost(sets, moduli, closed, weights, tolerance=None):
    """The least cost of any values in `closed`, or of those that fit within `tolerance`."""
    reach = max(moduli) / 2 if tolerance is None else tolerance

    def cheapest(readings):
        def error(places):
            mean = sum(w * p for w, p in zip(weights, places, strict=True)) / sum(weights)
            value = min(max(mean, closed[0]), closed[1])
            return sum(w * (p - value) ** 2 for w, p in zip(weights, places, strict=True))

        return min(map(error, foldings(readings, moduli, closed, reach)), default=math.inf)

    return min(sum(map(cheapest, sides)) for sides in pairings(sets))


def dynamic_range(moduli):
    """The largest D such that no two pairs of different integers below D share residue sets."""
    lcm, owners = math.lcm(*moduli), {}
    for pair in itertools.combinations(range(lcm), 2):
        sets = tuple(frozenset(value % modulus for value in pair) for modulus in moduli)
        owners.setdefault(sets, []).append(pair[1])
    clashes = (sorted(highs)[1] for highs in owners.values() if len(highs) > 1)
    return min(clashes, default=lcm)
