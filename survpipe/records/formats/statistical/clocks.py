"""Dates and durations, which these programs store as plain numbers and mark with a display format.

pyreadstat converts only some of the formats, and wraps durations at 24 hours, so it is asked for the numbers.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd


class _Clock(NamedTuple):
    formats: str
    seconds: float
    """The length of the stored unit."""
    origin: str | None
    """None for a duration."""
    whole_days: bool = False


_ISO = "(E|B|IS)8601"
_SAS = (
    _Clock(
        rf"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]|{_ISO}DA"
        r"|(YY)?WEEK[UVW]|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)|MINGUO|NENGO",
        86400,
        "1960-01-01",
        whole_days=True,
    ),
    _Clock(
        rf"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|{_ISO}(D[NTXZ]|LX)|NLDATM[A-Z]*"
        r"|[A-Z]{3}DFDT",
        1,
        "1960-01-01",
    ),
    _Clock(rf"TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|{_ISO}(T[MXZ]|LZ)|NLTIM(E|AP)", 1, None),
)
_CLOCKS = {
    "xport": _SAS,
    "sas7bdat": _SAS,
    "dta": (
        _Clock(r"%-?t?d.*", 86400, "1960-01-01", whole_days=True),
        _Clock(r"%-?t[cC][Hh]{1,2}:[MmSs:.]+", 1e-3, None),
        _Clock(r"%-?t[cC].*", 1e-3, "1960-01-01"),
    ),
    "sav": (
        _Clock(r"[AEJS]?DATE|QYR|MOYR|WKYR", 1, "1582-10-14", whole_days=True),
        _Clock(r"DATETIME|YMDHMS", 1, "1582-10-14"),
        _Clock(r"[DM]?TIME", 1, None),
    ),
}
_STATA_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years", "y": "years"}
_YEAR = 365.25 * 86400
_MOST_SECONDS = 10_000 * _YEAR
_LONGEST_DURATION = 20 * _YEAR
"""Above this, a number shown as a time of day is a date whose format hides the day."""


def as_dates(column: pd.Series, kind: str, display_format: str) -> pd.Series | None:
    """The dates or durations of a column of numbers, if its format says that it holds them."""
    for clock in _CLOCKS[kind]:
        if not re.fullmatch(rf"({clock.formats})\d*\.?\d*", display_format, re.IGNORECASE):
            continue
        seconds = column.to_numpy(np.float64) * clock.seconds
        hides_day = kind == "dta" and clock.origin is None
        if (np.abs(seconds) > (_LONGEST_DURATION if hides_day else _MOST_SECONDS)).any():
            continue
        if clock.whole_days:
            seconds = np.floor(seconds / 86400) * 86400
        # Whole seconds are converted apart, since a float cannot hold the microseconds of four centuries.
        whole = np.floor(seconds)
        elapsed = whole.astype("timedelta64[s]") + np.rint((seconds - whole) * 1e6).astype("timedelta64[us]")
        return pd.Series(elapsed if clock.origin is None else np.datetime64(clock.origin) + elapsed)
    return None


def stata_period(display_format: str) -> str | None:
    """What a Stata date counts, if it is not days. Such dates stay numbers, as they name no day."""
    period = re.match(r"%-?t([wmqhy])", display_format)
    return _STATA_PERIODS[period[1]] if period else None
