"""Fits that have no answer say so, and sound ones raise no alarm."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.likelihood import newton
from tests.support import assert_close, codes, dataset

VETERAN = dataset("veteran")
NUMBERS = ["estimate", "std_error", "lower", "upper"]


def fit_of(frame, formula, roles=None, **options):
    data = survpipe.load(
        frame, columns={"time": "time", "status": "status", **(roles or {})}, event_values=[1]
    )
    return survpipe.cox(data, formula=formula, **options)


def numbers(fit, terms):
    return fit.tables["coefficients"].set_index("term").loc[terms, NUMBERS]


def assert_flagged(fit, code, terms):
    assert [(warning.code, warning.about) for warning in fit.warnings] == [(code, term) for term in terms]
    assert numbers(fit, terms).isna().all(axis=None)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    ("level", "diverging"), [("large", ["large"]), ("adeno", ["large", "smallcell", "squamous"])]
)
def test_a_level_without_events_leaves_the_other_terms_as_if_it_were_absent(level, diverging, robust):
    frame = VETERAN.assign(status=VETERAN["status"] * (VETERAN["celltype"] != level))
    fit = fit_of(frame, "celltype + karno", robust=robust)
    assert_flagged(fit, "no_finite_estimate", [f"celltype[T.{name}]" for name in diverging])
    assert f"no events where celltype is '{level}'" in fit.warnings[0].message
    without = fit_of(frame[frame["celltype"] != level], "celltype + karno", robust=robust)
    assert_close(numbers(fit, ["karno"]), numbers(without, ["karno"]))
    assert_close(fit.summary["loglik"], without.summary["loglik"])
    rows = [{"celltype": name, "karno": 60} for name in ("squamous", level)]
    assert_close(fit.predict(rows, 100)["lower"], [without.predict(rows[0], 100)["lower"][0], np.nan])
    assert np.isnan(fit.tables["tests"].set_index("test").loc["wald", "statistic"])


def test_separation_by_a_combination_of_columns():
    early = VETERAN["time"] < 50
    fit = fit_of(VETERAN.assign(mixed=early - 0.1 * VETERAN["age"], early=early), "age + mixed + karno")
    assert_flagged(fit, "no_finite_estimate", ["age", "mixed"])
    assert "together with mixed" in fit.warnings[0].message
    limit = fit_of(VETERAN.assign(early=early), "age + karno", {"strata": "early"})
    assert numbers(fit, ["karno"]).notna().all(axis=None)
    assert numbers(limit, ["age"]).notna().all(axis=None)


@pytest.mark.parametrize("size", [2, 12, 3000])
@pytest.mark.parametrize("entry", [False, True])
def test_a_covariate_that_orders_the_times(size, entry):
    time = np.random.default_rng(size).exponential(size=size)
    frame = pd.DataFrame({"time": time, "status": 1, "x": np.log(time), "entry": time / 50})
    fit = fit_of(frame, "x", {"entry": "entry"} if entry else {})
    assert_flagged(fit, "no_finite_estimate", ["x"])
    assert "runs to zero" in fit.warnings[0].message


@pytest.mark.parametrize("roles", [{}, {"entry": "entry"}, {"strata": "site"}, {"count": "count"}])
@pytest.mark.parametrize("size", [300, 10_000])
def test_a_covariate_that_orders_the_times_leaves_nothing_for_the_others(size, roles):
    rng = np.random.default_rng(size)
    time = rng.permutation(np.cumsum(rng.exponential(size=size) + 1e-3))
    frame = pd.DataFrame(
        {"time": time, "status": rng.random(size) < 0.7, "x": -time, "z": rng.normal(size=size)}
    )
    frame = frame.assign(status=frame["status"] * 1, entry=time / 2, site=np.arange(size) % 3, count=2)
    fit = fit_of(frame, "z + x", roles, interval="profile" if size < 1000 else "wald")
    assert codes(fit) == {"no_finite_estimate"}
    assert [warning.about for warning in fit.warnings] == ["z", "x"]
    assert numbers(fit, "z").isna().all()
    assert "x alone predicts" in fit.warnings[0].message
    assert fit.summary["iterations"] == 0
    assert_close(fit.summary["loglik"], -np.log(2) * frame["status"].sum() * ("count" in roles), atol=1e-9)


def test_rows_that_a_separating_covariate_leaves_tied_inform_the_others():
    rng = np.random.default_rng(5)
    block = np.arange(3000) // 6
    x = np.cumsum(rng.exponential(size=500))[block]
    frame = pd.DataFrame({"time": block + rng.random(3000), "status": 1, "x": x, "z": rng.normal(size=3000)})
    fit, limit = fit_of(frame, "x + z"), fit_of(frame, "z", {"strata": "x"})
    assert_flagged(fit, "no_finite_estimate", ["x"])
    assert_close(numbers(fit, ["z"]), numbers(limit, ["z"]))
    assert_close(fit.summary["loglik"], limit.summary["loglik"])


@pytest.mark.parametrize("size", [30, 30_000])
@pytest.mark.parametrize("first", [False, True])
def test_a_single_row_that_fails_first_or_never(size, first):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"time": np.arange(1, size + 1), "status": 1, "z": rng.normal(size=size), "rare": 0})
    frame.loc[0 if first else 3, ["rare", "status"]] = 1, int(first)
    fit = fit_of(frame, "rare + z")
    assert_flagged(fit, "no_finite_estimate", ["rare"])
    assert_close(numbers(fit, ["z"]), numbers(fit_of(frame[frame["rare"] == 0], "z"), ["z"]), rtol=1e-5)


def test_a_diverging_term_keeps_one_profile_limit():
    frame = pd.DataFrame({"time": [1, 2], "status": [1, 0], "x": [0, 1]})
    # The log-likelihood is -log(1 + exp(b)), and its supremum is 0.
    upper = np.log(np.expm1(3.841458820694124 / 2))
    assert_close(numbers(fit_of(frame, "x", interval="profile"), "x"), [np.nan, np.nan, np.nan, upper])


def test_strong_finite_effects_raise_no_alarm():
    frame = pd.DataFrame({"time": np.arange(1.0, 2001), "status": 1, "x": np.arange(2000) < 1000})
    frame.loc[1000, "time"] = 999.5
    assert not fit_of(frame, "x").warnings
    frame["x"] = -np.arange(2000.0)
    fit = fit_of(frame, "x")
    assert not fit.warnings
    assert numbers(fit, "x")["estimate"] > 5


@pytest.mark.parametrize("outlier", [1e4, 1e9])
def test_an_outlier_without_weight_raises_no_alarm(outlier):
    frame = VETERAN.astype({"karno": float})
    censored = frame.index[frame["status"] == 0][0]
    frame.loc[censored, "karno"] = outlier
    fit, terms = fit_of(frame, "karno + age"), ["karno", "age"]
    assert not fit.warnings
    assert_close(numbers(fit, terms), numbers(fit_of(frame.drop(censored), "karno + age"), terms))


def test_nearly_collinear_columns_raise_no_alarm():
    fit = fit_of(VETERAN.assign(year=VETERAN["age"] + 1950), "year + I(year**2)")
    assert not fit.warnings
    assert_close(fit.summary["loglik"], fit_of(VETERAN, "age + I(age**2)").summary["loglik"], rtol=1e-10)


@pytest.mark.parametrize(
    ("values", "roles", "cause"),
    [
        (0.1 * VETERAN["age"] - VETERAN["karno"], {}, "linear combination of age, karno"),
        (0.1, {}, "same in every row"),
        (VETERAN["trt"] / 3, {"strata": "trt"}, "constant within each stratum"),
    ],
)
def test_a_column_that_adds_nothing(values, roles, cause):
    fit = fit_of(VETERAN.assign(x=values), "age + karno + x", roles)
    assert_flagged(fit, "collinear", ["x"])
    assert cause in fit.warnings[0].message
    without = fit_of(VETERAN, "age + karno", roles)
    assert_close(numbers(fit, ["age", "karno"]), numbers(without, ["age", "karno"]))
    assert_close(fit.tables["tests"].iloc[:, 1:], without.tables["tests"].iloc[:, 1:])
    assert_close(fit.summary["ph_statistic"], without.summary["ph_statistic"])


def test_a_function_of_time_is_constant_within_risk_sets():
    early = VETERAN.assign(entry=0, time=VETERAN["time"].clip(upper=50), period=0.3)
    early["status"] *= VETERAN["time"] <= 50
    frame = pd.concat([early, VETERAN.assign(entry=50, period=1.7).query("time > 50")])
    fit = fit_of(frame, "period + karno", {"entry": "entry"})
    assert_flagged(fit, "collinear", ["period"])
    assert "at each event time" in fit.warnings[0].message


@pytest.mark.parametrize("formula", ["age + celltype", "1"])
def test_no_events(formula):
    frame = VETERAN.assign(status=0, entry=0)
    fit = fit_of(frame, formula, {"entry": "entry", "strata": "trt"}, robust=True)
    assert "no_finite_estimate" in codes(fit)
    assert fit.tables["coefficients"][NUMBERS].isna().all(axis=None)
    assert not fit.summary["converged"]


@pytest.mark.parametrize("formula", ["karno", "1"])
def test_no_events_give_no_predictions(formula):
    fit, rows = fit_of(VETERAN.assign(status=0), formula), pd.DataFrame({"karno": [60]})
    assert fit.predict(rows, [30])[["survival", "cumulative_hazard", *NUMBERS[1:]]].isna().all(axis=None)
    for part in fit.model.survival_sums(rows, np.array([30.0]), np.eye(1)):
        assert np.isnan(part).all()


@pytest.mark.parametrize("formula", ["karno + I(2 * karno)", "I(celltype == 'large')", "1"])
def test_a_sum_of_known_survivals_has_an_error_whatever_the_coefficients(formula):
    fit = fit_of(VETERAN.assign(status=VETERAN["status"] * (VETERAN["celltype"] != "large")), formula)
    rows = pd.DataFrame({"karno": [80], "celltype": "adeno"})
    (error,) = fit.survival(rows, 50)["std_error"]
    assert error > 0
    assert_close(fit.model.survival_sums(rows, np.array([50.0]), np.eye(1))[1], [[error**2]])


def test_no_convergence(monkeypatch):
    monkeypatch.setattr("survpipe.models.cox.fit.maximise", lambda *given: newton.maximise(*given, 1))
    fit = fit_of(VETERAN, "karno")
    assert codes(fit) == {"not_converged"}
    assert "karno" in fit.warnings[0].message
    assert numbers(fit, "karno").isna().all()


def test_too_few_clusters():
    assert codes(fit_of(VETERAN, "trt", cluster="trt")) == {"few_clusters"}
    fit = fit_of(VETERAN.assign(site=1), "karno", cluster="site")
    assert codes(fit) == {"few_clusters"}
    assert np.isnan(numbers(fit, "karno")["std_error"])


def test_dropped_rows_are_counted():
    frame = VETERAN.assign(
        age=VETERAN["age"].mask(VETERAN.index < 3), prior=VETERAN["prior"].mask(VETERAN.index == 9)
    )
    fit = fit_of(frame, "age", subgroups=["prior"])
    assert [warning.message[:6] for warning in fit.warnings] == ["3 rows", "1 row "]
    assert (fit.summary["n"], fit.tables["subgroups"]["n"].sum()) == (134, 133)


def test_a_subgroup_without_events():
    frame = VETERAN.assign(status=VETERAN["status"] * (VETERAN["celltype"] != "large"))
    fit = fit_of(frame, "trt + karno", subgroups=["celltype"])
    assert [(warning.code, warning.about) for warning in fit.warnings] == [
        ("no_finite_estimate", "celltype=large")
    ]
    assert fit.tables["subgroups"]["estimate"].isna().tolist() == [False, True, False, False]


def test_interval_censored_rows_are_refused():
    frame = pd.DataFrame({"low": [1, 2, 3], "high": [1, 4, 3], "x": [0, 1, 0]})
    with pytest.raises(survpipe.InputError, match=r"line 2.*aft"):
        survpipe.cox(survpipe.load(frame, columns={"lower": "low", "upper": "high"}), formula="x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": "profile", "robust": True}, "cannot go with robust"),
        ({"times": [10]}, "Give the covariates in `predict`"),
        ({"ph_transform": "log"}, r"positive times.*line"),
        ({"subgroups": ["time"]}, "Name a column of categories"),
        ({"strata": "trt", "predict": [{"age": 50, "trt": 3}]}, "line 1 has the stratum '3'"),
    ],
)
def test_options_that_cannot_be_met(options, message):
    with pytest.raises(survpipe.InputError, match=message):
        fit_of(VETERAN.assign(time=VETERAN["time"] - 1), "age", **options)


@pytest.mark.parametrize("size", [20, 2000, 20_000])
def test_complete_separation_leaves_nothing_to_estimate_other_terms_from(size):
    rng = np.random.default_rng(size)
    time = rng.exponential(size=size)
    fit = fit_of(pd.DataFrame({"time": time, "status": 1, "x": time, "z": rng.normal(size=size)}), "x + z")
    assert (fit.warnings[0].code, fit.warnings[0].about) == ("no_finite_estimate", "x")
    assert numbers(fit, ["x", "z"]).isna().all(axis=None)


def test_a_state_that_precedes_every_event():
    before = VETERAN.assign(entry=0, time=VETERAN["time"] - 0.5, status=0, ill=0)
    frame = pd.concat([before, VETERAN.assign(entry=before["time"], ill=VETERAN["status"])])
    assert_flagged(fit_of(frame, "ill + karno", {"entry": "entry"}), "no_finite_estimate", ["ill"])


def test_a_huge_offset_gives_no_infinite_value():
    fit = fit_of(VETERAN, "age + offset(20 * karno)")
    assert not any(np.isinf(table.select_dtypes("number")).any(axis=None) for table in fit.tables.values())
