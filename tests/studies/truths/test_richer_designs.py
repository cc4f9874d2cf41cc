"""Causes, frailty, dependent censoring and recurrences, against closed forms and one large sample each."""

import numpy as np
import pytest
from scipy import integrate

from survpipe import InputError
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.running import batch
from survpipe.studies.running.analyses import prepare
from survpipe.studies.running.batch import replay, run_batch
from survpipe.studies.truths.lookup import Truths
from tests.studies.support import EXPONENTIAL, NORMAL, WEIBULL, in_batches, scenario, study, summary_of

ARM = {"model": "ph", "covariates": {"z": {"values": [0, 1], "coefficient": -0.5}}}
CAUSES = ARM | {
    "populations": {},
    "causes": {"wear": WEIBULL, "shock": {**EXPONENTIAL, "coefficients": {"z": 0.4}}},
    "censoring": {"share": 0.2},
}
MODES = CAUSES | {"covariates": {}, "causes": {"wear": WEIBULL, "shock": EXPONENTIAL}}
FINE_GRAY = CAUSES | {"causes": CAUSES["causes"] | {"wear": {**WEIBULL, "incidence": 0.4}}}
CLUSTERS = ARM | {"frailty": {"variance": 0.5, "cluster_size": 4}, "censoring": {"time": 15}}
RECURRENT = ARM | {
    "recurrent": {"clock": "total"},
    "censoring": {"time": 20, "right": {**EXPONENTIAL, "rate": 0.02}},
}
FRAIL = RECURRENT | {"frailty": {"family": "lognormal", "variance": 0.3}}
COX = {"method": "cox", "formula": "z"}


def truth(analysis, settings, term, population="all"):
    return Truths(prepare(scenario(analysis, **settings))[0])(population, term)


@pytest.mark.parametrize(
    ("analysis", "settings", "known"),
    [
        ({"method": "aalen_johansen", "group": "z", "times": [4, 12]}, CAUSES, 8),
        ({"method": "kaplan_meier", "times": [5], "probabilities": [0.5]}, CAUSES, 2),
        ({"method": "nelson_aalen", "times": [5], "group": "z", "cause": "wear"}, CAUSES, 4),
        ({"method": "aft", "formula": "z", "cause": "wear"}, CAUSES, 3),
        (COX | {"cause": "shock"}, CAUSES, 1),
        ({"method": "kaplan_meier", "times": [8], "probabilities": [0.5], "cluster": "cluster"}, CLUSTERS, 2),
        (COX | {"formula": "z + offset(log_frailty)"}, CLUSTERS, 1),
        (COX | {"strata": "cluster"}, CLUSTERS, 1),
        ({"method": "aalen_johansen", "group": "z", "times": [4, 12]}, FINE_GRAY, 8),
        ({"method": "kaplan_meier", "times": [5], "probabilities": [0.5]}, FINE_GRAY, 2),
        ({"method": "failure_modes", "times": [5], "probabilities": [0.5]}, MODES, 10),
        ({"method": "mcf", "times": [15], "group": "z"}, FRAIL, 3),
        ({"method": "nhpp", "times": [15], "robust": True}, FRAIL, 4),
        (
            {"method": "kaplan_meier", "times": [3], "probabilities": []},
            {
                "populations": {"a": {**NORMAL, "family": "lognormal"}},
                "frailty": {"variance": 5},
                "censoring": {"time": 5},
            },
            1,
        ),
        (COX | {"cluster": "cluster", "frailty": "gamma"}, CLUSTERS, 2),
        (COX | {"frailty": "gamma"}, FRAIL | {"frailty": {"variance": 0.5}}, 2),
        ({"method": "fine_gray", "formula": "z", "cause": "wear"}, FINE_GRAY, 1),
        (COX, FRAIL, 1),
        (COX | {"strata": "episode"}, RECURRENT, 1),
        ({"method": "parametric_ph", "formula": "z"}, RECURRENT, 3),
        ({"method": "nelson_aalen", "times": [15]}, FRAIL, 1),
    ],
)
def test_a_large_sample_finds_the_truth(analysis, settings, known):
    cell = scenario(analysis, **settings, size=12_000)
    truths, rows = Truths(prepare(cell)[0]), run_batch(cell, 0, 1).to_pandas()
    rows["truth"] = [truths(*term) for term in zip(rows["population"], rows["term"], strict=True)]
    rows = rows.dropna(subset="truth")
    assert len(rows) == known
    assert ((rows["estimate"] - rows["truth"]).abs() < rows["upper"] - rows["lower"]).all()


def test_an_incidence_is_the_integral_of_survival_times_the_cause_specific_hazard():
    def density(t, z):
        wear, shock = np.exp(-0.5 * z), 0.1 * np.exp(0.4 * z)
        return wear * t / 50 * np.exp(-wear * (t / 10) ** 2 - shock * t)

    expected = np.mean([integrate.quad(density, 0, 12, (z,))[0] for z in (0, 1)])
    assert truth({"method": "aalen_johansen"}, CAUSES, "incidence_12", "wear") == pytest.approx(
        expected, abs=2e-5
    )


def test_survival_under_a_gamma_frailty_is_its_laplace_transform():
    found = truth({"method": "kaplan_meier", "group": "z"}, CLUSTERS, "survival_10", "0")
    assert found == pytest.approx((1 + 0.5) ** -2, abs=1e-5)


@pytest.mark.parametrize(
    ("analysis", "settings", "term"),
    [
        (COX, CAUSES, "z"),
        ({"method": "fine_gray", "formula": "z", "cause": "wear"}, CAUSES, "z"),
        (COX | {"cause": "wear"}, FINE_GRAY, "z"),
        ({"method": "nelson_aalen", "cause": "wear"}, CAUSES, "cumulative_hazard_5"),
        ({"method": "parametric", "family": "weibull"}, MODES, "shape"),
        (COX, CLUSTERS, "z"),
        (COX | {"strata": "episode"}, FRAIL, "z"),
        (COX, RECURRENT | {"recurrent": {"clock": "gap"}}, "z"),
        ({"method": "kaplan_meier"}, RECURRENT, "survival_5"),
    ],
)
def test_a_model_that_does_not_hold_has_no_truth(analysis, settings, term):
    assert all(np.isnan(truth(analysis, settings, term, population)) for population in ("all", "a"))


def test_a_cluster_shares_its_frailty_and_its_own_covariates():
    covariates = {"site": {**NORMAL, "per_cluster": True}, "age": NORMAL}
    data, _ = replay(scenario(**CLUSTERS | {"covariates": covariates}), 3)
    distinct = data.source.groupby("cluster")[["log_frailty", "site", "age"]].nunique()
    assert distinct.to_numpy().tolist() == [[1, 1, 4]] * 10


def test_the_coefficients_of_censoring_are_its_log_hazard_ratios():
    censoring = {"share": 0.4, "coefficients": {"z": 1}}
    data, _ = replay(scenario(**ARM, censoring=censoring, size=20_000), 0)
    z = data.source["z"].to_numpy(int)
    rates = np.bincount(z, ~data.exact) / np.bincount(z, data.lower)
    assert np.log(rates[1] / rates[0]) == pytest.approx(1, abs=0.08)
    assert (~data.exact).mean() == pytest.approx(0.4, abs=0.012)


def test_censoring_of_the_frail_flatters_kaplan_meier():
    censoring = {"dropout": EXPONENTIAL, "coefficients": {"log_frailty": 1}}
    cell = scenario(
        {"method": "kaplan_meier", "times": [10]}, frailty={"variance": 1}, censoring=censoring, size=500
    )
    row = summary_of(cell, 20).tables["performance"].set_index("term").loc["survival_10"]
    # Those at risk have the mean frailty 1 / (1 + H + the hazard of leaving).
    limit = np.exp(-integrate.quad(lambda t: t / 50 / (1 + (t / 10) ** 2 + 0.1 * t), 0, 10)[0])
    assert row["truth"] == pytest.approx(0.5, abs=1e-5)
    assert abs(row["mean"] - limit) < 3 * row["mean_mcse"] < row["bias"] / 3


def test_gaps_renew_the_law_and_rows_follow_each_other_whatever_the_batches(monkeypatch):
    monkeypatch.setattr(batch, "_CHUNK_VALUES", 200)
    cell = scenario(COX, **ARM, recurrent={"clock": "gap"}, censoring={"time": 400}, size=100)
    data, _ = replay(cell, 1)
    control = data.take((data.source["z"] == 0).to_numpy() & (data.entry < 300))
    assert (control.lower - control.entry).mean() == pytest.approx(5 * np.sqrt(np.pi), rel=0.04)
    assert np.bincount(data.codes("id"), data.lower - data.entry) == pytest.approx(400)
    assert run_batch(cell, 0, 2).to_pandas().equals(in_batches(cell, [0, 1, 2]).to_pandas())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (CAUSES | {"populations": {"a": WEIBULL}}, "populations: `causes` takes their place"),
        (MODES | {"causes": {"a": WEIBULL}}, "causes: name at least two"),
        (MODES | {"causes": {"a": WEIBULL, "b": NORMAL}}, "causes.b: .*no negative times"),
        (CAUSES | {"covariates": {}}, "causes.shock.coefficients.z: there is no such covariate"),
        (CAUSES | {"model": None}, "model: say whether"),
        (CLUSTERS | {"size": 41}, "frailty.cluster_size: it must divide"),
        (CLUSTERS | {"model": "aft"}, "model: a `frailty` multiplies"),
        ({"covariates": {"x": {**NORMAL, "per_cluster": True}}}, "covariates.x.per_cluster: it needs"),
        (ARM | {"censoring": {"coefficients": {"z": 1}}}, "censoring.coefficients: they act on"),
        ({"censoring": {"share": 0.3, "coefficients": {"log_frailty": 1}}}, "log_frailty: there is no such"),
        (RECURRENT | {"censoring": {}}, "censoring: recurrent events need an end"),
        (
            RECURRENT | {"censoring": {"share": 0.2}},
            "censoring.share: it cannot be combined with `recurrent`",
        ),
        (RECURRENT | {"censoring": {"time": 1e4}}, "recurrent: some subjects have too many events"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        scenarios(study(**settings))
