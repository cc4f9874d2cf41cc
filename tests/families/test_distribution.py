import numpy as np
import pytest
from scipy import integrate, special, stats

from survpipe import InputError, distribution
from survpipe.families import FAMILIES
from tests.support import assert_close, from_r

PAIRS = {
    "weibull": ({"shape": 1.7, "characteristic_life": 3}, stats.weibull_min(1.7, scale=3)),
    "exponential": ({"rate": 0.4}, stats.expon(scale=2.5)),
    "lognormal": ({"location": 1, "scale": 0.7}, stats.lognorm(0.7, scale=np.e)),
    "loglogistic": ({"location": 1, "scale": 0.25}, stats.fisk(4, scale=np.e)),
    "normal": ({"location": 3, "log_scale": 0}, stats.norm(3)),
    "logistic": ({"location": 3, "scale": 2}, stats.logistic(3, 2)),
    "gumbel": ({"location": 3, "scale": 2}, stats.gumbel_l(3, 2)),
    "gamma": ({"shape": 0.6, "rate": 0.5}, stats.gamma(0.6, scale=2)),
    "generalized_gamma": ({"mu": 1, "sigma": 0.2, "Q": -0.5}, stats.gengamma(4, -2.5, scale=np.e * 4**0.4)),
    "gompertz": ({"shape": 0.5, "rate": 0.1}, stats.gompertz(0.2, scale=2)),
    "pareto": ({"shape": 3.5, "minimum": 1.5}, stats.pareto(3.5, scale=1.5)),
    "poisson": ({"mean": 3.2}, stats.poisson(3.2)),
    "threshold_gamma": ({"shape": 3, "rate": 2, "threshold": 0.7}, stats.gamma(3, 0.7, 0.5)),
    "threshold_exponential": ({"rate": 0.5, "threshold": 0.7}, stats.expon(0.7, 2)),
    "threshold_weibull": ({"shape": 2, "location": 1, "threshold": 0.7}, stats.weibull_min(2, 0.7, np.e)),
}
CONTINUOUS = [name for name in PAIRS if name != "poisson"]
TIMES = np.array([1.0, 2.0, 2.5, 4.0, 7.0])


def pair(name):
    return distribution(name, **PAIRS[name][0]), PAIRS[name][1]


@pytest.mark.parametrize("name", FAMILIES)
def test_functions_and_moments_agree_with_scipy(name):
    law, reference = pair(name)
    density = reference.pmf(TIMES) if name == "poisson" else reference.pdf(TIMES)
    at_risk = reference.sf(TIMES) + (density if name == "poisson" else 0)
    assert_close(law.survival(TIMES), reference.sf(TIMES), 1e-11)
    assert_close(law.cdf(TIMES), reference.cdf(TIMES), 1e-11)
    assert_close(law.density(TIMES), density, 1e-11)
    assert_close(law.hazard(TIMES), density / at_risk, 1e-11)
    assert_close(law.quantile([0.01, 0.5, 0.9]), reference.ppf([0.01, 0.5, 0.9]), 1e-11)
    assert_close(law.quantile([0.01, 0.7], upper=True), reference.isf([0.01, 0.7]), 1e-11)
    assert_close([law.mean(), law.variance(), law.moment(3)], [*reference.stats(), reference.moment(3)], 1e-8)
    assert law.survival([-np.inf, np.inf]).tolist() == [1, 0]
    assert np.isnan([law.survival(np.nan), law.quantile(np.nan)]).all()


@pytest.mark.parametrize("name", CONTINUOUS)
def test_residual_life_and_restricted_mean_are_areas_under_the_survival(name):
    law, reference = pair(name)
    with np.errstate(all="ignore"):
        beyond = np.array([integrate.quad(reference.sf, t, np.inf, epsabs=1e-13)[0] for t in TIMES[1:]])
    assert_close(law.mean_residual_life(TIMES[1:]), beyond / reference.sf(TIMES[1:]), 1e-7)
    assert_close(law.restricted_mean(TIMES[1:]), reference.mean() - beyond, 1e-8)
    assert_close(law.mean_residual_life(-200.0), reference.mean() + 200, 1e-9)
    assert_close(law.cumulative_hazard(TIMES), -reference.logsf(TIMES), 1e-9)


def test_poisson_sums_run_over_its_atoms():
    law, reference = pair("poisson")
    k = np.arange(80)
    mass = reference.pmf(k)
    assert_close(law.mean_residual_life(2.5), (mass @ np.maximum(k - 2.5, 0)) / reference.sf(2))
    assert_close(law.restricted_mean(4), mass @ np.minimum(k, 4))
    assert_close(law.cumulative_hazard(2.5), (mass[:3] / reference.sf(k[:3] - 1)).sum())
    assert law.quantile(reference.cdf([0, 3, 9])).tolist() == [0, 3, 9]


@pytest.mark.parametrize("name", CONTINUOUS)
def test_quantiles_invert_both_far_tails(name):
    law, _ = pair(name)
    p = np.array([1e-150, 1e-30, 1e-9])
    assert_close(law.log_survival(law.quantile(p, upper=True)), np.log(p), 1e-10)
    if not FAMILIES[name].has_threshold:
        assert_close(law.family.log_cdf(law.quantile(p), law.theta), np.log(p), 1e-10)


def test_gamma_tails_stay_finite_where_they_underflow():
    tails = from_r("parametric", "gamma_far_tails")
    assert_close(
        distribution("gamma", shape=2.5, rate=1).log_survival([900, 5000, 1e6]), tails["upper"], 1e-11
    )
    sharp, many = distribution("gamma", shape=300, rate=1), distribution("poisson", mean=1500)
    assert_close(sharp.family.log_cdf(np.array([1e-300, 0.01, 2]), sharp.theta), tails["lower"], 1e-11)
    assert_close(distribution("poisson", mean=3).log_survival([10, 400, 2000]), tails["poisson_upper"], 1e-11)
    assert_close(many.family.log_cdf(np.array([0, 10, 900.0]), many.theta), tails["poisson_lower"], 1e-11)


def test_generalized_gamma_agrees_with_flexsurv_on_both_sides_of_zero():
    times = np.array([0.001, 0.5, 2, 9, 60])
    for expected in from_r("parametric", "generalized_gamma_functions"):
        law = distribution("generalized_gamma", mu=1, sigma=0.8, Q=expected["Q"])
        assert_close(law.family.log_density(times, law.theta), expected["log_density"], 1e-9)
        assert_close(law.cdf(times), expected["cdf"], 1e-9, atol=0)
        assert_close(law.survival(times), expected["survival"], 1e-9, atol=0)
        assert_close(law.quantile([0.01, 0.5, 0.99]), expected["quantile"], 1e-9)


def test_residual_life_far_out_and_in_heavy_tails():
    assert_close(distribution("exponential", mean=2).mean_residual_life([0, 1e3, 1e7, 1e12]), [2] * 4, 1e-7)
    assert_close(
        distribution("pareto", shape=1.01, minimum=1).mean_residual_life([5, 1e9]), [500, 1e11], 1e-7
    )
    t = np.array([3.0, 50.0])
    rayleigh = distribution("weibull", shape=2, characteristic_life=1)
    assert_close(rayleigh.mean_residual_life(t), np.sqrt(np.pi) / 2 * special.erfcx(t), 1e-9)
    assert_close(distribution("normal", location=0, scale=1).hazard(1e9), 1e9, 1e-12)


def test_intervals_keep_their_digits_when_narrow_or_remote():
    law = distribution("normal", location=0, scale=1)
    assert_close(law.probability(1, 1 + 2.0**-40), stats.norm.pdf(1) * 2.0**-40, 1e-9, atol=0)
    remote = law.family.log_interval(np.array([50.0, -60.0]), np.array([60.0, -50.0]), law.theta)
    assert_close(remote, [stats.norm.logsf(50)] * 2, 1e-12)


def test_moments_that_do_not_exist_are_infinite():
    assert distribution("loglogistic", location=0, scale=0.6).variance() == np.inf
    assert distribution("pareto", shape=1, minimum=1).mean_residual_life(3) == np.inf
    cured = distribution("gompertz", shape=-0.5, rate=0.2)
    assert cured.mean() == cured.quantile(0.5) == np.inf
    assert_close(cured.survival(np.inf), np.exp(-0.4))


@pytest.mark.parametrize("name", FAMILIES)
def test_draws_follow_the_law_and_the_seed(name):
    law, reference = pair(name)
    draws = law.draw(4000, 7)
    assert (draws == law.draw(4000, np.random.default_rng(7))).all()
    assert np.abs((draws[:, None] <= TIMES).mean(axis=0) - reference.cdf(TIMES)).max() < 0.03


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("weibul", {}, "Did you mean 'weibull'"),
        ("weibull", {"shape": 2, "scale": 1000}, "twice. Give shape and characteristic_life"),
        ("weibull", {"shape": 2}, "lacks a parameter"),
        ("gamma", {"shape": 2, "rat": 1}, "Did you mean 'rate'"),
        ("normal", {"location": 0, "scale": 0}, "scale must be above 0"),
        ("normal", {"location": "0", "scale": 1}, "must be a finite number"),
    ],
)
def test_bad_parameters_are_refused(family, parameters, message):
    with pytest.raises(InputError, match=message):
        distribution(family, **parameters)


def test_a_percentage_is_not_a_probability():
    with pytest.raises(InputError, match="between 0 and 1"):
        distribution("exponential", rate=1).quantile(10)
