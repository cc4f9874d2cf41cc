"""The advice of a message gives the right observations, whatever the format of the records."""

import re

import numpy as np
import openpyxl
import pytest
import yaml

from survpipe import InputError, load
from survpipe.formulas.design import build_design
from tests.formats import FORMATS, saved
from tests.support import codes

INF = np.inf
TIME, STATUS, BOUNDS = {"time": "t"}, {"time": "t", "status": "s"}, {"lower": "l", "upper": "u"}


@pytest.fixture(params=FORMATS)
def read(request, tmp_path):
    return lambda table, **settings: load(saved(table, request.param, tmp_path), **settings)


def refusal(read, table, **settings):
    with pytest.raises(InputError) as raised:
        read(table, **settings)
    return str(raised.value)


def advised(message, key):
    return yaml.safe_load(re.search(rf"`({key}: .*?)`", message)[1])


def bounds(data):
    assert not data.warnings
    return list(zip(data.lower.tolist(), data.upper.tolist(), strict=True))


def test_a_status_that_marks_only_the_events(read):
    table, settings = {"t": [3, 5, 8], "s": ["x", None, "x"]}, {"columns": STATUS, "event_values": ["x"]}
    data = read(table, **settings, **advised(refusal(read, table, **settings), "censored_values"))
    assert bounds(data) == [(3, 3), (5, INF), (8, 8)]
    assert [(status.meaning, status.rows) for status in data.account.statuses] == [
        ("event", 2),
        ("censored", 1),
    ]
    assert "would bias" in read(table, **settings, drop_incomplete=True).warnings[0].message


def test_a_code_that_marks_an_open_end(read):
    table = {"l": [1, 2, 3, 4], "u": [2, 3, 4, 9999]}
    caution = "`missing_values` only if it means that the event had not come"
    assert caution in read(table, columns=BOUNDS).warnings[0].message
    assert caution in refusal(read, {**table, "u": [2, 3, 4, -1]}, columns=BOUNDS)
    for code in (9999, -1):
        assert bounds(read({**table, "u": [2, 3, 4, code]}, columns=BOUNDS, missing_values=[code]))[3] == (
            4,
            INF,
        )


def test_times_in_two_columns_with_marks_for_missing(read):
    table = {"t": ["4", "'--", "6"], "other": ["'--", "9", "'--"], "s": [1, 0, 1]}
    roles = STATUS | advised(refusal(read, table, columns=STATUS), "time")
    assert bounds(read(table, columns=roles)) == [(4, 4), (9, INF), (6, 6)]


def test_a_suspension_under_any_name(read):
    table = {"l": [10, None], "u": [20, 40], "s": ["bad", "good"]}
    settings = {"columns": {**BOUNDS, "status": "s"}, "event_values": ["bad"]}
    assert "`censored_values`" in refusal(read, table, **settings)
    assert bounds(read(table, **settings, censored_values=["good"])) == [(10, 20), (40, INF)]


def test_years_and_months_as_text(read):
    settings = {"columns": {"start_date": "a", "end_date": "b"}, "unit": "months"}
    assert "such as 202401" in refusal(read, {"a": ["2011-12"], "b": ["2012-02"]}, **settings)
    assert bounds(read({"a": [201112], "b": [201202]}, **settings)) == [(2, 2)]


def test_the_decimal_mark(read):
    table = {"t": ["1,250", "2,500"]}
    assert "Set `decimal`" in refusal(read, table, columns=TIME)
    assert read(table, columns=TIME, decimal=",").lower.tolist() == [1.25, 2.5]
    assert read(table, columns=TIME, decimal=".").lower.tolist() == [1250, 2500]


def test_the_order_of_dates(read):
    table, roles = {"a": ["01/02/2021"], "b": ["03/02/2021"]}, {"start_date": "a", "end_date": "b"}
    assert "`start_date` and `end_date`" in refusal(read, table, columns={"time": "b"})
    assert "Set `date_order` to day-first or month-first" in refusal(read, table, columns=roles)
    assert bounds(read(table, columns=roles, date_order="day-first")) == [(2, 2)]
    assert bounds(read(table, columns=roles, date_order="month-first")) == [(59, 59)]


@pytest.mark.parametrize("open_end", [None, "9999-12-31"])
def test_rows_that_were_still_followed(read, open_end):
    table = {"a": ["2021-01-01"] * 2, "b": ["2021-01-04", open_end], "s": [1, 0]}
    roles = {"start_date": "a", "end_date": "b", "status": "s"}
    assert "set `cutoff`" in refusal(read, table, columns=roles)
    assert bounds(read(table, columns=roles, cutoff="2021-01-11")) == [(3, 3), (10, INF)]


def test_a_flag_for_censoring(read):
    table, roles = {"t": [3, 5], "censored": [0, 1]}, {"time": "t", "status": "censored"}
    data = read(table, columns=roles, **advised(refusal(read, table, columns=roles), "event_values"))
    assert bounds(data) == [(3, 3), (5, INF)]


def test_records_with_no_event(read):
    table, settings = {"t": [3, 5], "s": ["ok", "lost"]}, {"columns": STATUS, "event_values": ["failed"]}
    assert "list `censored_values` too" in refusal(read, table, **settings)
    assert bounds(read(table, **settings, censored_values=["ok", "lost"])) == [(3, INF), (5, INF)]


def test_start_and_stop_times_given_as_bounds(read):
    table = {"l": [0, 4], "u": [4, 9], "s": [0, 1]}
    assert "the roles `entry` and `time`" in refusal(read, table, columns={**BOUNDS, "status": "s"})
    data = read(table, columns={"entry": "l", "time": "u", "status": "s"})
    assert (data.entry.tolist(), bounds(data)) == ([0, 4], [(4, INF), (9, 9)])


def test_short_labels_that_differ_in_case(read):
    table, roles = {"t": [1, 2, 3], "g": ["M", "m", "F"]}, {**TIME, "group": "g"}
    assert "list each in `recode`" in refusal(read, table, columns=roles)
    assert read(table, columns=roles, recode={"g": {"M": "M", "m": "M"}}).frame["group"].tolist() == list(
        "MMF"
    )
    assert read(table, columns=roles, text_columns=["g"]).frame["group"].tolist() == list("MmF")


def test_a_mark_among_measurements_gives_a_slope_once_it_is_listed(read):
    ages = [41, 47, 52, 58, 63, 77]
    table = {"t": range(1, 8), "age": [*map(str, ages), " Blank "]}
    with pytest.raises(InputError, match="`missing_values`"):
        build_design(read(table, columns=TIME), "age")
    for remedy in ({"missing_values": ["Blank"]}, {"recode": {"age": {"Blank": None}}}):
        assert build_design(read(table, columns=TIME, **remedy), "age").matrix.ravel().tolist() == ages


def test_a_mark_among_a_few_numbers_gives_a_slope_in_the_end(read):
    table, settings = {"t": range(1, 9), "v": ["10", "20", "30", "n.d."] * 2}, {"missing_values": ["n.d."]}
    assert "`missing_values`" in build_design(read(table, columns=TIME), "v").data.warnings[0].message
    for warning in build_design(read(table, columns=TIME, **settings), "v").data.warnings:
        if warning.code == "numbers_as_factor":
            settings |= advised(warning.message, "recode")
    design = build_design(read(table, columns=TIME, **settings), "v")
    assert (design.matrix.ravel().tolist(), codes(design.data)) == ([10, 20, 30] * 2, {"rows_dropped"})


def test_a_mark_among_words(read):
    table = {"t": range(1, 7), "arm": ["a", "b", "."] * 2}
    assert codes(build_design(read(table, columns=TIME), "arm").data) == {"placeholder_doubtful"}
    assert build_design(read(table, columns=TIME, missing_values=["."]), "arm").columns == ["arm[T.b]"]
    assert not build_design(read(table, columns=TIME), "C(arm)").data.warnings


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_that_hide_the_times(tmp_path, kind):
    path = saved({"t": [6, 12]}, kind, tmp_path, variable_value_labels={"t": {6: "early", 12: "late"}})
    settings = advised(refusal(load, path, columns=TIME), "value_labels")
    assert load(path, columns=TIME, **settings).lower.tolist() == [6, 12]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_label_that_two_codes_share_names_neither_alone(tmp_path, kind):
    labels = {"s": {1: "dead", 2: "dead", 3: "alive"}}
    path = saved({"t": [4, 5, 6], "s": [1, 2, 3]}, kind, tmp_path, variable_value_labels=labels)
    assert "whose values are 1, 2, 3" in refusal(load, path, columns=STATUS, event_values=["dead"])
    assert bounds(load(path, columns=STATUS, event_values=[1, 2])) == [(4, 4), (5, 5), (6, INF)]


def test_a_word_that_spss_declares_missing(tmp_path):
    path = saved({"l": [1, 2], "u": ["3", "NR"]}, "sav", tmp_path, missing_ranges={"u": ["NR"]})
    (warning,) = load(path, columns=BOUNDS).warnings
    assert bounds(load(path, columns=BOUNDS, **advised(warning.message, "exclude"))) == [(1, 3)]
    assert bounds(load(path, columns=BOUNDS, missing_values=["NR"])) == [(1, 3), (2, INF)]


def test_elapsed_times_that_a_sheet_shows_as_times_of_day(tmp_path):
    def sheet(number_format):
        book = openpyxl.Workbook()
        book.active.append(["t"])
        book.active.cell(2, 1, 47.25 / 24).number_format = number_format
        book.save(tmp_path / "d.xlsx")
        return tmp_path / "d.xlsx"

    number_format = re.search(r"the format (\S+)\.", refusal(load, sheet("h:mm:ss"), columns=TIME))[1]
    assert load(sheet(number_format), columns=TIME, unit="hours").lower.tolist() == [47.25]
