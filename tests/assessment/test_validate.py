import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.assessment.validation.predictions import deal_folds
from survpipe.assessment.validation.scores import Outcomes, scores_at
from survpipe.inference.sandwich import Units
from survpipe.pipeline.config.settings import check_values
from tests.support import assert_close, codes, dataset, from_r

COLUMNS = {"time": "time", "status": "status"}
ROWS = {
    "lung": lambda: dataset("lung").assign(status=lambda rows: rows["status"] - 1),
    "gbsg": lambda: dataset("gbsg").rename(columns={"rfstime": "time"}),
    "veteran": lambda: dataset("veteran"),
}


def load(rows, unit=None, **roles):
    return survpipe.load(rows, columns=COLUMNS | roles, event_values=[1], unit=unit)


def relapse_or_death():
    rows = dataset("bmt").eval("time = t2").eval("status = d3 * (2 - d2)")
    return survpipe.load(rows, columns=COLUMNS, event_values=[1, 2])


def halves(name):
    rows = ROWS[name]()
    return rows[::2], rows[1::2]


@pytest.mark.parametrize(
    ("name", "method", "formula", "times"),
    [
        ("lung", "cox", "age + sex", [180, 365]),
        ("gbsg", "cox", "nodes + grade + hormon", [730, 1825]),
        ("veteran", "aft", "karno + celltype", [52, 100]),
    ],
)
def test_scores_with_ties_agree_with_r(name, method, formula, times):
    training, held = map(load, halves(name))
    result = survpipe.validate(held, model=getattr(survpipe, method)(training, formula=formula), times=times)
    expected, scores = from_r("assessment", name), result.tables["scores"]
    for key in ("brier", "null_brier", "auc"):
        assert_close(scores[key], expected[key])
    for key in ("concordance", "concordance_std_error"):
        assert_close(result.summary[key], expected[key])
    # R divides by n - 1, and linearises the Nelson-Aalen curve of censoring.
    assert_close(scores["brier_std_error"], expected["brier_std_error"], rtol=0.02)
    assert not result.warnings


@pytest.mark.parametrize("seed", range(3))
def test_errors_are_the_infinitesimal_jackknife(seed):
    rng = np.random.default_rng(seed)
    time, risk, state = rng.integers(1, 9, 25) * 1.0, rng.integers(1, 6, 25) / 6, rng.integers(0, 3, 25)

    def scores(mass):
        found = scores_at(Outcomes(time, state == 1, state == 0, Units(np.ones(25), None, mass)), risk, 5, 2)
        return np.array([found[key] for key in ("brier", "auc", "brier_std_error", "auc_std_error")])

    slopes = np.array([scores(1 + step) - scores(1 - step) for step in 1e-5 * np.eye(25)]) / 2e-5
    assert_close(scores(np.ones(25))[2:], np.linalg.norm(slopes[:, :2], axis=0))


def test_a_stratified_fit_is_ranked_within_strata():
    rows = ROWS["veteran"]()
    result = survpipe.validate(load(rows), model=survpipe.cox(load(rows), formula="karno", strata="celltype"))
    assert_close(result.summary["concordance"], from_r("assessment", "stratified concordance"))
    assert codes(result) == {"scored_on_own_rows"}


def test_a_count_is_so_many_rows():
    training, held = halves("lung")
    held = held.assign(k=1 + np.arange(len(held)) % 3)
    fit = survpipe.cox(load(training), formula="age + sex")
    for options in ({}, {"folds": 3}):
        counted = survpipe.validate(load(held, count="k"), model=fit, **options)
        repeated = survpipe.validate(load(held.loc[held.index.repeat(held["k"])]), model=fit, **options)
        assert_close(counted.estimates().iloc[:, 2:], repeated.estimates().iloc[:, 2:])
        assert_close(counted.tables["calibration"], repeated.tables["calibration"])


def test_observed_risks_are_kaplan_meier_estimates():
    training, held = (load(rows, group="sex") for rows in halves("lung"))
    result = survpipe.validate(held, model=survpipe.parametric(training, family="weibull"), times=[365])
    curves = survpipe.kaplan_meier(held, times=[365]).tables["landmarks"][::-1]
    assert_close(
        1 - result.tables["calibration"][["observed", "upper", "lower"]],
        curves[["survival", "lower", "upper"]],
    )


def test_cross_validation_undoes_the_flattery_of_noise():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(120, 25))).add_prefix("x")
    formula = " + ".join(rows)
    data = load(rows.assign(time=rng.exponential(size=120), status=1))
    fit = survpipe.cox(data, formula=formula, diagnostics=False)
    apparent, honest = survpipe.validate(data, model=fit), survpipe.validate(data, model=fit, folds=5)
    assert apparent.summary["concordance_lower"] > 0.55
    assert honest.summary["concordance_lower"] < 0.5 < honest.summary["concordance_upper"]
    assert (honest.tables["scores"]["scaled_brier"] < 0).all()
    assert not honest.warnings


@pytest.mark.parametrize(
    ("fitted", "scored"),
    [
        ({"strata": "celltype"}, {}),
        ({}, {"strata": "celltype"}),
        ({"weight": "age"}, {}),
        ({"weight": "age, years"}, {}),
        ({"strata": "cell, type"}, {}),
    ],
)
def test_refits_have_the_fits_roles_and_not_those_of_the_scored_rows(fitted, scored):
    rows = ROWS["veteran"]()
    rows = rows.assign(**{"age, years": rows["age"], "cell, type": rows["celltype"]})
    data = load(rows, **scored)
    fit = survpipe.cox(load(rows, **fitted), formula="karno")
    found = survpipe.validate(data, model=fit, folds=2, times=[50]).tables["scores"]["predicted"]
    first = deal_folds(data, 2, 0) == 0
    survival = [
        survpipe.cox(load(rows[~held], **fitted), formula="karno").survival(rows[held], [50])["survival"]
        for held in (first, ~first)
    ]
    assert_close(found, 1 - pd.concat(survival).mean())


def test_a_fit_with_periods_is_ranked_by_its_risk():
    training, held = map(load, halves("veteran"))
    fit = survpipe.cox(training, formula="karno", periods={"karno": [90]})
    result = survpipe.validate(held, model=fit, times=[60])
    plain = survpipe.validate(held, model=survpipe.cox(training, formula="karno"), times=[60])
    assert result.summary["ranked_by"] == "last_risk"
    assert result.summary["concordance"] == plain.summary["concordance"]


def test_times_that_cannot_be_scored_are_missing_and_said():
    training, held = map(load, halves("gbsg"))
    for fit in (survpipe.cox(training, formula="nodes"), survpipe.aft(training, formula="nodes")):
        result = survpipe.validate(held, model=fit, times=[1, 730, 9000])
        assert result.tables["scores"][["brier", "auc"]].isna().to_numpy().tolist() == [
            [0, 1],
            [0, 0],
            [1, 1],
        ]
        assert codes(result) == {"not_scored"}


def test_rows_with_no_events_have_a_brier_score_and_no_ranking():
    training, held = halves("veteran")
    fit = survpipe.cox(load(training), formula="karno", diagnostics=False)
    result = survpipe.validate(load(held.assign(time=200, status=0)), model=fit, times=[100])
    risk = 1 - fit.survival(held, [100])["survival"]
    assert_close(result.tables["scores"][["brier", "auc"]].iloc[0], [np.mean(risk**2), np.nan])
    assert np.isnan(result.summary["concordance"]) and codes(result) == {"not_scored"}


def test_one_risk_for_all_is_no_better_than_chance():
    training, held = halves("veteran")
    fit = survpipe.cox(load(training), formula="karno", diagnostics=False)
    result = survpipe.validate(load(held.assign(karno=60)), model=fit, times=[100])
    assert_close([result.summary["concordance"], result.tables["scores"]["auc"][0]], [0.5, 0.5])


def test_rows_with_a_missing_covariate_are_left_out():
    training, held = halves("lung")
    result = survpipe.validate(load(held), model=survpipe.cox(load(training), formula="`wt.loss`"))
    assert result.summary["n"] == held["wt.loss"].count() < len(held)
    assert codes(result) == {"rows_dropped"}


def test_what_cannot_be_scored_is_refused():
    training, held = halves("veteran")
    fit = survpipe.cox(load(training, unit="days"), formula="karno")
    refusals = {
        "no column 'karno', which the cox fit needs": (load(held.drop(columns="karno")), fit),
        "in months, but the model was fitted in days": (load(held, unit="months"), fit),
        "late entry": (load(held.assign(start=0.5), entry="start"), fit),
        "not a result of kaplan_meier": (load(held), survpipe.kaplan_meier(load(held))),
        "not 'cox'": (load(held), "cox"),
        "the same `for_each`": (load(held), survpipe.cox(load(training), formula="karno", for_each="trt")),
    }
    for message, (data, model) in refusals.items():
        with pytest.raises(survpipe.InputError, match=message):
            survpipe.validate(data, model=model)


def test_the_fits_cause_is_the_event():
    data = relapse_or_death()
    result = survpipe.validate(data, model=survpipe.cox(data, formula="z8", cause=1), folds=2)
    assert result.summary["events"] == dataset("bmt")["d2"].sum()
    assert codes(result) == {"competing_events"}


@pytest.mark.parametrize("method", ["fine_gray", "absolute_risk"])
def test_a_fit_is_scored_against_its_own_cause_and_the_competing_ones(method):
    data = relapse_or_death()
    fit = getattr(survpipe, method)(data, formula="z8", cause=1)
    with pytest.raises(survpipe.InputError, match="fit predicts '1'"):
        survpipe.validate(data, model=fit, cause=2)
    renamed = data.source.assign(status=data.source["status"].map({0: "well", 1: "relapse", 2: "death"}))
    named = survpipe.load(renamed, columns=COLUMNS, event_values=["relapse", "death"])
    for folds in (None, 2):
        assert_close(
            survpipe.validate(named, model=fit, cause="relapse", folds=folds).tables["scores"],
            survpipe.validate(data, model=fit, folds=folds).tables["scores"],
        )
    assert "competing_events" in codes(survpipe.validate(load(data.source), model=fit))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cx", "Did you mean"),
        ("other/cox", "no dataset 'other'"),
        ("km", "fits no model"),
        ("plain/cox", "default analyses"),
    ],
)
def test_a_config_must_name_a_fit(name, message, tmp_path):
    analyses = {"cox": {"method": "cox", "formula": "age"}, "km": {"method": "kaplan_meier"}}
    plain = {"file": "rows.csv", "columns": COLUMNS}
    datasets = {
        "plain": plain,
        "own": plain | {"analyses": analyses | {"scores": {"method": "validate", "model": name}}},
    }
    with pytest.raises(survpipe.InputError, match=f"datasets.own.analyses.scores.model: .*{message}"):
        check_values({"datasets": datasets}, tmp_path, find_files=False)


def test_a_fit_of_incidence_is_scored_and_averaged_with_its_competing_events():
    rows = dataset("mgus2")
    rows = rows.assign(
        time=rows["ptime"].where(rows["pstat"] == 1, rows["futime"]),
        status=np.where(rows["pstat"], 1, 2 * rows["death"]),
    )
    training, held = (
        survpipe.load(half, columns=COLUMNS, event_values=[1, 2]) for half in (rows[::2], rows[1::2])
    )
    options = {"model": survpipe.fine_gray(training, formula="age + sex", cause=2), "times": [60, 120]}
    scored, expected = survpipe.validate(held, **options), from_r("assessment", "fine gray")
    adjusted = survpipe.standardize(held, vary="age", values=[60], details=False, **options)
    for key in ("brier", "auc"):
        assert_close(scored.tables["scores"][key], expected[key], rtol=1e-5)
    assert_close(adjusted.tables["landmarks"]["incidence"], expected["adjusted"], rtol=1e-5)
    assert not scored.warnings + adjusted.warnings
