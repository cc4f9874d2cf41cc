"""Columns of dates, as what the local clock showed and how far that was from UTC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.times import column_texts, unreadable_advice
from survpipe.records.cells.dates import DAY, FIRST_YEAR, ORDERS, DateReadings

SHORT_YEARS = f"Years of two digits were read as {FIRST_YEAR} to {FIRST_YEAR + 99}."
_MICROSECOND = timedelta(microseconds=1)
_PROBE_ROWS = 20
_YEAR_AND_MONTH = r"(19|20)\d\d[-/.]?(0?[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/.](19|20)\d\d"

_Coded = tuple[IntArray, DateReadings]


@dataclass(frozen=True)
class Clock:
    """How dates that are plain numbers were read."""

    start: FloatArray
    """Each row's reading at its start date."""
    seconds: float
    """The length of one step."""
    in_months: bool
    """Whether the numbers are YYYYMM."""


@dataclass(frozen=True)
class Instants:
    columns: tuple[str, ...]
    local: FloatArray
    """Microseconds since 1970 on the local clock. NaN where a cell is empty, and where it was refused."""
    offset: FloatArray
    """The local clock's lead over UTC. NaN where it is not stated."""
    empty: BoolArray
    zone: tzinfo | None = None
    clock: Clock | None = None

    @property
    def timed(self) -> bool:
        """Whether any date has a time of day."""
        return bool((np.mod(self.local, DAY) > 0).any())

    def filled_from(self, other: Self) -> "Instants":
        return Instants(
            self.columns + other.columns,
            np.where(self.empty, other.local, self.local),
            np.where(self.empty, other.offset, self.offset),
            self.empty & other.empty,
            self.zone or other.zone,
        )


def instant_of(text: str) -> tuple[float, float]:
    """The `local` and `offset` of a date in the config."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is neither a number nor a date written as 2024-01-31.") from None
    offset = moment.utcoffset()
    local = (moment.replace(tzinfo=None) - datetime(1970, 1, 1)) / _MICROSECOND
    return local, np.nan if offset is None else offset / _MICROSECOND


def is_bare_date(text: str) -> bool:
    return len(text) <= len("2024-01-31")


def read_instants(disposition: Disposition, names: Sequence[str]) -> dict[str, Instants]:
    frame, given = disposition.frame, disposition.settings.date_order
    instants = {name: _typed_instants(name, frame[name]) for name in names if frame[name].dtype.kind == "M"}
    coded = {name: _read_dates(frame[name], given) for name in names if name not in instants}
    order = given or _settle_order(disposition, coded)
    for name, (codes, readings) in coded.items():
        local = np.append(readings.under(order), np.nan).take(codes)
        empty = np.append(readings.gap, True).take(codes)
        as_read = f" in {order} order" if readings.against(order).any() else ""
        advice = unreadable_advice(disposition, name, "Write it as 2024-01-31")
        if not readings.dated.any() and _are_months(frame[name]):
            advice = "These are years and months. For whole months, store them as numbers, such as 202401."
        disposition.refuse(
            np.isnan(local) & ~empty, [name], f"column {name!r} is not a date{as_read}", advice
        )
        instants[name] = Instants((name,), local, np.append(readings.offsets, np.nan).take(codes), empty)
        if readings.half_converted:
            disposition.warn(
                "dates_doubtful",
                f"Column {name!r} has dates in two spellings, and in one of them no day is above 12. "
                "A spreadsheet may have swapped their days and months. Check them against the source.",
            )
    if any(readings.short_years for _, readings in coded.values()):
        disposition.notes.append(SHORT_YEARS)
    return instants


def _are_months(column: pd.Series) -> bool:
    texts = column.dropna().head(_PROBE_ROWS).astype("str")
    return bool(len(texts) and texts.str.fullmatch(_YEAR_AND_MONTH).all())


def _typed_instants(name: str, column: pd.Series) -> Instants:
    empty, zone = column.isna().to_numpy(), column.dt.tz

    def microseconds(dates: pd.Series) -> FloatArray:
        return np.where(empty, np.nan, dates.to_numpy("datetime64[us]").astype(np.int64))

    if zone is None:
        return Instants((name,), microseconds(column), np.full(len(column), np.nan), empty)
    local = microseconds(column.dt.tz_localize(None))
    return Instants((name,), local, local - microseconds(column.dt.tz_convert(None)), empty, zone)


def _read_dates(column: pd.Series, order: str | None = None) -> _Coded:
    if column.dtype.kind == "f":
        column = column.astype("str").str.removesuffix(".0")
    codes, texts = column_texts(column)
    return codes, DateReadings.of(texts, order)


def _settle_order(disposition: Disposition, coded: dict[str, _Coded]) -> str:
    """Every row has a say, also one that is filtered out; then the file's other columns of dates."""
    orders = _orders_that_fit(coded)
    if not orders:
        raise InputError(_conflict(disposition, coded))
    if len(orders) > 1 and _first_row(disposition, coded, lambda readings: readings.differing(orders)):
        others = {
            name: _read_dates(column)
            for name, column in disposition.frame.items()
            if name not in coded and column.dtype == "str" and holds_dates(column)
        }
        orders = _orders_that_fit(coded | others) or orders
        if example := _first_row(disposition, coded, lambda readings: readings.differing(orders)):
            raise InputError(
                f"the dates could be {' or '.join(orders)}, as in {example}, and no date in the file settles "
                f"it. Set `date_order` to {' or '.join(orders)}."
            )
    if len(orders) == 1 and any(r.against(order).any() for _, r in coded.values() for order in ORDERS):
        disposition.notes.append(f"Dates were read {orders[0]}, the only order that fits the whole file.")
    return orders[0]


def _orders_that_fit(coded: dict[str, _Coded]) -> list[str]:
    return [
        order for order in ORDERS if not any(readings.against(order).any() for _, readings in coded.values())
    ]


def holds_dates(column: pd.Series) -> bool:
    """Judged by the first values."""
    if column.dtype != "str":
        return column.dtype.kind == "M"
    readings = _read_dates(column.dropna().head(_PROBE_ROWS))[1]
    return bool(readings.dated.any() and (readings.dated | readings.gap).all())


def _conflict(disposition: Disposition, coded: dict[str, _Coded]) -> str:
    facts = [
        f"{example} is not {order}"
        for order in ORDERS[:2]
        if (example := _first_row(disposition, coded, lambda readings, order=order: readings.against(order)))
    ]
    return f"the dates are not all in one order: {', and '.join(facts)}. Correct them, or set `date_order`."


def _first_row(
    disposition: Disposition, coded: dict[str, _Coded], choose: Callable[..., BoolArray]
) -> str | None:
    """The place of the first date that `choose` picks."""
    for name, (codes, readings) in coded.items():
        if (chosen := choose(readings)).any():
            rows = np.zeros(len(codes), dtype=bool)
            rows[np.append(chosen, False).take(codes).argmax()] = True
            return f"column {name!r} at {disposition.places(rows, [name])}"
    return None
