import numpy as np
import pytest
from scipy import optimize, stats

from survpipe import distribution
from survpipe.families import FAMILIES, LocationScale, get_family
from survpipe.inference.inference import Inference
from survpipe.inference.profile import profile_interval
from survpipe.inference.wald import Limits
from survpipe.likelihood.diagnosis import fit_warnings
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.rows import row_derivatives
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.solve import Reason
from survpipe.models.parametric.terms import fit_terms
from tests.support import assert_close

INF = np.inf
WEIBULL = get_family("weibull")
SMOOTH = [name for name, family in FAMILIES.items() if not family.has_threshold]

# Exact, right, left, interval, late entry, right truncation, both, and a union cut by late entry.
EVERY_KIND = Sample(
    lower=np.array([3, 4, -INF, 2, 5, 3, 2, 1.0]),
    upper=np.array([3, INF, 2, 6, INF, 3, 4, INF]),
    weight=np.array([1, 2, 1, 3, 1, 1, 2, 2.0]),
    entry=np.array([-INF, -INF, -INF, -INF, 2, -INF, 1, 2]),
    truncated_after=np.array([INF, INF, INF, INF, INF, 7, 8, INF]),
    region=np.array([-1] * 7 + [0]),
    pieces=np.array([[[1, 3], [5, INF], [np.nan, np.nan]]]),
)


def by_definition(family, theta):
    """The rows of EVERY_KIND, each with its own parameters."""

    def beyond(t, row):
        return np.exp(family.log_survival(np.float64(t), theta[row]))

    density = np.exp(family.log_density(np.float64(3), theta))
    return np.log(
        [
            density[0],
            beyond(4, 1),
            1 - beyond(2, 2),
            beyond(2, 3) - beyond(6, 3),
            beyond(5, 4) / beyond(2, 4),
            density[5] / (1 - beyond(7, 5)),
            (beyond(2, 6) - beyond(4, 6)) / (beyond(1, 6) - beyond(8, 6)),
            (beyond(2, 7) - beyond(3, 7) + beyond(5, 7)) / beyond(2, 7),
        ]
    )


def censored(rng, shape, effect=0.0):
    times, ends = rng.weibull(1.5, shape) * np.exp(effect) * 9, rng.exponential(15, shape)
    return Sample(np.minimum(times, ends), np.where(times <= ends, times, INF))


@pytest.mark.parametrize("name", SMOOTH)
def test_derivatives_match_differences_of_the_definition(name):
    family, rng = get_family(name), np.random.default_rng(1)
    covariates, offset = rng.normal(1, 1, (8, 2)), rng.normal(0, 0.1, 8)
    estimate = np.array([-1.5 if name == "gompertz" else 1.2, 0.1, -0.2, 0.2, -0.3])[: family.size + 2]

    def rows(at):
        return by_definition(family, np.c_[at[0] + covariates @ at[1:3] + offset, np.tile(at[3:], (8, 1))])

    def slopes(function, at, step):
        return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (
            2 * step
        )

    likelihood = Likelihood(family, EVERY_KIND, covariates, offset)
    at, weight = likelihood.derivatives(estimate[None]), EVERY_KIND.weight
    assert_close(at.loglik, rows(estimate) @ weight, 1e-12)
    assert_close(likelihood.row_scores(estimate[None])[0], slopes(rows, estimate, 1e-5).T, atol=1e-8)
    assert_close(at.score[0], slopes(rows, estimate, 1e-5) @ weight, atol=1e-8)
    curvature = slopes(lambda x: slopes(rows, x, 1e-4) @ weight, estimate, 1e-4)
    assert_close(-at.information[0], curvature, 1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["normal", "logistic", "gumbel"])
def test_rows_keep_their_digits_in_the_tails(name):
    family = get_family(name)
    lower = np.array([-INF, -90, 35, 35, 1, -3])
    upper = np.array([-80, -80, INF, 36, 1 + 1e-9, 25])
    theta = np.zeros((1, 2))
    rows = row_derivatives(family, Sample(lower, upper), theta)
    assert_close(rows.loglik[0], family.log_interval(lower, upper, theta), 1e-12)
    ahead, behind = (row_derivatives(family, Sample(lower, upper), theta + [h, 0]) for h in (1e-5, -1e-5))  # noqa: RUF005
    assert_close(rows.score[..., 0], (ahead.loglik - behind.loglik) / 2e-5, atol=1e-8)
    assert_close(rows.hessian[..., 0], (ahead.score - behind.score) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["weibull", "lognormal", "gamma", "pareto"])
@pytest.mark.parametrize("slopes", [0, 2])
def test_a_problem_does_not_depend_on_its_batch(name, slopes):
    rng, family = np.random.default_rng(2), get_family(name)
    sample = censored(rng, (12, 23))
    sample.upper[3] = INF
    covariates = rng.normal(size=(12, 23, slopes * (name != "pareto")))
    together = fit_batch(family, sample, covariates)
    assert together.converged.sum() == 11
    for problem in range(12):
        alone = fit_batch(family, sample.take(np.array([problem])), covariates[problem])
        np.testing.assert_array_equal(alone.estimate[0], together.estimate[problem])
        np.testing.assert_array_equal(alone.covariance[0], together.covariance[problem])


@pytest.mark.parametrize("name", ["weibull", "logistic", "gompertz"])
def test_weights_are_repeated_rows_and_zero_drops_one(name):
    rng, family = np.random.default_rng(3), get_family(name)
    sample, weight = censored(rng, 30), rng.integers(0, 3, (4, 30))
    sample.lower[0] = sample.upper[0] = 1e300
    weight[:, 0] = 0
    weighted = fit_batch(family, Sample(sample.lower, sample.upper, weight))
    for problem, counts in enumerate(weight):
        repeated = fit_batch(family, Sample(np.repeat(sample.lower, counts), np.repeat(sample.upper, counts)))
        assert_close(weighted.estimate[problem], repeated.estimate[0], 1e-8)
        assert_close(weighted.covariance[problem], repeated.covariance[0])


def test_a_union_of_no_weight_changes_nothing():
    family, kept = get_family("gamma"), np.arange(8) < 7
    dropped = fit_batch(family, Sample(**{**vars(EVERY_KIND), "weight": 1.0 * kept}))
    absent = fit_batch(
        family, Sample(**{**vars(EVERY_KIND), "weight": None, "region": None}).take(slice(None), slice(7))
    )
    assert_close(dropped.estimate, absent.estimate)


def test_many_rows_reach_the_root_of_the_score_equations():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(60_000, 2)) * [1, 1e-4] + [1e6, 0]
    sample = censored(rng, 60_000, effect=0.3 * (x[:, 0] - 1e6))
    intercept, *slopes, log_scale = fit_batch(WEIBULL, sample, x).estimate[0]
    z = (np.log(sample.lower) - intercept - x @ slopes) / np.exp(log_scale)
    event = sample.lower == sample.upper
    columns = np.c_[np.ones(len(z)), (x - x.mean(axis=0)) / x.std(axis=0), z]
    assert_close((np.exp(z) - event) @ columns, [0, 0, 0, event.sum()], atol=1e-4)


def test_a_fixed_coefficient_is_an_offset():
    rng = np.random.default_rng(5)
    x, sample = rng.normal(50, 10, (80, 2)), censored(rng, 80)
    held, moved = (
        fit_batch(WEIBULL, sample, x, fixed={2: 0.01}),
        fit_batch(WEIBULL, sample, x[:, :1], 0.01 * x[:, 1]),
    )
    assert_close(held.estimate[:, [0, 1, 3]], moved.estimate, 1e-8)
    assert_close(np.diag(held.covariance[0]), np.insert(np.diag(moved.covariance[0]), 2, 0))


def test_a_level_with_no_events_loses_only_its_own_term():
    rng = np.random.default_rng(6)
    sample, age = censored(rng, 80), rng.normal(60, 10, 80)
    level = (sample.upper == INF) & (np.arange(80) < 30)
    fit = fit_batch(WEIBULL, sample, np.c_[age, level])
    rest = fit_batch(WEIBULL, Sample(sample.lower[~level], sample.upper[~level]), age[~level, None])
    assert_close(fit.estimate[0], np.insert(rest.estimate[0], 2, np.nan))
    assert_close(np.diag(fit.covariance[0]), np.insert(np.diag(rest.covariance[0]), 2, np.nan))
    assert_close(
        profile_interval(fit, np.eye(4)[[1]], Limits()), profile_interval(rest, np.eye(3)[[1]], Limits())
    )
    [warning] = fit_warnings(fit, ["Intercept", "age", "level", "log_scale"])
    assert (warning.code, warning.about) == ("no_finite_estimate", "level")


def test_a_perfect_regression_has_no_estimate():
    x = np.arange(6.0)
    fit = fit_batch(WEIBULL, Sample(np.exp(x), np.exp(x)), x[:, None])
    assert not fit.converged[0]
    assert np.isnan(fit.estimate).all()


@pytest.mark.parametrize("name", SMOOTH)
def test_profile_limits_lie_where_the_deviance_is_the_chi_square_point(name):
    family, sample = get_family(name), censored(np.random.default_rng(7), (3, 120))
    if family.discrete:
        sample = Sample(np.ceil(sample.lower), np.ceil(sample.upper))
    fit = fit_batch(family, sample)
    for limits in profile_interval(fit, np.eye(family.size), Limits(0.9)):
        for position in range(family.size):
            held = fit_batch(family, sample, fixed={position: limits[:, position]})
            assert_close(2 * (fit.loglik - held.loglik), [stats.chi2.ppf(0.9, 1)] * 3)


@pytest.mark.parametrize(
    "name", [name for name, family in FAMILIES.items() if isinstance(family, LocationScale)]
)
def test_tiny_samples_either_fit_or_are_degenerate(name):
    fit = fit_batch(get_family(name), censored(np.random.default_rng(8), (500, 3)))
    assert set(fit.reason) <= {Reason.NONE, Reason.NO_EVENTS, Reason.ONE_TIME}
    terms = fit_terms(fit, Inference.of(fit, Limits(interval="profile")))
    assert ((terms.lower < terms.estimate) & (terms.estimate < terms.upper))[fit.converged, :2].all()


def test_pareto_has_its_closed_form_and_exact_limits_for_the_minimum():
    times = distribution("pareto", shape=2, minimum=3).draw((2000, 40), 9)
    fit = fit_batch(get_family("pareto"), Sample(times, times))
    terms = fit_terms(fit, Inference.of(fit, Limits(0.9)))
    first = times.min(axis=1)
    assert_close(terms.estimate, np.c_[1 / np.log(times / first[:, None]).mean(axis=1), first], 1e-9)
    assert ((terms.lower[:, 1] < 3) & (terms.upper[:, 1] > 3)).mean() == pytest.approx(0.9, abs=0.03)


def test_left_censoring_holds_the_pareto_minimum_below_the_first_exact_time():
    times = distribution("pareto", shape=2, minimum=3).draw(60, 10)
    below = times < 4
    fit = fit_batch(get_family("pareto"), Sample(np.where(below, -INF, times), np.maximum(times, 4)))
    shape = 1 / np.log(times[~below] / 4).mean()
    assert_close(np.exp(fit.estimate[0]), [4 * (1 - below.mean()) ** (1 / shape), shape])


def test_the_threshold_is_the_local_maximum_or_else_has_no_estimate():
    laws = [distribution("weibull", shape=shape, characteristic_life=5, threshold=20) for shape in (3, 0.6)]
    times = np.array([law.draw(150, 11) for law in laws])
    fit = fit_batch(get_family("threshold_weibull"), Sample(times, times))
    best = optimize.minimize(
        lambda x: -stats.weibull_min.logpdf(times[0], np.exp(-x[1]), x[2], np.exp(x[0])).sum(),
        laws[0].theta,
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    assert_close(fit.estimate[0], best.x)
    assert fit.reason[1] == Reason.UNBOUNDED_THRESHOLD
    assert np.isnan(fit.estimate[1]).all()
