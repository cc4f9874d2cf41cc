"""What SAS, Stata and SPSS files say beside their numbers."""

from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from survpipe import InputError, load
from tests.support import codes

WRITERS = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
BOUNDS = {"lower": "l", "upper": "u"}
SAS_DAY = (date(2022, 3, 1) - date(1960, 1, 1)).days
SPSS_DAY = (date(2022, 3, 1) - date(1582, 10, 14)).days


@pytest.fixture
def write(tmp_path):
    def write(kind, table, **options):
        WRITERS[kind](pd.DataFrame(table), tmp_path / f"d.{kind}", **options)
        return tmp_path / f"d.{kind}"

    return write


@pytest.mark.parametrize(
    ("kind", "display", "day", "steps"),
    [
        *(("dta", name, SAS_DAY, 1) for name in ("%tdMon_dd,_CCYY", "%-td", "%dN/D/Y")),
        ("dta", "%tcDDmonCCYY_HH:MM", SAS_DAY, 86_400_000),
        ("dta", "%tcHH:MM", SAS_DAY, 86_400_000),
        *(("xpt", name, SAS_DAY, 1) for name in ("WORDDATE18.", "MONYY7.", "NLDATE20.", "JULIAN7.")),
        *(("xpt", name, SAS_DAY, 86400) for name in ("DTDATE9.", "E8601DZ25.", "DTMONYY7.", "DATETIME22.3")),
        *(("sav", name, SPSS_DAY, 86400) for name in ("MOYR8", "QYR8", "EDATE10", "DATETIME20")),
    ],
)
def test_a_date_is_known_by_any_of_its_formats(write, kind, display, day, steps):
    table = {"a": np.array([day, day], float) * steps, "b": np.array([day + 4, day + 40], float) * steps}
    path = write(kind, table, variable_format={"a": display, "b": display})
    data = load(path, columns={"start_date": "a", "end_date": "b"}, cutoff="2022-03-11")
    assert (data.lower.tolist(), data.exact.tolist()) == ([4, 10], [True, False])


@pytest.mark.parametrize(
    ("kind", "display", "second"), [("xpt", "TIME10.", 1), ("sav", "TIME10", 1), ("dta", "%tcHH:MM:SS", 1000)]
)
def test_a_duration_does_not_wrap_at_24_hours(write, kind, display, second):
    path = write(kind, {"t": np.array([1.5, 50]) * 3600 * second}, variable_format={"t": display})
    assert load(path, columns={"time": "t"}, unit="hours").lower.tolist() == [1.5, 50]


@pytest.mark.parametrize(("display", "months"), [("%tm", 5), ("%tq", 15)])
def test_stata_dates_that_name_no_day(write, display, months):
    path = write("dta", {"a": [200.0], "b": [205.0]}, variable_format={"a": display, "b": display})
    assert load(path, columns={"start_date": "a", "end_date": "b"}, unit="months").lower.tolist() == [months]


def test_stata_floats_are_the_decimals_that_stata_shows(tmp_path):
    pd.DataFrame({"t": np.float32([0.3, 12.1])}).to_stata(tmp_path / "d.dta", write_index=False)
    assert load(tmp_path / "d.dta", columns={"time": "t"}).lower.tolist() == [0.3, 12.1]


def with_missing_code(write, kind):
    if kind == "sav":
        table = {"l": [1.0, 2, 3], "u": [2.0, -8, None]}
        return write(kind, table, missing_ranges={"u": [{"lo": -9, "hi": -7}]}), "-8"
    if kind == "dta":
        return write(kind, {"l": [1.0, 2, 3], "u": [2.0, "r", None]}, missing_user_values={"u": ["r"]}), ".r"
    path = write(kind, {"l": [1.0, 2, 3], "u": [2.0, None, None]})
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"R" + bytes(7), 1))
    return path, ".R"


@pytest.mark.parametrize("kind", WRITERS)
def test_a_code_for_missing_does_not_pass_for_an_open_end(write, kind):
    path, code = with_missing_code(write, kind)
    (warning,) = load(path, columns=BOUNDS).warnings
    assert f"the code {code} for a missing value at line 2." in warning.message
    left_out = load(path, columns=BOUNDS, exclude={"u": code})
    assert (left_out.upper.tolist(), left_out.warnings) == ([2, np.inf], ())
    accepted = load(path, columns=BOUNDS, missing_values=[code])
    assert (accepted.upper.tolist(), accepted.warnings) == ([2, np.inf, np.inf], ())


def test_a_labelled_number_among_times_is_doubted(write):
    path = write("dta", {"t": [30.0, 97, 80]}, variable_value_labels={"t": {97: "refused"}})
    assert "has the label 'refused'" in load(path, columns={"time": "t"}).warnings[0].message
    data = load(path, columns={"time": "t"}, exclude={"t": "refused"})
    assert (data.lower.tolist(), data.warnings) == ([30, 80], ())


def test_a_variable_label_states_the_unit(write):
    path = write("sav", {"t": [3.0]}, column_labels=["Time to relapse (weeks)"])
    assert codes(load(path, columns={"time": "t"}, unit="days")) == {"unit_doubtful"}


def test_a_value_that_is_a_label_and_a_code_means_the_label(write):
    labels = {"s": {1: "0", 2: "1"}, "g": {1: "No", 2: "Yes"}}
    path = write("sav", {"t": [1.0, 2], "s": [1.0, 2], "g": [1.0, 2]}, variable_value_labels=labels)
    for status, event in (("s", 1), ("s", 2), ("g", True)):
        data = load(path, columns={"time": "t", "status": status}, event_values=[event])
        assert data.exact.tolist() == [False, True]
    for old in ((0, 1), (1, 2)):
        data = load(path, columns={"time": "t"}, recode={"s": dict(zip(old, "ab", strict=True))})
        assert data.source["s"].tolist() == ["a", "b"]


def test_a_range_on_a_labelled_column_is_one_of_codes_unless_the_labels_are_numbers(write):
    labels = {"grade": {1: "low", 2: "middle", 3: "high"}, "dose": {1: "5", 2: "10", 3: "20"}}
    table = {"t": [1.0, 2, 3], "grade": [1.0, 2, 3], "dose": [1.0, 2, 3]}
    path = write("dta", table, variable_value_labels=labels)
    assert load(path, columns={"time": "t"}, exclude={"grade": {"below": 2}}).lower.tolist() == [2, 3]
    assert load(path, columns={"time": "t"}, exclude={"dose": {"below": 15}}).lower.tolist() == [3]
    with pytest.raises(InputError, match="`value_labels: false`"):
        load(path, columns={"time": "grade"})
    assert load(path, columns={"time": "grade"}, value_labels=False).lower.tolist() == [1, 2, 3]


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("skipped", [0, 240], ids=["joined files", "one library"])
def test_each_data_set_of_a_transport_file_is_read_alone(write, version, skipped):
    first = write("xpt", {"t": [4.0, 6]}, table_name="EARLY", file_format_version=version).read_bytes()
    path = write("xpt", {"x": ["a"], "t": [9.0]}, table_name="LATE", file_format_version=version)
    path.write_bytes(first + path.read_bytes()[skipped:])
    with pytest.raises(InputError, match="Set `sheet` to one of: EARLY, LATE"):
        load(path, columns={"time": "t"})
    assert [load(path, columns={"time": "t"}, sheet=s).lower.tolist() for s in ("early", 2)] == [[4, 6], [9]]


def test_a_transport_file_that_ends_within_a_row_is_refused(write):
    path = write("xpt", {"t": np.arange(1.0, 21), "x": 1.1})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read"):
        load(path, columns={"time": "t"})
