"""Columns of times and counts, as numbers."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.derive.disposition import Disposition
from survpipe.records.cells.dates import DateReadings
from survpipe.records.cells.durations import elapsed_seconds
from survpipe.records.cells.numbers import EITHER_WAY, Numerals, matches
from survpipe.records.cells.text import UNCALCULATED, distinct_texts

if TYPE_CHECKING:
    from survpipe.observations.derive.instants import Instants

EMPTY_MEANS = {
    "lower": "the event may have come at any earlier time",
    "upper": "the event had not come when the row was last seen",
    "entry": "the row was followed from the start",
    "truncated_after": "the row was not truncated",
    "end_date": "the row was still followed at the cut-off",
}
"""The roles in which an empty cell is no fault. For `end_date`, that needs a `cutoff`."""
_PROBED = 20


@dataclass(frozen=True)
class Times:
    """`values` is NaN where a cell is empty, and where it was refused."""

    columns: tuple[str, ...]
    values: FloatArray
    empty: BoolArray
    below: BoolArray | None = None
    """The rows written as <0.5, if the column has any sign of censoring."""
    above: BoolArray | None = None
    far_ahead: BoolArray | None = None
    """The rows with a date such as 9999-12-31, which a cut-off lets through."""
    has_own_unit: bool = False
    """Whether the cells are elapsed times or dates, and not bare numbers."""
    start: "Instants | None" = None
    """The dates that the values count from, where they come from dates."""

    @property
    def column(self) -> str:
        return self.columns[0]

    def filled_from(self, other: "Times") -> "Times":
        def signs(own: BoolArray | None, others: BoolArray | None) -> BoolArray | None:
            if own is None and others is None:
                return None
            return np.where(self.empty, False if others is None else others, False if own is None else own)

        return replace(
            self,
            columns=self.columns + other.columns,
            values=np.where(self.empty, other.values, self.values),
            empty=self.empty & other.empty,
            below=signs(self.below, other.below),
            above=signs(self.above, other.above),
        )


def column_texts(column: pd.Series) -> tuple[IntArray, pa.Array]:
    return distinct_texts(pa.array(column.astype("str")), [""])


def read_times(disposition: Disposition, name: str, signs: bool = False) -> Times:
    """A column of durations, in the dataset's unit."""
    settings = disposition.settings
    if elapsed := _elapsed_seconds(disposition, name):
        try:
            seconds = settings.seconds_in(settings.unit or settings.time_unit or "days")
        except ValueError as error:
            raise InputError(f"column {name!r} holds durations, and {error}") from None
        return replace(elapsed, values=elapsed.values / seconds, has_own_unit=True)
    times = read_numbers(disposition, name, signs)
    if settings.time_unit is None or settings.unit is None:
        return times
    recorded, wanted = settings.seconds_in(settings.time_unit), settings.seconds_in(settings.unit)
    with np.errstate(over="ignore"):
        return replace(times, values=times.values * recorded / wanted if recorded != wanted else times.values)


def _elapsed_seconds(disposition: Disposition, name: str) -> Times | None:
    """Of a column of durations, typed as such or written as 47:15:00."""
    column = disposition.frame[name]
    if column.dtype.kind == "m":
        return Times((name,), column.dt.total_seconds().to_numpy(), column.isna().to_numpy())
    if not holds_elapsed_times(column):
        return None
    codes, texts = column_texts(column)
    seconds = np.append(elapsed_seconds(texts), np.nan).take(codes)
    empty = np.append(Numerals.of(texts).gap, True).take(codes)
    advice = unreadable_advice(disposition, name, "Write it as hours:minutes:seconds")
    disposition.refuse(np.isnan(seconds) & ~empty, [name], f"column {name!r} is not an elapsed time", advice)
    disposition.notes.append(f"Column {name!r} was read as elapsed times: hours, minutes and seconds.")
    return Times((name,), seconds, empty)


def holds_elapsed_times(column: pd.Series) -> bool:
    """Judged by the first values."""
    if column.dtype != "str":
        return column.dtype.kind == "m"
    texts = column_texts(column.dropna().head(_PROBED))[1]
    return bool(np.isfinite(elapsed_seconds(texts)).sum() > (~Numerals.of(texts).gap).sum() / 2)


def holds_numbers(column: pd.Series) -> bool:
    """Most values are enough, so that a mistyped time is reported and does not hide its column."""
    if column.dtype != "str":
        return column.dtype.kind in "iufm"
    numerals = Numerals.of(column_texts(column.head(1000))[1])
    return numerals.numeric.sum() > (~numerals.gap).sum() / 2 or holds_elapsed_times(column)


def filled_rows(column: pd.Series) -> BoolArray:
    """Of a column of numbers or dates, in which a mark such as `-` is an empty cell."""
    if column.dtype != "str":
        return column.notna().to_numpy()
    codes, texts = column_texts(column)
    return np.append(~Numerals.of(texts).gap, False).take(codes)


def read_numbers(disposition: Disposition, name: str, signs: bool = False) -> Times:
    column = disposition.frame[name]
    if column.dtype.kind in "iuf":
        # The sum is a copy, safe from later edits to the caller's table, and has no negative zero.
        values = np.add(column.to_numpy(), 0.0, dtype=np.float64)
        return Times((name,), values, np.isnan(values))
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
        advice = _advice(disposition, name, texts.filter(bad)[:_PROBED], mark)
        disposition.refuse(rows(bad), [name], f"column {name!r} is not a number", advice)
    times = Times((name,), np.append(values, np.nan).take(codes), rows(numerals.gap, missing=True))
    if signs and signed.any():
        return replace(times, below=rows(numerals.below), above=rows(numerals.above))
    return times


def _advice(disposition: Disposition, name: str, texts: pa.Array, mark: str | None) -> str:
    numerals = Numerals.of(texts)
    signed = numerals.below | numerals.above
    if (numerals.numeric & ~signed).any():
        return f"The decimal mark is taken to be {mark!r}. Use one mark throughout, or set `decimal`."
    if (numerals.numeric & signed).any():
        return "A sign such as < or > is read only in the role `time`. Elsewhere, write a plain number."
    if matches(texts, "^190[04]-").all():
        return "A spreadsheet shows long elapsed times so. Give the cells the format [h]:mm:ss."
    if DateReadings.of(texts).dated.all():
        return "For dates, use the roles `start_date` and `end_date`."
    if matches(texts, r"^\d+:\d\d$").all():
        return "Write an elapsed time as hours:minutes:seconds, since 5:30 may be hours or minutes."
    if name in disposition.records.codes:
        return "These are labels. If the codes behind them are the numbers, set `value_labels: false`."
    if matches(texts, r"\d").all() and not matches(texts, "^#").any():
        return "Write the number alone, with every row in the same unit."
    return unreadable_advice(disposition, name, "Correct it")


def unreadable_advice(disposition: Disposition, name: str, remedy: str) -> str:
    """`missing_values` empties a cell, so it is advised with care where an empty cell has a meaning."""
    if disposition.frame[name].dtype == "str" and (disposition.frame[name] == UNCALCULATED).any():
        return "No value is stored for the formula. Open the workbook in a spreadsheet, and save it."
    if caution := empty_cell_advice(disposition, name):
        return f"{remedy}, or leave the row out with `exclude`. {caution}"
    return f"{remedy}, list it in `missing_values`, or leave the row out with `exclude`."


def code_advice(disposition: Disposition, name: str) -> str:
    """A code such as 9999 or -1 often marks the rows with no event, which must not be left out."""
    no_event = "If it marks the rows with no event, give those the time at which they were last seen."
    is_exit = any(name in disposition.roles.get(role, ()) for role in ("time", "end_date"))
    caution = empty_cell_advice(disposition, name) or (no_event if is_exit else "")
    return f"If it is a code for an unknown value, leave those rows out with `exclude`. {caution}".rstrip()


def empty_cell_advice(disposition: Disposition, name: str) -> str:
    for role, meaning in EMPTY_MEANS.items():
        if name in disposition.roles.get(role, ()) and (role != "end_date" or disposition.settings.cutoff):
            return f"List it in `missing_values` only if it means that {meaning}."
    return ""
