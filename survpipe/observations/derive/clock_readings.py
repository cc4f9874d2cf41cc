"""Dates given as numbers. Their origin is unknown, so they can only be subtracted from each other."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import Clock, Instants
from survpipe.observations.derive.placeholders import doubt_placeholder_numbers

_SERIAL_DAYS = (10_000, 80_000)
"""Numbers in this range are a spreadsheet's or SAS's dates. Years, such as 2020, lie below it."""
_COMPACT_DATES = (1500_01_01, 9999_12_31)
_MONTHS_IN = {"quarters": 3, "half-years": 6}
_PROBED = 200

_YEAR, _MONTH, _DAY = r"(19|20)\d\d", "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
# Numbers whose digits spell a date, each with the chance that a clock's reading of that size looks so.
_SPELLINGS = {
    "YYYYMMDDhhmm": (rf"{_YEAR}{_MONTH}{_DAY}(\d\d){{1,3}}", 0.01),
    "YYYYMM": (rf"{_YEAR}{_MONTH}", 0.01),
    "YYYY.MM": (rf"{_YEAR}\.({_MONTH}|1)", 0.15),
    "YYYYWW": (rf"{_YEAR}([0-4]\d|5[0-3])", 0.1),
    "YYYYDDD": (rf"{_YEAR}([0-2]\d\d|3[0-6]\d)", 0.1),
    "YYYYQ": (rf"{_YEAR}[1-4]", 0.5),
    "MMYYYY": (rf"([1-9]|1[0-2]){_YEAR}", 0.1),
    "DDMMYYYY": (rf"[1-9]\d\d{_YEAR}|1\d\d\d{_YEAR}", 0.02),
    "YYMMDD": (rf"\d\d?{_MONTH}{_DAY}", 0.1),
    "DDMMYY": (rf"([1-9]|[12]\d|3[01]){_MONTH}\d\d", 0.3),
    "MMDDYY": (rf"([1-9]|1[0-2]){_DAY}\d\d", 0.7),
    "YYMM": (rf"(?!{_YEAR}$)\d\d{_MONTH}", 0.3),
}


def holds_readings(column: pd.Series) -> bool:
    """Whether a column holds plain numbers, and not dates such as 20240131."""
    if column.dtype.kind == "m":
        return True
    return column.dtype.kind in "iuf" and column.notna().any() and not column.between(*_COMPACT_DATES).any()


def read_clock(disposition: Disposition, names: Sequence[str]) -> dict[str, Instants]:
    """`names` begins with the start date."""
    frame = disposition.frame
    name = next(name for name in names if holds_readings(frame[name]))
    places = disposition.places(frame[name].notna().to_numpy(), [name], 2)
    found = f"column {name!r} holds numbers, not dates, at {places}."
    if disposition.settings.cutoff is not None or any(frame[name].dtype.kind not in "iuf" for name in names):
        raise InputError(
            f"{found} Their origin is unknown. If they are dates, export them as 2024-01-31. "
            "If they are durations, give the column as `time`."
        )
    values = {name: frame[name].to_numpy(np.float64) for name in names}
    for name, readings in values.items():
        endless = np.abs(readings) > 1e200
        disposition.refuse(endless, [name], f"column {name!r} is not finite", "Correct it.")
        values[name] = np.where(endless, np.nan, readings)
        doubt_placeholder_numbers(disposition, name)
    if in_months := _are_years_and_months(disposition, values):
        values = {name: month_counts(disposition, name, readings) for name, readings in values.items()}
        seconds = disposition.settings.seconds_in("months")
    else:
        seconds = _seconds_per_step(disposition, values, found)
    # Differences come first, as they are exact for whole numbers and the product need not be.
    origin, no_offset = np.nan_to_num(values[names[0]]), np.full(len(frame), np.nan)
    clock = Clock(origin, seconds, in_months)
    return {
        name: Instants(
            (name,),
            (readings - origin) * (seconds * 1e6),
            no_offset,
            frame[name].isna().to_numpy(),
            clock=clock,
        )
        for name, readings in values.items()
    }


def _kept_readings(disposition: Disposition, values: dict[str, FloatArray]) -> FloatArray:
    readings = np.concatenate([column[disposition.kept] for column in values.values()])
    return pd.unique(readings[~np.isnan(readings)])


def _is_year_and_month(values: FloatArray) -> np.ndarray:
    return (values > 1900_00) & (values < 2100_00) & np.isin(values % 100, np.arange(1, 13))


def _are_years_and_months(disposition: Disposition, values: dict[str, FloatArray]) -> bool:
    """Most of them are enough, since registries write an unknown month as 00 or 99."""
    settings, readings = disposition.settings, _kept_readings(disposition, values)
    if settings.time_unit and settings.seconds_in(settings.time_unit) != settings.seconds_in("months"):
        return False
    return _is_year_and_month(readings).sum() > 0.7 * len(readings)


def month_counts(disposition: Disposition, name: str, values: FloatArray) -> FloatArray:
    valid = _is_year_and_month(values)
    fault = f"column {name!r} holds years and months (YYYYMM), but not"
    advice = "Correct it, or leave the row out with `exclude`."
    disposition.refuse(~valid & ~np.isnan(values), [name], fault, advice)
    disposition.notes.append("The dates are years and months (YYYYMM), so each duration is in whole months.")
    return np.where(valid, values // 100 * 12 + values % 100, np.nan)


def _seconds_per_step(disposition: Disposition, values: dict[str, FloatArray], found: str) -> float:
    settings, readings = disposition.settings, _kept_readings(disposition, values)
    spelling = _spelling(readings[:_PROBED])
    rewrite = f"look like dates written {spelling}, which cannot be subtracted. Export them as 2024-01-31."
    if settings.time_unit is None:
        stated = {disposition.records.units.get(name) for name in values}
        if len(stated) == 1 and (unit := stated.pop()):
            disposition.notes.append(f"The dates are numbers, which the file says are {unit}.")
            return (
                settings.seconds_in("months") * _MONTHS_IN[unit]
                if unit in _MONTHS_IN
                else settings.seconds_in(unit)
            )
        if not ((readings >= _SERIAL_DAYS[0]) & (readings <= _SERIAL_DAYS[1])).all():
            advice = "If they are readings of one clock, such as an hour meter, set `time_unit` to its unit."
            raise InputError(f"{found} They {rewrite}" if spelling else f"{found} {advice}")
        disposition.notes.append("The dates are numbers, which were read as a spreadsheet's count of days.")
    if spelling:
        names = " and ".join(map(repr, values))
        disposition.warn("dates_doubtful", f"Columns {names} were read as plain numbers, but {rewrite}")
    return settings.seconds_in(settings.time_unit or "days")


def _spelling(readings: FloatArray) -> str | None:
    texts = [f"{reading:.15g}" for reading in readings]
    for spelling, (pattern, chance) in _SPELLINGS.items():
        if chance ** len(texts) < 0.002 and all(re.fullmatch(pattern, text) for text in texts):
            return spelling
    return None
