"""Time the decoders beside their rivals: ``python -m benchmarks.speed [SECTION...]``."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import rgcrt
from benchmarks._rivals import Array, candidate_search, paper_constants, paper_steps
from benchmarks._timing import race, report
from rgcrt import _backend

ROWS = 2**20
PAPER = rgcrt.Moduli([300, 500, 700])
PRIMES = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41)


def workload(
    moduli: rgcrt.Moduli, count: int, rows: int, dtype: str = "float64", error: float = 12
) -> tuple[Array, Array]:
    """Values uniform over the dynamic range, and their remainders with uniform errors."""
    rng, periods = np.random.default_rng(0), np.array(moduli.values)[:, None]
    high, shape = moduli.dynamic_range(count), (rows, len(moduli), count)
    if dtype.startswith("int"):
        truth, errors = rng.integers(0, high, (rows, count)), rng.integers(-error, error + 1, shape)
    else:
        truth, errors = rng.uniform(0, high, (rows, count)), rng.uniform(-error, error, shape)
    sets = np.sort((truth[:, None, :] + errors) % periods).astype(dtype)
    return (np.sort(truth), sets) if count == 2 else (truth[:, 0], sets[..., 0].copy())


def decoder(
    sets: Array, moduli: rgcrt.Moduli = PAPER, backend: str | None = None, **options: Any
) -> Callable[[], rgcrt.Estimate]:
    """A call through the public API, with `out=`."""
    function: Any = rgcrt.robust_generalized_crt if sets.ndim == 3 else rgcrt.robust_crt
    out = None

    def run() -> rgcrt.Estimate:
        nonlocal out
        with _backend.using(backend or rgcrt.backend()):
            out = function(sets, moduli, out=out, **options)
        return out

    run()
    return run


def nanoseconds(label: str, seconds: float, rows: int = ROWS) -> None:
    report(f"{label}, ns a row", seconds / rows * 1e9)


def main_job() -> None:
    """Two values on 300, 500, 700."""
    few = 2**10
    for dtype in ("int64", "float64"):
        truth, sets = workload(PAPER, 2, ROWS, dtype)
        values = np.empty((ROWS, 2))
        rivals = {name: decoder(sets, backend=name) for name in rgcrt.available_backends()[:-1]}
        rivals["python"] = decoder(sets[:few], backend="python")
        rivals["Numba"] = partial(paper_steps, sets, values, *paper_constants(PAPER))
        rivals["np.copyto"] = partial(np.copyto, sets.copy(), sets)
        times = race(rivals)
        times["python"] *= ROWS / few
        ours, estimate = times[rgcrt.backend()], decoder(sets)()
        assert abs(estimate.values - truth)[estimate.ok].max() <= 12
        assert (abs(values - truth).max(axis=1) <= 12).mean() > 0.99
        for name, seconds in times.items():
            nanoseconds(f"{dtype}: {name}", seconds)
        report(f"{dtype}: times as fast as Numba", times["Numba"] / ours, at_least=8)
        report(f"{dtype}: times as fast as pure Python", times["python"] / ours, at_least=500)
        report(f"{dtype}: times as long as np.copyto", ours / times["np.copyto"], at_most=4)


def scaling() -> None:
    """Threads, batch length and narrow types."""
    _, sets = workload(PAPER, 2, ROWS)
    rivals = {
        "one": decoder(sets),
        "two": decoder(sets, workers=2),
        "long": decoder(np.tile(sets, (10, 1, 1))),
        "float32": decoder(sets.astype(np.float32)),
        "int32": decoder(sets.astype(np.int32)),
    }
    times = race(rivals)
    report("workers=2: times as fast as one", times["one"] / times["two"], at_least=1.6)
    report("ten times the rows: times as long", times["long"] / times["one"])
    for dtype in ("float32", "int32"):
        report(f"{dtype}: times as long as float64", times[dtype] / times["one"])


def single() -> None:
    """One measurement in each call."""
    for dtype in ("int64", "float64"):
        rows = list(workload(PAPER, 2, 10_000, dtype)[1])
        times = race(_single_calls(rows))
        nanoseconds(f"{dtype}: one call", times["new"], len(rows))
        for name in ("new", "out="):
            report(f"{dtype}, {name}: np.add calls", times[name] / times["add"], at_most=12)


def _single_calls(rows: Sequence[Array]) -> dict[str, Callable[[], object]]:
    decode, add = rgcrt.robust_generalized_crt, np.add
    out = decode(rows[0], PAPER)
    return {
        "new": lambda: [decode(row, PAPER) is None for row in rows],
        "out=": lambda: [decode(row, PAPER, out=out) is None for row in rows],
        "add": lambda: [add(row, row) is None for row in rows],
    }


def channels() -> None:
    """Two values on 100 times the first K odd primes."""
    for size in (2, 3, 4, 6, 12):
        moduli = rgcrt.Moduli.from_cofactors(100, PRIMES[:size])
        _, sets = workload(moduli, 2, ROWS if size <= 6 else ROWS // 16, "int64")
        times = race({"ours": decoder(sets, moduli), "copy": partial(np.copyto, sets.copy(), sets)})
        nanoseconds(f"K = {size}", times["ours"], len(sets))
        report(f"K = {size}: times as long as np.copyto", times["ours"] / times["copy"])


def methods() -> None:
    """The search and the default method beside the clustering."""
    for dtype in ("int64", "float64"):
        for error in (12, 24):
            _, sets = workload(PAPER, 2, ROWS, dtype, error)
            names = ("cluster", "auto", "search")
            times = race({name: decoder(sets, method=name) for name in names}, rounds=5)
            for name, limit in (("auto", None), ("search", 4)):
                label = f"{dtype}, errors to {error}: {name}, times as long as cluster"
                report(label, times[name] / times["cluster"], at_most=limit)


def one_value() -> None:
    """robust_crt beside a NumPy search over the foldings."""
    rows = 2**16
    for moduli, error, target in ((PAPER, 12, 50), (rgcrt.Moduli([42, 45, 48]), 0.7, 10)):
        _, residues = workload(moduli, 1, rows, error=error)
        ours = decoder(residues, moduli)
        theirs = partial(candidate_search, residues, moduli.values, moduli.lcm)
        assert np.isclose(ours().values, theirs()).mean() > 0.99
        times = race({"ours": ours, "NumPy": theirs}, rounds=5)
        nanoseconds(f"{moduli}", times["ours"], rows)
        report(f"{moduli}: times as fast as NumPy", times["NumPy"] / times["ours"], at_least=target)


def exact() -> None:
    """crt beside SymPy and galois, which take one row at a time."""
    import galois
    from sympy.ntheory.modular import crt as sympy_crt

    moduli = rgcrt.Moduli([101, 103, 107])
    _, residues = workload(moduli, 1, ROWS, "int64", 0)
    few, periods = residues[:2000].tolist(), list(moduli)
    rivals: dict[str, Callable[[], Any]] = {
        "crt, a batch": lambda: rgcrt.crt(residues, moduli),
        "crt, a row at a time": lambda: [rgcrt.crt(row, moduli) for row in few],
        "SymPy": lambda: [sympy_crt(periods, row)[0] for row in few],
        "galois": lambda: [galois.crt(row, periods) for row in few],
    }
    answers = {name: run() for name, run in rivals.items()}
    assert all(list(answer[: len(few)]) == answers["SymPy"] for answer in answers.values())
    for name, seconds in race(rivals).items():
        nanoseconds(name, seconds, len(answers[name]))


if __name__ == "__main__":
    sections = (main_job, scaling, single, channels, methods, one_value, exact)
    print(f"backend: {rgcrt.backend()}")
    for section in sections:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{section.__doc__}")
            section()
