"""Doing what a message advises gives the right observations."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from survpipe import InputError, load, parametric
from tests.support import codes

INF = np.inf


def refusal(table, **settings):
    with pytest.raises(InputError) as raised:
        load(pd.DataFrame(table), **settings)
    return str(raised.value)


def bounds(table, **settings):
    data = load(pd.DataFrame(table), **settings)
    assert not data.warnings
    return list(zip(data.lower.tolist(), data.upper.tolist(), strict=True))


@pytest.mark.parametrize("given", ["to_failure", "last_seen"])
def test_times_in_two_columns(given):
    table = {"age": [1, 2, 3], "to_failure": [4, None, 6], "last_seen": [None, 9, None], "s": [1, 0, 1]}
    advised = re.search(r"write `(time: .*?)`", refusal(table, columns={"time": given, "status": "s"}))
    assert bounds(table, columns={**yaml.safe_load(advised[1]), "status": "s"}) == [(4, 4), (9, INF), (6, 6)]
    dropped = load(pd.DataFrame(table), columns={"time": given, "status": "s"}, drop_incomplete=True)
    assert "would bias" in dropped.warnings[0].message


def test_end_dates_in_two_columns():
    table = {
        "a": "2020-01-01",
        "died": ["2020-01-09", None],
        "contact": ["2020-01-04", "2020-01-21"],
        "s": [1, 0],
    }
    roles = {"start_date": "a", "status": "s"}
    assert "`end_date: [died, contact]`" in refusal(table, columns={**roles, "end_date": "died"})
    assert bounds(table, columns={**roles, "end_date": ["died", "contact"]}) == [(8, 8), (20, INF)]


def test_the_sign_comes_from_the_column_that_counts():
    table = {"a": ["3", "-", "-"], "b": [">1", ">5", "<2"]}
    assert bounds(table, columns={"time": ["a", "b"]}) == [(3, 3), (5, INF), (-INF, 2)]


def test_an_event_with_no_date_is_not_told_to_set_a_cutoff():
    table = {"a": "2020-01-01", "b": [None, "2020-01-05"], "s": [1, 0]}
    assert "cutoff" not in refusal(table, columns={"start_date": "a", "end_date": "b", "status": "s"})


WORKSHEET = {"columns": {"lower": "l", "upper": "u", "status": "s"}, "event_values": ["broken"]}


def test_a_suspension_is_censored_at_its_end_time():
    table = {"l": [10, None, None], "u": [20, 15, 40], "s": ["broken", "broken", "suspended"]}
    assert bounds(table, **WORKSHEET) == [(10, 20), (-INF, 15), (40, INF)]


def test_a_status_that_may_mean_left_censored_is_not_taken_for_a_suspension():
    for lower, status in ((10, "early"), (20, "censored")):
        table = {"l": [lower, None], "u": [20, 15], "s": ["broken", status]}
        assert "list the status in `event_values`" in refusal(table, **WORKSHEET)
        assert bounds(table, **{**WORKSHEET, "event_values": ["broken", status]})[1] == (-INF, 15)
        assert bounds({**table, "l": [lower, 15]}, **WORKSHEET)[1] == (15, INF)


def test_a_sign_against_the_status_is_not_settled_by_dropping_the_status():
    table, roles = {"t": ["<2", "5", "7"], "s": ["early", "dead", "alive"]}, {"time": "t", "status": "s"}
    assert "leave out" not in refusal(table, columns=roles, event_values=["dead"])
    settings = {"event_values": ["dead"], "left_censored_values": ["early"]}
    assert bounds(table, columns=roles, **settings) == [(-INF, 2), (5, 5), (7, INF)]


def test_missing_values_is_advised_with_what_an_empty_cell_means():
    table, roles = {"l": [1, 2], "u": ["3", "lost"]}, {"lower": "l", "upper": "u"}
    assert "only if it means that the event had not come" in refusal(table, columns=roles)
    assert bounds(table, columns=roles, exclude={"u": "lost"}) == [(1, 3)]
    assert bounds(table, columns=roles, missing_values=["lost"]) == [(1, 3), (2, INF)]


@pytest.mark.parametrize("cell", ["12 days", ">40", "5:30"])
def test_a_cell_that_holds_a_time_is_not_advised_away(cell):
    assert "missing_values" not in refusal(
        {"l": ["1", "2"], "u": ["3", cell]}, columns={"lower": "l", "upper": "u"}
    )


def test_elapsed_times_as_text():
    table = {"t": ["0:30:00", "47:15:00", "2 days 01:00:00", "1 day, 0:00:00", "PT90M"]}
    assert [t for t, _ in bounds(table, columns={"time": "t"}, unit="hours")] == [0.5, 47.25, 49, 24, 1.5]
    assert load(pd.DataFrame(table), columns={"time": "t"}).unit == "days"
    assert "not an elapsed time at line 3" in refusal({"t": [*table["t"][:2], "7"]}, columns={"time": "t"})


def test_the_advised_zero_time_keeps_those_events_first():
    table, settings = {"t": [0, 1, 3, 8]}, {"columns": {"time": "t"}, "time_unit": "days", "unit": "weeks"}
    with pytest.raises(InputError, match="zero_time") as raised:
        parametric(load(pd.DataFrame(table), **settings))
    advised = float(re.search(r"\(([\d.]+) is half", str(raised.value))[1])
    assert bounds(table, zero_time=advised, **settings)[0][0] == pytest.approx(1 / 14, rel=1e-3)
    assert codes(load(pd.DataFrame(table), zero_time=0.5, **settings)) == {"zero_time_doubtful"}


def test_a_range_does_not_refuse_a_cell_that_is_excluded():
    table = {"t": [1, 2, 3], "size": ["4", "n.d.", "9"]}
    assert "`exclude`" in refusal(table, columns={"time": "t"}, include={"size": {"above": 5}})
    filters = {"include": {"size": {"above": 5}}, "exclude": {"size": "n.d."}}
    assert bounds(table, columns={"time": "t"}, **filters) == [(3, 3)]


@pytest.mark.parametrize(
    ("settings", "last"),
    [
        ({"exclude": {"x": ">9"}}, 6.5),
        ({"exclude": {"t": 4}}, 6.5),
        ({"recode": {"x": {">9": 9.5}}}, 9.5),
        ({"recode": {"x": {">9": None}}}, np.nan),
    ],
)
def test_a_column_is_numbers_once_its_stray_cells_are_gone(tmp_path, settings, last):
    (tmp_path / "d.csv").write_text("t;x\n1;0,5\n2;2\n3;6,5\n4;>9\n")
    values = load(tmp_path / "d.csv", columns={"time": "t"}, **settings).source["x"].to_numpy()
    np.testing.assert_array_equal(values[[0, 1, -1]], [0.5, 2, last])


def test_a_few_recoded_grades_stay_a_factor_and_say_so():
    def recoded(mapping, **settings):
        table = pd.DataFrame({"t": [1, 2, 3], "x": ["0", "1", "2+"]})
        data = load(table, columns={"time": "t"}, recode={"x": mapping}, **settings)
        return str(data.source["x"].dtype), codes(data)

    assert recoded({"2+": 2}) == ("category", {"numbers_as_factor"})
    assert recoded({"2+": 2}, order={"x": [0]}) == ("category", set())
    assert recoded({0: 0, 1: 1, "2+": 2}) == ("float64", set())


def test_labels_count_their_numbers_unless_the_reference_would_change():
    def groups(numbers, **settings):
        table = pd.DataFrame({"t": 1, "g": [f"lot {number}" for number in numbers]})
        data = load(table, columns={"time": "t", "group": "g"}, **settings)
        assert data.with_roles({"group": "g"}).labels("group")[1] == data.labels("group")[1]
        return [label.removeprefix("lot ") for label in data.labels("group")[1]], " ".join(data.account.notes)

    assert groups([10, 2, 1])[0] == ["1", "2", "10"]
    assert groups([0.25, 0.5, 0.125])[0] == ["0.125", "0.25", "0.5"]
    labels, notes = groups([10, 2, 3])
    assert labels == ["10", "2", "3"]
    assert "'lot 10' is the reference" in notes
    assert groups([10, 2, 3], order={"g": ["lot 2", "lot 3"]})[0] == ["2", "3", "10"]
