"""The work of the search: polynomial in the channels, and no greater for want of a gcd."""

import numpy as np
import pytest
from problems import PRIMES, times

import rgcrt
from rgcrt import Status, _robust
from rgcrt._rows import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODULI = {
    "reals": lambda rng, size: rng.uniform(700, 1000, size),
    "integers": lambda rng, size: rng.choice(np.arange(7000, 10000), size, replace=False),
    "a gcd": lambda rng, size: 20 * rng.choice(np.arange(50, 100), size, replace=False),
}
OPTIONS = {
    "a tolerance": lambda size, error: {"tolerance": error},
    "by row": lambda size, error: {"tolerance": np.full((3, size), error)},
    "sigma": lambda size, error: {"sigma": error / 2},
    "misses": lambda size, error: {"tolerance": error, "min_hits": size - size // 8},
}


@pytest.mark.compiled
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("moduli", MODULI)
@pytest.mark.parametrize("size", [8, 32])
@pytest.mark.parametrize(("count", "turns"), [(1, 1000), (2, 100)])
def test_many_channels_over_wide_bounds_stay_compiled(
    count, turns, size, moduli, options, monkeypatch
):
    prepared = []

    def prepare(*request):
        prepared.append(run.prepare(*request))
        return prepared[-1]

    monkeypatch.setattr(_robust, "prepare", prepare)
    rng = np.random.default_rng(size)
    moduli = MODULI[moduli](rng, size)
    high, error = turns * float(moduli.max()), moduli.min() / 1000
    truth = np.sort(rng.uniform(0, high, (3, 1, count)))
    sets = (truth + rng.uniform(-error, error, (3, size, count))) % moduli[:, None]
    options = OPTIONS[options](size, error) | {"bounds": (0, high)}
    if count == 1:
        found = rgcrt.robust_crt(sets[..., 0], moduli.tolist(), **options)
    else:
        found = rgcrt.robust_generalized_crt(rng.permuted(sets, axis=2), moduli.tolist(), **options)
    assert prepared[-1].routes.compiled
    assert (found.status == Status.OK).all()
    np.testing.assert_allclose(found.values.ravel(), truth.ravel(), rtol=0, atol=error)


def test_twenty_hits_of_twenty_four_harmonics():
    periods = 150 / np.arange(1, 25)
    phases = 2 * np.pi * 37.5 / periods
    phases[[2, 11, 19]] += 2.5
    found = rgcrt.unwrap(phases, periods, bounds=(0, 100), sigma=0.1, min_hits=20)
    assert found.values == pytest.approx(37.5)
    assert np.flatnonzero(~found.used).tolist() == [2, 11, 19]
    assert found.probability > 0.99


def test_two_values_that_are_close_in_every_channel():
    """Every channel can be paired either way, and three may be missed."""
    moduli = times(10, PRIMES[:12])
    sets = np.array([81, 83]) % np.array(moduli)[:, None]
    found = rgcrt.robust_generalized_crt(sets, moduli, bounds=(0, 200), tolerance=2, min_hits=9)
    assert found.status <= Status.AMBIGUOUS
    np.testing.assert_allclose(found.values, [81, 83], rtol=0, atol=2)
