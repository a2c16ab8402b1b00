"""The allowances for rounding, on which the guarantee rests.

Let S be the largest bound or modulus. A kernel finds where a reading unfolds to with one product
and two sums of numbers no larger than about S, and each is off by at most half an ulp of S. A
decision compares two such places, so it is off by less than 4 ulp. Everything here follows from
that, for doubles or for the narrow lanes' floats.
"""

import math

from rgcrt._core.moduli import Moduli

FLOAT32 = 2.0**-22  # the relative rounding of a number that has been through float32
LARGEST_IN_LANES = 2**40  # a double then holds a whole value, with 12 bits to round it by

# The walk turns a window into a range of whole steps by a division. This many steps more on each
# side cover its rounding up to 2^30 steps, and every candidate is tested again without it.
GUARD = 2.0**-20


def slack(moduli: Moduli, scale: float, integer: bool) -> float:
    """How far rounding can move a value: 4 ulp of S, and the drift over S of rounded moduli.

    Reals add it to the tolerance, as their allowance, so that an error of exactly the tolerance
    still fits. Integers need none, being exact, but add it to the half that rounds a mean, so that
    a mean of exactly one half goes up however it was summed. The cap keeps bounds that are far
    from zero from loosening the tolerance by more than a thousandth of the gcd.
    """
    if integer:
        return 4 * math.ulp(scale) if scale <= LARGEST_IN_LANES else 0
    drift = moduli._factors.drift(scale + max(moduli)) if moduli._factors else 0
    return min(4 * math.ulp(scale), min(moduli.gcd or math.inf, *moduli) / 1024) + drift


def nudge(largest: float) -> float:
    """How far rounding can move a reading: 4 ulp of the largest one, which is 64 moduli.

    It is added before a quotient is rounded down, so that a common remainder of 0 stays 0.
    """
    return largest * 2.0**-44


def narrow_slack(scale: float, largest: float) -> float:
    """The slack and the nudge together in float32, where readings go up to 8 moduli.

    An offset is a reading, less a place, less some moduli. That rounds a reading twice and S twice,
    each by 2^-24, and a decision compares two offsets.
    """
    return (scale + 9 * largest) * 2.0**-22


def doubt(blur: float) -> float:
    """How far one cost can move against another, for each unit of its square root.

    A cost C is a weighted mean of squared offsets from a value, so moving each offset by `blur`
    moves it by at most 2·blur·√C. Two values, and two costs to compare, make that 8.
    """
    return 8 * blur


def loss(size: int, bits: int) -> float:
    """The same for the rounding of the sums, in units of the largest squared offset.

    A cost is the difference of two such sums, each of K terms and a few roundings more.
    """
    return 8 * (size + 4) * 2.0**-bits
