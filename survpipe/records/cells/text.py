"""Text as people type it: stray spaces, marks for missing, and several spellings of one label."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import IntArray

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NaT", "NULL", "\\N")
NUMBER_GAPS = frozenset(
    mark.lower() for mark in (*MISSING, ".", "-", "--", "'--", "–", "—", "?", "*", "none", "missing")
)
"""Missing among numbers or dates, in any letter case. Among words, `none` is a label like any other."""
UNCALCULATED = "#FORMULA WITHOUT A VALUE!"
"""Stands in a workbook's cell whose formula no spreadsheet has calculated."""
ERROR_MARKS = ("#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", UNCALCULATED)

_INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]"
)
_UNKNOWN = re.compile(
    r"unknown|^unk\b|missing|refused|unbekannt|inconnu|desconocido|^blank|^n/?a$"
    r"|\b(not|don.t) (know|recorded|reported|available|stated|done|assessed|applicable)"
)
_UNTIDY = r"[^ -~]|^ | $|  "
_TYPOGRAPHY = str.maketrans("‘’“”–—−", "''\"\"---")
MOST_GRADES = 5
"""Text with more distinct numbers than this is taken for measurements, and not for grades or stages."""
MOST_LABELS = 200
"""A column with more distinct values than this holds identifiers or remarks, whose letter case is kept."""


def tidy(text: str) -> str:
    """Without invisible characters and extra spaces, and with accents composed."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).split()))


def spelling_key(text: str) -> str:
    """Equal for spellings that differ in letter case, typography or a final full stop."""
    key = unicodedata.normalize("NFKC", tidy(text)).translate(_TYPOGRAPHY).casefold()
    return key.removesuffix(".") or key


def distinct_texts(column: pa.Array | pa.ChunkedArray, missing: Collection[str]) -> tuple[IntArray, pa.Array]:
    """Each row's position (-1 if missing) among the column's distinct tidied texts, and those texts."""
    coded = column.cast(pa.large_string()).dictionary_encode()
    if isinstance(coded, pa.ChunkedArray):
        coded = coded.combine_chunks()
    texts = coded.dictionary
    untidy = pc.match_substring_regex(texts, _UNTIDY)
    tidied = pa.array([tidy(text) for text in texts.filter(untidy).to_pylist()], texts.type)
    texts = pc.replace_with_mask(texts, untidy, tidied)
    merged = pc.if_else(pc.is_in(texts, pa.array(missing, texts.type)), None, texts).dictionary_encode()
    positions = np.append(merged.indices.fill_null(-1).to_numpy(), np.int32(-1))
    return positions.take(coded.indices.fill_null(-1).to_numpy()), merged.dictionary


def text_column(codes: IntArray, texts: pa.Array) -> pd.Series:
    return pd.Series(texts.take(pa.array(codes, mask=codes < 0)), dtype="str")


def usual_spellings(texts: list[str], codes: IntArray) -> dict[str, str]:
    """For each label that is a rarer spelling of another, the usual one.

    Short or oddly capitalised labels are left apart, since AA, Aa and aa are three genotypes.
    """
    spellings: dict[str, list[int]] = {}
    for position, text in enumerate(texts):
        key = spelling_key(text)
        plain_case = text in (text.lower(), text.upper(), text.title(), text.capitalize())
        if plain_case and (sum(map(str.isalpha, key)) > 2 or key == "no"):
            spellings.setdefault(key, []).append(position)
    several = [positions for positions in spellings.values() if len(positions) > 1]
    if not several:
        return {}
    rows = np.bincount(codes[codes >= 0], minlength=len(texts))
    usual = {
        position: max(positions, key=rows.__getitem__) for positions in several for position in positions
    }
    return {texts[rare]: texts[common] for rare, common in usual.items() if rare != common}


def respelling_note(name: str, respelt: dict[str, str]) -> str:
    pairs = ", ".join(f"{rare!r} as {usual!r}" for rare, usual in list(respelt.items())[:8])
    return f"In column {name!r}, spellings of one label were read alike: {pairs}."


def names_unknown(text: str) -> bool:
    """Whether a label says that the value is not known."""
    return _UNKNOWN.search(text.lower()) is not None
