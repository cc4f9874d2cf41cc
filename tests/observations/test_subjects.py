import pandas as pd
import pytest

import survpipe
from survpipe.pipeline.storage.data import write_observations
from tests.support import assert_close, codes, dataset, from_r

VISITS = pd.DataFrame(
    {"patient": ["b", "a", "b", "c"], "id": [4, 3, 2, 1], "time": [1, 2, 3, 4], "status": [0, 1, 1, 0]}
)
COLUMNS = {"time": "time", "status": "status"}


def test_id_labels_each_row_with_its_subject():
    data = survpipe.load(VISITS, columns={**COLUMNS, "id": "patient"})
    positions, names = data.labels("id")
    assert (positions.tolist(), names) == ([1, 0, 1, 2], ["a", "b", "c"])
    assert data.has("id")
    assert not data.with_roles({"id": None}).has("id")


def test_a_source_column_named_id_keeps_its_name_and_is_no_role():
    assert not survpipe.load(VISITS, columns=COLUMNS).has("id")
    for column in ("patient", "id"):
        data = survpipe.load(VISITS, columns={**COLUMNS, "id": column})
        for each in (data, data.with_roles({"id": None}), data.with_roles({"id": "patient"})):
            assert each.frame["id"].tolist() == each.source["id"].tolist() == [4, 3, 2, 1]


def test_stored_observations_carry_the_id(tmp_path):
    data = survpipe.load(VISITS, columns={**COLUMNS, "id": "patient"})
    write_observations(tmp_path / "observations.parquet", data, {})
    assert survpipe.read_observations(tmp_path).labels("id")[0].tolist() == [1, 0, 1, 2]


HEART = dataset("heart").assign(origin=0)
START_STOP = {"entry": "start", "time": "stop", "status": "event", "id": "id"}
WHOLE = HEART.groupby("id").last().reset_index().drop(columns="id")
CGD = {"entry": "tstart", "time": "tstop", "status": "status", "id": "id"}
OPTIONS = {
    "compare_families": {"families": ["weibull", "lognormal"]},
    **{name: {"formula": "age + surgery"} for name in ("cox", "aft", "parametric_ph")},
}
JOINING = [
    "kaplan_meier",
    "nelson_aalen",
    "aalen_johansen",
    "turnbull",
    "life_table",
    "hazard",
    "ecdf",
    "logrank",
]


@pytest.mark.parametrize("method", [*JOINING, "parametric", "compare_families"])
def test_a_subjects_rows_give_every_table_of_the_whole_lifetime(method):
    split = survpipe.load(HEART.sample(frac=1, random_state=0), columns=START_STOP | {"group": "surgery"})
    whole = survpipe.load(WHOLE, columns={"time": "stop", "status": "event", "group": "surgery"})
    one, other = (getattr(survpipe, method)(data, **OPTIONS.get(method, {})) for data in (split, whole))
    assert (one.summary.get("n"), one.summary.get("events")) == (
        other.summary.get("n"),
        other.summary.get("events"),
    )
    assert codes(one) == codes(other)
    for name, table in other.tables.items():
        assert_close(one.tables[name].select_dtypes("number"), table.select_dtypes("number"), atol=1e-7)


@pytest.mark.parametrize("method", ["cox", "aft", "parametric_ph"])
def test_a_regression_counts_subjects_and_keeps_its_own_errors_with_one_event_each(method):
    split = survpipe.load(HEART, columns=START_STOP)
    whole = survpipe.load(WHOLE, columns={"time": "stop", "status": "event"})
    one, other = (getattr(survpipe, method)(data, **OPTIONS[method]) for data in (split, whole))
    assert (one.summary["n"], one.summary["events"], one.summary["errors"]) == (103, 75, "model")
    assert_close(*(fit.tables["coefficients"][["estimate", "std_error"]] for fit in (one, other)))


def test_robust_errors_and_concordance_take_the_subject_as_their_unit():
    split = survpipe.load(HEART, columns=START_STOP)
    whole = survpipe.load(WHOLE, columns={"time": "stop", "status": "event"})
    for robust in (True, None):
        one, other = (
            survpipe.cox(d, formula="age", robust=robust, subgroups=["surgery"]) for d in (split, whole)
        )
        assert_close(one.summary["concordance_std_error"], other.summary["concordance_std_error"])
        assert_close(*(fit.tables["subgroups"][["n", "events", "std_error"]] for fit in (one, other)))


def test_a_subject_who_changes_group_counts_in_each_and_once_in_all():
    data = survpipe.load(HEART, columns=START_STOP | {"group": "transplant"})
    curve = survpipe.kaplan_meier(data)
    assert curve.summary["n"] == data.subjects == 103
    assert (
        curve.tables["groups"]["n"].tolist()
        == survpipe.logrank(data).tables["groups"]["n"].tolist()
        == [103, 69]
    )
    assert "172 rows of 103 subjects" in data.headline and "75 exact, 28 right-censored" in data.headline


def test_several_events_make_errors_robust_as_in_r():
    data = survpipe.load(dataset("cgd"), columns=CGD | {"group": "treat"})
    fit, expected = survpipe.cox(data, formula="treat + age"), from_r("weights", "cox_cgd")
    assert (fit.summary["n"], fit.summary["events"], fit.summary["clusters"], fit.warnings) == (
        128,
        76,
        128,
        [],
    )
    assert_close(fit.tables["coefficients"]["std_error"], expected["std_error"])
    for options in ({"robust": False}, {"id": None}):
        plain = survpipe.cox(data, formula="treat + age", **options)
        assert_close(plain.tables["coefficients"]["std_error"], expected["model_std_error"])
    curve = survpipe.kaplan_meier(data, times=[50, 150, 300])
    assert_close(curve.tables["landmarks"]["std_error"], from_r("weights", "curve_cgd")["std_error"])
    assert curve.tables["groups"]["n"].tolist() == [65, 63]
    assert_close(survpipe.logrank(data).summary["statistic"], from_r("weights", "logrank_cgd"))
    assert survpipe.aft(data, formula="treat").summary["errors"] == "cluster"
    assert codes(curve) == {"recurrent_events"}
    assert not survpipe.cox(data, formula="treat", strata="enum", predict=[{"treat": "placebo"}]).warnings
    assert "cluster_ignored" in codes(survpipe.hazard(data))


def test_the_advice_for_profile_limits_turns_off_what_made_errors_robust():
    data = survpipe.load(dataset("cgd"), columns=CGD)
    with pytest.raises(survpipe.InputError, match="id: null, cluster: null"):
        survpipe.parametric(data, interval="profile")
    assert not survpipe.parametric(data, interval="profile", id=None, cluster=None).warnings


@pytest.mark.parametrize("method", [*JOINING, *OPTIONS, "parametric"])
def test_rows_that_overlap_are_refused_by_the_method_and_not_by_load(method):
    data = survpipe.load(HEART, columns=START_STOP | {"entry": "origin", "group": "surgery"})
    with pytest.raises(survpipe.InputError, match=r"rows of id 3 overlap \(line 3, line 4\)"):
        getattr(survpipe, method)(data, **OPTIONS.get(method, {}))


def test_parallel_rows_pass_as_a_cluster_or_in_strata_of_their_own():
    kidney = dataset("kidney").assign(episode=lambda rows: rows.groupby("id").cumcount())
    data = survpipe.load(kidney, columns={**COLUMNS, "id": "id"})
    with pytest.raises(survpipe.InputError, match="set `id: null` and `cluster: id`"):
        survpipe.cox(data, formula="age")
    marginal = survpipe.cox(data, formula="age", strata="episode")
    clustered = survpipe.cox(data, formula="age", strata="episode", id=None, cluster="id")
    assert_close(*(fit.tables["coefficients"]["std_error"] for fit in (marginal, clustered)))
    assert (marginal.summary["n"], clustered.summary["n"]) == (38, 76)


def test_an_analysis_may_name_the_id_and_drops_rows_without_one():
    data = survpipe.load(VISITS.assign(patient=["a", "b", None, "c"]), columns=COLUMNS)
    fit = survpipe.kaplan_meier(data, id="patient")
    assert (fit.summary["n"], codes(fit), fit.roles["id"]) == (3, {"rows_dropped"}, "patient")


def test_a_counted_row_has_no_one_id():
    with pytest.raises(survpipe.InputError, match="several subjects"):
        survpipe.kaplan_meier(survpipe.load(VISITS, columns={**COLUMNS, "count": "id", "id": "patient"}))


def test_overlap_is_judged_after_an_analysis_chooses_its_rows():
    endpoints = pd.concat([VISITS.assign(endpoint=name) for name in ("os", "pfs")])
    data = survpipe.load(endpoints, columns={**COLUMNS, "id": "id"})
    with pytest.raises(survpipe.InputError, match=r"`include`.*`for_each`"):
        survpipe.kaplan_meier(data)
    assert survpipe.kaplan_meier(data, include={"endpoint": "os"}).summary["n"] == 4
    assert survpipe.kaplan_meier(data, for_each="endpoint").tables["groups"]["n"].tolist() == [4, 4]
    assert survpipe.describe(data, variables=["patient"]).summary["n"] == 4
