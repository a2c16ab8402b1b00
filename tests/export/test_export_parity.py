"""Exported decoders, compiled and held to the Python ones."""

import itertools
import os

import numpy as np
import pytest
from exported import EXPORTS, Program, case, stated

import rgcrt
from rgcrt import Status

pytestmark = pytest.mark.once

ROWS = int(os.environ.get("RGCRT_EXPORT_ROWS", 40 if rgcrt.backend() == "python" else 400))


def honest_rows(program, rng, margin=0):
    """Values that crowd at the ends and together, with errors up to those the header promises."""
    moduli, count = np.array(program.options["moduli"], float)[:, None], program.options["count"]
    low, high = (
        stated(program.header, p) for p in (r"Bounds +from (\S+),", r"including ([^\s,]+)")
    )
    limits = np.maximum(program.tolerances[:, None] - margin, 0)
    top = high - 4 * program.rounding - 2 * np.spacing(program.dtype(high)).item()

    truth = rng.uniform(low, top, (ROWS, count))
    truth = np.where(rng.random(truth.shape) < 0.2, rng.choice([low, top], truth.shape), truth)
    shared = truth[:, 0] + rng.choice([0, *moduli[:, 0]], ROWS) * rng.choice([-1, 1], ROWS)
    truth[:, -1] = np.where(rng.random(ROWS) < 0.3, shared, truth[:, -1])
    truth += rng.uniform(-3, 3, truth.shape) * limits.min() * (rng.random(truth.shape) < 0.7)
    truth = np.sort(truth.clip(low, top))
    truth = truth if limits.any() else np.floor(truth)  # which float holds with no error
    errors = rng.uniform(-1, 1, (ROWS, len(moduli), count))
    errors[::2] = np.sign(errors[::2])
    sets = (truth[:, None, :] % moduli + errors * limits) % moduli
    return truth, rng.permuted(sets, axis=-1), limits.max()


def awkward_rows(program, honest, rng):
    """Whole numbers, which tie, and then readings that are wild, missing, huge, or only noise."""
    moduli = np.array(program.options["moduli"], float)[:, None]
    noise = rng.uniform(0, moduli, honest.shape)
    most = np.finfo(program.dtype).max
    huge = honest + moduli * rng.integers(-200, 200, honest.shape)
    if "any size up to" not in program.header:
        huge[::2] = rng.choice([-most, most, -1e30, 1e18, 2**31], huge[::2].shape)
    else:
        huge = honest + moduli * rng.integers(-7, 7, honest.shape)
    missing = rng.choice([np.nan, -np.nan, np.inf, -np.inf], honest.shape)
    spoiled = [
        np.where(rng.random(honest.shape) < 1 / honest[0].size, other, honest)
        for other in (noise, missing, huge)
    ]
    return np.concatenate([honest.round(), *spoiled, noise, np.nan * honest[:1], 0 * honest[:1]])


def agree(program, found, wanted, blur):
    """Whether each row has the same status and, if that is OK, the same numbers."""
    apart = abs(found.values - wanted.values)
    if program.options.get("circular"):
        apart = np.minimum(apart, abs(apart - np.ptp(program.options["bounds"])))
    close = (apart <= blur).all(-1) & (abs(found.residual - wanted.residual) <= blur)
    return (found.status == wanted.status) & (close | ~wanted.ok)


def assert_as_in_python(program, sets, exact=False):
    """A few rows, at a tie or a limit, may have Python's answer to one within rounding of them.

    If `exact`, rows of whole numbers may not: there both do the same arithmetic.
    """
    sets = sets.astype(program.dtype).astype(float)
    found, rng = program.decode(sets), np.random.default_rng(1)
    assert np.isnan(found.values[~found.ok]).all()
    assert np.isnan(found.residual[~found.ok]).all()
    blur = 4 * program.rounding + 2.0**-42 * max(program.options["moduli"])
    differing = np.flatnonzero(~agree(program, found, program.in_python(sets), blur))
    assert len(differing) <= len(sets) / 50, sets[differing[0]].tolist()
    for n in differing:
        assert not (exact and (sets[n] == sets[n].round()).all()), sets[n].tolist()
        row = rgcrt.Estimate(*(field[n] for field in found))
        shakes = (rng.uniform(-blur, blur, (16, *sets[n].shape)) for _ in range(64))
        options = itertools.cycle([{}, {"tolerance": program.tolerances}])
        nearby = (program.in_python(sets[n] + shake, **next(options)) for shake in shakes)
        assert any(agree(program, row, each, 4 * blur).any() for each in nearby), sets[n].tolist()
    return found


@pytest.mark.parametrize("name", EXPORTS)
def test_rows_decode_as_in_python(name, tmp_path):
    options, rng = EXPORTS[name], np.random.default_rng(0)
    program = Program(tmp_path, options)
    whole = all(isinstance(modulus, int) for modulus in options["moduli"])
    exact = whole and options["type"] == "double" and options["tolerance"] not in (None, "widest")
    _, honest, _ = honest_rows(program, rng, 0 if exact else 8 * program.rounding)
    sets = np.concatenate([honest, awkward_rows(program, honest, rng)])
    found = assert_as_in_python(program, sets, exact)
    assert Status.INVALID in found.status

    # The guarantee, which rounding may not break.
    truth, honest, tolerance = honest_rows(program, rng)
    values, status, _ = program.decode(honest)
    assert np.isin(status, [Status.OK, Status.AMBIGUOUS]).all()
    errors = abs(values - truth)[status == Status.OK]
    if options.get("circular"):
        errors = np.minimum(errors, np.ptp(options["bounds"]) - errors)
    assert errors.max() <= 6 * tolerance + 4 * program.rounding


@pytest.mark.parametrize("real", ["double", "float"])
def test_the_statuses_of_the_manual(real, tmp_path):
    program = Program(tmp_path, case((300, 500, 700), 2, None, 12, type=real))
    rows = [
        [[108, 209], [92, 399], [397, 507]],
        [[128, 209], [92, 399], [397, 507]],
        [[0, 100], [0, 200], [0, 100]],
        [[108, 209], [92, np.nan], [397, 507]],
    ]
    values, status, residual = program.decode(np.array(rows))
    assert status.tolist() == [Status.OK, Status.NO_SOLUTION, Status.AMBIGUOUS, Status.INVALID]
    assert (values[0].round().tolist(), residual[0]) == ([1099, 1905], 8.5)


@pytest.mark.parametrize("real", ["double", "float"])
@pytest.mark.parametrize(("min_hits", "wanted"), [(3, Status.INVALID), (2, Status.OK)])
def test_a_missing_reading_is_never_taken_for_a_number(real, min_hits, wanted, tmp_path):
    """The signaling NaN would raise a flag, which host.c checks, in any arithmetic."""
    program = Program(
        tmp_path, case((300, 500, 700), 1, (0, 1400), 5, min_hits=min_hits, type=real)
    )
    lost = np.array([np.nan, -np.nan, np.inf, -np.inf, np.inf], program.dtype)
    lost.view(f"u{lost.itemsize}")[-1] += 1
    rows = np.full((4, len(lost), 3), [100, 0, 300], program.dtype)
    for k in range(3):
        rows[k, :, k] = lost
    values, status, _ = program.decode(rows.reshape(-1, 3, 1))
    assert status.tolist() == [wanted] * 15 + [Status.OK] * 5
    np.testing.assert_allclose(values[status == Status.OK], 1000, atol=1e-3)


@pytest.mark.parametrize("min_hits", [32, 31])
def test_close_values_do_not_try_every_pairing(min_hits, tmp_path):
    """Each of these rows fits up to 2^31 pairings."""
    options = {**EXPORTS["pair, 32 channels, double"], "min_hits": min_hits}
    program, rng = Program(tmp_path, options), np.random.default_rng(0)
    moduli = np.array(options["moduli"])[:, None]
    truth = rng.uniform(100, 390000, (12, 1)) + np.outer(np.arange(12), [0, 1])
    sets = (truth[:, None, :] + rng.uniform(-7, 7, (12, 32, 2))) % moduli
    exact = truth.round()[:, None, :] % moduli
    found = assert_as_in_python(program, np.concatenate([sets, exact, sets[..., [0, 0]]]))
    assert found.ok.all()
    np.testing.assert_allclose(found.values[:24], np.concatenate([truth, truth]), rtol=0, atol=7)
    assert program.steps < 10**6


def test_float_unfolds_a_reading_over_many_moduli(tmp_path):
    """A reference reading that is not reduced puts the fine channels 200 moduli away."""
    moduli, rng = 1920 / np.array([[2], [13], [50], [44], [33]]), np.random.default_rng(0)
    program = Program(tmp_path, case(moduli.ravel().tolist(), 1, (-384, 384), 3, type="float"))
    truth = rng.uniform(-380, 380, (ROWS, 1))
    sets = (truth[:, None] + rng.uniform(-3, 3, (ROWS, 5, 1))) % moduli
    sets[:, 0] -= 7 * 960
    np.testing.assert_allclose(program.decode(sets).values, truth, rtol=0, atol=3)


def test_float_misses_a_reading_that_its_rounded_modulus_cannot_reduce(tmp_path):
    program = Program(tmp_path, case((0.3, 0.5, 0.7), 1, (0, 10), 0.01, type="float"))
    rows = np.array([[0.1, 0.0, 0.3], [9.1, 0.0, 0.3], [0.1 + 0.3 * 2**20, 0.0, 0.3]])
    values, status, _ = program.decode(rows[..., None])
    assert status.tolist() == [Status.OK, Status.OK, Status.INVALID]
    np.testing.assert_allclose(values[:2], 1, atol=1e-5)


@pytest.mark.parametrize("real", ["double", "float"])
def test_measured_fringes(real, measured, tmp_path):
    with np.load(measured / "fringes" / "plate.npz") as scan:
        moduli, residues = scan["periods"].tolist(), scan["residues_3_steps"]
    residues = residues.reshape(-1, len(moduli), 1)
    program = Program(tmp_path, case(moduli, 1, (0, 1920), "widest", type=real))
    found = assert_as_in_python(program, residues[:: len(residues) // (10 * ROWS) + 1])
    assert found.ok.mean() > 0.5
