"""A column's distinct values, and which of them a value in the config means."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, listing
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.labels import label_text
from survpipe.records.cells.numbers import Numerals
from survpipe.records.cells.text import (
    MOST_LABELS,
    distinct_texts,
    respelling_note,
    spelling_key,
    usual_spellings,
)

# YAML reads a bare yes, no, on or off as true or false, so these stand for every spelling.
_TRUTHS: dict[str | float, tuple[str | float, ...]] = {
    "true": ("true", "yes", "y", "t", "on", 1.0),
    "false": ("false", "no", "n", "f", "off", 0.0),
}
_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)(e[+-]?\d\d?)?", re.ASCII)
_FEW = 6


@dataclass(frozen=True)
class Levels:
    """Sorted values, or a Categorical's own order. `codes` is each row's position, or -1 if missing."""

    name: str
    codes: np.ndarray
    values: pd.Index
    verbatim: bool = False
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The code behind each value label, by which the config may name it too."""

    @cached_property
    def texts(self) -> pd.Index:
        if self.values.dtype.kind == "f":
            return pd.Index([label_text(value) for value in self.values.to_numpy()], dtype="str")
        return self.values.astype("str")

    @cached_property
    def numbers(self) -> FloatArray:
        """NaN where a value is not a number."""
        if self.values.dtype.kind in "biuf":
            return self.values.to_numpy(np.float64)
        return _as_numbers(pa.array(self.texts))

    @cached_property
    def _by_key(self) -> dict[str | float, list[int]]:
        positions: dict[str | float, list[int]] = {}
        for position, text in enumerate(self.texts):
            for key in self._keys(text):
                positions.setdefault(key, []).append(position)
        return positions

    def _keys(self, text: str) -> set[str | float]:
        if self.verbatim:
            return {text}
        keys = {_key(spelling) for spelling in (text, self.aliases.get(text, text))}
        return keys | {number for word, number in (("true", 1.0), ("false", 0.0)) if word in keys}

    def meant_by(self, value: Any) -> list[int]:
        """The positions of the values that are `value`, however they are spelt."""
        text = label_text(value)
        if self.values.dtype.kind in "iu" and text.isdecimal() and len(text) < 20:
            return np.flatnonzero(self.values == int(text)).tolist()
        key = text if self.verbatim else _key(text)
        return sorted(
            {position for each in _TRUTHS.get(key, [key]) for position in self._by_key.get(each, [])}
        )

    def named_by(self, values: list[Any]) -> list[list[int]]:
        """As `meant_by` for each of several labels, where letter case might tell two labels apart."""
        found = [self.meant_by(value) for value in values]
        written = {label_text(value) for value in values}
        for index, (value, positions) in enumerate(zip(values, found, strict=True)):
            spellings = [self.texts[position] for position in positions]
            if len(spellings) > 1 and written.issuperset(spellings):
                found[index] = [positions[i] for i, text in enumerate(spellings) if text == label_text(value)]
            elif len({text.casefold() for text in spellings}) < len(spellings):
                raise InputError(case_problem(self.name, spellings))
        return found

    def rows(self, chosen: BoolArray | list[int], missing: bool = False) -> BoolArray:
        """The rows that hold the chosen values."""
        table = np.zeros(len(self.values) + 1, dtype=bool)
        table[:-1][chosen], table[-1] = True, missing
        return self.spread(table)

    def spread(self, table: np.ndarray) -> np.ndarray:
        """Each row's entry of `table`, which has one for each value and a last one for missing."""
        if len(table) > _FEW or table.itemsize > 1:
            return table.take(self.codes)
        # A few comparisons of bytes cost less than one look-up per row.
        entries, spread = table.view(np.int8), np.zeros(len(self.codes), dtype=np.int8)
        for position in np.flatnonzero(entries).tolist():
            code = position if position < len(self.values) else -1
            spread += (self.codes == code).view(np.int8) * entries[position]
        return spread.view(table.dtype)


def tally(codes: np.ndarray, size: int) -> IntArray:
    """The number of rows that have each code from 0."""
    if size <= _FEW:
        return np.array([np.count_nonzero(codes == code) for code in range(size)], dtype=np.int64)
    return np.bincount(codes.astype(np.int64) + 1, minlength=size + 1)[1:]


def case_problem(name: str, spellings: list[str]) -> str:
    return (
        f"column {name!r} has labels that differ only in letter case: {listing(spellings)}. If they are "
        "the same, list each in `recode` or the filter; if not, name the column in `text_columns`."
    )


def levels_of(disposition: Disposition, name: str) -> Levels:
    column, verbatim = disposition.frame[name], name in disposition.verbatim
    if isinstance(column.dtype, pd.CategoricalDtype):
        merged, texts = distinct_texts(pa.array(column.cat.categories.astype("str")), [""])
        codes, values = np.append(merged, -1).take(column.array.codes), pd.Index(texts, dtype="str")
    elif pd.api.types.is_string_dtype(column.dtype):
        codes, values = _sorted_texts(*distinct_texts(pa.array(column), [""]))
    else:
        return Levels(name, *_sorted_values(column), verbatim)
    if not verbatim and len(values) <= MOST_LABELS and (respelt := usual_spellings(list(values), codes)):
        disposition.notes.append(respelling_note(name, respelt))
        usual = values[~values.isin(list(respelt))]
        codes = np.append(usual.get_indexer([respelt.get(text, text) for text in values]), -1).take(codes)
        values = usual
    return Levels(name, codes, values, verbatim, disposition.records.codes.get(name, {}))


def sorted_order(texts: pa.Array) -> IntArray:
    """Numbers sort as numbers, before any words."""
    by_text = pc.sort_indices(texts).to_numpy().astype(np.int64)
    return by_text[np.argsort(_as_numbers(texts)[by_text], kind="stable")]


def _sorted_texts(codes: IntArray, texts: pa.Array) -> tuple[IntArray, pd.Index]:
    order = sorted_order(texts)
    ranks = np.append(np.argsort(order), -1).astype(np.min_scalar_type(-len(order) - 1))
    return ranks.take(codes), pd.Index(texts.take(order), dtype="str")


def _sorted_values(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    if column.dtype.kind in "biuf":
        # Statuses and groups are mostly a few small whole numbers, which need no hashing.
        numbers = column.to_numpy()
        with np.errstate(invalid="ignore"):
            codes = numbers.astype(np.int8)
        least, most = int(codes.min()), int(codes.max())
        if -64 <= least <= most < 64 and (codes == numbers).all():
            codes -= least
            occurs = tally(codes, most - least + 1) > 0
            values = pd.Index((np.flatnonzero(occurs) + least).astype(column.dtype))
            return codes if occurs.all() else (np.cumsum(occurs, dtype=np.int16) - 1).take(codes), values
    return pd.factorize(column, sort=True)


def _as_numbers(texts: pa.Array | pa.ChunkedArray) -> FloatArray:
    numerals = Numerals.of(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)
    return np.where(numerals.below | numerals.above, np.nan, numerals.values("."))


def _key(text: str) -> str | float:
    """Equal for the spellings of one number, or of one word. Long identifiers would not survive as floats."""
    key = spelling_key(text)
    return float(key) if _NUMBER.fullmatch(key) else key
