"""Durations from dates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.times import Times, column_texts, read_times
from survpipe.records.cells.dates import DAY, FIRST_YEAR, ORDERS, DateReadings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_INSTANT = (datetime(2500, 1, 1, tzinfo=UTC) - _EPOCH) / timedelta(microseconds=1)
_SERIAL_DAYS = (10_000, 80_000)
"""Numbers in this range are a spreadsheet's or SAS's dates. Years, such as 2020, lie below it."""
_COMPACT_DATES = (1500_01_01, 9999_12_31)
_PROBE_ROWS = 20
_SHORT_YEARS = f"Years of two digits were read as {FIRST_YEAR} to {FIRST_YEAR + 99}."

_Coded = tuple[IntArray, DateReadings]


def instant_of(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is neither a number nor a date written as 2024-01-31.") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(microseconds=1)


def read_durations(disposition: Disposition, columns: Mapping[str, str]) -> dict[str, Times]:
    """Each role's time since `start_date`, in the dataset's unit; under "cutoff", the time to the cut-off."""
    settings, frame, start_name = disposition.settings, disposition.frame, columns["start_date"]
    # Beside true dates, a column of plain numbers is already a duration.
    given = {
        role: read_times(disposition, name)
        for role, name in columns.items()
        if role in ("entry", "truncated_after")
        and _is_counted(frame[name])
        and not _is_counted(frame[start_name])
    }
    names = [name for role, name in columns.items() if role not in given]
    counted = [name for name in names if _is_counted(frame[name])]
    instants = _clock_readings(disposition, names, counted) if counted else read_instants(disposition, names)
    start = instants[start_name]
    disposition.refuse_empty(start.empty, f"the start date (column {start_name!r})")

    ends = {role: instants[name] for role, name in columns.items() if role not in (*given, "start_date")}
    if settings.cutoff is not None:
        cutoff, is_later = _cutoff(settings.cutoff, list(instants.values()))
        disposition.drop(
            is_later(start.values, cutoff), f"the start date is after the cut-off, {settings.cutoff}"
        )
        # Later dates are put well past the cut-off, where the tie rule cannot draw them back to it.
        for end in (end for role, end in ends.items() if role != "truncated_after"):
            end.values[is_later(end.values, cutoff)] = cutoff + DAY
        ends["cutoff"] = Times(start_name, np.full(len(frame), cutoff), np.zeros(len(frame), dtype=bool))

    unit = settings.unit or settings.time_unit or "days"
    durations = {}
    for role, end in ends.items():
        elapsed = end.values - start.values
        if not settings.allow_negative:
            fault = f"the date in column {end.column!r} is before the start date (column {start_name!r})"
            advice = f"Correct one of the two. {_SHORT_YEARS if _SHORT_YEARS in disposition.notes else ''}"
            disposition.refuse(elapsed < 0, [end.column, start_name], fault, advice.rstrip())
            elapsed[elapsed < 0] = np.nan
        if not counted and settings.cutoff is None:
            advice = "If it stands for no date, list it in `missing_values`, or set `cutoff`."
            disposition.refuse(
                end.values > _LAST_INSTANT, [end.column], f"column {end.column!r} is centuries ahead", advice
            )
        # A row is at risk from the beginning of its day of entry.
        if settings.add_one_day and role != "entry":
            elapsed += DAY
        durations[role] = replace(end, values=elapsed / (settings.seconds_in(unit) * 1e6))
    disposition.notes.append(_duration_note(disposition, start_name, unit))
    return durations | given


def _duration_note(disposition: Disposition, start_name: str, unit: str) -> str:
    settings = disposition.settings
    days = settings.seconds_in(unit) / 86400
    length = f" of {days:g} days" if days > 7 else ""
    plus = "plus one day" if settings.add_one_day else "with no day added"
    return f"Times are {unit}{length} since the date in column {start_name!r}, {plus}."


def _cutoff(text: str, columns: Sequence[Times]) -> tuple[float, np.ufunc]:
    """Its instant, and the test for being after it. Among times of day, a bare date lasts until midnight."""
    timed = any((np.mod(column.values, DAY) > 0).any() for column in columns)
    if timed and ":" not in text:
        return instant_of(text) + DAY, np.greater_equal
    return instant_of(text), np.greater


def _is_counted(column: pd.Series) -> bool:
    """Whether a column holds plain numbers, and not dates such as 20240131."""
    if column.dtype.kind == "m":
        return True
    return column.dtype.kind in "iuf" and column.notna().any() and not column.between(*_COMPACT_DATES).any()


def _clock_readings(
    disposition: Disposition, names: Sequence[str], counted: Sequence[str]
) -> dict[str, Times]:
    """Dates given as numbers. Their origin is unknown, so they can only be subtracted from each other."""
    settings, frame = disposition.settings, disposition.frame
    rows = frame[counted[0]].notna().to_numpy()
    found = f"column {counted[0]!r} holds numbers, not dates, at {disposition.places(rows, counted[:1], 2)}."
    if settings.cutoff is not None or any(frame[name].dtype.kind not in "iuf" for name in names):
        raise InputError(f"{found} Their origin is unknown. Format the column as dates, and export it again.")
    values = {name: frame[name].to_numpy(np.float64) for name in names}
    if settings.time_unit is None:
        if not all(frame[name].dropna().between(*_SERIAL_DAYS).all() for name in names):
            raise InputError(f"{found} If they are readings of one clock, set `time_unit` to its unit.")
        disposition.notes.append("The dates are numbers, which were read as a spreadsheet's count of days.")
    length = settings.seconds_in(settings.time_unit or "days") * 1e6
    for name, readings in values.items():
        disposition.refuse(np.abs(readings) > 1e200, [name], f"column {name!r} is not finite", "Correct it.")
        values[name] = np.where(np.abs(readings) > 1e200, np.nan, readings)
    # Differences come first, as they are exact for whole numbers and the product need not be.
    origin = np.nan_to_num(values[disposition.roles["start_date"][0]])
    return {
        name: Times(name, (values[name] - origin) * length, frame[name].isna().to_numpy()) for name in names
    }


def read_instants(disposition: Disposition, names: Sequence[str]) -> dict[str, Times]:
    """Columns of dates, as microseconds since 1970."""
    frame, given = disposition.frame, disposition.settings.date_order
    instants = {name: _typed_instants(name, frame[name]) for name in names if frame[name].dtype.kind == "M"}
    coded = {name: _read_dates(frame[name], given) for name in names if name not in instants}
    order = given or _settle_order(disposition, coded)
    for name, (codes, readings) in coded.items():
        values = np.append(readings.under(order), np.nan).take(codes)
        empty = np.append(readings.gap, True).take(codes)
        as_read = f" in {order} order" if readings.against(order).any() else ""
        advice = "Write it as 2024-01-31, or list it in `missing_values`."
        disposition.refuse(
            np.isnan(values) & ~empty, [name], f"column {name!r} is not a date{as_read}", advice
        )
        instants[name] = Times(name, values, empty)
        if readings.half_converted:
            disposition.warn(
                "dates_doubtful",
                f"Column {name!r} has dates in two spellings, and in one of them no day is above 12. "
                "A spreadsheet may have swapped their days and months. Check them against the source.",
            )
    if any(readings.short_years for _, readings in coded.values()):
        disposition.notes.append(_SHORT_YEARS)
    return instants


def _typed_instants(name: str, column: pd.Series) -> Times:
    if column.dt.tz is not None:
        # Between local midnights lie whole days, even where the clocks change.
        local = column.dt.tz_localize(None)
        column = local if local.equals(local.dt.normalize()) else column.dt.tz_convert(None)
    empty = column.isna().to_numpy()
    microseconds: FloatArray = column.to_numpy("datetime64[us]").astype(np.int64).astype(np.float64)
    return Times(name, np.where(empty, np.nan, microseconds), empty)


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
