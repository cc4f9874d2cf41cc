"""Hazards where survival is far below the smallest float, against closed forms."""

import numpy as np
import pytest
from scipy import special

from survpipe import distribution
from tests.support import assert_close

TIMES = np.array([3.0, 400.0, 1e7, 1e16, 1e40])


@pytest.mark.parametrize("shape", [0.5, 4, 7])
def test_the_generalized_gamma_as_a_weibull(shape):
    law = distribution("generalized_gamma", mu=0, sigma=1 / shape, Q=1)
    assert_close(law.hazard(TIMES), shape * TIMES ** (shape - 1), rtol=1e-10)


def test_the_generalized_gamma_as_an_inverse_weibull():
    law = distribution("generalized_gamma", mu=0, sigma=1e-9, Q=-1)
    assert_close(law.hazard(TIMES) * TIMES, np.full(5, 1e9), rtol=1e-10)


@pytest.mark.parametrize("q", [0, 1e-20, -1e-20])
def test_the_generalized_gamma_as_a_lognormal(q):
    z = np.log(TIMES) / 1e-5
    law = distribution("generalized_gamma", mu=0, sigma=1e-5, Q=q)
    assert_close(law.hazard(TIMES) * TIMES * 1e-5, np.sqrt(2 / np.pi) / special.erfcx(z / 2**0.5), rtol=1e-10)


def test_a_gamma_of_shape_two():
    assert_close(
        distribution("gamma", shape=2, rate=3).hazard(TIMES), 9 * TIMES / (1 + 3 * TIMES), rtol=1e-10
    )


def test_the_poisson():
    times = TIMES[1:]
    # Each later count is less likely than the one before by mean / count.
    beyond = np.cumprod(5 / (times[:, None] + np.arange(1, 30)), axis=1).sum(axis=1)
    law = distribution("poisson", mean=5)
    assert_close(law.hazard(times), 1 / (1 + beyond), rtol=1e-10)
    assert law.hazard(1e7 + 0.5) == 0
