"""`sigma` and `probability`, against a dense grid and against how often they are right."""

import functools
import itertools

import numpy as np
import pytest
from problems import PAPER, assert_same

from rgcrt import Status, robust_crt, robust_generalized_crt

WILD, JUNK = 0.05, 0.001  # the documented priors
FRINGES, UNRELATED = (42, 45, 48), (31.4, 27.18, 44.72, 37.42)


def simulate(rows, count, moduli, bounds, sigma, misses=0, lost=0.0):
    """Values anywhere in the bounds, with Gaussian errors, and as many wild readings as allowed."""
    rng, shape = np.random.default_rng(0), (rows, len(moduli), count)
    truth = np.sort(rng.uniform(*bounds, (rows, count)))
    sets = truth[:, None] + rng.normal(size=shape) * np.asarray(sigma)[..., None]
    wild, gone = rng.random(shape) < WILD, np.zeros(shape, bool)
    gone[np.arange(rows), 1, rng.integers(count, size=rows)] = rng.random(rows) < lost
    while (excess := (wild | gone).sum(axis=1, keepdims=True) > misses).any():
        wild = np.where(excess, rng.random(shape) < WILD, wild)
    sets = np.where(wild, rng.uniform(0, 1e6, shape), sets) % np.c_[list(moduli)]
    return truth, np.sort(np.where(gone, np.nan, sets))


def decode(sets, moduli, **options):
    if sets.shape[-1] == 2:
        return robust_generalized_crt(sets, moduli, **options)
    estimate = robust_crt(sets[..., 0], moduli, **options)
    return estimate._replace(values=estimate.values[:, None])


def grid_over(bounds, points):
    return bounds[0] + (np.arange(points) + 0.5) * (bounds[1] - bounds[0]) / points


def likelihood(readings, moduli, sigma, misses, grid):
    """Of each value on the grid, for one reading in each channel. It uses nothing of rgcrt."""
    by_misses = [np.ones_like(grid), *[np.zeros_like(grid)] * misses]
    for reading, modulus, spread in zip(readings, moduli, sigma, strict=True):
        hit, miss = 0, 1
        if not np.isnan(reading):
            errors = (reading - grid) % modulus + modulus * np.arange(-2, 2)[:, None]
            density = (
                np.exp(-((errors / spread) ** 2) / 2).sum(axis=0) / spread / np.sqrt(2 * np.pi)
            )
            hit, miss = (1 - WILD * bool(misses)) * density, WILD / modulus
        by_misses = [a * hit + b * miss for a, b in zip(by_misses, [0, *by_misses], strict=False)]
    return sum(by_misses)


def posterior_near(values, sets, moduli, sigma, misses, grid):
    """The share of the posterior within half the smallest modulus of `values`."""
    near = [abs(grid - value) < min(moduli) / 2 for value in values]
    right = total = 0
    for pairing in itertools.product(*[itertools.permutations(pair) for pair in sets]):
        sides = [likelihood(side, moduli, sigma, misses, grid) for side in np.transpose(pairing)]
        total += np.prod([side.sum() for side in sides])
        if len(values) == 1:
            right += sides[0] @ near[0]
        else:  # ascending pairs only: the others are counted under the mirrored pairing
            below = np.cumsum(sides[0] * near[0]) - sides[0] * near[0] / 2
            right += 2 * below @ (sides[1] * near[1])
    prior = (1 - JUNK) / len(grid) ** len(values) / len(values) ** len(moduli)
    junk = JUNK / np.prod(np.where(np.isnan(sets), 1, np.c_[list(moduli)]))
    return prior * right / (prior * total + junk)


@pytest.mark.parametrize(
    ("count", "moduli", "bounds", "sigma", "misses"),
    [
        (1, FRINGES, (0, 1920), (0.8, 0.86, 0.92), 0),
        (1, PAPER, (-900, 4000), (10, 25, 50), 0),
        (1, UNRELATED, (0, 400), (1.5, 1, 2, 1), 1),
        (1, UNRELATED, (0, 200), (2, 2, 2, 2), 2),
        (2, PAPER, (0, 2200), (20, 25, 30), 0),
        (2, UNRELATED[:3], (0, 100), (1.5, 1, 2), 1),
    ],
    ids=str,
)
def test_the_probability_is_the_posterior_on_a_dense_grid(count, moduli, bounds, sigma, misses):
    _, sets = simulate(24 // count, count, moduli, bounds, sigma, misses, lost=0.3 * bool(misses))
    estimate = decode(sets, moduli, bounds=bounds, sigma=sigma, min_hits=len(moduli) - misses)
    grid = grid_over(bounds, int(4 * np.ptp(bounds) / min(sigma)))
    expected = [
        posterior_near(values, row, moduli, sigma, misses, grid)
        for values, row in zip(estimate.values, sets, strict=True)
    ]
    assert min(expected) < 0.9
    np.testing.assert_allclose(estimate.probability, expected, rtol=0, atol=0.01)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("count", "moduli", "bounds", "sigma", "misses"),
    [
        (1, FRINGES, (0, 1920), (0.8, 0.86, 0.92), 0),
        (1, PAPER, (0, 10500), "by row", 0),
        (1, UNRELATED, (0, 400), (1.5, 1, 2, 1), 1),
        (2, PAPER, (0, 2200), (20, 25, 30), 0),
    ],
    ids=str,
)
def test_the_probability_is_calibrated(count, moduli, bounds, sigma, misses):
    rows = 20_000
    if sigma == "by row":
        sigma = np.random.default_rng(1).uniform(10, 40, (rows, len(moduli)))
    truth, sets = simulate(rows, count, moduli, bounds, sigma, misses, lost=0.3 * misses)
    estimate = decode(sets, moduli, bounds=bounds, sigma=sigma, min_hits=len(moduli) - misses)
    right = (abs(estimate.values - truth) < min(moduli) / 2).all(axis=1)
    assert ((estimate.probability >= 0) & (estimate.probability <= 1)).all()
    bands = np.digitize(estimate.probability, [0.6, 0.8, 0.9, 0.99])
    for band in range(5):
        assert (bands == band).sum() > 500
        assert abs((estimate.probability - right)[bands == band].mean()) <= 0.04


SHARP = [
    (1, FRINGES, (0, 1920), 0.07, 0),
    (1, UNRELATED, (-100, 400), 0.1, 1),
    (2, PAPER, (0, 2200), 3, 0),
    (2, UNRELATED, (0, 100), 0.2, 1),
]


@pytest.mark.parametrize(("count", "moduli", "bounds", "sigma", "misses"), SHARP, ids=str)
def test_junk_takes_over_as_the_errors_grow(count, moduli, bounds, sigma, misses):
    rows, sigmas = 24 // count, [sigma] * len(moduli)
    spread = np.linspace(1, 5, rows)[:, None] * sigmas
    _, sets = simulate(rows, count, moduli, bounds, spread, misses, lost=0.3 * misses)
    estimate = decode(sets, moduli, bounds=bounds, sigma=sigma, min_hits=len(moduli) - misses)
    grid = grid_over(bounds, int(2 * np.ptp(bounds) / sigma))
    expected = [
        posterior_near(values, row, moduli, sigmas, misses, grid)
        for values, row in zip(estimate.values, sets, strict=True)
    ]
    assert min(expected) < 0.5 < 0.99 < max(expected)
    np.testing.assert_allclose(estimate.probability, expected, rtol=0, atol=0.01)


@pytest.mark.compiled
@pytest.mark.parametrize(("count", "moduli", "bounds", "sigma", "misses"), SHARP, ids=str)
def test_noise_that_nothing_fits_is_not_sure(count, moduli, bounds, sigma, misses):
    sets = np.random.default_rng(0).random((3000, len(moduli), count)) * np.c_[list(moduli)]
    estimate = decode(sets, moduli, bounds=bounds, sigma=sigma, min_hits=len(moduli) - misses)
    noisy = estimate.status == Status.NOISY
    assert noisy.mean() > 0.7
    assert (noisy & (estimate.probability > 0.99)).mean() <= 0.002
    assert np.median(estimate.probability[noisy]) < 0.01


def test_a_useless_channel_does_not_make_a_row_junk():
    estimate = robust_crt([100, 0, 300, 5], (*PAPER, 1100), bounds=(0, 9000), sigma=[1, 1, 1, 1e9])
    assert estimate.probability > 0.999


@functools.cache
def searched(moduli, bounds, sigma, misses):
    """The truth, its readings, and the likeliest value on a dense grid."""
    truth, sets = simulate(1000, 1, moduli, bounds, sigma, misses)
    grid = grid_over(bounds, int(3 * np.ptp(bounds) / min(sigma)))
    likeliest = [grid[likelihood(row[:, 0], moduli, sigma, misses, grid).argmax()] for row in sets]
    return truth, sets, likeliest


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("moduli", "bounds", "sigma", "misses"),
    [
        (PAPER, (0, 10500), (15, 25, 35), 0),
        ((9.375, 1.875, 1.25), (0, 18.75), (0.75, 0.15, 0.1), 0),
        (UNRELATED, (0, 400), (1.5, 1, 2, 1), 1),
        (UNRELATED, (0, 400), (1.5, 1, 2, 1), 2),
    ],
    ids=str,
)
def test_gross_errors_are_as_few_as_on_a_dense_grid(moduli, bounds, sigma, misses):
    truth, sets, likeliest = searched(moduli, bounds, sigma, misses)
    found = decode(sets, moduli, bounds=bounds, sigma=sigma, min_hits=len(moduli) - misses).values
    ours, its = ((abs(v - truth[:, 0]) > min(moduli) / 2).sum() for v in (found[:, 0], likeliest))
    assert its >= 30
    assert ours <= 1.1 * its


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("by_row", [False, True])
def test_sigma_stands_for_weights_and_a_tolerance_of_four_sigmas(count, by_row):
    sigma = np.random.default_rng(0).uniform(2, 8, (30, 3) if by_row else 3)
    _, sets = simulate(30, count, PAPER, (0, 2000), 3 * sigma)
    for tolerance, same in ((None, 4 * sigma), (9, 9)):
        found = decode(sets, PAPER, bounds=(0, 2000), sigma=sigma, tolerance=tolerance)
        expected = decode(sets, PAPER, bounds=(0, 2000), weights=sigma**-2, tolerance=same)
        assert_same(found, expected, atol=1e-9)
        assert {Status.OK, Status.NOISY} <= set(found.status.tolist())
        assert expected.probability is None


def test_each_period_in_the_bounds_takes_its_share():
    found = [robust_crt([100, 0, 300], PAPER, bounds=(0, n * 10500), sigma=1) for n in (1, 2, 5)]
    assert [float(estimate.probability) for estimate in found] == pytest.approx(
        [1, 1 / 2, 1 / 5], abs=1e-5
    )


def test_a_circle_is_the_same_all_the_way_round():
    errors, shifts = np.array([31.0, -20.0, 4.0]), np.array([0, 3, 5000, 10490])[:, None]
    estimate = robust_crt((errors + shifts) % PAPER, PAPER, sigma=25, circular=True)
    assert 0.5 < estimate.probability[0] < 0.99
    np.testing.assert_allclose(estimate.probability, estimate.probability[0], rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-90, 1e-6, 1e90])
def test_the_probability_has_no_unit(scale):
    readings, moduli = np.array([131.0, 480.0, 304.0, 250.0]), np.array([*PAPER, 1100.0])

    def chance(unit):
        options = {"bounds": (0, 5000 * unit), "sigma": 25 * unit, "min_hits": 3}
        return float(robust_crt(readings * unit, moduli * unit, **options).probability)

    assert 0.1 < chance(1) < 0.99
    assert chance(scale) == pytest.approx(chance(1), rel=1e-4)


def test_a_row_with_no_answer_has_no_probability():
    rows = [[100, 0, 300], [100, 50, 300], [100, np.nan, 300]]
    estimate = robust_crt(rows, PAPER, sigma=1, guess=False)
    assert estimate.status.tolist() == [Status.OK, Status.NO_SOLUTION, Status.INVALID]
    np.testing.assert_allclose(estimate.probability, [1, np.nan, np.nan], atol=1e-5)
