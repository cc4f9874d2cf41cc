"""A column's distinct values, and which of them a value in the config means."""

import re
from collections.abc import Iterable, Mapping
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
from survpipe.observations.labels import FEW_LABELS, counting_order, label_text, tally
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
_AS_NUMBERS: dict[str | float, list[float]] = {"true": [1.0], "false": [0.0]}
_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)(e[+-]?\d\d?)?", re.ASCII)
_WHOLE = re.compile(r"0|[1-9][0-9]{0,14}")

_Positions = dict[str | float, list[int]]


@dataclass(frozen=True)
class Levels:
    """Sorted values, or a Categorical's own order. `codes` is each row's position, or -1 if missing."""

    name: str
    codes: np.ndarray
    values: pd.Index
    verbatim: bool = False
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The code of each label that is shown, or the label of each code. The config may name either."""

    @cached_property
    def texts(self) -> pd.Index:
        if self.values.dtype.kind != "f":
            return self.values.astype("str")
        numbers = self.values.to_numpy()
        # SAS and SPSS store identifiers as floats, and there may be very many.
        if ((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)).all():
            return pd.Index(pa.array(numbers.astype(np.int64)).cast(pa.string()), dtype="str")
        return pd.Index([label_text(value) for value in numbers], dtype="str")

    @cached_property
    def numbers(self) -> FloatArray:
        """NaN where a value is not a number."""
        if self.values.dtype.kind in "biuf":
            return self.values.to_numpy(np.float64)
        return _as_numbers(pa.array(self.texts))

    @cached_property
    def _by_key(self) -> _Positions:
        return self._positions(self.texts)

    @cached_property
    def _by_alias(self) -> _Positions:
        return self._positions([self.aliases.get(text) for text in self.texts] if self.aliases else [])

    def _positions(self, texts: Iterable[str | None]) -> _Positions:
        positions: _Positions = {}
        for position, text in enumerate(texts):
            if text is not None:
                key = text if self.verbatim else _key(text)
                for each in (key, *([] if self.verbatim else _AS_NUMBERS.get(key, []))):
                    positions.setdefault(each, []).append(position)
        return positions

    def _found(self, value: Any, positions: _Positions) -> list[int]:
        key = label_text(value) if self.verbatim else _key(label_text(value))
        return sorted({position for each in _TRUTHS.get(key, [key]) for position in positions.get(each, [])})

    def meant_by(self, value: Any) -> list[int]:
        """The positions of the values that are `value`, however they are spelt, or else of its alias."""
        text = label_text(value)
        if self.values.dtype.kind in "iu" and text.isdecimal() and len(text) < 20:
            return np.flatnonzero(self.values == int(text)).tolist()
        return self._found(value, self._by_key) or self._found(value, self._by_alias)

    @property
    def codes_pass_for_labels(self) -> bool:
        """Whether one value's code is another's label, as after Stata's `encode` of the text 0 and 1."""
        return (
            any(self._by_key.get(key, own) != own for key, own in self._by_alias.items())
            if self.aliases
            else False
        )

    def named_by(self, values: list[Any]) -> list[list[int]]:
        """As `meant_by` for each of several labels, where letter case might tell two labels apart."""
        found = [self.meant_by(value) for value in values]
        if self.codes_pass_for_labels and not all(self._found(value, self._by_key) for value in values):
            # Some of them are not labels, so all are taken for codes.
            found = [
                self._found(value, self._by_alias) or each for value, each in zip(values, found, strict=True)
            ]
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
        if len(table) > FEW_LABELS or table.itemsize > 1:
            return table.take(self.codes)
        # A few comparisons of bytes cost less than one look-up per row.
        entries, spread = table.view(np.int8), np.zeros(len(self.codes), dtype=np.int8)
        for position in np.flatnonzero(entries).tolist():
            code = position if position < len(self.values) else -1
            spread += (self.codes == code).view(np.int8) * entries[position]
        return spread.view(table.dtype)


def case_problem(name: str, spellings: list[str]) -> str:
    return (
        f"column {name!r} has labels that differ only in letter case: {listing(spellings)}. If they are "
        "the same, list each in `recode` or the filter; if not, name the column in `text_columns`."
    )


def levels_of(disposition: Disposition, name: str) -> Levels:
    column, verbatim = disposition.frame[name], name in disposition.verbatim
    codes_of_labels = disposition.records.codes.get(name, {})
    if isinstance(column.dtype, pd.CategoricalDtype):
        merged, texts = distinct_texts(pa.array(column.cat.categories.astype("str")), [""])
        codes, values = np.append(merged, -1).take(column.array.codes), pd.Index(texts, dtype="str")
    elif pd.api.types.is_string_dtype(column.dtype):
        codes, values = _sorted_texts(*distinct_texts(pa.array(column), [""]))
    else:
        # A column that `recode` has made numeric no longer holds the file's codes.
        as_read = disposition.records.frame[name].dtype.kind in "iuf"
        labels = {code: label for label, code in codes_of_labels.items()} if as_read else {}
        return Levels(name, *_sorted_values(column), verbatim, labels)
    if not verbatim and len(values) <= MOST_LABELS and (respelt := usual_spellings(list(values), codes)):
        disposition.notes.append(respelling_note(name, respelt))
        usual = values[~values.isin(list(respelt))]
        codes = np.append(usual.get_indexer([respelt.get(text, text) for text in values]), -1).take(codes)
        values = usual
    levels = Levels(name, codes, values, verbatim, codes_of_labels)
    if levels.codes_pass_for_labels:
        disposition.notes.append(
            f"In column {name!r}, some labels read as the codes of others. A value that is both was taken "
            "for the label. To name the codes, set `value_labels: false`."
        )
    return levels


def sorted_order(texts: pa.Array) -> IntArray:
    """Numbers sort as numbers, before any words."""
    # Causes are mostly a few whole numbers, and reading numbers in every form takes as long as a small fit.
    if len(texts) <= MOST_LABELS and all(map(_WHOLE.fullmatch, few := texts.to_pylist())):
        return np.argsort(list(map(int, few)), kind="stable")
    by_text = pc.sort_indices(texts).to_numpy().astype(np.int64)
    numbers = _as_numbers(texts)
    order = by_text[np.argsort(numbers[by_text], kind="stable")]
    if len(order) > MOST_LABELS:
        return order
    return order[counting_order(texts.take(order).to_pylist(), int((~np.isnan(numbers)).sum()))]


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
