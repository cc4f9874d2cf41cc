import numpy as np
import pytest
from scipy import integrate, stats

from survpipe.studies.running.analyses import prepare
from survpipe.studies.truths.values import Truths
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


ENTRY = {"entry": {"family": "uniform", "minimum": 0, "maximum": 12}, "share": 0.3}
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
        (fit("nelson_aalen", times=[9]), AFT | {"populations": ARMS}),
    ],
)
def test_a_large_sample_finds_the_truth(analysis, settings):
    rows = summary_of(scenario(analysis, **{"size": 20_000, **settings}), 1).tables["performance"]
    rows = rows[rows["term"] != "test"]
    assert rows["truth"].notna().all()
    assert (rows["bias"].abs() < rows["width"]).all()
