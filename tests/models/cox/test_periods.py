"""Effects by period, against R's survSplit and coxph (scripts/expected/periods.R), and by identities."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.core.errors import InputError
from tests.support import assert_close, codes, dataset, from_r

VETERAN = dataset("veteran").assign(w=lambda rows: 0.5 + rows["age"] % 4, site=lambda rows: rows["age"] % 11)
HEART = dataset("heart").rename(columns={"stop": "time", "event": "status"})
TIMES = [30, 90, 100, 180, 300]
NUMBERS = ["estimate", "std_error", "lower", "upper"]
CASES = {
    "plain": {},
    "breslow": {"ties": "breslow"},
    "robust": {"robust": True},
    "clusters": {"cluster": "site"},
    "weights": {"weight": "w"},
    "strata": {"strata": "celltype"},
    "offset": {"formula": "karno + offset(age / 50)"},
    "on_a_break": {"periods": {"karno": [8, 51]}},
    "two_terms": {"formula": "celltype + karno + age", "periods": {"celltype": [60], "karno": [30, 100]}},
    "counts": {
        "frame": dataset("gbsg").assign(
            time=lambda rows: np.ceil(rows["rfstime"] / 30), k=lambda rows: 1 + rows["age"] % 3
        ),
        "roles": {"count": "k", "strata": "meno"},
        "formula": "hormon + nodes",
        "periods": {"hormon": [24]},
    },
    "late_entry": {
        "frame": HEART,
        "roles": {"entry": "start", "id": "id"},
        "formula": "age + transplant",
        "periods": {"age": [36, 100]},
    },
}


def fit_of(frame=VETERAN, roles=None, **options):
    columns = {"time": "time", "status": "status", **(roles or {})}
    data = survpipe.load(frame, columns=columns, event_values=[1])
    return survpipe.cox(data, **{"formula": "karno + trt", "periods": {"karno": [90, 180]}, **options})


def sameness(fit, test):
    return fit.tables["period_tests"].query("test == @test").iloc[0]


def assert_alike(one, other, tables):
    for name in tables:
        assert_close(*(fit.tables[name].select_dtypes("float") for fit in (one, other)), atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_the_wald_test(name):
    fit, expected = fit_of(**CASES[name]), from_r("periods", name)
    assert not fit.warnings
    for column in ("estimate", "std_error"):
        assert_close(fit.tables["coefficients"][column], expected[column])
    assert_close(fit.summary["loglik"], expected["loglik"])
    assert_close(sameness(fit, "wald")["statistic"], expected["wald"])
    assert ("likelihood_ratio" in set(fit.tables["period_tests"]["test"])) == (
        fit.summary["errors"] == "model"
    )


def test_the_likelihood_ratio_keeps_the_breaks_of_other_terms():
    fit = fit_of(**CASES["two_terms"])
    found = sameness(fit, "likelihood_ratio")
    assert (found["term"], found["df"]) == ("celltype", 3)
    assert_close(found["statistic"], 2 * (fit.summary["loglik"] - from_r("periods", "two_terms_steady")))


def test_the_table_and_the_estimates_name_the_periods():
    fit = fit_of()
    table, names = (
        fit.tables["periods"],
        [f"karno (time {p})" for p in ("up to 90", "90 to 180", "after 180")],
    )
    events = pd.cut(VETERAN.query("status == 1")["time"], [0, 90, 180, np.inf]).value_counts(sort=False)
    assert table[["term", "start", "end"]].to_numpy().tolist() == [
        ["karno", 0, 90],
        ["karno", 90, 180],
        ["karno", 180, np.inf],
    ]
    assert table["events"].tolist() == events.tolist()
    assert_close(table["hazard_ratio"], np.exp(from_r("periods", "plain")["estimate"][:3]))
    assert_close(fit.estimates().set_index("term").loc[names, NUMBERS], table[NUMBERS])
    assert list(fit.covariance) == [*names, "trt"]


@pytest.mark.parametrize("name", ["robust", "clusters", "strata", "late_entry"])
def test_totals_and_rows_are_the_users(name):
    fit, plain = fit_of(**CASES[name]), fit_of(**CASES[name] | {"periods": None})
    for key in ("n", "events", "strata", "errors", "clusters"):
        assert fit.summary.get(key) == plain.summary.get(key)
    assert_close(fit.summary["null_loglik"], plain.summary["null_loglik"])
    for table, column in (("residuals", "line"), ("baseline", "time")):
        assert fit.tables[table][column].tolist() == plain.tables[table][column].tolist()


def test_residuals_and_diagnostics_are_those_of_whole_rows():
    fit, shown = fit_of(ph_transform="identity"), [0, 1, 2, 69, 136]
    for kind in ("martingale", "deviance"):
        assert_close(fit.tables["residuals"][kind][shown], from_r("periods", kind))
    assert_close(fit.residuals("dfbeta").iloc[shown, 1:], from_r("periods", "dfbeta"))
    found = [fit.summary["concordance"], fit.summary["concordance_std_error"]]
    assert_close(found, from_r("periods", "concordance"))
    assert_close(fit.tables["ph_test"]["statistic"], from_r("periods", "ph"))
    assert "linear_predictor" not in fit.tables["residuals"]
    assert set(fit.tables["schoenfeld"]["term"]) == {"trt"}
    points = fit.tables["martingale"].sort_values("residual")
    assert_close(points["value"], VETERAN["karno"][fit.tables["residuals"]["martingale"].argsort()])


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": "site"}, {"weight": "w"}])
def test_a_count_is_that_many_rows(options):
    frame = VETERAN.assign(k=1 + VETERAN["age"] % 3)
    counted = fit_of(frame, {"count": "k"}, **options)
    repeated = fit_of(frame.loc[frame.index.repeat(frame["k"])].reset_index(drop=True), **options)
    assert_alike(counted, repeated, ["periods", "period_tests", "tests", "ph_test", "baseline"])
    assert_close(*(fit.summary["concordance_std_error"] for fit in (counted, repeated)))


def test_a_time_within_rounding_of_a_break_lies_on_it():
    scaled = fit_of(VETERAN.assign(time=VETERAN["time"] * 0.1), periods={"karno": [0.8, 5.1]})
    assert 51 * 0.1 > 5.1
    assert_close(scaled.tables["coefficients"]["estimate"], from_r("periods", "on_a_break")["estimate"])


def test_a_covariate_far_from_zero_changes_nothing():
    near, far = fit_of(), fit_of(VETERAN.assign(karno=VETERAN["karno"] + 1e9))
    assert_alike(near, far, ["periods", "period_tests"])
    at = far.summary["baseline_covariates"]
    assert far.summary["baseline_at"] == "mean"
    early = far.tables["baseline"].query("time <= 90").iloc[-1]
    row = {"karno": at["karno (time up to 90)"] - 1e9, "trt": at["trt"]}
    assert_close(near.predict(row, [90])["cumulative_hazard"], early["cumulative_hazard"])


@pytest.mark.parametrize(
    ("name", "case", "row"),
    [
        ("curve", "plain", {"karno": 40, "trt": 2}),
        ("curve_stratum", "strata", {"karno": 80, "trt": 1, "celltype": "squamous"}),
    ],
)
def test_survival_follows_the_effect_by_period(name, case, row):
    fit = fit_of(**CASES[case], predict=[row], times=TIMES)
    for column, expected in from_r("periods", name).items():
        assert_close(fit.tables["predictions"][column], expected)
    assert fit.survival(row, 1000)["survival"].isna().all()


def test_the_baseline_is_the_prediction_at_zero():
    fit = fit_of(strata="celltype", periods={"karno": [90, 180, 400]})
    predicted = fit.predict({"karno": 0, "trt": 0})
    assert_close(fit.tables["baseline"]["cumulative_hazard"], predicted["cumulative_hazard"])


def test_there_is_no_one_risk_score():
    with pytest.raises(InputError, match="no one risk score"):
        fit_of().model.risk_score(VETERAN)


@pytest.mark.parametrize(
    ("breaks", "empty"), [([90, 2000], "after 2000"), ([0, 90], "up to 0"), ([90, 90.5], "90 to 90.5")]
)
def test_a_period_without_events_leaves_the_others_as_they_were(breaks, empty):
    fit, without = fit_of(periods={"karno": breaks}), fit_of(periods={"karno": [90]})
    (warning,) = fit.warnings
    assert (warning.code, warning.about) == ("no_finite_estimate", f"karno (time {empty})")
    assert "no events in that period" in warning.message
    assert_close(fit.tables["periods"][NUMBERS].dropna(), without.tables["periods"][NUMBERS])
    assert_alike(fit, without, ["period_tests", "baseline"])
    assert_close(*(each.survival({"karno": 50, "trt": 1}, TIMES) for each in (fit, without)))


def test_an_arm_without_events_in_one_period():
    frame = VETERAN.assign(status=VETERAN["status"] * ((VETERAN["trt"] == 1) | (VETERAN["time"] > 30)))
    fit = fit_of(frame, formula="C(trt)", periods={"trt": [30]})
    (warning,) = fit.warnings
    assert "in that period there are no events where C(trt) is '2'" in warning.message
    assert fit.tables["periods"]["estimate"].isna().tolist() == [True, False]
    assert fit.tables["period_tests"]["statistic"].isna().tolist() == [False, True]
    assert fit.survival([{"trt": 1}, {"trt": 2}], 100)["survival"].isna().tolist() == [False, True]


def test_a_period_that_has_lost_the_reference_level():
    fit = fit_of(formula="celltype", periods={"celltype": [200]})
    assert "Its effect is mixed into celltype[T.large] (time after 200)" in fit.warnings[0].message
    assert np.isnan(sameness(fit, "wald")["statistic"])
    assert sameness(fit, "likelihood_ratio")["df"] == 2


def test_a_period_with_few_events():
    assert codes(fit_of(periods={"karno": [500]})) == {"few_events"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": {"karmo": [90]}}, "'karmo' is no term of the formula. Did you mean"),
        ({"periods": {"karno": [180, 90]}}, "increasing order"),
        ({"periods": {"karno": []}}, "from 1 to 50 breaks"),
        ({"periods": {"karno": [np.inf]}}, "finite"),
        ({"formula": "C(trt)", "periods": {"trt": [9], "C(trt)": [90]}}, "named twice"),
        ({"subgroups": ["prior"]}, "cannot go with `periods`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit_of(**options)


def test_too_many_pieces_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("survpipe.models.cox.periods._MOST_NUMBERS", 500)
    with pytest.raises(InputError, match="fewer breaks"):
        fit_of()


def test_following_the_advice_on_effects_that_change_with_time():
    advice = "write the term alone and give its breaks as `periods` in `cox`"
    with pytest.raises(InputError, match=advice):
        fit_of(formula="tt(karno) + trt", periods=None)
    (warning,) = fit_of(formula="karno + karno:I(time > 90) + trt", periods=None).warnings
    assert advice in warning.message
    by_option, expected = fit_of(), from_r("periods", "plain")["estimate"]
    assert_close(by_option.tables["coefficients"]["estimate"], expected)

    pieces = pd.concat(
        VETERAN[VETERAN["time"] > start].assign(
            entry=start,
            status=lambda rows, end=end: rows["status"] * (rows["time"] <= end),
            time=lambda rows, end=end: rows["time"].clip(upper=end),
        )
        for start, end in [(0, 90), (90, 180), (180, 1000)]
    ).reset_index(drop=True)
    formula = "karno + trt + I(karno * (time > 90)) + I(karno * (time > 180))"
    by_hand = fit_of(pieces, {"entry": "entry"}, formula=formula, periods=None)
    assert not by_hand.warnings
    assert_close(by_hand.tables["coefficients"]["estimate"][[0, 2, 3]].cumsum(), expected[:3])
