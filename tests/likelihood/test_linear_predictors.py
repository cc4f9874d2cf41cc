"""Covariates on parameters other than the location."""

import numpy as np
import pytest
from scipy import optimize

from survpipe.families import get_family
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample
from tests.likelihood.test_fit import EVERY_KIND, by_definition
from tests.support import assert_close, dataset


@pytest.mark.parametrize("name", ["weibull", "lognormal", "gamma", "gompertz"])
def test_a_factor_on_every_parameter_gives_the_separate_fits(name):
    rows, family = dataset("veteran"), get_family(name)
    time, second = rows["time"].to_numpy(float), (rows["trt"] == 2).to_numpy()
    upper, factor = np.where(rows["status"] == 1, time, np.inf), 1.0 * second[:, None]
    joint = fit_batch(family, Sample(time, upper), factor, other_covariates={1: factor})
    one, two = (fit_batch(family, Sample(time[arm], upper[arm])) for arm in (~second, second))
    assert_close(joint.loglik, one.loglik + two.loglik, 1e-10)
    assert_close(joint.estimate[0], np.c_[one.estimate[0], two.estimate[0] - one.estimate[0]].ravel(), 1e-5)
    assert_close(np.diag(joint.covariance[0])[[1, 3]], np.diag(one.covariance[0] + two.covariance[0]), 1e-5)


@pytest.mark.parametrize("name", ["weibull", "logistic", "generalized_gamma"])
def test_the_score_is_the_slope_of_the_definition_under_every_kind_of_censoring(name):
    family, x = get_family(name), np.random.default_rng(1).normal(1, 1, (8, 1))
    last = family.size - 1
    estimate = np.array([1.2, 0.1, -0.2, 0.3, 0.15])[: family.size + 2]

    def loglik(at):
        theta = np.c_[at[0] + x @ at[1:2], np.tile(at[2:-1], (8, 1))]
        theta[:, last] += x @ at[-1:]
        return by_definition(family, theta) @ EVERY_KIND.weight

    at = Likelihood(family, EVERY_KIND, x, other_covariates={last: x}).derivatives(estimate[None])
    assert_close(at.loglik, loglik(estimate), 1e-12)
    assert_close(at.score[0], optimize.approx_fprime(estimate, loglik, 1e-8), rtol=0, atol=1e-5)
