import numpy as np
import pytest
from scipy.special import expit, log_expit

from survpipe.likelihood.newton import (
    NO_FINITE_ESTIMATE,
    NOT_CONVERGED,
    Derivatives,
    invert_information,
    maximise,
)


def binomial_logits(successes, trials):
    """Independent binomials, one per parameter, with rows as problems."""
    successes = np.asarray(successes, dtype=float)

    def objective(logit, problems):
        hits, chance = successes[problems], expit(logit)
        loglik = (hits * log_expit(logit) + (trials - hits) * log_expit(-logit)).sum(axis=1)
        curvature = trials * chance * expit(-logit)
        return Derivatives(loglik, hits - trials * chance, curvature[:, :, None] * np.eye(logit.shape[1]))

    return objective


def test_reaches_the_closed_form_from_far_away():
    top = maximise(binomial_logits([[3, 8]], 10), np.array([[20.0, -20.0]]))
    assert top.converged.all()
    assert top.estimate[0] == pytest.approx(np.log([3 / 7, 8 / 2]), abs=1e-12)
    assert np.diag(top.covariance()[0]) == pytest.approx([1 / 2.1, 1 / 1.6], rel=1e-7)


def test_a_parameter_that_runs_to_infinity_leaves_the_other_at_its_estimate():
    top = maximise(binomial_logits([[3, 0]], 10), np.zeros((1, 2)))
    assert top.status[0] == NO_FINITE_ESTIMATE
    assert top.estimate[0, 0] == pytest.approx(np.log(3 / 7), abs=1e-12)


def test_a_problem_does_not_depend_on_its_batch():
    successes = np.random.default_rng(1).integers(0, 11, (40, 2))
    together = maximise(binomial_logits(successes, 10), np.zeros((40, 2)))
    for row in range(40):
        alone = maximise(binomial_logits(successes[[row]], 10), np.zeros((1, 2)))
        assert (alone.estimate[0] == together.estimate[row]).all()
        assert alone.status[0] == together.status[row]


def test_climbs_out_of_a_convex_region():
    def bump(x, problems):
        height = np.exp(-(x[:, 0] ** 2) / 2)
        return Derivatives(height, -x * height[:, None], ((1 - x**2) * height[:, None])[:, :, None])

    top = maximise(bump, np.array([[2.5]]))
    assert top.converged[0]
    assert top.estimate[0, 0] == pytest.approx(0, abs=1e-10)


def test_an_impossible_start_is_not_converged():
    def nowhere(x, problems):
        return Derivatives(np.full(len(x), -np.inf), np.zeros_like(x), np.ones((len(x), 1, 1)))

    assert maximise(nowhere, np.zeros((1, 1))).status[0] == NOT_CONVERGED


def test_singular_information_has_no_inverse():
    inverse = invert_information(np.array([[[1.0, 1.0], [1.0, 1.0]], [[4.0, 0.0], [0.0, 1e-20]]]))
    assert np.isnan(inverse[0]).all()
    assert np.diag(inverse[1]) == pytest.approx([0.25, 1e20])
