import numpy as np
import pytest
from scipy import integrate, stats

from survpipe.studies.running.analyses import prepare
from survpipe.studies.truths.lookup import Truths
from tests.studies.support import COVARIATES, EXPONENTIAL, NORMAL, TWO_NORMALS, WEIBULL, scenario, summary_of
from tests.support import assert_close

NONE = np.nan
LOGNORMAL = {"family": "lognormal", "location": 2, "scale": 0.5}
GOMPERTZ = {"family": "gompertz", "shape": 0.2, "rate": 0.05}
GAMMA = {"family": "gamma", "shape": 3, "rate": 0.5}
DELAYED = {"family": "piecewise", "breaks": [6], "rates": [0.1, 0.05]}
ARMS = {"a": EXPONENTIAL, "b": {"family": "exponential", "rate": 0.05}}
PH, AFT = ({"model": model, "covariates": COVARIATES} for model in ("ph", "aft"))
KM = {"method": "kaplan_meier"}
POISSON, COUNT = {"family": "poisson", "mean": 3}, stats.poisson(3)
# The survival of the two ARMS at time 10.
FAST, SLOW = np.exp(-1), np.exp(-0.5)
THREE_AND_FOUR = {"a": ARMS["a"] | {"size": 3}, "b": ARMS["b"] | {"size": 4}}
HALVING = {"values": [0, 1], "coefficient": -np.log(2)}
FROM_FIVE = {"censoring": {"entry": {"family": "uniform", "minimum": 5, "maximum": 8}}}


def uniform(minimum, maximum):
    return {"family": "uniform", "minimum": minimum, "maximum": maximum}


def fit(method, formula=None, **options):
    return {"method": method, **({"formula": formula} if formula else {}), **options}


def one(law):
    return {"populations": {"a": law}}


@pytest.mark.parametrize(
    ("analysis", "settings", "expected"),
    [
        (
            fit("parametric", family="weibull"),
            {"censoring": {"share": 0.5}},
            {
                "location": np.log(10),
                "log_scale": -np.log(2),
                "shape": 2,
                "quantile_0.5": 10 * np.log(2) ** 0.5,
            },
        ),
        (fit("parametric", family="weibull"), one(EXPONENTIAL), {"shape": 1, "survival_10": np.exp(-1)}),
        (fit("parametric", family="gamma"), one(EXPONENTIAL), {"shape": 1, "rate": 0.1}),
        (fit("parametric", family="weibull", shape=3), {}, {"location": NONE}),
        (fit("parametric", family="weibull", shape=2), {}, {"characteristic_life": 10}),
        (fit("parametric", family="lognormal"), {}, {"location": NONE, "quantile_0.5": NONE}),
        (
            fit("parametric", family="lognormal", truth={"location": 3}),
            {},
            {"location": 3, "log_scale": NONE},
        ),
        (fit("parametric", family="weibull"), PH, {"shape": NONE}),
        (fit("parametric", family="weibull"), {"populations": ARMS}, {("all", "shape"): NONE}),
        (
            fit("parametric", family="weibull", group="population", truth={"a": {"shape": 7}}),
            {"populations": ARMS},
            {("a", "shape"): 7, ("b", "shape"): 1, ("b", "characteristic_life"): 20},
        ),
        (fit("cox", "x + z + x:z"), PH, {"x": 0.5, "z": -0.8, "x:z": 0}),
        (fit("cox", "I(x / 10) + C(z)"), AFT, {"I(x / 10)": -10, "C(z)[T.1]": 1.6}),
        (fit("cox", "scale(x) + z"), PH, {"scale(x)": NONE, "z": -0.8}),
        (fit("cox", "x"), PH, {"x": NONE}),
        (fit("cox", "x", strata="z"), PH, {"x": 0.5}),
        (fit("cox", "x + z"), AFT | one(LOGNORMAL), {"x": NONE}),
        (fit("cox", "population"), {"populations": ARMS}, {("all", "population[T.b]"): -np.log(2)}),
        (
            fit("cox", "population"),
            {"populations": {**ARMS, "b": DELAYED}},
            {("all", "population[T.b]"): NONE},
        ),
        (fit("aft", "x + z"), PH, {"Intercept": np.log(10), "x": -0.25, "log_scale": -np.log(2)}),
        (fit("aft", "x + z", family="lognormal"), PH | one(LOGNORMAL), {"x": NONE, "log_scale": NONE}),
        (fit("parametric_ph", "x + z"), AFT, {"Intercept": np.log(0.01), "x": -1, "log_shape": np.log(2)}),
        (
            fit("pla", family="normal"),
            {"populations": TWO_NORMALS},
            {("b", "log_scale"): np.log(2), ("b", "proportion"): 0.5},
        ),
        (fit("pla", family={"a": "normal", "b": "gumbel"}), {"populations": TWO_NORMALS}, {"location": NONE}),
        (KM, one(EXPONENTIAL), {"restricted_mean_1e+06": 10, "restricted_mean_5": -10 * np.expm1(-0.5)}),
        (KM, one(NORMAL), {"restricted_mean_0": -stats.norm.pdf(0), "quantile_0.1": stats.norm.ppf(0.1)}),
        (KM, one(DELAYED), {"survival_10": np.exp(-0.8), "quantile_0.5": 6 + (np.log(2) - 0.6) / 0.05}),
        (KM, one({**DELAYED, "rates": [0.1, 0]}) | {"censoring": {"time": 9}}, {"quantile_0.5": NONE}),
        (KM, one({"family": "poisson", "mean": 3}), {"quantile_0.5": 3, "survival_0": -np.expm1(-3)}),
        (
            {**KM, "start_time": 5},
            one(EXPONENTIAL),
            {"survival_15": np.exp(-1), "quantile_0.5": 5 + 10 * np.log(2)},
        ),
        (KM, {"populations": ARMS}, {("all", "survival_10"): (np.exp(-1) + np.exp(-0.5)) / 2}),
        (
            {**KM, "group": "population"},
            {"populations": ARMS},
            {("b vs a", "survival_difference_10"): np.exp(-0.5) - np.exp(-1)},
        ),
        (fit("compare_families"), {}, {("weibull", "shape"): 2, ("lognormal", "location"): NONE}),
        (fit("parametric", family="weibull", threshold=3), one({**WEIBULL, "threshold": 3}), {"shape": 2}),
        (fit("parametric", family="weibull", threshold=1), {}, {"shape": NONE}),
        (fit("hazard"), {}, {"hazard_5": 0.1}),
        (
            {**KM, "group": "arm"},
            {"size": None, "populations": THREE_AND_FOUR, "covariates": {"arm": {"values": [0, 1]}}},
            {("0", "survival_10"): FAST / 2 + SLOW / 2, ("1", "survival_10"): FAST / 3 + 2 * SLOW / 3},
        ),
        (
            KM,
            one(EXPONENTIAL) | {"size": 3, "model": "ph", "covariates": {"arm": HALVING}},
            {"survival_10": 2 * FAST / 3 + SLOW / 3},
        ),
        (
            KM,
            one(EXPONENTIAL) | FROM_FIVE,
            {"survival_15": FAST, "quantile_0.5": 5 + 10 * np.log(2), "restricted_mean_15": 15 - 10 * FAST},
        ),
        ({**KM, "start_time": 2}, one(EXPONENTIAL) | FROM_FIVE, {"restricted_mean_15": 13 - 10 * FAST}),
        (fit("nelson_aalen"), one(EXPONENTIAL) | FROM_FIVE, {"cumulative_hazard_15": 1}),
        (fit("parametric"), one(EXPONENTIAL) | FROM_FIVE, {"survival_10": FAST}),
        (
            fit("aalen_johansen"),
            {"populations": ARMS} | FROM_FIVE,
            {("b", "incidence_15"): (1 - SLOW) / (1 + np.exp(-0.25))},
        ),
        (
            fit("aalen_johansen", group="arm"),
            {"populations": ARMS, "model": "ph", "covariates": {"arm": HALVING}},
            {("1, a", "incidence_10"): (1 - SLOW) / 2, ("a", "incidence_10"): NONE},
        ),
        (
            KM,
            {"populations": {"a": uniform(0, 1), "b": uniform(2, 3)}},
            {("all", "quantile_0.5"): NONE, ("all", "quantile_0.75"): 2.5, ("all", "quantile_0.49"): 0.98},
        ),
        (
            fit("nelson_aalen"),
            one(POISSON),
            {"cumulative_hazard_4": sum(COUNT.pmf(range(5)) / COUNT.sf(range(-1, 4)))},
        ),
        (fit("life_table"), one(POISSON), {"survival_3": COUNT.sf(2)}),
        (fit("life_table", closed="right"), one(POISSON), {"survival_3": COUNT.sf(3)}),
        (fit("hazard"), one(POISSON), {"hazard_2.5": NONE}),
        (KM, one(POISSON), {"restricted_mean_9": COUNT.sf(range(9)).sum()}),
    ],
)
def test_truths_have_their_closed_forms(analysis, settings, expected):
    truths = Truths(prepare(scenario(analysis, **settings))[0])
    got = [truths(*key) if isinstance(key, tuple) else truths("a", key) for key in expected]
    assert_close(got, list(expected.values()))


def test_a_curve_averages_over_the_covariates():
    def survival(z):
        return integrate.quad(lambda x: np.exp(-np.exp(0.5 * x - 0.8 * z)) * stats.norm.pdf(x), -9, 9)[0]

    pooled, grouped = (Truths(prepare(scenario({**KM, "group": group}, **PH))[0]) for group in (None, "z"))
    assert_close(pooled("a", "survival_10"), 0.6 * survival(0) + 0.4 * survival(1), rtol=2e-4)
    assert_close(grouped("1", "survival_10"), survival(1), rtol=2e-4)


@pytest.mark.parametrize("allocation", ["fixed", "random"])
@pytest.mark.parametrize("arms", [[0, 1], np.linspace(0, 1, 100).tolist()])
def test_a_place_that_is_hard_to_fill_stands_for_more_of_the_population(allocation, arms):
    rates = np.outer([0.1, 0.05], np.exp(1.5 * np.array(arms)))
    enters = 0.2 / (0.2 + rates)
    weights = 1 / (enters if allocation == "fixed" else np.tile(enters.mean(axis=0), (2, 1)))
    alive = weights * np.exp(-3 * rates)
    settings = {"size": 200, "populations": ARMS, "allocation": allocation, "model": "ph"}
    settings["covariates"] = {"arm": {"values": arms, "coefficient": 1.5}}
    settings["censoring"] = {"entry": {"family": "exponential", "rate": 0.2}}

    def truth(analysis, *term):
        return Truths(prepare(scenario(analysis, **settings))[0])(*term)

    got = [
        truth(KM, "all", "survival_3"),
        truth({**KM, "group": "arm"}, "1", "survival_3"),
        truth({**KM, "group": "population"}, "b", "survival_3"),
        truth(fit("aalen_johansen"), "a", "incidence_3"),
    ]
    parts = [np.s_[:], np.s_[:, -1], np.s_[1]]
    expected = [alive[part].sum() / weights[part].sum() for part in parts]
    assert_close(got, [*expected, (weights - alive)[0].sum() / weights.sum()], rtol=1e-4)


ENTRY = {"entry": {"family": "uniform", "minimum": 0, "maximum": 12}, "share": 0.3}
FIXED_PLACES = {
    "populations": {"a": GAMMA, "b": DELAYED},
    "allocation": "fixed",
    "model": "aft",
    "covariates": COVARIATES | {"arm": {"values": [0, 1], "coefficient": 1.5}},
    "censoring": {"entry": {"family": "gamma", "shape": 0.5, "rate": 0.1}},
}
DOUBLE = {"left": EXPONENTIAL, "right": EXPONENTIAL}
VISITS = {"visits": {"times": [3, 6, 9, 12], "attendance": 0.7, "jitter": 1}, "time": 11}


@pytest.mark.parametrize(
    ("analysis", "settings"),
    [
        (fit("parametric", family="weibull"), {"censoring": DOUBLE}),
        (fit("parametric", family="weibull"), {"censoring": VISITS}),
        (fit("parametric", family="weibull"), {"censoring": VISITS | {"entry": ENTRY["entry"]}}),
        (fit("parametric", family="generalized_gamma"), one(GAMMA) | {"size": 4000}),
        (fit("aft", "x + z", family="gamma"), AFT | one(GAMMA) | {"size": 4000}),
        (fit("aft", "x + z", family="generalized_gamma"), PH | {"size": 4000}),
        (fit("aft", "x + z", family="normal"), AFT | one(NORMAL)),
        (fit("parametric_ph", "x + z", family="gompertz"), PH | one(GOMPERTZ) | {"censoring": ENTRY}),
        (fit("parametric_ph", "x + z + population", family="exponential"), AFT | {"populations": ARMS}),
        (fit("rank_regression", "x + z"), PH | {"size": 500}),
        (fit("cox", "x + z", strata="population"), PH | {"populations": {"a": GAMMA, "b": DELAYED}}),
        (fit("pla"), {"populations": ARMS, "allocation": "fixed", "censoring": ENTRY, "size": 5000}),
        (fit("aalen_johansen", times=[9]), {"populations": ARMS, "censoring": {"share": 0.3}}),
        ({**KM, "times": [9], "horizon": 12, "start_time": 4, "group": "z"}, PH | {"censoring": ENTRY}),
        ({**KM, "horizon": 12, "group": "population", "strata": "z"}, PH | {"populations": ARMS}),
        (fit("nelson_aalen", times=[9]), AFT | {"populations": ARMS}),
        ({**KM, "times": [9], "horizon": 12, "probabilities": [0.5], "group": "z"}, FIXED_PLACES),
        (fit("aalen_johansen", times=[9], group="arm", start_time=2), FIXED_PLACES),
    ],
)
def test_a_large_sample_finds_the_truth(analysis, settings):
    rows = summary_of(scenario(analysis, **{"size": 20_000, **settings}), 1).tables["performance"]
    rows = rows[rows["term"] != "test"]
    assert rows["truth"].notna().all()
    assert (rows["bias"].abs() < rows["width"]).all()
