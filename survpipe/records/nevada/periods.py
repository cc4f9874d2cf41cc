"""Periods as people head them: Jan 2024, 2024-01, Q1 2024, 2024-W05, 1/31/2024, Jan, or Month 3."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from survpipe.records.cells.dates import DAY, FIRST_YEAR, MONTHS, ORDERS, DateReadings
from survpipe.records.cells.units import unit_in

Kind = Literal["date", "month", "week", "yearless", "number"]

_LEAST_MONTH = 28
_HOLDS = {("years", "months"): 12, ("weeks", "days"): 7}
_NUMBERED = re.compile(r"([^\W\d]+ ?[#_-]? ?)?(\d{1,4})( ?[^\W\d]+)?")
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:19|20)?\d\d)"
_GAP = r"[-/. ]*"
_SPELLINGS = [
    re.compile(_GAP.join(order))
    for year, part in (
        (_YEAR, r"(?<!\d)m?(?P<month>\d\d?)(?!\d)"),
        (_ANY_YEAR, r"(?P<name>[a-z]{3,10})\.?"),
        (rf"(?:fy ?)?{_ANY_YEAR}", r"q(?P<quarter>[1-4])"),
        (_YEAR, r"(?:w|wk|week|cw|kw) ?(?P<week>\d\d?)(?!\d)"),
    )
    for order in ((part, year), (year, part))
] + [re.compile(rf"{_YEAR}m?(?P<month>\d\d)")]


class Period(NamedTuple):
    kind: Kind
    readings: tuple[float, ...]
    """Its place in a count of days, months or weeks. A date has one for each of ORDERS, or NaN."""
    unit: str | None = None
    spans_months: bool = False
    """A quarter or a year of the calendar. Among shorter periods it heads a subtotal."""

    def is_like(self, other: "Period") -> bool:
        return (self.kind, self.spans_months) == (other.kind, other.spans_months)


def read_periods(cells: Sequence[str]) -> list[Period | None]:
    days = DateReadings.of(pa.array(cells, pa.string())).instants // DAY
    return [
        Period("date", tuple(own)) if np.isfinite(own).any() else _undated(cell)
        for cell, own in zip(cells, days, strict=True)
    ]


def _undated(cell: str) -> Period | None:
    text = unicodedata.normalize("NFKD", cell.lower()[:60]).encode("ascii", "ignore").decode()
    if (month := MONTHS.get(text.removesuffix("."))) is not None:
        return Period("yearless", (month - 1,), "months")
    for found in filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)):
        parts, year = found.groupdict(), int(found["year"])
        year = year if year >= 100 else FIRST_YEAR + (year - FIRST_YEAR) % 100
        if "week" in parts and 1 <= int(parts["week"]) <= date(year, 12, 28).isocalendar().week:
            return Period(
                "week", (date.fromisocalendar(year, int(parts["week"]), 1).toordinal() // 7,), "weeks"
            )
        month = int(parts.get("month", 3 * int(parts.get("quarter", 0)) - 2))
        if 1 <= (month := MONTHS.get(parts.get("name", ""), month)) <= 12:
            return Period("month", (12 * year + month - 1,), "months", "quarter" in parts)
    if numbered := _NUMBERED.fullmatch(text):
        word = numbered[1] or numbered[3] or ""
        if word.strip(" #_-") in ("q", "qtr", "quarter"):
            return Period("number", (3 * int(numbered[2]),), "months", True)
        is_year = not word and bool(re.fullmatch(_YEAR, text))
        return Period("number", (int(numbered[2]),), "years" if is_year else unit_in(word), is_year)
    return None


def runs_backwards(periods: Sequence[Period]) -> bool:
    """Whether the latest comes first."""
    if periods[0].kind == "yearless":
        steps = np.diff([period.readings[0] for period in periods]) % 12
        return bool((steps > 6).sum() > (steps > 0).sum() / 2)
    alike = [period.readings for period in periods if period.kind == periods[0].kind]
    return len(alike) > 1 and bool((np.diff(alike, axis=0) < 0).all(axis=0).any())


def first_month(lots: Sequence[Period]) -> float:
    """Of months that have no year, and so are known only by their order."""
    return lots[-1 if runs_backwards(lots) else 0].readings[0]


def on_one_scale(headings: Sequence[Period], lots: Sequence[Period]) -> tuple[np.ndarray, str | None] | None:
    """The headings and then the lots as whole numbers of one unit. None if they cannot be.

    Numbers that head dated lots are not placed in the calendar.
    """
    periods = [*headings, *lots]
    kinds = np.array([period.kind for period in periods])
    dated, place = kinds == "date", np.array([period.readings[0] for period in periods])
    unit = next(filter(None, (period.unit for period in periods[::-1])), None)
    if dated.any():
        readings = np.array([period.readings for period in periods if period.kind == "date"])
        if (days := _likeliest_order(readings)) is None:
            return None
        if "week" in kinds:
            place[dated] = (days + date(1970, 1, 1).toordinal() - 1) // 7
        elif {"month", "yearless"} & set(kinds) or _least_gap(
            days[: len(headings)] if dated[0] else days
        ) >= _LEAST_MONTH:
            place[dated], unit = (
                days.astype("datetime64[D]").astype("datetime64[M]").astype(int) + 12 * 1970,
                "months",
            )
        elif not (np.diff(days) % 7).any():
            place[dated], unit = days // 7, "weeks"
        else:
            place[dated], unit = days, "days"
    columns, rows = place[: len(headings)], place[len(headings) :]
    if lots[0].kind == "yearless":
        oldest = first_month(lots)
        first = columns[0] if headings[0].kind != "number" else oldest
        rows[:] = first - (first - oldest) % 12 + (rows - oldest) % 12
    if headings[0].kind == "yearless":
        columns[:] = rows.min() + np.cumsum(np.diff(columns, prepend=rows.min()) % 12)
    if headings[0].kind == "number" and (own := headings[0].unit) and unit and own != unit:
        if not np.ptp(rows):
            unit = own
        elif (own, unit) in _HOLDS:
            columns *= _HOLDS[own, unit]
        elif (unit, own) in _HOLDS:
            rows *= _HOLDS[unit, own]
            unit = own
        else:
            return None
    return place.astype(np.int64), unit


def _likeliest_order(readings: np.ndarray) -> np.ndarray | None:
    """1/2/2024 and 1/3/2024 are a month apart, not a day. A year of two digits comes last if it can."""
    possible = [days for days in readings.T if np.isfinite(days).all()]
    usual = (
        possible[:-1] if len(possible) > 1 and np.isfinite(readings[:, len(ORDERS) - 1]).all() else possible
    )
    return max(usual, key=_least_gap).astype(np.int64) if usual else None


def _least_gap(days: np.ndarray) -> float:
    return float(np.diff(np.unique(days)).min(initial=_LEAST_MONTH))
