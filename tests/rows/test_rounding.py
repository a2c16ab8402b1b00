"""The allowance for rounding is a few ulp of the bounds, whatever the moduli or `around` are."""

import math

import numpy as np
import pytest

from rgcrt import Status, robust_crt, robust_generalized_crt

DECIMALS = [
    (11.19, 35.9, 37.3, 10.42, 20.29),
    (0.731, 0.977, 1.013, 1.259),
    (51.7, 57.3, 63.1, 66.7, 69.1, 78.7),
]


def ends_and_middle(high):
    return np.array([0, 1e-6 * high, 0.37 * high, high * (1 - 1e-8), high * (1 - 1e-12)])


@pytest.mark.parametrize("moduli", DECIMALS, ids=str)
@pytest.mark.parametrize("tolerance", [0, 1e-9])
def test_exact_readings_of_decimal_moduli_fit_up_to_the_ends(moduli, tolerance):
    truth = ends_and_middle(100)
    found = robust_crt(truth[:, None] % moduli, moduli, bounds=(0, 100), tolerance=tolerance)
    assert found.ok.all()
    np.testing.assert_allclose(found.values, truth, rtol=0, atol=8 * math.ulp(100))


@pytest.mark.parametrize("moduli", DECIMALS, ids=str)
@pytest.mark.parametrize("count", [1, 2])
def test_decimal_moduli_let_in_no_error_beyond_a_few_ulp(moduli, count):
    sets = np.array([41.7, 77.2][:count]) % np.c_[list(moduli)]
    sets[0] += 2e-9 + 32 * math.ulp(100)
    decode = robust_generalized_crt if count == 2 else robust_crt
    found = decode(sets.squeeze(), moduli, bounds=(0, 100), tolerance=1e-9)
    assert found.status == Status.NOISY


@pytest.mark.parametrize("moduli", [(1, 2**0.5), (0.3, 0.5, 0.7), (math.pi, math.e, 4.1)], ids=str)
def test_exact_readings_fit_however_far_around_is(moduli):
    around = np.array([0, 7, 33, -41, 80, 100, -1234, 1e5, 1e7, 3e9, 1e12])
    truth = around + 0.5
    found = robust_crt(truth[:, None] % moduli, moduli, bounds=(0, 3), around=around, tolerance=0)
    assert found.ok.all()
    np.testing.assert_allclose(found.values, truth, rtol=1e-15, atol=1e-14)
