"""Roles, statuses, filters and labels."""

import io

import numpy as np
import pandas as pd
import pytest

from survpipe import InputError, load
from survpipe.observations.account import Dropped, StatusCount
from tests.support import codes

INF = np.inf


def observe(table, **settings):
    """Columns that are named after a role play it."""
    roles = (
        "time",
        "status",
        "lower",
        "upper",
        "entry",
        "truncated_after",
        "count",
        "group",
        "population",
        "region",
    )
    return load(
        pd.DataFrame(table), **{"columns": {role: role for role in table if role in roles}, **settings}
    )


def bounds(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), strict=True))


def with_statuses(statuses, name="status", **settings):
    table = {"time": range(1, len(statuses) + 1), name: statuses}
    return observe(table, columns={"time": "time", "status": name}, **settings)


def test_the_frame_has_the_roles_and_every_source_column():
    table = {"lower": [1, 2], "upper": [1, None], "kind": ["x", "y"], "source_kind": [1, 2], "count": [5, 6]}
    data = observe(table, columns={"lower": "lower", "upper": "upper"})
    assert data.frame.columns.tolist() == [
        *("line", "lower", "upper", "kind"),
        *("source_lower", "source_upper", "source_source_kind", "source_kind", "count"),
    ]
    pd.testing.assert_frame_equal(data.source, pd.DataFrame(table))
    assert not data.has("count")


def test_observations_come_back_from_parquet_unchanged():
    table = {"time": [1, 2, 3], "status": [2, 0, 1], "group": ["b", None, "a"], "population": [10, 9, 9]}
    frame = observe(table, event_values=[2, 1], order={"group": ["b"]}).frame
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(frame.to_parquet())), frame)


@pytest.mark.parametrize(
    ("statuses", "settings", "events"),
    [
        ([1, 0], {}, [1, 0]),
        ([1.0, 0.0], {}, [1, 0]),
        ([False, True], {}, [0, 1]),
        (["TRUE", "false"], {}, [1, 0]),
        ([1, 0], {"censored_values": [1]}, [0, 1]),
        ([1, 2], {"event_values": 2}, [0, 1]),
        ([True, False], {"event_values": [1]}, [1, 0]),
        ([1, 0], {"event_values": ["1"]}, [1, 0]),
        (["1.0", "0"], {"event_values": [1]}, [1, 0]),
        (["Yes", "no", "Y"], {"event_values": [True]}, [1, 0, 1]),
        ([" Dead", "DEAD.", "alive", "lost"], {"event_values": ["dead"]}, [1, 1, 0, 0]),
        (["F", "S", "f"], {"event_values": ["F"]}, [1, 0, 1]),
        (["D", "d"], {"event_values": ["D"], "text_columns": ["status"]}, [1, 0]),
        (["uncensored", "censored"], {"event_values": ["uncensored"]}, [1, 0]),
        ([0, 0], {"event_values": [1]}, [0, 0]),
        (
            ["running", "removed"],
            {"event_values": "failed", "censored_values": ["running", "removed"]},
            [0, 0],
        ),
    ],
)
def test_statuses(statuses, settings, events):
    data = with_statuses(statuses, **settings)
    assert data.exact.tolist() == events
    assert not data.warnings


@pytest.mark.parametrize(
    ("statuses", "settings", "message"),
    [
        ([1, 2], {}, "not plainly 0/1"),
        (["F", "F"], {}, "not plainly 0/1"),
        ([1, 2], {"include": {"status": 1}}, "not plainly 0/1"),
        *(
            ([1, 0], {"name": name}, "may mean censored")
            for name in ("CNSR", "censored", "is_alive", "OS cens")
        ),
        ([1, None], {}, "missing at line 2"),
        (["dead", " "], {"event_values": "dead"}, "missing at line 2"),
        (["dead", "#REF!"], {"event_values": "dead"}, "missing at line 2"),
        ([1, 0, 9], {"event_values": [1], "censored_values": [0]}, r"neither.*line 3 \(9\)"),
        ([1, 0], {"event_values": [1], "censored_values": [0, 1]}, "in both"),
        (["died", "alive"], {"event_values": ["death"]}, "none of `event_values`"),
        (["died", "died"], {"event_values": [1]}, "none of `event_values`"),
    ],
)
def test_a_status_is_never_guessed(statuses, settings, message):
    with pytest.raises(InputError, match=message):
        with_statuses(statuses, **settings)


@pytest.mark.parametrize(
    ("statuses", "settings"),
    [
        (["failed", "faild", "running"], {"event_values": "failed"}),
        (["1", "1?", "0"], {"event_values": 1}),
        ([1, 0], {"event_values": 1, "name": "CNSR"}),
    ],
)
def test_a_likely_slip_in_the_status_is_warned_of(statuses, settings):
    assert codes(with_statuses(statuses, **settings)) == {"status_doubtful"}


def test_a_total_with_no_label_is_warned_of():
    table = {"time": [1.5, 2, 3, 4, 10.5], "status": [1, 0, 1, 1, 3]}
    assert codes(observe(table, event_values=1)) == {"status_doubtful"}
    assert not observe(table | {"time": [1, 2, 3, 4, 5]}, event_values=1).warnings


def test_causes_are_labelled_as_the_config_writes_them_and_counted():
    data = with_statuses([10.0, 0.0, 2.0, 3.0, 2.0], event_values=[10, 2])
    assert data.labels("cause")[1] == ["2", "10"]
    assert data.labels("cause")[0].tolist() == [1, -1, 0, -1, 0]
    counted = [("0", "censored", 1), ("2", "event", 2), ("3", "censored", 1), ("10", "event", 1)]
    assert data.account.statuses == [StatusCount(*row) for row in counted]


def test_adam_data_as_delivered():
    table = {
        "PARAMCD": ["OS", "OS", "PFS", "OS", "OS"],
        "ITTFL": ["Y", "Y", "Y", "N", "Y"],
        "AVAL": [60.875, 30.4375, None, 5, 91.3125],
        "CNSR": [0, 2, None, 0, 1],
        "TRTPN": [1, 2, 1, 1, 2],
    }
    data = observe(
        table,
        columns={"time": "aval", "status": "cnsr", "group": "trtpn"},
        event_values=[0],
        include={"PARAMCD": "OS", "ITTFL": True},
        recode={"TRTPN": {1: "Drug", 2: "Placebo"}},
        order={"group": ["Placebo"]},
        time_unit="days",
        unit="months",
    )
    assert bounds(data) == [(2, 2), (1, INF), (3, INF)]
    assert data.labels("group")[1] == data.source["TRTPN"].cat.categories.tolist() == ["Placebo", "Drug"]
    assert [rows.lines for rows in data.account.dropped] == [[3, 4]]
    assert (data.unit, data.warnings) == ("months", ())


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"exclude": [{"dead": 0, "site": "a"}]}, [1, 3, 4]),
        ({"exclude": [{"dead": 0}, {"site": "A"}]}, [3]),
        ({"exclude": {"site": None}}, [1, 2, 3]),
        ({"include": [{"site": ["b", None]}, {"age": 17}]}, [1, 3, 4]),
        ({"include": {"age": {"at_least": 18, "below": 70}}}, [2]),
        ({"exclude": {"age": {"above": 18}}}, [1, 2, 4]),
        ({"include": {"seen": {"at_most": "2021-02-01"}}}, [1, 2]),
    ],
)
def test_filters(settings, kept):
    table = {
        "time": [1, 2, 3, 4],
        "dead": [1, 0, 1, 0],
        "site": ["a", "a", "b", None],
        "age": [17, 18, 70, None],
    }
    data = observe(table | {"seen": ["31/01/2021", "01/02/2021", "02/02/2021", None]}, **settings)
    assert data.line.tolist() == kept
    assert not data.warnings


def test_a_value_that_is_in_no_row_is_not_silent():
    table = {"time": [1, 2], "group": ["placebo", "active"]}
    for settings in ({"include": {"group": "plcebo"}}, {"order": {"group": ["plcebo"]}}):
        with pytest.raises(InputError, match="Did you mean 'placebo'"):
            observe(table, **settings)
    for settings in ({"exclude": {"group": "plcebo"}}, {"recode": {"group": {"plcebo": "x"}}}):
        assert codes(observe(table, **settings)) == {"value_not_found"}
    with pytest.raises(InputError, match="no row is left"):
        observe(table, exclude={"time": [1, 2]})


def test_labels():
    def groups(values, **settings):
        return observe({"time": 1, "group": values}, **settings).labels("group")[1]

    assert groups([10.0, 2.0, None]) == groups(["10", "2"]) == ["2", "10"]
    assert groups(["Active", "active ", "active", "No", "no"]) == ["No", "active"]
    assert groups(pd.Categorical(["low", "high"], ["low", "mid", "high"])) == ["low", "high"]
    assert groups([1, 2, 3, 9], recode={"group": {2: "late", 3: "late", 9: None}}) == ["1", "late"]
    assert groups(["AA", "Aa", "aa"], text_columns="group") == ["AA", "Aa", "aa"]
    assert groups(["M", "m", "F"], recode={"group": {"m": "M", "M": "M"}}) == ["F", "M"]
    with pytest.raises(InputError, match="differ only in letter case: AA, Aa, aa"):
        groups(["AA", "Aa", "aa"])


def test_recoding_a_number_to_missing_keeps_the_column_numeric():
    data = observe({"time": [1, 2], "age": [50, 999]}, recode={"age": {999: None}})
    np.testing.assert_array_equal(data.source["age"], [50, np.nan])


def test_the_population_of_a_censored_row_is_set_aside_unless_known():
    table = {"time": [1, 2, 3], "status": [1, 0, 1], "population": ["b", "filler", "a"]}
    data = observe(table)
    assert data.frame["population"].cat.categories.tolist() == ["a", "b"]
    assert data.labels("population")[0].tolist() == [1, -1, 0]
    assert any("set aside" in note for note in data.account.notes)
    assert observe(table, censored_populations_known=True).frame["population"].tolist() == table["population"]


def test_every_kind_of_bound():
    data = observe({"lower": [1, 2, None, 0, -INF], "upper": [1, None, 3, 4, 5]})
    assert data.frame["kind"].tolist() == ["exact", "right", "left", "interval", "left"]
    data = observe({"time": ["<0.5", "3", ">100", "≤ 2", "12+"]})
    assert bounds(data) == [(-INF, 0.5), (3, 3), (100, INF), (-INF, 2), (12, INF)]
    data = with_statuses(
        ["found failed", "failed", "ok"], event_values="failed", left_censored_values="found failed"
    )
    assert bounds(data) == [(-INF, 1), (2, 2), (3, INF)]
    assert bounds(observe({"lower": [1, 2, 3], "upper": [4, 2, None], "status": [1, 0, 0]})) == [
        (1, 4),
        (2, INF),
        (3, INF),
    ]


def test_regions():
    regions = {"tails": [[3, None], [-INF, -3]], "middle": [[0, 1], [1, 2]], "top": [5, INF]}
    table = {"time": [0.5, None, None, None], "region": [None, "Tails", "middle", "top"]}
    data = observe(table, regions=regions, allow_negative=True)
    assert data.frame["kind"].tolist() == ["exact", "region", "interval", "right"]
    assert bounds(data) == [(0.5, 0.5), (-INF, INF), (0, 2), (5, INF)]
    assert data.regions["tails"] == [(-INF, -3), (3, INF)]


def test_bounds_are_fitted_into_the_truncation_window():
    table = {"lower": [None, 1, 4, 5], "upper": [6, 6, None, 5], "entry": [2, 3, None, 1]}
    data = observe(table | {"truncated_after": [None, 5, 9, 5]})
    assert bounds(data) == [(2, 6), (3, 5), (4, 9), (5, 5)]
    assert data.entry.tolist() == [2, 3, -INF, 1]
    assert data.truncated_after.tolist() == [INF, 5, 9, 5]


def test_dropped_rows_are_accounted_for():
    table = {"time": [0.3, 2, None, 4, None], "entry": [0.1 + 0.2, 0, 0, 0, 0], "count": [1, 2, 0, 3, 1]}
    data = observe(table, drop_incomplete=True)
    assert (data.line.tolist(), data.account.rows_read) == ([2, 4], 5)
    assert data.account.dropped[0] == Dropped("the count (column 'count') is 0", [3])
    assert [rows.lines for rows in data.account.dropped[1:]] == [[5], [1]]
    assert codes(data) == {"rows_dropped", "no_time_at_risk"}


def test_time_zero():
    table = {"time": [0, 0, 2], "status": [1, 0, 1]}
    assert bounds(observe(table)) == [(0, 0), (0, INF), (2, 2)]
    data = observe(table, zero_time=0.5)
    assert bounds(data) == [(0.5, 0.5), (0, INF), (2, 2)]
    assert any("moved to 0.5" in note for note in data.account.notes)


def test_a_column_of_durations_is_converted():
    table = {"time": pd.to_timedelta([36, 12], unit="h")}
    assert (observe(table).lower.tolist(), observe(table).unit) == ([1.5, 0.5], "days")
    assert observe(table, unit="hours").lower.tolist() == [36, 12]


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        ({"time": [1, -4]}, {}, r"negative at line 2 \(-4\)"),
        ({"time": [1, INF]}, {}, "infinite at line 2"),
        ({"time": [True, False]}, {}, "not a number at line 1"),
        ({"time": ["2021-01-31"]}, {}, "`start_date`"),
        ({"time": ["1", ">5"], "status": [1, 1]}, {}, "contradicts the status.*line 2"),
        ({"time": [1, 2], "entry": [0, 3]}, {}, "after the exit.*line 2"),
        ({"time": [1, 5], "truncated_after": [1, 3]}, {}, "truncation time.*line 2"),
        ({"time": [1, 2], "count": [1, 0.5]}, {}, r"count.*line 2 \(0.5\)"),
        ({"time": [1, 2], "count": [1, -1]}, {}, r"count.*line 2 \(-1\)"),
        ({"lower": [1, 5], "upper": [2, 3]}, {}, r"line 2 \(5, 3\)"),
        ({"lower": [1, None], "upper": [2, None]}, {}, "missing at line 2"),
        ({"lower": [0, 1], "upper": [2, 3], "status": [1, 0]}, {}, "line 2.*`entry` and `time`"),
        ({"time": [1, None], "region": [None, "b"]}, {"regions": {"a": [1, 2]}}, r"line 2 \('b'\)"),
        ({"time": [1, 9], "region": [None, "a"]}, {"regions": {"a": [1, 2]}}, "outside.*line 2"),
        ({"time": [1]}, {"columns": {"time": "tme"}}, "Did you mean 'time'"),
        ({"time": [1]}, {"columns": {"time": "time", "stats": "x"}}, "Did you mean 'status'"),
        ({"time": [1]}, {"event_value": [1]}, "Did you mean 'event_values'"),
        ({"time": [1]}, {"event_values": [1]}, "needs a `status`"),
        ({"time": [1]}, {"cutoff": "2020-01-01"}, "needs a `start_date`"),
        ({"time": [1]}, {"time_unit": "cycles", "unit": "days"}, "cannot be converted"),
        ({"time": [1]}, {"time_unit": "days", "unit": ""}, "unit: "),
        ({"time": []}, {}, "no records"),
    ],
)
def test_bad_records_and_settings_are_refused(table, settings, message):
    with pytest.raises(InputError, match=message):
        observe(table, **settings)


def test_all_problems_are_reported_together():
    table = {"time": ["1", "abc", "-2", "4", "5"], "status": [1, 1, 1, None, 1], "count": [1, 1, 1, 1, 1.5]}
    with pytest.raises(InputError, match="4 problems") as raised:
        observe(table)
    assert all(f"line {line}" in str(raised.value) for line in (2, 3, 4, 5))


@pytest.mark.parametrize(
    ("statuses", "events"),
    [(["type A failure", "type B failure", "ok"], ["type A failure"]), (["1", "2", "Censored"], [1, 2])],
)
def test_clean_statuses_raise_no_doubt(statuses, events):
    assert not observe({"time": [1, 2, 3], "status": statuses}, event_values=events).warnings


def test_null_is_an_empty_status_in_a_table_as_in_a_file():
    with pytest.raises(InputError, match=r"missing at line 2 \('NULL'\)"):
        observe({"time": [1, 2], "status": ["dead", "NULL"]}, event_values=["dead"])


def test_a_codebook_may_list_values_that_the_data_lacks():
    table, order = {"time": [1, 2], "group": [1, 2]}, {"group": ["b", "c", "a"]}
    data = observe(table, recode={"group": {1: "a", 2: "b", 3: "c"}}, order=order)
    assert (data.labels("group")[1], data.warnings) == (["b", "a"], ())
    assert codes(observe(table, recode={"group": {1: "a", 3: "c"}})) == {"value_not_found"}


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_formulas_see_the_labels_that_the_group_has(dtype):
    group = pd.Series(["drug", "Drug", "drug ", "placebo", None], dtype=dtype)
    data = observe({"time": [1, 2, 3, 4, 5], "group": group})
    assert data.source["group"].tolist()[:4] == data.frame["group"].tolist()[:4] == [*["drug"] * 3, "placebo"]
    assert data.source["group"].isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1.0, -0.0, 1.0], ["1", "0", "1"]),
        ([257, 1, 0], ["257", "1", "0"]),
        ([1.5, 1.0, 1e300], ["1.5", "1", str(int(1e300))]),
        (np.float32([0.1, 0.2, 0.1]), ["0.1", "0.2", "0.1"]),
        (np.float16([0, 1, 0]), ["0", "1", "0"]),
        (np.array([0.5, 1, 2], ">f8"), ["0.5", "1", "2"]),
        (np.uint8([255, 0, 1]), ["255", "0", "1"]),
    ],
)
def test_numbers_as_labels(values, labels):
    assert observe({"time": [1, 2, 3], "group": values}).frame["group"].tolist() == labels


def test_names_with_several_levels_and_repeated_index_names():
    table = pd.DataFrame({("days", "max"): [5, 7], ("arm", ""): ["a", "b"]})
    table.index = pd.MultiIndex.from_arrays([[1, 2], [3, 4], [1, 0]], names=["i", "i", 0])
    data = load(table, columns={"time": "days_max", "status": 0, "group": "arm"})
    assert data.upper.tolist() == [5, INF]
    assert data.source["i_2"].tolist() == [3, 4]


def test_a_late_entry_names_both_bounds():
    with pytest.raises(InputError, match=r"after the exit \(column 'lower' or 'upper'\) at line 1"):
        observe({"lower": [1], "upper": [None], "entry": [2]})


def test_a_row_with_none_of_its_times_is_told_every_column():
    rows = pd.DataFrame({"died": [5, None, None], "seen": [None, 7, None]})
    with pytest.raises(InputError, match=r"column 'died' or 'seen'\) is missing at line 3"):
        load(rows, columns={"time": ["died", "seen"]})
