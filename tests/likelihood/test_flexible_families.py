"""The analytic derivatives of the spline and cure families, and their batches."""

import numpy as np
import pytest

from survpipe.families import get_family
from survpipe.families.cured import Cured
from survpipe.families.spline import Spline
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample
from tests.support import assert_close

KNOTS = np.log([0.3, 1.5, 3.0, 7.0])
FAMILIES = [
    *(Spline(KNOTS, link) for link in ("hazard", "odds", "normal")),
    *(Cured(get_family(name)) for name in ("weibull", "exponential", "lognormal", "gamma")),
]
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.title)


def every_kind_of_row(rng, shape):
    """Exact, right-, left- and interval-censored rows, some with late entry or right truncation."""
    time = np.where(rng.random(shape) < 0.3, np.inf, 3 * rng.weibull(1.5, shape))
    kind, end = rng.integers(0, 2, shape), rng.uniform(2, 12, shape)
    lower = np.where(time > end, end, np.where(kind, time, np.floor(time)))
    upper = np.where(time > end, np.inf, np.where(kind, time, np.ceil(time)))
    entry = np.where(rng.random(shape) < 0.3, lower * rng.random(shape), 0.0)
    return lower, upper, entry, np.where(rng.random(shape) < 0.2, upper + 2, np.inf)


@every_family
def test_the_likelihood_and_its_derivatives_follow_from_the_familys_functions(family):
    rng = np.random.default_rng(1)
    lower, upper, entry, after = every_kind_of_row(rng, 80)
    # One interval too narrow to subtract its ends, and one union of two intervals.
    lower[:2], upper[:2], entry[:2], after[:2] = [2.0, 1.0], [2.0000001, np.inf], 0.0, np.inf
    weight, region = rng.integers(0, 4, 80) + (np.arange(80) < 2) * 1.0, np.where(np.arange(80) == 1, 0, -1)
    pieces = np.array([[[1.0, 2.0], [5.0, np.inf]]])
    likelihood = Likelihood(family, Sample(lower, upper, weight, entry, after, region, pieces))

    def by_hand(theta):
        each = np.where(
            lower == upper, family.log_density(lower, theta), family.log_interval(lower, upper, theta)
        )
        each[1] = np.logaddexp.reduce(family.log_interval(*pieces[0].T, theta))
        return weight @ (each - family.log_interval(entry, after, theta))

    point, steps = likelihood.origin[0] + 0.1, 1e-4 * np.eye(family.size)
    at = likelihood.derivatives(point[None]).only()
    ahead, behind = (likelihood.derivatives(point + sign * steps) for sign in (1, -1))
    assert_close(at.loglik, by_hand(point), rtol=1e-9)
    assert_close(at.score, (ahead.loglik - behind.loglik) / 2e-4, rtol=1e-5, atol=1e-5)
    assert_close(at.information, (behind.score - ahead.score) / 2e-4, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("family", [FAMILIES[0], FAMILIES[3]], ids=["spline", "cure"])
def test_a_batch_gives_what_each_problem_gives_alone(family):
    rng = np.random.default_rng(2)
    lower, upper, entry, after = every_kind_of_row(rng, (4, 120))
    # The last problem has no plateau.
    upper[-1] = np.where(upper[-1] == np.inf, lower[-1], upper[-1])
    x, sample = rng.normal(size=(120, 1)), Sample(lower, upper, None, entry, after)
    batch = fit_batch(family, sample, x)
    assert batch.converged[:3].all()
    for k in range(4):
        alone = fit_batch(family, sample.take(k), x)
        assert_close(batch.estimate[k], alone.estimate[0], rtol=1e-9)
        assert_close(batch.loglik[k], alone.loglik, rtol=1e-12)


@every_family
def test_a_quantile_inverts_survival(family):
    theta = np.array([-0.5, 2.0, 0.3, 1.5]) if isinstance(family, Spline) else np.full(family.size, -0.7)
    shares = np.array([1e-9, 0.01, 0.3, 0.5, 0.6])
    assert_close(np.exp(family.log_cdf(family.quantile(shares, theta), theta)), shares, rtol=1e-9)
    assert_close(family.quantile(1 - shares[1:], theta, upper=True), family.quantile(shares[1:], theta))
