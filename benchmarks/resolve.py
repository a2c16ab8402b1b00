"""`resolve` against M-of-N voting: what each finds, and how long it takes."""

import numba
import numpy as np
from numpy.random import Generator

import rgcrt
from benchmarks._rivals import Array
from benchmarks._timing import race, report
from rgcrt import _backend

Reals = tuple[float, ...]

MODULI = (71.3, 79.1, 83.7, 97.9, 103.3)
RANGE, TARGETS, SIGMA, DETECTED, FALSE_ALARMS = 1000.0, 8, 0.1, 0.9, 1.0
TOLERANCE, MIN_HITS, FOUND_WITHIN = 0.3, 3, 0.5


def simulate(
    rng: Generator, count: int, periods: Reals = MODULI, high: float = RANGE
) -> tuple[Array, Array]:
    """The true values (count, TARGETS), and NaN-padded detections (count, K, slots)."""
    moduli = np.array(periods)[:, None]
    truth = rng.uniform(0, high, (count, TARGETS))
    echoes = (truth[:, None] + rng.normal(0, SIGMA, (count, len(moduli), TARGETS))) % moduli
    echoes[rng.random(echoes.shape) >= DETECTED] = np.nan
    alarm_counts = rng.poisson(FALSE_ALARMS, (count, len(moduli), 1))
    alarms = rng.uniform(0, moduli, (count, len(moduli), alarm_counts.max()))
    alarms[np.arange(alarm_counts.max()) >= alarm_counts] = np.nan
    return truth, rng.permuted(np.concatenate([echoes, alarms], axis=2), axis=2)


def resolve(scenes: Array, moduli: Reals = MODULI, high: float = RANGE) -> rgcrt.Targets:
    return rgcrt.resolve(scenes, moduli, bounds=(0, high), tolerance=TOLERANCE, min_hits=MIN_HITS)


@numba.njit
def vote(scenes: Array, moduli: Reals = MODULI, high: float = RANGE) -> Array:
    """Unfold, sort, and report each run of copies from MIN_HITS channels that fits one value."""
    count, channels, slots = scenes.shape
    room = channels * slots * int(high / min(moduli) + 2)
    copies, sources = np.empty(room), np.empty(room, np.int64)
    values = np.full((count, room // 20), np.nan)
    for row in range(count):
        size = 0
        for channel in range(channels):
            for copy in scenes[row, channel]:
                while copy < high:  # never true of the padding
                    copies[size], sources[size] = copy, channel
                    size += 1
                    copy += moduli[channel]
        order = np.argsort(copies[:size])
        first = found = 0
        while first < size and found < values.shape[1]:
            last, seen, hits, total = first, 0, 0, 0.0
            while last < size and copies[order[last]] - copies[order[first]] <= 2 * TOLERANCE:
                hits += not seen >> sources[order[last]] & 1
                seen |= 1 << sources[order[last]]
                total += copies[order[last]]
                last += 1
            if hits >= MIN_HITS:
                values[row, found] = total / (last - first)
                found += 1
            first = last if hits >= MIN_HITS else first + 1
    return values


def score(truth: Array, values: Array) -> tuple[float, float]:
    """The percentage of targets found, and the ghosts in a scene."""
    near = np.abs(truth[:, :, None] - values[:, None, :]) <= FOUND_WITHIN
    ghosts = ~near.any(axis=1) & ~np.isnan(values)
    return 100 * near.any(axis=2).mean(), ghosts.sum() / len(values)


def compare(rng: Generator, count: int, moduli: Reals, high: float, **goals: float) -> None:
    truth, scenes = simulate(rng, count, moduli, high)
    print(f"{count} scenes, moduli {moduli}, range {high:g}")
    targets = resolve(scenes, moduli, high)
    found, ghosts = score(truth, targets.values)
    report("  resolve: targets found, %", found, at_least=goals.get("found"))
    report("  resolve: ghosts a scene", ghosts, at_most=goals.get("ghosts"))
    rivals = {
        "resolve, OK only": np.where(targets.ok, targets.values, np.nan),
        "voting": vote(scenes, moduli, high),
    }
    for name, values in rivals.items():
        found, ghosts = score(truth, values)
        report(f"  {name}: targets found, %", found)
        report(f"  {name}: ghosts a scene", ghosts)


def accuracy(rng: Generator) -> None:
    others = [tuple(np.sort(rng.uniform(70, 105, 5)).round(1).tolist()) for _ in range(4)]
    for moduli in [MODULI, *others]:
        compare(rng, 20_000, moduli, RANGE, found=98.5, ghosts=0.04)
    compare(rng, 2000, MODULI, 10 * RANGE)


def speed(rng: Generator, count: int = 1000) -> None:
    """The compiled rivals repeat the call, so that a busy machine slows all three alike."""
    _, scenes = simulate(rng, count)
    repeats = {"resolve": 100, "voting": 30, "pure": 1}

    def pure() -> None:
        with _backend.using("python"):
            resolve(scenes)

    times = race(
        {
            "resolve": lambda: [resolve(scenes).count for _ in range(repeats["resolve"])],
            "voting": lambda: [vote(scenes).size for _ in range(repeats["voting"])],
            "pure": pure,
        }
    )
    for name in times:
        times[name] /= repeats[name] * count
        report(f"{name}: µs a scene", 1e6 * times[name])
    report("pure backend / resolve", times["pure"] / times["resolve"], at_least=200)
    report("voting in Numba / resolve", times["voting"] / times["resolve"], at_least=1)


def growth(rng: Generator, count: int = 4000) -> None:
    near, far = (simulate(rng, count, high=high)[1] for high in (RANGE, 10 * RANGE))
    times = race(
        {
            "near": lambda: resolve(near),
            "far": lambda: resolve(far, high=10 * RANGE),
            "voting": lambda: vote(far, MODULI, 10 * RANGE),
        },
        rounds=5,
    )
    copies = np.isfinite(near).sum(axis=2).mean(axis=0) @ (RANGE / np.array(MODULI))
    n_log_n = 10 * np.log(10 * copies) / np.log(copies)
    report("unfolded detections a scene", copies)
    report("time at ten times the range / time", times["far"] / times["near"], at_most=n_log_n)
    report("voting in Numba / resolve, there", times["voting"] / times["far"], at_least=1)


if __name__ == "__main__":
    accuracy(np.random.default_rng(0))
    speed(np.random.default_rng(1))
    growth(np.random.default_rng(2))
