"""The role `weight`, against R (scripts/expected/weights.R), brute force and identities."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import find_record
from survpipe.pipeline.config.defaults import default_analyses
from survpipe.pipeline.storage.data import write_observations
from tests.support import assert_close, codes, dataset, from_r

START_STOP = {"entry": "start", "time": "stop", "status": "event", "id": "id"}


def table(name):
    rows = dataset(name)
    return rows.assign(w=0.25 + np.arange(1, len(rows) + 1) * 7 % 11 / 3)


def load(rows, **roles):
    rows = table(rows) if isinstance(rows, str) else rows
    return survpipe.load(rows, columns={"time": "time", "status": "status", "weight": "w", **roles})


@pytest.mark.parametrize(
    ("name", "roles", "times"),
    [
        ("veteran", {"group": "trt"}, [10, 100, 400]),
        ("rats", {"group": "rx", "cluster": "litter"}, [60, 80, 100]),
        ("heart", START_STOP, [10, 100, 400]),
    ],
)
def test_curves_agree_with_survfit(name, roles, times):
    data, expected = load(name, **roles), from_r("weights", f"curve_{name}")
    survival, hazard = (
        method(data, times=times) for method in (survpipe.kaplan_meier, survpipe.nelson_aalen)
    )
    assert survival.summary["variance"] == hazard.summary["variance"] == "robust"
    assert_close(survival.tables["landmarks"]["survival"], expected["survival"])
    assert_close(survival.tables["landmarks"]["std_error"], expected["std_error"])
    assert_close(hazard.tables["landmarks"]["cumulative_hazard"], expected["hazard"])
    assert_close(hazard.tables["landmarks"]["std_error"], expected["hazard_error"])


def test_a_curve_counts_subjects_and_gives_the_weighted_sums_beside_them():
    rows = table("veteran")
    fit = survpipe.kaplan_meier(load(rows))
    first = fit.tables["curve"].iloc[0]
    assert (fit.summary["n"], first["at_risk"], first["events"]) == (137, 137, 2)
    assert_close(first["weighted_at_risk"], rows["w"].sum())
    assert_close(first["weighted_events"], rows["w"][rows["time"] == 1].sum())
    assert fit.tables["curve"]["survival"].iloc[-1] == 0


def test_incidences_agree_with_survfit():
    rows = table("mgus2")
    progressed = rows["pstat"] == 1
    rows = rows.assign(
        time=rows["ptime"].where(progressed, rows["futime"]), end=np.where(progressed, 1, 2 * rows["death"])
    )
    data = survpipe.load(rows, columns={"time": "time", "status": "end", "weight": "w"}, event_values=[1, 2])
    fit = survpipe.aalen_johansen(data, times=[24, 120, 240])
    for column, expected in from_r("weights", "incidence").items():
        assert_close(fit.tables["landmarks"][column], expected)
    assert fit.tables["causes"]["events"].tolist() == [115, 860]
    assert "weights" in survpipe.aalen_johansen(data, group="sex").summary["test"]


def test_turnbull_is_the_weighted_product_limit_curve():
    found = survpipe.turnbull(load("veteran"), times=[10, 100, 400])
    assert_close(found.tables["landmarks"]["survival"], from_r("weights", "turnbull"))


def test_errors_of_restricted_means_are_the_infinitesimal_jackknifes():
    rows = table("veteran")[::5].reset_index(drop=True)

    def contrasts(weights):
        fit = survpipe.kaplan_meier(load(rows.assign(w=weights), group="trt"), horizon=150, times=[50])
        return pd.concat([fit.tables["restricted_mean"], fit.tables["differences"]])

    fit = contrasts(rows["w"])
    nudged = [contrasts(rows["w"] * (1 + 1e-6 * (rows.index == row)))["estimate"] for row in rows.index]
    influence = (np.array(nudged) - fit["estimate"].to_numpy()) / 1e-6
    assert_close(fit["std_error"], np.linalg.norm(influence, axis=0), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "roles", "options"),
    [
        ("veteran_efron", {"strata": "trt"}, {"formula": "karno + celltype"}),
        ("veteran_breslow", {"strata": "trt"}, {"formula": "karno + celltype", "ties": "breslow"}),
        ("rats", {"cluster": "litter"}, {"formula": "rx + sex"}),
        ("heart", START_STOP, {"formula": "age + transplant"}),
    ],
)
def test_cox_agrees_with_coxph(name, roles, options):
    fit, expected = (
        survpipe.cox(load(name.split("_")[0], **roles), **options),
        from_r("weights", f"cox_{name}"),
    )
    summary, tests = fit.summary, fit.tables["tests"]
    for column in ("estimate", "std_error", "model_std_error"):
        assert_close(fit.tables["coefficients"][column], expected[column])
    assert_close([summary["null_loglik"], summary["loglik"]], expected["loglik"])
    assert tests["test"].tolist() == ["robust_wald", "robust_score"]
    assert_close(tests["statistic"], [expected["wald"], expected["score"]])
    assert_close([summary["concordance"], summary["concordance_std_error"]], expected["concordance"])
    assert_close(fit.tables["baseline"]["cumulative_hazard"].iloc[-1], expected["hazard"])
    assert_close(fit.residuals()["martingale"][:6], expected["martingale"])
    assert_close(fit.residuals("dfbeta").iloc[:6, 1:], expected["dfbeta"])


def test_the_weighted_test_of_proportional_hazards_holds_its_level():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(100):
        x = rng.normal(size=300)
        rows = pd.DataFrame({"x": x, "time": rng.exponential(np.exp(-x / 2)), "status": 1})
        fit = survpipe.cox(load(rows.assign(w=rng.choice([10, 50], 300))), formula="x")
        rejected += fit.summary["ph_p_value"] < 0.05
    assert 1 <= rejected <= 12


def test_scores_with_a_weight_in_time_add_up_to_its_score():
    fit = survpipe.cox(load("veteran"), formula="karno + age")._fitted[0]
    trend = np.linspace(-1, 2, len(fit.sets.layout.events))
    rows = fit.likelihood.row_scores(fit.beta[None], trend)[0]
    assert_close(fit.sets.layout.count @ rows, fit.likelihood.at(fit.beta, trend).score)


@pytest.mark.parametrize(
    ("name", "roles"),
    [("veteran", {"group": "celltype", "strata": "trt"}), ("heart", START_STOP | {"group": "transplant"})],
)
def test_logrank_is_the_robust_score_test(name, roles):
    test = survpipe.logrank(load(name, **roles))
    assert_close(test.summary["statistic"], from_r("weights", f"logrank_{name}"))
    groups = test.tables["groups"]
    assert_close(groups["observed"] - groups["expected"], groups["score"])


@pytest.mark.parametrize(
    ("name", "method", "rows", "options"),
    [
        *(
            (f"aft_{family}", "aft", "veteran", {"formula": "karno + celltype", "family": family})
            for family in ("weibull", "lognormal")
        ),
        *(
            (f"parametric_{family}", "parametric", "veteran", {"family": family})
            for family in ("weibull", "lognormal")
        ),
        ("aft_rats", "aft", "rats", {"formula": "rx", "cluster": "litter"}),
    ],
)
def test_parametric_fits_agree_with_survreg(name, method, rows, options):
    fit, expected = getattr(survpipe, method)(load(rows), **options), from_r("weights", name)
    found = fit.estimates()[: len(expected["estimate"])]
    assert_close(found["estimate"], expected["estimate"])
    assert_close(found["std_error"], expected["std_error"])
    assert_close(fit.summary["loglik"], expected["loglik"])
    assert not fit.warnings


PREDICT = {"formula": "karno + trt", "predict": [{"karno": 60, "trt": 1}], "times": [50]}
WEIGHTED = [
    ("kaplan_meier", {"group": "trt", "times": [50]}),
    ("nelson_aalen", {}),
    ("aalen_johansen", {}),
    ("turnbull", {}),
    ("logrank", {"group": "celltype", "weights": "gehan", "pairwise": "holm"}),
    ("logrank", {"group": "trt", "weights": "peto", "trend": True}),
    ("parametric", {"group": "trt", "null_values": {"shape": 1}}),
    ("parametric", {"family": "gamma"}),
    ("aft", PREDICT),
    ("parametric_ph", PREDICT),
    ("life_test", {"stresses": {"trt": {"law": "exponential", "use": 1}}}),
    ("cox", {**PREDICT, "subgroups": ["prior"]}),
]
_IN_UNITS_OF_WEIGHT = "weighted_|loglik|observed|expected|score|variance|model_std_error|iterations|gap"
_BY_ROW = {"residuals", "martingale", "schoenfeld", "coefficient_curves", "lifetimes"}


def assert_same(one, other, left_out=()):
    assert (one.summary.get("n"), codes(one)) == (other.summary.get("n"), codes(other))
    for name in one.tables.keys() - left_out:
        numbers = [fit.tables[name].select_dtypes("number") for fit in (one, other)]
        kept = ~numbers[0].columns.str.contains(_IN_UNITS_OF_WEIGHT)
        assert_close(*(each.loc[:, kept] for each in numbers), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("method", "options"), WEIGHTED)
def test_the_unit_of_the_weights_changes_nothing(method, options):
    rows = table("veteran")
    usual, *others = (
        getattr(survpipe, method)(load(rows.assign(w=rows["w"] * unit)), **options) for unit in (1, 1e-9, 1e9)
    )
    for other in others:
        assert_same(usual, other)


@pytest.mark.parametrize(("method", "options"), WEIGHTED)
def test_a_count_stays_so_many_rows_of_that_weight(method, options):
    rows = table("veteran").assign(copies=lambda rows: 1 + rows.index % 3)
    counted = getattr(survpipe, method)(load(rows, count="copies"), **options)
    assert_same(
        counted,
        getattr(survpipe, method)(load(rows.loc[rows.index.repeat(rows["copies"])]), **options),
        _BY_ROW,
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_method_takes_weights_or_refuses_them(method):
    record = find_record(method)
    if not record.weighted:
        with pytest.raises(survpipe.InputError, match=r"cannot use weights \(w\).*`weight: null`"):
            record.require_rows(method, load("veteran"))
    assert record.weighted or method not in dict(WEIGHTED)


def test_the_defaults_leave_out_what_cannot_be_weighted():
    methods = [method for method, _ in default_analyses(load("veteran", group="trt")).values()]
    assert "compare_families" not in methods and {"kaplan_meier", "logrank", "cox"} <= set(methods)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("kaplan_meier", {"band": "hall-wellner"}),
        ("parametric", {"interval": "profile"}),
        ("aft", {"formula": "age", "interval": "small-sample"}),
        ("hazard", {}),
    ],
)
def test_what_needs_equal_weights_is_refused_with_advice_that_works(method, options):
    with pytest.raises(survpipe.InputError, match="`weight: null`"):
        getattr(survpipe, method)(load("veteran"), **options)
    assert getattr(survpipe, method)(load("veteran"), **options, weight=None).summary["n"] == 137


def test_an_analysis_may_give_other_weights_and_a_column_named_weight_stays_a_covariate():
    rows = table("veteran").assign(weight=lambda rows: rows["age"])
    data, plain = load(rows), survpipe.load(rows, columns={"time": "time", "status": "status"})
    assert data.frame["weight"].equals(rows["weight"]) and not plain.has("weight")
    fits = survpipe.cox(data, formula="weight"), survpipe.cox(plain, formula="age", weight="w")
    assert_close(*(fit.tables["coefficients"][["estimate", "std_error"]] for fit in fits))
    assert survpipe.cox(data, formula="age", weight=None).summary["errors"] == "model"


@pytest.mark.parametrize("value", [-1, np.inf, "heavy"])
def test_a_bad_weight_is_refused_at_its_line(value):
    rows = pd.DataFrame({"time": [1, 2, 3], "status": 1, "w": [1, value, 2]})
    with pytest.raises(survpipe.InputError, match="line 2"):
        load(rows)
    with pytest.raises(survpipe.InputError, match="line 2"):
        survpipe.kaplan_meier(survpipe.load(rows, columns={"time": "time"}), weight="w")


def test_rows_of_no_weight_are_left_out_by_the_analysis():
    data = load(pd.DataFrame({"time": [1, 2, 3], "status": 1, "w": [1, 0, 2]}))
    weighted, plain = survpipe.kaplan_meier(data), survpipe.kaplan_meier(data, weight=None)
    assert (weighted.summary["n"], codes(weighted), plain.summary["n"]) == (2, {"rows_dropped"}, 3)


def test_the_weights_of_logrank_point_a_column_to_weight():
    with pytest.raises(survpipe.InputError, match="give `weight`"):
        survpipe.logrank(load("veteran", group="trt"), weights="w")


def test_stored_observations_carry_the_weights(tmp_path):
    data = load("veteran")
    write_observations(tmp_path / "observations.parquet", data, {})
    assert_close(survpipe.read_observations(tmp_path).weight, data.weight)
