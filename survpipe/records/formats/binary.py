"""Parquet, SAS, Stata and SPSS files."""

import re
from io import BytesIO
from typing import Any

import pandas as pd
import pyarrow as pa

from survpipe.core.errors import InputError
from survpipe.records import limits
from survpipe.records.cells.text import distinct_texts, text_column, tidy
from survpipe.records.formats.frames import records_from_frame
from survpipe.records.settings import ReadSettings, as_text
from survpipe.records.table import Records

# The keys are pyreadstat's names for the formats.
_SIGNATURES = {
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
}
_LINE_NOTE = "Lines count the records from 1."


def read_parquet(content: bytes, settings: ReadSettings) -> Records:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Copy or export it again.") from None
    return records_from_frame(frame, settings, line_note=_LINE_NOTE)


def statistical_format(content: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, content)), None)


def read_statistical(content: bytes, kind: str, settings: ReadSettings) -> Records:
    _, described = _parse(content, kind, settings.encoding, metadataonly=True)
    limits.check_shape(described.number_rows or 0, described.number_columns)
    frame, described = _parse(content, kind, settings.encoding)
    codes = {}
    for name, column in frame.items():
        labels = described.variable_value_labels.get(name, {}) if settings.value_labels else {}
        labels = {code: tidy(label) for code, label in labels.items() if pd.notna(code)}
        occurring = sorted(column.dropna().unique()) if labels else []
        if occurring and len({labels.get(code) for code in occurring} - {None}) == len(occurring):
            texts = [labels[code] for code in occurring]
            kept = column.mask(column.map(as_text).isin(settings.missing_values))
            frame[name] = pd.Categorical(kept.map(labels), pd.Index(texts, dtype="str"))
            codes[tidy(name)] = {labels[code]: as_text(code) for code in occurring}
        elif pd.api.types.infer_dtype(column) == "string":
            # These formats pad text, and have no missing text but the empty one.
            frame[name] = text_column(*distinct_texts(pa.array(column), [""]))
    return records_from_frame(frame, settings, codes=codes, line_note=_LINE_NOTE)


def _parse(content: bytes, kind: str, encoding: str | None, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        return getattr(pyreadstat, f"read_{kind}")(BytesIO(content), encoding=encoding, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError) and encoding is None:
            # Transport files do not record their encoding.
            return _parse(content, kind, "cp1252", **options)
        raise InputError(f"the file cannot be read ({error}). Set `encoding`, or export it again.") from None
