"""Columns that a few cells made text, and that hold only numbers once those are recoded or left out."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.times import column_texts
from survpipe.observations.labels import tally
from survpipe.records.cells.numbers import Numerals
from survpipe.records.cells.text import MOST_GRADES

_PROBE_ROWS = 100


def as_measurements(
    disposition: Disposition, codes: np.ndarray, texts: pa.Array, recoded: Mapping[int, float | None]
) -> FloatArray | None:
    """Each row's number, if every kept row has one and they are not just a few grades.

    `recoded` holds new values by their position in `texts`.
    """
    values, readable = _numbers(disposition, texts)
    for position, value in recoded.items():
        values[position], readable[position] = np.nan if value is None else value, True
    occurs = tally(codes[disposition.kept], len(texts)) > 0
    distinct = np.unique(values[occurs & ~np.isnan(values)])
    are_grades = len(distinct) <= MOST_GRADES and (distinct == np.rint(distinct)).all()
    # Long identifiers would lose their last digits.
    if are_grades or not readable[occurs].all() or np.abs(distinct).max() >= 2**53:
        return None
    return np.append(values, np.nan).take(codes)


def retype_kept_rows(disposition: Disposition) -> None:
    if disposition.kept.all():
        return
    probe = np.flatnonzero(disposition.kept)[:_PROBE_ROWS]
    for name, column in disposition.frame.items():
        if column.dtype != "str" or name in disposition.verbatim:
            continue
        if not _numbers(disposition, column_texts(column.iloc[probe])[1])[1].all():
            continue
        codes, texts = column_texts(column)
        # Text that is all numbers was stored so on purpose.
        if _numbers(disposition, texts)[1].all():
            continue
        if (values := as_measurements(disposition, codes, texts, {})) is not None:
            disposition.frame[name] = values
            disposition.notes.append(f"Column {name!r} was read as numbers, as the kept rows hold no others.")


def _numbers(disposition: Disposition, texts: pa.Array) -> tuple[FloatArray, BoolArray]:
    """Each text's value, and whether it is a plain number or a mark for missing."""
    numerals, records = Numerals.of(texts), disposition.records
    mark = numerals.mark(disposition.settings.decimal, records.decimal, records.separator)
    values = numerals.values(mark) if mark else np.full(len(texts), np.nan)
    values[numerals.below | numerals.above] = np.nan
    return values, ~np.isnan(values) | numerals.gap
