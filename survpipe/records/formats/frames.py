"""Tables that come with types, as records. Columns of plain types are shared, not copied."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError
from survpipe.records import limits
from survpipe.records.cells.short_floats import typed_decimals
from survpipe.records.cells.text import MOST_GRADES
from survpipe.records.formats.header import column_names
from survpipe.records.names import name_key
from survpipe.records.settings import ReadSettings, as_text
from survpipe.records.table import Records

LINE_NOTE = "Lines count the records from 1."
_PLAIN_NUMBER = r" *-?(0|[1-9][0-9]{0,14})(\.[0-9]+)? *"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def records_from_frame(frame: pd.DataFrame, settings: ReadSettings, **fields: Any) -> Records:
    limits.check_shape(0, frame.shape[1])
    if frame.empty:
        raise InputError("the table has no records.")
    written, index = [_name(label) for label in frame.columns], frame.index
    levels = [i for i, name in enumerate(index.names) if name is not None and _name(name) not in written]
    names, notes = column_names([*(_name(index.names[level]) for level in levels), *written])
    frame = frame.reset_index(drop=True)
    frame.columns = pd.Index(names[len(levels) :])
    unnamed = index.set_names([None] * index.nlevels)
    for position, level in enumerate(levels):
        frame.insert(position, names[position], unnamed.get_level_values(level).array)
    frame.attrs = {}
    for name, dtype in frame.dtypes.items():
        if _is_short_float(dtype):
            frame[name] = _decimals(frame[name])
        elif isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
            if not dtype.isnative:
                frame[name] = frame[name].to_numpy().astype(dtype.newbyteorder("="))
        elif dtype != "str":
            frame[name] = _storable(frame[name])
    line = np.arange(1, len(frame) + 1)
    frame = without_missing_values(frame, settings)
    return Records(frame, line, notes=notes, decimal=settings.decimal, **fields)


def _name(label: Any) -> str:
    """The parts of a name with several levels, as a pivot or an aggregation leaves them, are joined."""
    parts = label if isinstance(label, tuple) else (label,)
    return "_".join(filter(None, (str(as_text(part)) for part in parts)))


def _is_short_float(dtype: Any) -> bool:
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8


def _decimals(column: pd.Series) -> pd.Series:
    bits = np.finfo(f"f{column.dtype.itemsize}").nmant
    return pd.Series(typed_decimals(column.to_numpy(np.float64, na_value=np.nan), bits))


def _storable(column: pd.Series) -> pd.Series:
    """The column in a type that Parquet gives back unchanged."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.categories.dtype == "str":
            return column
        values = column.cat.categories.to_series()
        codes, labels = pd.factorize(_texts(_decimals(values) if _is_short_float(values.dtype) else values))
        return pd.Series(pd.Categorical.from_codes(np.append(codes, -1)[column.cat.codes], labels))
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column
    kind = pd.api.types.infer_dtype(column, skipna=True)
    with suppress(ValueError, TypeError, OverflowError):
        if kind in ("boolean", "integer") and not column.hasnans:
            return column.astype(bool if kind == "boolean" else np.int64)
        if kind in _NUMBERS:
            numbers = column.to_numpy(np.float64, na_value=np.nan)
            if kind != "integer" or not (np.abs(numbers) >= 2**53).any():
                return pd.Series(numbers)
        if kind in ("date", "datetime", "datetime64"):
            return pd.to_datetime(column.astype(object)).dt.as_unit("us")
        if kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column.astype(object))
    return column.astype("str") if kind == "string" else _texts(column)


def _texts(column: pd.Series) -> pd.Series:
    def text(value: Any) -> str:
        return value.decode(errors="replace") if isinstance(value, bytes) else str(as_text(value))

    return column.astype(object).map(text, na_action="ignore").astype("str")


def without_missing_values(frame: pd.DataFrame, settings: ReadSettings) -> pd.DataFrame:
    """The frame with the values of `missing_values` blanked, however they are typed."""
    if not settings.missing_values:
        return frame
    numbers = pd.to_numeric(pd.Series(settings.missing_values), errors="coerce").dropna()
    dates = pd.to_datetime(
        [text for text in settings.missing_values if text[4:5] == "-"],
        format="ISO8601",
        errors="coerce",
        utc=True,
    )
    texts = [*settings.missing_values, *map(str.strip, settings.missing_values)]
    marks = {**dict.fromkeys("iuf", numbers), "M": dates.tz_localize(None), "O": texts}
    frame = frame.copy(deep=False)
    for name, column in frame.items():
        values = column.dt.tz_localize(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column
        values = values.str.strip() if column.dtype == "str" else values
        if (missing := values.isin(marks.get(column.dtype.kind, []))).any():
            frame[name] = column.mask(missing)
            verbatim = name_key(str(name)) in map(name_key, settings.text_columns)
            if column.dtype == "str" and not verbatim and settings.decimal != ",":
                frame[name] = _as_measurements(frame[name])
    return frame


def _as_measurements(column: pd.Series) -> pd.Series:
    """Numbers, where only the marks for missing had made a column text. Grades and codes such as 007 stay."""
    texts = pd.Series(column.dropna().unique())
    if len(texts) > MOST_GRADES and texts.str.fullmatch(_PLAIN_NUMBER).all():
        return column.str.strip().astype(np.float64)
    return column
