import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from tests.support import assert_close, codes, dataset, from_r

SUBJECTS = pd.DataFrame({"id": ["a", "b"], "time": [10, 6], "status": [1, 0]})
LABS = pd.DataFrame({"id": ["a", "b", "a", "a"], "day": [4, 0, -3, 10], "x": [2.0, 5.0, 1.0, 9.0]})
ROLES = {"time": "time", "status": "status"}
USUAL = [("a", 0, 4, False, 1), ("a", 4, 10, True, 2), ("b", 0, 6, False, 5)]


def updated(labs=LABS, records=SUBJECTS, entry=None, **settings):
    updates = [{"file": labs, "on": "id", "time": "day"} | (entry or {})]
    return survpipe.load(records, **{"columns": ROLES, "updates": updates} | settings)


def intervals(data, columns=("x",)):
    values = (data.source[name].fillna(-1) for name in columns)
    return list(zip(data.source["id"], data.entry, data.lower, data.exact, *values, strict=True))


def pbc(name):
    visits = dataset("pbcseq")
    subjects = visits.drop_duplicates("id")[["id", "futime", "status", "age"]]
    shared = {"on": "id", "time": "day"}
    files, derive = [{"file": visits, "columns": ["bili", "chol"]}], {}
    if name == "two_files":
        later = visits[visits["day"] > 0]
        derive = {"platelet": 250}
        files = [
            {"file": visits.assign(day=visits["day"] - 200), "columns": "bili"},
            {"file": later.assign(day=later["day"] + 30), "columns": "platelet", "baseline": "platelet"},
        ]
    columns = {"time": "futime", "status": "status"}
    updates = [file | shared for file in files]
    return survpipe.load(subjects, columns=columns, event_values=[2], derive=derive, updates=updates)


@pytest.mark.parametrize(
    ("name", "formula"), [("one_file", "age + bili + chol"), ("two_files", "bili + platelet")]
)
def test_against_tmerge(name, formula):
    data, expected = pbc(name), from_r("updates", name)
    assert len(data) == expected["rows"]
    assert not data.warnings
    rows = data.source.assign(tstart=data.entry, tstop=data.lower, death=data.exact)
    for column, values in expected["sample"].items():
        assert_close(rows.loc[rows["id"] % 40 == 2, column], values, rtol=1e-11)
    fit = survpipe.cox(data, formula=formula)
    for column in ("estimate", "std_error"):
        assert_close(fit.tables["coefficients"][column], expected[column])
    assert_close(fit.summary["loglik"], expected["loglik"])


def by_brute_force(records, tables):
    measured = {
        name: [
            (key, day, value) for key, day, value in table[["id", "day", name]].to_numpy() if value == value
        ]
        for table in tables
        for name in table.columns[2:]
    }
    for row in records.itertuples():
        own = [
            sorted((day, value) for key, day, value in each if key == row.id) for each in measured.values()
        ]
        cuts = sorted({day for each in own for day, _ in each if row.entry < day < row.time})
        for start, stop in zip([row.entry, *cuts], [*cuts, row.time], strict=True):
            values = [[-1, *(value for day, value in each if day <= start)][-1] for each in own]
            if max(values) >= 0:
                yield row.id, start, stop, bool(row.status and stop == row.time), *values


@pytest.mark.parametrize("seed", range(20))
def test_against_brute_force(seed):
    """Several rows for a subject, late entry, two files, empty cells, and times that meet."""
    random, step = np.random.default_rng(seed), [1, 0.25][seed % 2]

    def table(*names):
        rows = pd.DataFrame({"id": random.integers(0, 14, 70), "day": step * random.integers(-3, 14, 70)})
        values = {name: np.where(random.random(70) < 0.3, np.nan, random.random(70)) for name in names}
        return rows.assign(**values).drop_duplicates(["id", "day"])

    entry = step * random.integers(0, 5, 20)
    records = pd.DataFrame(
        {"id": random.integers(2, 16, 20), "entry": entry, "status": random.integers(0, 2, 20)}
    )
    records["time"] = entry + step * random.integers(1, 9, 20)
    tables = [table("x", "y"), table("z")]
    updates = [{"file": each, "on": "id", "time": "day"} for each in tables]
    data = survpipe.load(records, columns=ROLES | {"entry": "entry", "id": "id"}, updates=updates)
    assert intervals(data, "xyz") == list(by_brute_force(records, tables))
    assert [file.rows_read for file in data.account.further_files] == list(map(len, tables))
    assert data.account.rows_kept == len(set(data.line))


def test_splitting_changes_no_curve_even_with_an_event_at_time_zero():
    records = dataset("mgus2").head(200).assign(futime=lambda rows: rows["futime"] - 1, k=2)
    settings = {"columns": {"time": "futime", "status": "death", "group": "sex", "count": "k"}}
    labs = records[["id"]].merge(pd.DataFrame({"day": [-1, 12, 60], "x": [1, 2, 3]}), how="cross")
    whole, split = survpipe.load(records, **settings), updated(labs, records, **settings)
    assert (whole.lower[whole.exact] == 0).any()
    curves = [
        survpipe.kaplan_meier(data, times=[0, 12, 50, 100]).tables["landmarks"] for data in (split, whole)
    ]
    for column in ("survival", "std_error"):
        assert_close(curves[0][column], curves[1][column])


def test_rows_with_a_count_stay_that_many_subjects():
    records = dataset("mgus2").head(60).assign(k=[1, 2, 3] * 20, w=[0.5, 2] * 30)
    columns = {"time": "futime", "status": "death", "group": "sex", "count": "k", "weight": "w"}
    labs = records[["id"]].merge(pd.DataFrame({"day": [-1, 12, 60], "x": [1, 2, 3]}), how="cross")
    whole, split = survpipe.load(records, columns=columns), updated(labs, records, columns=columns)
    assert split.subjects == split.outcomes.sum() == 120
    assert survpipe.cox(split, formula="age", weight=None).summary["n"] == 120
    for method, options in ((survpipe.kaplan_meier, {}), (survpipe.describe, {"variables": "age"})):
        found, expected = method(split, **options), method(whole, **options)
        for name, table in expected.tables.items():
            pd.testing.assert_frame_equal(found.tables[name], table)
    with pytest.raises(InputError, match="no robust errors for rows with a `count` and a `weight`"):
        survpipe.cox(split, formula="age")


def test_the_key_is_the_subject_within_each_level():
    records = pd.concat([SUBJECTS.assign(endpoint="death"), SUBJECTS.assign(endpoint="relapse")])
    data = updated(records=records, for_each="endpoint")
    assert (intervals(data), data.roles["id"]) == (2 * USUAL, "id")
    with pytest.raises(InputError, match=r"repeated at line 1 \('a'\), line 5"):
        updated(records=pd.concat([records, records.head(1)]), for_each="endpoint")


def test_weights_that_change_are_not_passed_over_in_silence():
    given = {"labs": LABS.assign(w=[1, 2, 3, 4]), "records": SUBJECTS.assign(w=1)}
    given["columns"] = ROLES | {"weight": "w"}
    assert codes(updated(**given)) == {"updates_doubtful"}
    data = updated(entry={"columns": {"current": "w"}}, **given)
    assert not data.warnings
    assert data.with_roles({"weight": "current"}).weight.tolist() == [3, 1, 2]


@pytest.mark.parametrize(("method", "options"), [("parametric", {}), ("aft", {"formula": "age"})])
def test_splitting_does_not_truncate_a_family_at_zero(method, options):
    records, columns = dataset("mgus2").head(60), {"time": "futime", "status": "death"}
    labs = records[["id"]].merge(pd.DataFrame({"day": [-1, 12, 60], "x": [1, 2, 3]}), how="cross")
    whole, split = (
        getattr(survpipe, method)(data, family="normal", **options)
        for data in (survpipe.load(records, columns=columns), updated(labs, records, columns=columns))
    )
    assert_close(split.summary["loglik"], whole.summary["loglik"])


def test_the_account_says_that_a_derived_column_is_not_updated():
    data = updated(records=SUBJECTS.assign(x=3), entry={"columns": "x"}, derive={"twice": "2 * x"})
    assert data.source["twice"].tolist() == [6, 6, 6]
    assert any("'twice' comes from the dataset's own 'x'" in note for note in data.account.notes)


def test_a_message_names_a_split_line_once():
    data = updated(records=SUBJECTS.assign(arm=[None, "B"]))
    assert survpipe.kaplan_meier(data, group="arm").warnings[0].message.endswith("missing: line 1.")


def test_every_measurement_is_accounted_for():
    more = pd.DataFrame({"id": ["a", "a", "c", "d"], "day": [-9, 5, 1, 1], "x": [7, None, 7, 7]})
    records = pd.concat([SUBJECTS, SUBJECTS.head(1).assign(id="d")])
    data = updated(pd.concat([LABS, more]), records, exclude={"id": "d"})
    assert intervals(data) == USUAL
    assert not data.warnings
    assert data.roles["id"] == "id"
    assert data.account.further_files[0].fates == {
        "Left out because it has no value (line 6)": 1,
        "Left out because its key is not in the data (line 7)": 1,
        "Left out because its key is in no kept row of the data (line 8)": 1,
        "Used from the start of follow-up": 2,
        "Used from a time within follow-up": 1,
        "Not used, as follow-up had ended": 1,
        "Not used, as a later value was in force by then": 1,
    }


def test_time_before_a_first_value_is_dropped_and_accounted_for():
    data = updated(LABS.assign(day=[4, 6, 3, 10]))
    assert intervals(data) == [("a", 3, 4, False, 1), ("a", 4, 10, True, 2)]
    assert codes(data) == {"rows_dropped", "time_dropped"}
    assert [dropped.lines for dropped in data.account.dropped] == [[2]]
    assert sum(status.rows for status in data.account.statuses) == 1
    assert any("was dropped, 3 in all, in 1 row (line 1)" in note for note in data.account.notes)


def test_a_baseline_holds_until_the_first_value_and_a_group_follows_its_column():
    moves = pd.DataFrame({"id": ["a"], "day": [4], "state": ["transplanted"]})
    settings = {"columns": ROLES | {"group": "state"}, "derive": {"state": "'waiting'"}}
    data = updated(moves, entry={"baseline": "state"}, **settings)
    assert data.frame["group"].tolist() == ["waiting", "transplanted", "waiting"]
    assert data.frame["cause"].notna().tolist() == [False, True, False]
    assert not data.warnings


def test_a_baseline_does_not_hide_a_mistyped_key():
    labs, settings = LABS.replace({"id": {"b": "bb"}}), {"derive": {"x": 0}}
    assert codes(updated(labs, entry={"baseline": "x"}, **settings)) == {"rows_unmatched"}
    assert not updated(labs, entry={"baseline": "x", "allow_unmatched": True}, **settings).warnings


def test_a_column_of_the_dataset_is_replaced_with_a_warning_unless_it_has_a_role():
    data = updated(LABS.assign(status=7, lower=3), SUBJECTS.assign(x=0))
    assert intervals(data) == USUAL
    assert codes(data) == {"column_replaced"}
    assert data.source["status"].tolist() == [1, 1, 0]
    assert data.source["lower"].tolist() == [3, 3, 3]


def test_rounding_error_makes_no_interval():
    labs = LABS.assign(day=[0.1 + 0.2, 0, 0, 0.7 + 0.1])
    data = updated(labs, SUBJECTS.assign(time=[0.8, 0.3]))
    assert intervals(data) == [("a", 0, 0.3, False, 1), ("a", 0.3, 0.8, True, 2), ("b", 0, 0.3, False, 5)]


def dates(days, origin="2024-03-25", zone=None):
    return (pd.Timestamp(origin) + pd.to_timedelta(days, unit="D")).dt.tz_localize(zone)


@pytest.mark.parametrize(
    ("in_records", "in_labs", "settings"),
    [
        (dates, dates, {}),
        (dates, lambda days: dates(days).dt.strftime("%d/%m/%Y"), {}),
        (dates, lambda days: dates(days).dt.strftime("%Y%m%d").astype(int), {}),
        (lambda days: dates(days, zone="Europe/Berlin"),) * 2 + ({},),
        (
            lambda days: dates(days, "2024-03-25 09:00", "UTC"),
            lambda days: dates(days, "2024-03-25 09:00", "UTC").dt.tz_convert("America/New_York"),
            {},
        ),
        (lambda days: days + 45000,) * 2 + ({},),
        (lambda days: 100.1 + days * 24,) * 2 + ({"time_unit": "hours", "unit": "days"},),
    ],
)
def test_dates_give_the_intervals_of_their_durations(in_records, in_labs, settings):
    shift = pd.Series({"a": 0, "b": 3})
    start = SUBJECTS["id"].map(shift)
    records = SUBJECTS.assign(start=in_records(start), end=in_records(start + SUBJECTS["time"]))
    labs = LABS.assign(day=in_labs(LABS["day"] + LABS["id"].map(shift)))
    columns = {"start_date": "start", "end_date": "end", "status": "status"}
    data = updated(labs, records, columns=columns, **settings)
    assert_close([row[1:] for row in intervals(data)], [row[1:] for row in USUAL], rtol=1e-12)
    assert not data.warnings


def test_each_row_of_a_subject_counts_from_its_own_start_date():
    records = pd.DataFrame({"id": "a", "start": dates(pd.Series([0, 3])), "end": dates(pd.Series([10, 10]))})
    columns = {"start_date": "start", "end_date": "end", "id": "id"}
    data = updated(LABS.assign(day=dates(LABS["day"])), records, columns=columns)
    assert [row[1:3] for row in intervals(data)] == [(0, 4), (4, 10), (0, 1), (1, 7)]


def test_units():
    assert updated(time_unit="days", unit="weeks").entry.tolist() == [0, 4 / 7, 0]
    in_hours = LABS.assign(day=24 * LABS["day"])
    assert intervals(updated(in_hours, entry={"time_unit": "hours"}, unit="days")) == USUAL
    records = SUBJECTS.assign(start="2024-01-01", end="2024-06-01")
    data = updated(records=records, columns={"start_date": "start", "end_date": "end"}, unit="months")
    assert codes(data) == {"unit_doubtful"}


@pytest.mark.parametrize("days", [range(0, 900, 30), range(-45000, -44000, 30)])
def test_times_on_another_scale_are_doubted(days):
    labs = pd.DataFrame({"id": ["a", "b"]}).merge(pd.DataFrame({"day": days, "x": 1}), how="cross")
    assert codes(updated(labs)) == {"updates_doubtful"}


def test_one_test_of_a_long_table_and_the_last_of_a_repeat():
    labs = pd.concat(
        [LABS.assign(test="ALT", x=0), LABS.head(1).assign(test="BILI", x=8), LABS.assign(test="BILI")]
    )
    entry = {"include": {"test": "BILI"}, "columns": {"bili": "x"}, "keep_last": True}
    assert intervals(updated(labs, entry=entry), ["bili"]) == USUAL


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,4,3,", r"'x' has two values for one key and time at line 2 \('a', 4, 2\), line 5 \('a', 4, 3\)"),
        (",4,3,", "the key .* is missing at line 5"),
        ("a,,3,", "the time .* is missing at line 5"),
        ("a,soon,3,", r"column 'day' is not a number at line 5 \('soon'\)"),
        ("a,inf,3,", "not finite at line 5"),
    ],
)
def test_a_bad_measurement_is_placed_in_its_file(tmp_path, row, message):
    (tmp_path / "labs.csv").write_text(f"id,day,x,y\na,4,2,\na,4,,1\nb,0,5,1\n{row}\n")
    with pytest.raises(InputError, match=f"labs.csv: .*{message}"):
        updated(tmp_path / "labs.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"records": SUBJECTS.assign(id=["a", None])}, "the data: the key .* is missing at line 2"),
        ({"records": SUBJECTS.assign(id="a")}, "is repeated at line 1 .*line 2.* `id`"),
        ({"records": SUBJECTS.assign(time=["<3", "6"]), "columns": {"time": "time"}}, "is neither at line 1"),
        ({"records": SUBJECTS.assign(time=[-1, 6]), "allow_negative": True}, "is negative at line 1"),
        ({"columns": ROLES | {"group": "x"}}, "`columns.group` names 'x', which comes from"),
        ({"records": SUBJECTS.assign(p=[1, None]), "columns": ROLES | {"id": "p"}}, "the id .* at line 2"),
        ({"recode": {"x": {1: 2}}}, "updates are applied last"),
        ({"entry": {"baseline": "x"}}, "which the data lacks"),
        ({"entry": {"baseline": "x"}, "derive": {"x": "'low'"}}, "is of one type"),
        ({"entry": {"columns": {"status": "x"}}}, "cannot be updated"),
        ({"entry": {"time": "dya"}}, "updates.0: there is no column 'dya'"),
        ({"entry": {"time_unit": "days"}}, "needs the dataset's `unit`"),
        ({"labs": LABS[["id", "day"]]}, "no column of values"),
        ({"labs": LABS.assign(day=dates(LABS["day"]))}, "`start_date`"),
        ({"labs": LABS.assign(day=LABS["day"] + 99)}, "no row is left"),
        ({"updates": [{"file": LABS, "on": "id", "time": "day"}] * 2}, "updated by both"),
        ({"censoring": {"time": 5}}, "cannot be combined"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        updated(**changes)
