"""Columns of times and counts, as numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.derive.disposition import Disposition
from survpipe.records.cells.dates import DateReadings
from survpipe.records.cells.numbers import EITHER_WAY, Numerals, matches
from survpipe.records.cells.text import distinct_texts

_DATES_ADVICE = "For dates, use the roles `start_date` and `end_date`."


@dataclass(frozen=True)
class Times:
    """`values` is NaN where a cell is empty, and where it was refused."""

    column: str
    values: FloatArray
    empty: BoolArray
    below: BoolArray | None = None
    """The rows written as <0.5, if the column has any sign of censoring."""
    above: BoolArray | None = None


def column_texts(column: pd.Series) -> tuple[IntArray, pa.Array]:
    return distinct_texts(pa.array(column.astype("str")), [""])


def read_times(disposition: Disposition, name: str, signs: bool = False) -> Times:
    """A column of durations, in the dataset's unit."""
    settings, column = disposition.settings, disposition.frame[name]
    if column.dtype.kind == "m":
        try:
            seconds = settings.seconds_in(settings.unit or settings.time_unit or "days")
        except ValueError as error:
            raise InputError(f"column {name!r} holds durations, and {error}") from None
        return Times(name, column.dt.total_seconds().to_numpy() / seconds, column.isna().to_numpy())
    times = read_numbers(disposition, name, signs)
    if settings.time_unit is None or settings.unit is None:
        return times
    recorded, wanted = settings.seconds_in(settings.time_unit), settings.seconds_in(settings.unit)
    with np.errstate(over="ignore"):
        return replace(times, values=times.values * recorded / wanted if recorded != wanted else times.values)


def read_numbers(disposition: Disposition, name: str, signs: bool = False) -> Times:
    column = disposition.frame[name]
    if column.dtype.kind in "iuf":
        # The sum is a copy, safe from later edits to the caller's table, and has no negative zero.
        values = np.add(column.to_numpy(), 0.0, dtype=np.float64)
        return Times(name, values, np.isnan(values))
    codes, texts = column_texts(column)
    numerals = Numerals.of(texts)

    def rows(chosen: BoolArray, missing: bool = False) -> BoolArray:
        return np.append(chosen, missing).take(codes)

    records = disposition.records
    mark = numerals.mark(disposition.settings.decimal, records.decimal, records.separator)
    if mark is None:
        fault = f"column {name!r} could have a decimal mark or a thousands separator"
        advice = "Set `decimal` to '.' or ',' to say which one the file uses for decimals."
        disposition.refuse(rows(matches(numerals.digits, EITHER_WAY)), [name], fault, advice)
    values = numerals.values(mark or ".") + 0.0
    signed = numerals.below | numerals.above
    if not signs:
        values[signed] = np.nan
    if (bad := np.isnan(values) & ~numerals.gap).any():
        advice = _advice(texts.filter(bad), bool((numerals.numeric & bad & ~signed).any()), mark)
        disposition.refuse(rows(bad), [name], f"column {name!r} is not a number", advice)
    times = Times(name, np.append(values, np.nan).take(codes), rows(numerals.gap, missing=True))
    if signs and signed.any():
        return replace(times, below=rows(numerals.below), above=rows(numerals.above))
    return times


def _advice(texts: pa.Array, other_mark: bool, mark: str | None) -> str:
    if other_mark:
        return f"The decimal mark is taken to be {mark!r}. Use one mark throughout, or set `decimal`."
    if DateReadings.of(texts.slice(0, 20)).dated.all():
        return _DATES_ADVICE
    return "Correct it, list it in `missing_values`, or leave the row out with `exclude`."
