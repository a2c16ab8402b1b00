"""`resolve` against M-of-N voting: what each finds, and how long it takes."""

import numba
import numpy as np

import rgcrt
from benchmarks._timing import race, report
from rgcrt import _backend

MODULI = (71.3, 79.1, 83.7, 97.9, 103.3)
RANGE, TARGETS, SIGMA, DETECTED, FALSE_ALARMS = 1000.0, 8, 0.1, 0.9, 1.0
TOLERANCE, MIN_HITS, FOUND_WITHIN = 0.3, 3, 0.5


def simulate(rng, count, moduli=MODULI, high=RANGE):
    """The true values (count, TARGETS), and NaN-padded detections (count, K, slots)."""
    moduli = np.array(moduli)[:, None]
    truth = rng.uniform(0, high, (count, TARGETS))
    echoes = (truth[:, None] + rng.normal(0, SIGMA, (count, len(moduli), TARGETS))) % moduli
    echoes[rng.random(echoes.shape) >= DETECTED] = np.nan
    alarm_counts = rng.poisson(FALSE_ALARMS, (count, len(moduli), 1))
    alarms = rng.uniform(0, moduli, (count, len(moduli), alarm_counts.max()))
    alarms[np.arange(alarm_counts.max()) >= alarm_counts] = np.nan
    return truth, rng.permuted(np.concatenate([echoes, alarms], axis=2), axis=2)


def resolve(scenes, moduli=MODULI, high=RANGE):
    return rgcrt.resolve(scenes, moduli, bounds=(0, high), tolerance=TOLERANCE, min_hits=MIN_HITS)


@numba.njit
def vote(scenes, moduli=MODULI, high=RANGE):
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


def score(truth, values):
    """The percentage of targets found, and the ghosts in a scene."""
    near = np.abs(truth[:, :, None] - values[:, None, :]) <= FOUND_WITHIN
    ghosts = ~near.any(axis=1) & ~np.isnan(values)
    return 100 * near.any(axis=2).mean(), ghosts.sum() / len(values)


def accuracy(rng, count=20_000):
    others = [tuple(np.sort(rng.uniform(70, 105, 5)).round(1).tolist()) for _ in range(4)]
    for moduli in [MODULI, *others]:
        truth, scenes = simulate(rng, count, moduli)
        print(f"{count} scenes, moduli {moduli}")
        targets = resolve(scenes, moduli)
        found, ghosts = score(truth, targets.values)
        report("  resolve: targets found, %", found, at_least=98.5)
        report("  resolve: ghosts a scene", ghosts, at_most=0.04)
        found, ghosts = score(truth, np.where(targets.ok, targets.values, np.nan))
        report("  resolve, OK only: targets found, %", found)
        report("  resolve, OK only: ghosts a scene", ghosts)
        found, ghosts = score(truth, vote(scenes, moduli))
        report("  voting: targets found, %", found)
        report("  voting: ghosts a scene", ghosts)


def speed(rng, count=400):
    _, scenes = simulate(rng, count)

    def pure():
        with _backend.using("python"):
            resolve(scenes)

    times = race({"resolve": lambda: resolve(scenes), "voting": lambda: vote(scenes)}, rounds=50)
    times |= race({"pure": pure}, rounds=3)
    for name, seconds in times.items():
        report(f"{name}: µs a scene", 1e6 * seconds / count)
    report("pure backend / resolve", times["pure"] / times["resolve"], at_least=200)
    report("voting in Numba / resolve", times["voting"] / times["resolve"], at_least=1)


if __name__ == "__main__":
    accuracy(np.random.default_rng(0))
    speed(np.random.default_rng(1))
