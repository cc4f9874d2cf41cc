"""A SAS, Stata or SPSS file as records: its codes for missing, its dates and its labels."""

import re
from collections import Counter
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import InputError
from survpipe.records import limits
from survpipe.records.cells.short_floats import typed_decimals
from survpipe.records.cells.text import distinct_texts, text_column, tidy
from survpipe.records.cells.units import unit_in_label
from survpipe.records.formats.frames import LINE_NOTE, records_from_frame
from survpipe.records.formats.statistical.clocks import as_dates, stata_period
from survpipe.records.formats.statistical.transport import one_member, with_special_missing
from survpipe.records.settings import ReadSettings, as_text
from survpipe.records.table import Records

# The keys are pyreadstat's names for the formats.
_SIGNATURES = {
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
}


def statistical_format(content: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, content)), None)


def read_statistical(content: bytes, kind: str, settings: ReadSettings) -> Records:
    frame, described = _stored_values(content, kind, settings)
    fields: dict[str, dict[str, Any]] = {"codes": {}, "missing_codes": {}, "units": {}, "labels": {}}
    for name, column in frame.items():
        display_format = described.original_variable_types.get(name) or ""
        column, missing = _without_missing_codes(column, name, described)
        labels = described.variable_value_labels.get(name, {}) if settings.value_labels else {}
        if described.readstat_variable_types[name] == "string":
            column, codes = _labelled(column, labels, settings)
            if not isinstance(column.dtype, pd.CategoricalDtype):
                # These formats pad text, and have no missing text but the empty one.
                column = text_column(*distinct_texts(pa.array(column.astype("str")), [""]))
        else:
            column = _as_typed(column, name, kind, described)
            dates = as_dates(column, kind, display_format)
            column, codes = _labelled(column, labels, settings) if dates is None else (dates, {})
        frame[name] = column
        label = described.column_names_to_labels[name] or ""
        unit = stata_period(display_format) or unit_in_label(label)
        lines = {code: (np.flatnonzero(rows) + 1).tolist() for code, rows in missing.items()}
        for field, value in (
            ("codes", codes),
            ("missing_codes", lines),
            ("units", unit),
            ("labels", tidy(label)),
        ):
            if value:
                fields[field][tidy(name)] = value
    return records_from_frame(frame, settings, line_note=LINE_NOTE, **fields)


def _stored_values(content: bytes, kind: str, settings: ReadSettings) -> tuple[pd.DataFrame, Any]:
    """The cells with no conversion, and pyreadstat's description of the file."""
    if kind == "xport":
        content = one_member(content, settings.sheet)
    _, described = _parse(content, kind, settings.encoding, metadataonly=True)
    limits.check_shape(described.number_rows or 0, described.number_columns)
    if kind != "xport":
        return _parse(content, kind, settings.encoding, disable_datetime_conversion=True, user_missing=True)
    frame, described = _parse(content, kind, settings.encoding, disable_datetime_conversion=True)
    return with_special_missing(frame, content, described.variable_storage_width), described


def _parse(content: bytes, kind: str, encoding: str | None, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        return getattr(pyreadstat, f"read_{kind}")(BytesIO(content), encoding=encoding, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError) and encoding is None:
            # Transport files do not record their encoding.
            return _parse(content, kind, "cp1252", **options)
        of_text = isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))
        advice = "Set `encoding`." if of_text else "Copy or export it again."
        raise InputError(f"the file cannot be read ({error}). {advice}") from None


def _without_missing_codes(
    column: pd.Series, name: str, described: Any
) -> tuple[pd.Series, dict[str, BoolArray]]:
    """The column without SPSS's declared codes or the .a to .z of Stata and SAS, and each code's rows."""
    numeric = described.readstat_variable_types[name] != "string"
    coded = np.zeros(len(column), dtype=bool)
    for span in described.missing_ranges.get(name, []):
        coded |= (column.between(span["lo"], span["hi"]) if numeric else column == span["lo"]).to_numpy()
    prefix = ""
    if numeric and column.dtype.kind == "O":
        coded, prefix = np.array([isinstance(value, str) for value in column], dtype=bool), "."
    found = [code for code in column[coded].unique() if str(code).strip()]
    rows = {f"{prefix}{as_text(code)}": (column == code).to_numpy() for code in found}
    column = column.mask(coded)
    return (column.astype(np.float64) if prefix else column), rows


def _as_typed(column: pd.Series, name: str, kind: str, described: Any) -> pd.Series:
    if described.readstat_variable_types[name] == "float":
        return pd.Series(typed_decimals(column.to_numpy(), np.finfo(np.float32).nmant))
    if kind in ("xport", "sas7bdat") and 2 < (width := described.variable_storage_width[name]) < 8:
        # The sign and the exponent take 12 bits.
        return pd.Series(typed_decimals(column.to_numpy(), 8 * width - 12, truncated=True))
    return column


def _labelled(
    column: pd.Series, labels: dict[Any, str], settings: ReadSettings
) -> tuple[pd.Series, dict[str, str]]:
    """The labels in place of the codes if each code has its own, and the code behind each label in use."""
    if not labels:
        return column, {}
    labels = {code: tidy(label) for code, label in labels.items() if pd.notna(code)}
    occurring = sorted(column.dropna().unique())
    used = {as_text(code): labels[code] for code in occurring if code in labels}
    uses = Counter(used.values())
    # A label that several codes share would name only one of them.
    codes = {label if uses[label] == 1 else f"{label} ({code})": code for code, label in used.items()}
    if not occurring or len(uses) < len(occurring):
        return column, codes
    kept = column.mask(column.map(as_text).isin(settings.missing_values))
    return pd.Series(pd.Categorical(kept.map(labels), pd.Index(list(codes), dtype="str"))), codes
