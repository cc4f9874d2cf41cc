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


def zoned(texts, form, zone="America/Chicago"):
    dates = pd.Series(pd.to_datetime(texts, format="ISO8601")).dt.tz_localize(zone)
    return dates if form == "typed" else dates.astype("str")


@pytest.mark.parametrize("form", ["typed", "text"])
class TestZones:
    """Chicago's clocks went forward on 13 March 2022."""

    def test_local_midnights_are_whole_days_apart(self, form):
        assert between(zoned(["2022-03-10"], form), zoned(["2022-03-20"], form)).lower.tolist() == [10]

    def test_times_of_day_give_the_time_that_passed(self, form):
        start, end = (
            zoned(["2022-03-01", "2022-03-13"], form),
            zoned(["2022-03-01 05:00", "2022-03-13 05:00"], form),
        )
        assert between(start, end, unit="hours").lower.tolist() == [5, 4]

    def test_a_bare_date_is_on_the_clock_of_the_other_column(self, form):
        data = between(["2022-03-01"], zoned(["2022-03-01 05:00"], form), unit="hours")
        assert (data.lower.tolist(), data.warnings) == ([5], ())

    def test_a_time_with_no_offset_beside_one_with_is_doubted(self, form):
        assert codes(between(["2022-03-01 01:00"], zoned(["2022-03-01 05:00"], form))) == {"dates_doubtful"}

    @pytest.mark.parametrize("zone", ["America/Chicago", "Asia/Tokyo"])
    def test_the_cutoff_ends_at_the_local_midnight(self, form, zone):
        start = zoned(["2022-06-30 12:00"] * 2, form, zone)
        end = zoned(["2022-06-30 23:00", "2022-07-01 01:00"], form, zone)
        data = between(start, end, cutoff="2022-06-30", unit="hours")
        assert (data.lower.tolist(), data.exact.tolist()) == ([11, 12], [True, False])

    def test_a_cutoff_may_state_its_offset(self, form):
        start, end = zoned(["2022-06-30 12:00"], form), zoned(["2022-06-30 23:00"], form)
        assert between(start, end, cutoff="2022-06-30T20:00Z", unit="hours").lower.tolist() == [3]

    def test_a_range_takes_in_the_whole_local_day(self, form):
        start, end = zoned(["2022-06-30"] * 2, form), zoned(["2022-06-30 23:00", "2022-07-01 01:00"], form)
        assert between(start, end, include={"end": {"at_most": "2022-06-30"}}).line.tolist() == [1]


def test_rows_from_several_zones_end_by_their_own_clocks():
    start = ["2022-06-30T12:00-08:00", "2022-06-30T12:00+09:00"]
    end = ["2022-06-30T23:00-08:00", "2022-07-01T01:00+09:00"]
    assert between(start, end, cutoff="2022-06-30", unit="hours").lower.tolist() == [11, 12]


def test_a_cutoff_does_not_hide_an_event_on_a_placeholder_date():
    start, end = ["2021-01-01"] * 2, ["2021-01-05", "8888-08-08"]
    assert between(start, end, {"status": [1, 0]}, cutoff="2021-01-11").lower.tolist() == [4, 10]
    with pytest.raises(InputError, match=r"date of the event .* line 2 \('8888-08-08'\)"):
        between(start, end, {"status": [1, 1]}, cutoff="2021-01-11")
    with pytest.raises(InputError, match="'start' is centuries ahead"):
        between(end, ["2021-01-08", None], cutoff="2021-01-11")


@pytest.mark.parametrize(
    ("start", "end"),
    [("1900-01-01", "2021-03-01"), ("1970-01-01", "2021-03-01"), ("2021-01-01", "2099-12-31")],
)
def test_a_well_known_date_far_from_the_others_is_doubted(start, end):
    assert codes(between(["2020-05-01", start], ["2021-02-01", end])) == {"placeholder_doubtful"}


def test_a_well_known_date_among_others_is_a_date():
    assert not between(["1968-05-01", "1970-01-01"], ["2021-02-01"] * 2).warnings


@pytest.mark.parametrize("settings", [{}, {"time_unit": "months"}])
def test_years_and_months(settings):
    start, end = [199911, 200312, 200401], [200002, 200401, 200601]
    assert between(start, end, unit="months", **settings).lower.tolist() == [3, 1, 24]
    with pytest.raises(InputError, match=r"YYYYMM.* line 1 \(199999\)"):
        between([199999, *start[1:]], end, **settings)


@pytest.mark.parametrize(
    ("spelling", "start", "end"),
    [
        ("YYMMDD", [981230, 970115], [990102, 970301]),
        ("YYYYDDD", [2019360, 2020015], [2020004, 2020200]),
        ("YYYY.MM", [2019.11, 2020.03], [2020.01, 2020.1]),
        ("YYYYMMDDhhmm", [202001312300, 202002010800], [202002010100, 202002011000]),
    ],
)
def test_digits_that_spell_a_date_are_not_subtracted_without_a_word(spelling, start, end):
    with pytest.raises(InputError, match=spelling) as refusal:
        between(start, end)
    assert "time_unit" not in str(refusal.value)
    assert codes(between(start, end, time_unit="days")) == {"dates_doubtful"}


def test_an_hour_meter_is_read_as_the_refusal_advises():
    start, end = [120350, 98200], [131075, 99480]
    with pytest.raises(InputError, match="set `time_unit`"):
        between(start, end)
    data = between(start, end, time_unit="hours")
    assert (data.lower.tolist(), data.warnings) == ([10725, 1280], ())
