"""Time rivals side by side, and report ratios against their targets."""

import math
import time
from collections.abc import Callable, Mapping


def race(rivals: Mapping[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """The best time of each rival, in seconds. They take turns, so noise hits them alike."""
    best = dict.fromkeys(rivals, math.inf)
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def report(
    label: str, figure: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a figure, with its target and whether it is met."""
    verdict = ""
    if at_least is not None:
        verdict = f"at least {at_least:g}: {'met' if figure >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"at most {at_most:g}: {'met' if figure <= at_most else 'MISSED'}"
    print(f"{label:<64}{figure:>10.4g}  {verdict}".rstrip(), flush=True)
