from datetime import date

import numpy as np
import pandas as pd
import pytest

from survpipe import InputError, load
from tests.support import codes

INF = np.inf


def between(start, end, other=None, **settings):
    table = {"start": start, "end": end, **(other or {})}
    roles = {role: role for role in ("status", "entry") if role in table}
    return load(pd.DataFrame(table), columns={"start_date": "start", "end_date": "end", **roles}, **settings)


@pytest.mark.parametrize(
    ("start", "end", "settings", "days"),
    [
        (["02/03/2021", "01/01/2021"], ["04/03/2021", "13/01/2021"], {}, [2, 12]),
        (["02/03/2021", "01/01/2021"], ["04/03/2021", "01/13/2021"], {}, [59, 12]),
        (["02/03/2021"], ["04/03/2021"], {"date_order": "month-first"}, [59]),
        (["01/01/2021"], ["02/02/2021"], {}, [32]),
        (["31/12/99"], ["01/01/00"], {}, [1]),
        (["21-03-02"], ["21-03-04"], {"date_order": "year-first"}, [2]),
        (["1st March 2021", "2021年3月1日"], ["3 März 2021", "Mar 4, 2021"], {}, [2, 3]),
        (["2021-03-01 6:00 PM"], ["2021-03-02T02:00:00+02:00"], {}, [0.25]),
        ([20210301], [20210303.0], {}, [2]),
        ([44256], [44258], {}, [2]),
        ([1.7e9], [1.7e9 + 43200], {"time_unit": "seconds", "unit": "days"}, [0.5]),
        ([date(1650, 1, 1)], ["1650-02-01"], {}, [31]),
        (["2021-01-01"], ["2021-01-01"], {"add_one_day": True}, [1]),
        (["2021-01-01"], ["2021-03-02"], {"unit": "months", "days_per_month": 30}, [2]),
        (["2020-01-01"], ["2024-01-01"], {"unit": "Year"}, [4]),
        (
            pd.to_datetime(["2021-03-27"]).tz_localize("CET"),
            pd.to_datetime(["2021-03-29"]).tz_localize("CET"),
            {},
            [2],
        ),
    ],
)
def test_durations(start, end, settings, days):
    assert between(start, end, **settings).lower.tolist() == days


def test_filtered_rows_and_other_columns_settle_the_order():
    start, end = ["02/03/2021", "01/01/2021"], ["04/03/2021", "13/01/2021"]
    assert between(start, end, {"id": [1, 2]}, exclude={"id": 2}).lower.tolist() == [2]
    assert between(start[:1], end[:1], {"born": ["12/25/1950"]}).lower.tolist() == [59]


@pytest.mark.parametrize(
    ("start", "end", "settings", "message"),
    [
        (["02/03/2021"], ["04/03/2021"], {}, "day-first or month-first.*line 1.*`date_order`"),
        (["21-03-02"], ["21-03-04"], {}, "day-first or year-first"),
        (["13/01/2021", "01/01/2021"], ["14/01/2021", "01/15/2021"], {}, "line 2 .* not day-first.*line 1"),
        (
            ["01/01/2021"],
            ["01/15/2021"],
            {"date_order": "day-first"},
            "not a date in day-first order at line 1",
        ),
        (["2021-02-30"], ["2021-05-01"], {}, r"not a date at line 1 \('2021-02-30'\)"),
        (["2021-02"], ["2021-05-01"], {}, "not a date"),
        (["2021-02-01"], [">2021-05-01"], {}, "not a date"),
        (["2021-01-02"], ["2021-01-01"], {"add_one_day": True}, "before the start date"),
        (["2021-01-01"], ["9999-12-31"], {}, "centuries ahead"),
        (["2021-01-01"], [None], {}, "missing at line 1.*`cutoff`"),
        ([1995], [2003], {}, "`time_unit`"),
        ([44256], [44258], {"cutoff": "2021-03-02"}, "origin is unknown"),
        (["2021-01-01"], ["2021-01-02"], {"cutoff": "01/02/2021"}, "year-month-day"),
        (["2021-01-01"], ["2021-01-02"], {"unit": "cycles"}, "cannot be converted"),
    ],
)
def test_doubtful_dates_are_refused(start, end, settings, message):
    with pytest.raises(InputError, match=message):
        between(start, end, **settings)


def test_dates_that_a_spreadsheet_half_converted_are_warned_of():
    end = ["2021-05-03", "2021-06-11", "25/03/2021", "19/07/2021"]
    assert codes(between(["2020-01-01"] * 4, end)) == {"dates_doubtful"}


def test_the_cutoff_ends_follow_up():
    start = ["2021-01-01"] * 5 + ["2021-02-01"]
    end = ["2021-01-05", "2021-01-11", "2021-01-12", "2021-03-01", None, "2021-02-05"]
    data = between(start, end, {"status": [1, 1, 1, 0, 0, 1]}, cutoff=date(2021, 1, 11), add_one_day=True)
    assert data.lower.tolist() == [5, 11, 11, 11, 11]
    assert data.exact.tolist() == data.frame["cause"].notna().tolist() == [True, True, False, False, False]
    assert ([rows.lines for rows in data.account.dropped], data.warnings) == ([[6]], ())
    with pytest.raises(InputError, match="missing at line 1"):
        between(start[:1], [None], {"status": [1]}, cutoff="2021-01-11")


def test_the_cutoff_takes_in_its_whole_day():
    data = between(["2021-01-01"] * 3, ["2021-01-02 18:00", None, "2021-01-03"], cutoff="2021-01-02")
    assert (data.lower.tolist(), data.exact.tolist()) == ([1.75, 2, 2], [True, False, False])


@pytest.mark.parametrize("entry", ["2021-01-15", 2])
def test_late_entry_as_a_date_or_a_duration(entry):
    data = between(["2021-01-01"], ["2021-01-29"], {"entry": [entry]}, unit="weeks")
    assert (data.entry.tolist(), data.lower.tolist()) == ([2], [4])


def test_inspection_dates_under_a_cutoff():
    table = {
        "fitted": "2021-01-01",
        "good": [None, "2021-01-03", "2021-01-08"],
        "bad": ["2021-01-03", "2021-01-08", "2021-02-01"],
    }
    roles = {"start_date": "fitted", "lower": "good", "upper": "bad"}
    data = load(pd.DataFrame(table), columns=roles, cutoff="2021-01-20")
    assert (data.lower.tolist(), data.upper.tolist()) == ([-INF, 2, 7], [2, 7, INF])


def test_a_refusal_says_how_short_years_were_read():
    with pytest.raises(InputError, match="read as 1950 to 2049"):
        between(["10/25/48"], ["02/15/68"])
