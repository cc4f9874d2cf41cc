"""Giving each column of text its type, with one decimal mark for the file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import IntArray
from survpipe.records.cells.numbers import EITHER_WAY, Numerals, matches
from survpipe.records.cells.text import (
    MISSING,
    MOST_LABELS,
    distinct_texts,
    respelling_note,
    text_column,
    usual_spellings,
)
from survpipe.records.formats.frames import without_missing_values
from survpipe.records.names import find_columns
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records

_PROBE_ROWS = 1000
_LARGEST_EXACT = 2**53


def typed_records(
    columns: Mapping[str, pa.ChunkedArray], settings: ReadSettings, *, notes: list[str], **fields: Any
) -> Records:
    """Numbers and true/false get their types. Dates stay text, as their order is a dataset's setting."""
    verbatim = find_columns(settings.text_columns, list(columns), "text_columns")
    missing = [*MISSING, *settings.missing_values]
    typed: dict[str, Any] = {}
    pending: dict[str, tuple[IntArray, pa.Array, Numerals]] = {}
    proven: set[str | None] = set()
    for name, column in columns.items():
        if name in verbatim:
            typed[name] = text_column(*distinct_texts(column, ["", *settings.missing_values]))
        elif plain := _plain_numbers(column, missing, settings.decimal):
            typed[name] = plain[0]
            proven.add(plain[1])
        else:
            codes, texts = distinct_texts(column, missing)
            numerals = Numerals.of(texts)
            pending[name] = codes, texts, numerals
            if (numerals.numeric | numerals.gap).all():
                proven.add(numerals.proven_mark)
    proven.discard(None)
    decimal = settings.decimal or (proven.pop() if len(proven) == 1 else None)

    notes = [*notes, *(["Numbers were read with a decimal comma."] if decimal == "," else [])]
    for name, (codes, texts, numerals) in pending.items():
        mark = numerals.mark(settings.decimal, decimal, fields["separator"])
        if (numbers := _numbers(numerals, mark)) is not None:
            typed[name] = numbers[codes] if (codes >= 0).all() else np.append(numbers, np.nan)[codes]
        else:
            typed[name] = _words(name, codes, texts, notes)
            notes += _why_text(name, codes, texts, numerals, mark, fields["line"])
    frame = pd.DataFrame({name: typed[name] for name in columns}, copy=False)
    return Records(without_missing_values(frame, settings), notes=notes, decimal=decimal, **fields)


def _plain_numbers(
    column: pa.ChunkedArray, missing: list[str], decimal: str | None
) -> tuple[np.ndarray, str | None] | None:
    """The fast path: numbers as programs write them, and the decimal mark that they prove."""
    probe = column.slice(0, _PROBE_ROWS).combine_chunks()
    pointed = matches(probe, r"\.")
    if pointed.any() and (decimal == "," or not (pointed & ~matches(probe, EITHER_WAY)).any()):
        return None
    if matches(probe, "^0[xX]").any():
        return None
    kind = pa.float64() if pointed.any() else pa.int64()
    marks = pa.array(missing, column.type)
    chunks = []
    try:
        # A failing cast is slow, so the probe goes first.
        for chunk in (probe, *column.chunks):
            gaps = pc.is_in(chunk, marks)
            chunks.append((pc.if_else(gaps, None, chunk) if gaps.true_count else chunk).cast(kind))
    except pa.ArrowInvalid:
        return None
    numbers = pa.chunked_array(chunks[1:], kind)
    values = numbers.to_numpy()
    if kind == pa.int64() and numbers.null_count and (np.abs(values) >= _LARGEST_EXACT).any():
        return None
    return values, "." if pointed.any() else None


def _numbers(numerals: Numerals, mark: str | None) -> np.ndarray | None:
    if mark is None or (numerals.below | numerals.above | ~(numerals.fits[mark] | numerals.gap)).any():
        return None
    if len(numerals.gap) and numerals.gap.all():
        return None
    values = numerals.values(mark)
    if (np.abs(values) >= _LARGEST_EXACT).any():
        # Long identifiers would lose their last digits, and with them their differences.
        return None if (matches(numerals.digits, r"^\d+$") | numerals.gap).all() else values
    whole = len(values) and (values == np.rint(values)).all()
    return values.astype(np.int64) if whole else values


def _why_text(
    name: str, codes: IntArray, texts: pa.Array, numerals: Numerals, mark: str | None, line: IntArray
) -> list[str]:
    """A note on a column of numbers that a few stray cells have turned into text."""
    stray = ~(numerals.fits[mark] | numerals.gap) if mark else matches(numerals.digits, EITHER_WAY)
    if not stray.any() or numerals.numeric.sum() <= len(stray) / 2:
        return []
    row = np.append(stray, False)[codes].argmax()
    fault = "is not a number" if mark else "could be read in two ways; set `decimal`"
    return [f"Column {name!r} is text, as {texts[codes[row]].as_py()[:40]!r} at line {line[row]} {fault}."]


def _words(name: str, codes: IntArray, texts: pa.Array, notes: list[str]) -> Any:
    if len(texts) <= MOST_LABELS:
        labels = texts.to_pylist()
        if {label.lower() for label in labels} <= {"true", "false"} and (codes >= 0).all():
            return np.array([label.lower() == "true" for label in labels])[codes]
        if respelt := usual_spellings(labels, codes):
            notes.append(respelling_note(name, respelt))
            texts = pa.array([respelt.get(label, label) for label in labels], texts.type)
    return text_column(codes, texts)
