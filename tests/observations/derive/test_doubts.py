"""Readings that may be wrong are warned of, and sound ones are not."""

import numpy as np
import pandas as pd
import pytest

from survpipe import load
from tests.formats import saved
from tests.support import codes


def timed(times, name="t", other=None, **settings):
    return load(pd.DataFrame({name: times, **(other or {})}), columns={"time": name}, **settings)


def with_statuses(statuses, events, **settings):
    table = pd.DataFrame({"t": range(1, len(statuses) + 1), "s": statuses})
    return load(table, columns={"time": "t", "status": "s"}, event_values=events, **settings)


@pytest.mark.parametrize("far", [[999], [99.9], [888, 999], [-999], [9998], [32767], ["99999"]])
def test_a_code_far_beyond_the_times_is_doubted(far):
    times = [3, 8, 20, 14, *far] if far != ["99999"] else ["3", "8", ">20", *far]
    assert codes(timed(times, allow_negative=True)) == {"placeholder_doubtful"}
    assert not timed(times, allow_negative=True, exclude={"t": far}).warnings


@pytest.mark.parametrize("times", [[30, 800, 7000, 9999, 9999], [30, 800, 4000, 9999]])
def test_a_long_or_repeated_code_need_not_be_far(times):
    assert codes(timed(times)) == {"placeholder_doubtful"}


def test_a_code_is_seen_before_the_unit_is_converted_and_beside_open_ends():
    assert codes(timed([3, 8, 20, 9999], time_unit="days", unit="years")) == {"placeholder_doubtful"}
    table = pd.DataFrame({"l": [1, 2, 3, 4, 5], "u": [2, 3, 4, 999, np.inf]})
    assert codes(load(table, columns={"lower": "l", "upper": "u"})) == {"placeholder_doubtful"}


@pytest.mark.parametrize("times", [[3, 80, 700, 999], [3, 8, 20, 5000], [5, 99], [999, 999, 1200, 4, 6]])
def test_other_long_times_are_not_doubted(times):
    assert not timed(times).warnings


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("AVAL", {"AVALU": "Weeks"}),
        ("AVAL", {"PARAM": "Survival (weeks)"}),
        ("t", {"UOM": "wk"}),
        ("t", {"time unit": "wk"}),
        ("fu_weeks", None),
        ("Time (wks)", None),
    ],
)
def test_a_unit_that_the_file_contradicts(name, other):
    for settings in ({"time_unit": "months", "unit": "days"}, {"unit": "days"}):
        (warning,) = timed([1, 2], name, other, **settings).warnings
        assert "set `time_unit: weeks`" in warning.message
    data = timed([1, 2], name, other, time_unit="weeks", unit="days")
    assert (data.lower.tolist(), data.warnings) == ([7, 14], ())


def test_a_row_of_units_is_heeded(tmp_path):
    (tmp_path / "d.csv").write_text("t,load\n(h),kg\n5,1\n7,2\n")
    assert codes(load(tmp_path / "d.csv", columns={"time": "t"}, unit="days")) == {"unit_doubtful"}


def test_rows_in_different_units():
    other = {"t_unit": ["days", "years"]}
    assert codes(timed([400, 2], other=other)) == {"unit_doubtful"}
    assert not timed([400, 2], other=other, include={"t_unit": "days"}).warnings


@pytest.mark.parametrize(
    ("name", "other"),
    [("surv_5_years", None), ("t_min", None), ("t", {"unit": ["D", "E"]}), ("t", {"unit": ["D", "H"]})],
)
def test_what_only_looks_like_a_unit(name, other):
    assert not timed([1, 2], name, other, unit="months").warnings


@pytest.mark.parametrize(
    "status",
    [
        "failed!",
        "_failed_",
        "Failed - bearing",
        "[failed]",
        "1:failed",
        "unknown",
        "Failure",
        "FailedEarly",
        "F",
    ],
)
def test_a_status_that_may_be_the_event_is_doubted(status):
    assert codes(with_statuses(["failed", "ok", status], ["failed"])) == {"status_doubtful"}
    assert not with_statuses(["failed", "ok", status], ["failed"], censored_values=["ok", status]).warnings


@pytest.mark.parametrize(
    "status", ["no relapse", "relapse-free", "death without relapse", "non-relapse death"]
)
def test_a_status_that_denies_the_event_is_not(status):
    assert not with_statuses(["relapse", "alive", status], ["relapse"]).warnings


@pytest.mark.parametrize("status", ["Deceased", "Died of disease"])
def test_another_word_for_the_event_is_doubted(status):
    assert codes(with_statuses(["Dead", "Alive", status], ["Dead"])) == {"status_doubtful"}


def test_minus_one_is_doubted_unless_it_stands_for_zero():
    assert codes(with_statuses([0, 1, -1], [1])) == {"status_doubtful"}
    assert not with_statuses([1, -1], [1]).warnings


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_status_whose_label_says_unknown(tmp_path, kind):
    labels = {"s": {3: "Not recorded"}}
    path = saved({"t": [1, 2, 3], "s": [0, 1, 3]}, kind, tmp_path, variable_value_labels=labels)
    assert codes(load(path, columns={"time": "t", "status": "s"}, event_values=[1])) == {"status_doubtful"}


@pytest.mark.parametrize(("dtype", "new"), [("category", 90), ("str", "90")])
def test_recoding_that_leaves_measurements_as_labels(dtype, new):
    age = pd.Series([*map(str, range(60, 67)), "90+"], dtype=dtype)
    assert codes(timed(range(8), other={"age": age}, recode={"age": {"90+": new}})) == {"numbers_as_factor"}


def test_nine_beside_zero_and_one_may_mean_unknown():
    assert codes(with_statuses([0, 1, 9], [1])) == {"status_doubtful"}
    assert not with_statuses(list(range(10)), [1]).warnings


@pytest.mark.parametrize(
    ("statuses", "events", "doubted"),
    [
        (["wear", "ok", "rust"], ["wear", "corrosion"], True),
        ([0, 1, 2], [1, 3], True),
        (["RIP", "RIP"], ["died"], True),
        (["wear", "ok"], ["wear", "corrosion"], False),
        ([0, 1], [1, 2], False),
    ],
)
def test_a_listed_cause_in_no_row_is_doubted_if_another_value_may_be_it(statuses, events, doubted):
    assert codes(with_statuses(statuses, events)) == ({"value_not_found"} if doubted else set())


def test_overlapping_rows_of_a_cluster_are_noted():
    table = pd.DataFrame({"who": list("abab"), "from": [4, 0, 0, 5], "to": [9, 5, 6, 8]})
    notes = load(table, columns={"entry": "from", "time": "to", "cluster": "who"}).account.notes
    assert [note for note in notes if "overlap" in note] == [
        "Rows of one cluster (who) overlap in time, so it is at risk twice, in 1 row (line 1)."
    ]
