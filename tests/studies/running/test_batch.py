import numpy as np
import pytest

from survpipe import InputError
from survpipe.core.estimates import NUMBERS
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import takes_fit
from survpipe.studies.running import batch
from survpipe.studies.running.analyses import prepare
from survpipe.studies.running.batch import replay, run_batch
from survpipe.studies.running.estimates import SCHEMA
from tests.studies.support import (
    COVARIATES,
    EXPONENTIAL,
    NORMAL,
    TWO_NORMALS,
    WEIBULL,
    in_batches,
    scenario,
    scenario_of_a_fit,
    scenario_of_events,
)
from tests.support import assert_close

REGRESSION = {"model": "ph", "covariates": COVARIATES}
CENSORED = {"censoring": {"share": 0.3}}
ARMS = {"populations": {"a": WEIBULL, "b": {**WEIBULL, "characteristic_life": 14}}}
LATE = {"censoring": {"entry": EXPONENTIAL, "time": 14, "round_up_to": 0.5}}
VISITS = {"censoring": {"visits": {"times": [4, 8, 12, 16], "jitter": 1}}}
SPARSE = {"size": 6, "censoring": {"share": 0.6}}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(batch, "_CHUNK_VALUES", 500)


def own(name, **options):
    return {"function": f"tests.studies.estimators:{name}", **options}


def estimates(cell, replicates):
    return run_batch(cell, 0, replicates).to_pandas()


@pytest.mark.parametrize(
    ("analysis", "settings"),
    [
        ({"method": "parametric", "family": "weibull", "times": [5]}, CENSORED),
        ({"method": "parametric", "family": "weibull"}, {"size": 3, "censoring": {"share": 0.7}}),
        ({"method": "parametric", "family": "lognormal", "interval": "profile", "sides": "lower"}, VISITS),
        ({"method": "parametric", "family": "exponential", "level": 0.8}, LATE),
        (
            {"method": "parametric", "family": "weibull"},
            {"size": 3, "populations": {"a": {**NORMAL, "location": 1}}},
        ),
        ({"method": "aft", "formula": "x + z"}, REGRESSION | LATE),
        ({"method": "aft", "formula": "x + z", "interval": "small-sample"}, REGRESSION | SPARSE),
        ({"method": "aft", "formula": "x + z"}, REGRESSION | SPARSE),
        (
            {"method": "aft", "formula": "population + offset(x)", "interval": "profile"},
            REGRESSION | ARMS | VISITS,
        ),
        ({"method": "cox", "formula": "x + z"}, REGRESSION | CENSORED),
        ({"method": "cox", "formula": "poly(x, 2, raw=True)", "sides": "upper"}, REGRESSION | CENSORED),
        ({"method": "pla", "sides": "lower", "interval": "profile"}, ARMS | CENSORED),
        ({"method": "kaplan_meier", "times": [0, 5, 15], "conf_type": "log"}, CENSORED),
        (
            {"method": "kaplan_meier", "times": [0, 9]},
            SPARSE | {"populations": TWO_NORMALS, "censoring": {"time": 0}},
        ),
        ({"method": "logrank", "weights": "peto"}, ARMS | CENSORED),
        ({"method": "logrank", "group": "z"}, REGRESSION | SPARSE),
        ({"method": "pla"}, ARMS | CENSORED | {"size": 10}),
        (
            {"method": "lvpla", "family": "normal", "proportions": {"a": 0.3, "b": 0.7}},
            ARMS | {"censoring": {"regions": [[5, 8]]}},
        ),
        ({"method": "cox", "formula": "x + C(z)"}, REGRESSION | SPARSE),
        (
            {"method": "cox", "formula": "z * population + offset(x)", "ties": "breslow"},
            REGRESSION | ARMS | LATE,
        ),
    ],
)
def test_the_batched_form_agrees_with_the_public_function(analysis, settings, monkeypatch):
    cell = scenario(analysis, **settings)
    assert prepare(cell)[0].batched
    got = estimates(cell, 12)
    monkeypatch.setattr("survpipe.studies.running.analyses.batched_fit", lambda *given: None)
    assert not prepare(cell)[0].batched
    expected = estimates(cell, 12)
    assert got.drop(columns=list(NUMBERS)).equals(expected.drop(columns=list(NUMBERS)))
    assert_close(got[list(NUMBERS)], expected[list(NUMBERS)], atol=1e-8)


def test_a_formula_that_learns_from_the_data_is_not_batched():
    assert not prepare(scenario({"method": "cox", "formula": "scale(x)"}, **REGRESSION))[0].batched


def test_batch_boundaries_change_nothing():
    analyses = {"cox": {"method": "cox", "formula": "x + z"}, "noise": own("noise")}
    cell = scenario(analyses=analyses, size=30, censoring={"share": 0.85, "entry": EXPONENTIAL}, **REGRESSION)
    whole, pieces = in_batches(cell, [0, 40]), in_batches(cell, [0, 1, 1, 17, 33, 40])
    assert whole.schema == pieces.schema == SCHEMA
    assert whole.to_pandas().equals(pieces.to_pandas())
    assert 0 < sum(whole["failed"].to_pylist()) < len(whole)
    assert whole["replicate"].to_pylist() == np.repeat(np.arange(40), 3).tolist()


def test_the_data_depend_on_the_seed_and_not_on_the_analyses():
    alone = estimates(scenario(own("first")), 5)
    beside = estimates(scenario(analyses={"vandal": own("vandal"), "fit": own("first")}), 5)
    assert alone["estimate"].tolist() == beside["estimate"][beside["analysis"] == "fit"].tolist()
    assert set(alone["estimate"]).isdisjoint(estimates(scenario(own("first"), seed=2), 5)["estimate"])


def test_a_replay_gives_the_stored_estimates():
    cell = scenario(**CENSORED)
    data, results = replay(cell, 27)
    stored = run_batch(cell, 20, 30).to_pandas().query("replicate == 27")
    assert_close(results["fit"].tables["parameters"]["estimate"], stored["estimate"][:4])
    assert stored["censored_share"].iloc[0] == (~data.exact).mean()
    with pytest.raises(InputError, match="numbered from 0"):
        replay(cell, -1)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_in_a_study(method):
    formula = {"formula": "z"}
    options = {
        **dict.fromkeys(("rank_regression", "aft", "parametric_ph", "cox"), formula),
        "parametric": {"family": "gamma"},
        "compare_families": {"families": ["weibull", "lognormal"]},
        "life_test": {"stresses": {"z": {"law": "exponential", "use": 0}}},
    }
    analysis = {"method": method, **options.get(method, {})}
    design = {"size": 60, **ARMS, **REGRESSION, **CENSORED}
    cell = (
        scenario_of_a_fit(method)
        if takes_fit(method)
        else scenario_of_events(method) or scenario(analysis, **design)
    )
    rows = estimates(cell, 2).query("analysis == 'fit'")
    assert not rows["failed"].all()
    assert (rows.groupby(["population", "term"]).size() == 2).all()


def test_a_function_may_return_several_shapes():
    analyses = {name: own(name) for name in ("first", "frame", "median", "t_interval", "fitted")}
    rows = estimates(scenario(analyses=analyses), 1).set_index(["analysis", "population", "term"])["estimate"]
    time = replay(scenario(), 0)[0].lower
    assert rows["first", "a", "estimate"] == rows["frame", "u", "first"] == time[0]
    assert rows["median", "a", "quantile_0.5"] == np.median(time)
    assert rows["t_interval", "a", "mean"] == time.mean()
    assert rows["fitted", "a", "shape"] > 0


def test_a_failed_fit_keeps_its_rows_and_its_reason():
    cell = scenario(own("fussy"), populations={"a": NORMAL})
    rows = estimates(cell, 20)
    failed = rows[rows["failed"]]
    assert set(rows["term"]) == {"first"}
    assert 0 < len(failed) < len(rows) == 20
    assert failed["estimate"].isna().all()
    assert replay(cell, failed["replicate"].iloc[0])[1]["fit"] == failed["error"].iloc[0]
    assert failed["error"].str.fullmatch("ArithmeticError: .* is positive").all()


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (own("misspelt"), "Did you mean 'std_error'"),
        (own("nothing"), "should return a number"),
        ({"method": "cox", "formula": "1"}, "nothing to estimate"),
    ],
)
def test_an_analysis_without_estimates_says_why(analysis, message):
    assert message in estimates(scenario(analysis), 1)["error"][0]


def test_a_fit_without_its_reference_level_is_not_counted():
    populations = {"a": {**WEIBULL, "proportion": 0.001}, "b": WEIBULL, "c": WEIBULL}
    analyses = {"cox": {"method": "cox", "formula": "population"}, "pla": {"method": "pla"}}
    rows = estimates(scenario(analyses=analyses, populations=populations), 1)
    assert rows["error"].str.contains("changes what the other terms mean").all()


def test_a_warning_flags_a_fit_and_keeps_it():
    analysis = {"method": "lvpla", "family": "normal", "search": "barriers", "barriers": 1}
    rows = estimates(
        scenario(analysis, populations=TWO_NORMALS, censoring={"right": NORMAL, "share": 0.3}), 2
    )
    assert set(rows["warnings"]) == {"not_certified"}
    assert not rows["failed"].any()


@pytest.mark.parametrize("analysis", [{"method": "parametric"}, {"method": "cox", "formula": "x"}])
def test_few_events_count_alike_in_the_batched_form_and_the_public_function(analysis, monkeypatch):
    cell = scenario(analysis, size=20, censoring={"share": 0.85}, **REGRESSION)
    got = estimates(cell, 20)
    monkeypatch.setattr("survpipe.studies.running.analyses.batched_fit", lambda *given: None)
    assert got[["failed", "warnings"]].equals(estimates(cell, 20)[["failed", "warnings"]])
    assert not got["failed"].all()


def test_a_study_flags_an_option_that_changes_nothing():
    cell = scenario({"method": "cox", "formula": "x", "ph_transform": "rank"}, **REGRESSION)
    assert set(estimates(cell, 2)["warnings"]) == {"option_ignored"}
