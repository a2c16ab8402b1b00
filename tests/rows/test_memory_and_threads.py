"""out, workers, and the promise not to copy."""

import multiprocessing
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import PAPER, Problem, assert_same

import rgcrt
from rgcrt import Estimate, Moduli
from rgcrt._rows import pieces

both_counts = pytest.mark.parametrize("count", [1, 2])


def problem_and_sets(count, rows):
    problem = Problem(count, PAPER, (0, 2000), None)
    sets = problem.measure(min(rows, 101), error=12, wild=0.05)[1]
    return problem, np.resize(sets, (rows, 3, count))


def blank(estimate):
    return Estimate(*(np.full_like(field, 99) for field in estimate))


@both_counts
@pytest.mark.parametrize("scale", [None, 1.0])
@pytest.mark.parametrize("rows", [0, slice(0), slice(19)], ids=["single", "empty", "batch"])
def test_out_is_filled_and_returned(count, scale, rows):
    problem, sets = problem_and_sets(count, 19)
    sets = np.ma.array(sets)
    sets[5, 0, 0] = np.ma.masked
    expected = problem.decode(sets[rows], scale=scale)
    out = blank(expected)
    assert problem.decode(sets[rows], scale=scale, out=out) is out
    assert_same(out, expected)


@pytest.mark.parametrize("method", [None, "cluster", "search"])
@pytest.mark.parametrize("rows", [1, 7, 9, 17])
def test_nothing_is_written_beyond_out(method, rows):
    problem, sets = problem_and_sets(2 if method else 1, rows + 2)
    whole = blank(problem.decode(sets, method))
    problem.decode(sets[1:-1], method, out=Estimate(*(field[1:-1] for field in whole)))
    for field in whole:
        assert (field[[0, -1]] == 99).all()


@pytest.mark.once
def test_an_unsuitable_out_is_refused():
    problem, sets = problem_and_sets(2, 4)
    sets = sets.astype(np.float64)
    out = problem.decode(sets)
    frozen = np.frombuffer(bytes(4), np.uint8)
    for fields, error, message in [
        ({"values": np.empty((5, 2))}, ValueError, r"values must have shape \(4, 2\).* \(5, 2\)"),
        ({"values": np.empty((4, 2), np.int64)}, ValueError, "values must .* float64, got .*int64"),
        ({"values": np.empty((4, 2), order="F")}, ValueError, "values must be .* C-contiguous"),
        ({"status": frozen}, ValueError, "status must be writeable"),
        ({"status": [0] * 4}, TypeError, "status must be an array"),
        ({"residual": sets.ravel()[:4]}, ValueError, "residual must not share memory"),
        ({"residual": out.values.ravel()[:4]}, ValueError, "residual must not share memory"),
    ]:
        with pytest.raises(error, match=f"out.{message}"):
            problem.decode(sets, out=out._replace(**fields))
    with pytest.raises(TypeError, match="out must be an Estimate"):
        problem.decode(sets, out=out.values)


@pytest.mark.compiled
@both_counts
@pytest.mark.parametrize("dtype", ["int32", "int64", "float32", "float64"])
def test_contiguous_input_is_not_copied_and_out_allocates_nothing(count, dtype):
    problem, sets = problem_and_sets(count, 2**15)
    sets = sets.astype(dtype)
    sets.flags.writeable = False
    out = problem.decode(sets)
    tracemalloc.start()
    try:
        problem.decode(sets, out=out)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(sets)  # less than a byte a row


@both_counts
@pytest.mark.parametrize("workers", [2, 3, 64, -1])
def test_workers_change_nothing(count, workers, monkeypatch):
    monkeypatch.setattr(pieces, "_GRAIN", 5)
    problem, sets = problem_and_sets(count, 43)
    for weights in (None, np.random.default_rng(0).uniform(1, 9, (43, 3))):
        expected = problem.decode(sets, scale=0.1, weights=weights)
        found = problem.decode(
            sets, scale=0.1, weights=weights, workers=workers, out=blank(expected)
        )
        assert_same(found, expected)


@pytest.mark.compiled
@both_counts
def test_workers_on_a_large_batch(count):
    problem, sets = problem_and_sets(count, 3 * pieces._GRAIN + 5)
    assert_same(problem.decode(sets, workers=3), problem.decode(sets))


def test_threads_share_one_moduli(backend):
    """They start together on moduli that nothing has decoded yet, each with rows of its own."""
    moduli, barrier = Moduli([303, 505, 707]), threading.Barrier(4)
    problem = Problem(2, moduli.values, (0, 2000), None)
    repeats = 1 if backend == "python" else 100
    batches = [problem.measure(40, 20, seed=seed)[1].repeat(repeats, 0) for seed in range(4)]

    def decode(sets):
        return rgcrt.robust_generalized_crt(sets, moduli, bounds=problem.bounds)

    def decode_together(sets):
        barrier.wait(timeout=60)
        return decode(sets)

    with ThreadPoolExecutor(4) as pool:
        for estimate, sets in zip(list(pool.map(decode_together, batches)), batches, strict=True):
            assert_same(estimate, decode(sets))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")  # of the test runner's threads
def test_workers_run_in_a_forked_child(monkeypatch):
    monkeypatch.setattr(pieces, "_GRAIN", 5)
    problem, sets = problem_and_sets(2, 20)
    expected = problem.decode(sets, workers=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(problem.decode, [sets], {"workers": 2}).get(60), expected)


@pytest.mark.once
def test_an_estimate_pickles():
    estimate = rgcrt.robust_crt([[100, 101, 102], [100, 150, 200]], PAPER)
    twin = pickle.loads(pickle.dumps(estimate))
    assert_same(twin, estimate)
    assert twin.ok.tolist() == [True, False]
