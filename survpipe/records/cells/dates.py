"""Dates in any usual spelling, read in one order for the whole file."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.records.cells.text import NUMBER_GAPS

ORDERS = ("day-first", "month-first", "year-first")
DAY = 86_400e6
"""Instants are microseconds since 1970, which a float holds exactly."""
FIRST_YEAR = 1950
"""A year of two digits lies in the hundred years from this one."""

_MONTH_NAMES = (
    "january januar janvier enero ene janv",
    "february februar fevrier febrero fev fevr",
    "march marz mars marzo mrz",
    "april avril abril avr abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio juil",
    "august aout agosto ago",
    "september septembre septiembre sept",
    "october oktober octobre octubre okt",
    "november novembre noviembre",
    "december dezember decembre diciembre dez dic",
)
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in (names[:3], *names.split())}
_FILLER = re.compile(r"st|nd|rd|th|of|de|[年月日]|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?")
_DATE_AND_TIME = (
    r"(?is)^(?P<date>.*?)(?:[t :,]+(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)? ?(?:(?P<zone>[+-]\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)
_NO_DATE = (np.nan,) * len(ORDERS)


@dataclass(frozen=True)
class DateReadings:
    """Distinct tidied texts, seen as dates."""

    instants: FloatArray
    """On the local clock, with one column for each of ORDERS; NaN where the text is no date in that order."""
    offsets: FloatArray
    """The local clock's lead over UTC; NaN where the text does not state it."""
    gap: BoolArray
    short_years: bool

    @classmethod
    def of(cls, texts: pa.Array, order: str | None = None) -> "DateReadings":
        gap = pc.is_in(pc.utf8_lower(texts), pa.array(NUMBER_GAPS, texts.type)).to_numpy(zero_copy_only=False)
        parts = pc.extract_regex(texts, _DATE_AND_TIME)
        coded = parts.field("date").dictionary_encode()
        spelt = coded.dictionary.to_pylist()
        days = np.array([_days(text, order) for text in spelt]).reshape(-1, len(ORDERS))
        dated = (text for text, valid in zip(spelt, np.isfinite(days).any(axis=1), strict=True) if valid)
        instants = days[coded.indices.to_numpy()] * DAY + _time_of_day(parts)[:, None]
        return cls(instants, _offsets(parts), gap, any(not re.search(r"\d{4}", text) for text in dated))

    def under(self, order: str) -> FloatArray:
        return self.instants[:, ORDERS.index(order)]

    @property
    def dated(self) -> BoolArray:
        return np.isfinite(self.instants).sum(axis=1) > 0

    def against(self, order: str) -> BoolArray:
        """The dates that rule an order out."""
        return self.dated & np.isnan(self.under(order))

    def differing(self, orders: Iterable[str]) -> BoolArray:
        """The dates whose meaning depends on the choice among `orders`."""
        instants = self.instants[:, [ORDERS.index(order) for order in orders]]
        return np.ptp(instants, axis=1) > 0

    @property
    def half_converted(self) -> bool:
        """Whether a spreadsheet may have swapped day and month where it could, and left the rest."""
        fixed = np.ptp(self.instants, axis=1) == 0
        left_as_text = self.against(ORDERS[0]) | self.against(ORDERS[1])
        if fixed.sum() < 2 or left_as_text.sum() < 2 or self.differing(ORDERS[:2]).any():
            return False
        days = (self.instants[fixed, 0] // DAY).astype("datetime64[D]")
        return bool((days - days.astype("datetime64[M]") < np.timedelta64(12, "D")).all())


def _number(parts: pa.StructArray, name: str) -> FloatArray:
    digits = pc.utf8_ltrim(parts.field(name), "+")
    return pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).fill_null(0).to_numpy()


def _is(parts: pa.StructArray, name: str, text: str) -> BoolArray:
    return pc.equal(pc.utf8_lower(parts.field(name)), text).to_numpy(zero_copy_only=False)


def _time_of_day(parts: pa.StructArray) -> FloatArray:
    hour, morning, afternoon = _number(parts, "hour"), _is(parts, "half", "am"), _is(parts, "half", "pm")
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    return (hour * 60 + _number(parts, "minute")) * 60e6 + np.rint(_number(parts, "second") * 1e6)


def _offsets(parts: pa.StructArray) -> FloatArray:
    hours = _number(parts, "zone")
    minutes = hours * 60 + np.copysign(_number(parts, "zone_minute"), hours)
    return np.where(_is(parts, "zone", "") & _is(parts, "utc", ""), np.nan, minutes * 60e6)


def _days(text: str, order: str | None) -> tuple[float, ...]:
    """Days since 1970 in each of ORDERS. A spelling that has only one meaning has it in all of them."""
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", text.lower()[:60]) if not unicodedata.combining(c)
    )
    if re.search(r"[^\w ./,\-–]|^-", plain):
        return _NO_DATE
    tokens = [token for token in re.findall(r"[0-9]+|[^\W0-9]+", plain) if not _FILLER.fullmatch(token)]
    if len(tokens) == 1 and len(tokens[0]) == 8:
        tokens = [tokens[0][:4], tokens[0][4:6], tokens[0][6:]]
    if len(tokens) != 3:
        return _NO_DATE
    first, second, third = tokens
    if first in MONTHS:
        return (_day(third, first, second),) * len(ORDERS)
    if len(first) == 4:
        return (_day(first, second, third),) * len(ORDERS)
    if second in MONTHS and (order != "year-first" or len(third) == 4):
        # By wide custom, 05-Jan-21 is the fifth of January.
        return (_day(third, second, first),) * len(ORDERS)
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    try:
        full_year = int(year) if len(year) == 4 else FIRST_YEAR + (int(year) - FIRST_YEAR) % 100
        return (date(full_year, MONTHS.get(month) or int(month), int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan
