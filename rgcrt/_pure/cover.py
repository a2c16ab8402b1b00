"""Choose the candidates that best explain the detections: a weighted set cover, solved exactly.

An explanation gains `REWARD` for each detection that it covers, and pays a price for each of its
candidates. The search is branch and bound. Its bound comes from the dual linear programme, and is
so nearly tight that most ghosts go without branching, after which the scene falls into small parts.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from rgcrt._pure.coincidences import Candidate, Rules

POINT = 120  # so that a price divides evenly among up to six detections
REWARD = 8 * POINT
MAX_DEPTH = 128

Detection = tuple[int, int]  # channel and slot
Offers = dict[int, list[Detection]]  # for each candidate in play, what it would newly cover


def price(hits: int, channels: int, min_hits: int) -> int:
    """What a candidate must outweigh with detections of its own.

    One is enough if it misses no channel, three if it misses one, and `min_hits` always are.
    The points are odd, so that no candidate exactly breaks even.
    """
    return POINT * min(7 + 10 * (channels - hits), 8 * min_hits - 3)


class Explanation(NamedTuple):
    """Some candidates, and what they gain."""

    gain: int
    chosen: dict[int, bool]  # for each, whether an equally good explanation does without it


class Search:
    """The search of one scene. Candidates go by their position in the list."""

    def __init__(self, candidates: Sequence[Candidate], channels: int, rules: Rules) -> None:
        self.candidates = candidates
        self.prices = [price(len(c.copies), channels, rules.min_hits) for c in candidates]
        self.width = rules.width
        self.steps_left = rules.max_steps

    def run(self) -> dict[int, bool]:
        """The best explanation's candidates, each with whether it is in doubt."""
        offers = {
            c: [(copy.channel, copy.slot) for copy in candidate.copies]
            for c, candidate in enumerate(self.candidates)
        }
        best = self._solve(offers, self._greedy(offers).gain, 0)
        assert best is not None  # the greedy explanation reaches the floor
        return best.chosen

    def _gain(self, c: int, detections: Sequence[Detection]) -> int:
        return REWARD * len(detections) - self.prices[c]

    def _greedy(self, offers: Offers) -> Explanation:
        """A good explanation: take the largest gains first, then drop what no longer pays."""
        covers: Counter[Detection] = Counter()

        def gain(c: int, covered: int) -> int:
            return self._gain(c, [d for d in offers[c] if covers[d] == covered])

        taken, waiting = [], list(offers)
        while waiting := [c for c in waiting if gain(c, 0) > 0]:
            largest = max(gain(c, 0) for c in waiting)
            for c in waiting:
                if gain(c, 0) == largest:
                    taken.append(c)
                    covers.update(offers[c])
        kept = []
        for c in reversed(taken):
            if gain(c, 1) > 0:
                kept.append(c)
            else:
                covers.subtract(offers[c])
        total = REWARD * len(+covers) - sum(self.prices[c] for c in kept)
        return Explanation(total, dict.fromkeys(kept, True))

    def _solve(self, offers: Offers, floor: int, depth: int) -> Explanation | None:
        """The best explanation, or None if it gains less than `floor`."""
        self.steps_left -= len(offers)
        offers = {c: own for c, own in offers.items() if self._gain(c, own) > 0}
        shares, slack = self._share_prices(offers)
        # An explanation gains at most the sum of REWARD - share, less its candidates' slack.
        margin = sum(REWARD - share for share in shares.values()) - floor
        parts = _split({c: own for c, own in offers.items() if slack[c] <= margin})
        ceilings = [sum(REWARD - shares[d] for d in _takers(part)) for part in parts]
        margin = sum(ceilings) - floor
        if margin < 0:
            return None
        total, chosen = 0, {}
        for part, ceiling in zip(parts, ceilings, strict=True):
            best = self._branch(part, slack, ceiling - margin, depth)
            if best is None:
                return None
            if self.steps_left >= 0:
                margin -= ceiling - best.gain
            total += best.gain
            chosen.update(best.chosen)
        return Explanation(total, chosen)

    def _share_prices(self, offers: Offers) -> tuple[dict[Detection, int], dict[int, int]]:
        """Charge each detection as much as possible, while no candidate's sum exceeds its price.

        Returns those shares, and the slack: how far each candidate's sum falls short.
        """
        takers = _takers(offers)
        shares = {d: min(self.prices[c] // len(offers[c]) for c in takers[d]) for d in takers}
        slack = {c: self.prices[c] - sum(shares[d] for d in own) for c, own in offers.items()}
        for d in takers:
            rise = min(REWARD - shares[d], *(slack[c] for c in takers[d]))
            shares[d] += rise
            for c in takers[d]:
                slack[c] -= rise
        return shares, slack

    def _branch(
        self, part: Offers, slack: dict[int, int], floor: int, depth: int
    ) -> Explanation | None:
        """Solve a connected part: give its least contested detection to each taker, then to none.

        Once the budget is spent, this returns the best that it knows, all of it in doubt.
        """
        if len(part) == 1:
            ((c, own),) = part.items()
            only = Explanation(self._gain(c, own), {c: False})
            return only if only.gain >= floor or self.steps_left < 0 else None
        if depth == MAX_DEPTH:
            self.steps_left = -1
        takers = min(_takers(part).values(), key=len)
        takers.sort(key=lambda c: (slack[c], self.candidates[c].misfit, c))
        best, rest = None, dict(part)
        for taker in [*takers, None]:
            if self.steps_left < 0:
                break
            taken = [] if taker is None else rest.pop(taker)
            gain = 0 if taker is None else self._gain(taker, taken)
            left = {c: [d for d in own if d not in taken] for c, own in rest.items()}
            found = self._solve(left, floor - gain, depth + 1)
            if found is None or found.gain + gain < floor:
                continue
            floor = found.gain + gain
            found = Explanation(floor, found.chosen | ({} if taker is None else {taker: False}))
            best = self._settle(best, found) if best and best.gain == floor else found
        if self.steps_left < 0:
            guess = self._greedy(part)
            if best is None or guess.gain > best.gain:
                return guess
            return Explanation(best.gain, dict.fromkeys(best.chosen, True))
        return best

    def _settle(self, *tied: Explanation) -> Explanation:
        """The closer fit of two equal explanations, in doubt where the other has no counterpart."""
        winner, loser = sorted(tied, key=lambda e: sum(self.candidates[c].misfit for c in e.chosen))
        counterparts = [value for value, doubt, _ in self._by_value(loser) if not doubt]
        chosen, unused = {}, 0
        for value, doubt, c in self._by_value(winner):
            while unused < len(counterparts) and value - counterparts[unused] > self.width:
                unused += 1
            matched = unused < len(counterparts) and counterparts[unused] - value <= self.width
            unused += matched
            chosen[c] = doubt or not matched
        return Explanation(winner.gain, chosen)

    def _by_value(self, explanation: Explanation) -> list[tuple[float, bool, int]]:
        return sorted((self.candidates[c].value, d, c) for c, d in explanation.chosen.items())


def _takers(offers: Offers) -> dict[Detection, list[int]]:
    """For each detection, the candidates that would cover it."""
    takers: dict[Detection, list[int]] = {}
    for c, own in offers.items():
        for d in own:
            takers.setdefault(d, []).append(c)
    return takers


def _split(offers: Offers) -> list[Offers]:
    """The parts that have no detection in common."""
    takers, unplaced, parts = _takers(offers), set(offers), []
    for seed in offers:
        if seed in unplaced:
            unplaced.remove(seed)
            part = [seed]
            for member in part:  # which grows meanwhile
                for d in offers[member]:
                    joining = [c for c in takers.pop(d, []) if c in unplaced]
                    unplaced.difference_update(joining)
                    part += joining
            parts.append({c: offers[c] for c in part})
    return parts
