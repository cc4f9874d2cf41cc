"""Codes that stand where a time or a date is not known, such as 9999 or 1900-01-01."""

from collections.abc import Mapping

import numpy as np

from survpipe.core.errors import name_lines
from survpipe.observations.codes import placeholder_rows
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import Instants, instant_of
from survpipe.observations.derive.times import EMPTY_MEANS, code_advice, column_texts
from survpipe.records.cells.dates import DAY
from survpipe.records.cells.numbers import Numerals
from survpipe.records.cells.text import names_unknown

# Day zero of spreadsheets, databases, SAS and Unix, and what registries write for an unknown date.
_PLACEHOLDER_DATES = (
    *("0001-01-01", "1582-10-14", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"),
    *("1901-01-01", "1904-01-01", "1909-09-09", "1911-11-11", "1960-01-01", "1970-01-01"),
)
_FAR_FUTURE = instant_of("2090-01-01")[0]
_APART = 10 * 365 * DAY


def doubt_placeholder_numbers(disposition: Disposition, name: str) -> None:
    column = disposition.frame[name]
    if column.dtype.kind in "iuf":
        values = column.to_numpy()
    else:
        codes, texts = column_texts(column)
        values = np.append(Numerals.of(texts).values(disposition.records.decimal or "."), np.nan).take(codes)
    rows = placeholder_rows(values if disposition.kept.all() else np.where(disposition.kept, values, np.nan))
    if rows is not None:
        _doubt(disposition, rows, (name,), "lies far beyond the other values")
    if column.dtype.kind in "iuf":
        for label, code in disposition.records.codes.get(name, {}).items():
            if disposition.records.frame[name].dtype.kind in "iuf" and (code != "0" or names_unknown(label)):
                _doubt(disposition, values == float(code), (name,), f"has the label {label!r}")


def doubt_placeholder_dates(disposition: Disposition, dates: Mapping[str, Instants], refused: float) -> None:
    """Dates after `refused` are dealt with elsewhere."""
    known = [instant_of(date)[0] for date in _PLACEHOLDER_DATES]
    suspects = {
        role: disposition.kept & (np.isin(column.local // DAY * DAY, known) | (column.local >= _FAR_FUTURE))
        for role, column in dates.items()
    }
    for role, column in dates.items():
        others = column.local[disposition.kept & ~suspects[role] & ~np.isnan(column.local)]
        if not suspects[role].any() or not len(others):
            continue
        apart = (column.local < others.min() - _APART) | (column.local > others.max() + _APART)
        rows = suspects[role] & apart & (column.local <= refused)
        _doubt(disposition, rows, column.columns, "lies far from the other dates")


def _doubt(disposition: Disposition, rows: np.ndarray, names: tuple[str, ...], reason: str) -> None:
    if (rows := rows & disposition.kept).any():
        disposition.warn(
            "placeholder_doubtful",
            f"Column {names[0]!r} at {disposition.places(rows, names, 3)} was taken as it stands, but it "
            f"{reason}. {code_advice(disposition, names[0])}",
        )


def doubt_missing_codes(disposition: Disposition) -> None:
    """Where an empty cell has a meaning, a code for "not recorded" need not have the same one."""
    settings, records = disposition.settings, disposition.records
    for role, meaning in EMPTY_MEANS.items():
        if role not in disposition.roles or (role == "end_date" and settings.cutoff is None):
            continue
        name, *others = disposition.roles[role]
        unfilled = disposition.frame[others].isna().all(axis=1).to_numpy() if others else True
        for code, lines in records.missing_codes.get(name, {}).items():
            rows = np.isin(records.line, lines) & unfilled
            if code not in settings.missing_values and (found := disposition.lines(rows)):
                disposition.warn(
                    "placeholder_doubtful",
                    f"Column {name!r} has the code {code} for a missing value at {name_lines(found)}. It was "
                    f"read as an empty cell, which means that {meaning}. If so, list it in `missing_values`. "
                    f"If the value is not known, leave the rows out with `exclude: [{{{name}: '{code}'}}]`.",
                )


def note_labelled_unknowns(disposition: Disposition) -> None:
    """Stata has no declared codes for missing, so its users label a number such as 999 instead."""
    for name, codes in disposition.records.codes.items():
        column = disposition.frame[name]
        if column.dtype.kind in "iuf" and disposition.records.frame[name].dtype.kind in "iuf":
            for label in filter(names_unknown, codes):
                what = f"Column {name!r} has {codes[label]}, labelled {label!r}, which was read as a number"
                disposition.note(column.to_numpy() == float(codes[label]), what)
