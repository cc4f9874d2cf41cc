"""Matching the keys of two files, which may store one key as 1, as 1.0 or as "001"."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import read_instants
from survpipe.observations.derive.times import column_texts
from survpipe.observations.labels import label_text
from survpipe.records.names import find_columns

_LARGEST_EXACT = 2**53


@dataclass(frozen=True)
class Keys:
    """One file's key. Equal keys have one code in both files, and a key with an empty part has -1."""

    columns: list[str]
    codes: IntArray
    size: int

    @property
    def described(self) -> str:
        return f"the key (column {' and '.join(map(repr, self.columns))})"

    def among(self, other: "Keys", rows: BoolArray) -> BoolArray:
        """The rows whose key is in one of the `rows` of the other file."""
        occurs = np.zeros(self.size + 1, dtype=bool)
        occurs[other.codes[rows]] = True
        occurs[-1] = False
        return occurs[self.codes]

    def repeated(self, rows: BoolArray) -> BoolArray:
        """Those of `rows` that have the first key to occur twice among them."""
        codes = self.codes[rows & (self.codes >= 0)]
        again = np.bincount(codes, minlength=self.size)[codes] > 1
        return rows & (self.codes == codes[again.argmax()]) if again.any() else np.zeros_like(rows)


@dataclass(frozen=True)
class _Side:
    """One column of one file's key, as it was read."""

    disposition: Disposition
    name: str

    @property
    def column(self) -> pd.Series:
        return self.disposition.records.frame[self.name]

    @property
    def is_numeric(self) -> bool:
        return self.column.dtype.kind in "iuf"


def match_keys(own: Disposition, further: Disposition, on: Mapping[str, str]) -> tuple[Keys, Keys]:
    """The dataset's keys and the further file's."""
    sides = _find(own, list(on)), _find(further, list(on.values()))
    codes, size = _shared_codes(sides[0][0], sides[1][0])
    for first, second in list(zip(*sides, strict=True))[1:]:
        part, part_size = _shared_codes(first, second)
        known = (codes >= 0) & (part >= 0)
        combined, distinct = pd.factorize((codes * part_size + part)[known])
        codes, size = np.full(len(codes), -1), len(distinct)
        codes[known] = combined
    own.raise_problems()
    further.raise_problems()
    mine, theirs = (
        Keys([side.name for side in columns], part, size)
        for columns, part in zip(sides, np.split(codes, [len(own.kept)]), strict=True)
    )
    if not mine.among(theirs, further.kept).any():
        own.problems.append(
            f"no key is in {further.records.source} too. Here they are like "
            f"{own.places(own.kept, mine.columns, 2)}, and there like "
            f"{further.places(further.kept, theirs.columns, 2)}. Check `on`."
        )
        own.raise_problems()
    return mine, theirs


def _find(disposition: Disposition, names: list[str]) -> list[_Side]:
    with disposition.placing():
        sides = [_Side(disposition, name) for name in find_columns(names, disposition.names, "on")]
    for side in sides:
        if side.column.dtype.kind == "f":
            disposition.refuse(
                (side.column.abs() >= _LARGEST_EXACT).to_numpy(),
                [side.name],
                f"the key (column {side.name!r}) is too long a number to have kept its last digits",
                "Export it as text.",
            )
    return sides


def _shared_codes(first: _Side, second: _Side) -> tuple[IntArray, int]:
    """A code for each row of the first file and then of the second, and the number of codes."""
    sides = first, second
    if any(side.column.dtype.kind == "M" for side in sides):
        values = np.concatenate([_dates(side) for side in sides])
    elif first.is_numeric and second.is_numeric and not any(map(_is_long, sides)):
        values = np.concatenate([side.column.to_numpy(np.float64) for side in sides])
    else:
        return _text_codes(first, second)
    codes, distinct = pd.factorize(values)
    return codes, len(distinct)


def _is_long(side: _Side) -> bool:
    return bool(side.column.max() >= _LARGEST_EXACT or side.column.min() <= -_LARGEST_EXACT)


def _dates(side: _Side) -> np.ndarray:
    with side.disposition.placing():
        return read_instants(side.disposition, [side.name])[side.name].local


def _texts(side: _Side, other: _Side) -> tuple[IntArray, pd.Index]:
    """Each row's position among the column's distinct texts, and those texts."""
    if side.is_numeric:
        codes, numbers = pd.factorize(side.column)
        return codes, pd.Index(map(label_text, numbers.tolist()), dtype="str")
    codes, distinct = column_texts(side.column)
    texts = pd.Index(distinct, dtype="str")
    # Beside numbers, a labelled column stands for its codes.
    if other.is_numeric and (behind := side.disposition.records.codes.get(side.name)):
        texts = pd.Index([behind.get(text, text) for text in texts], dtype="str")
    return codes, texts


def _text_codes(first: _Side, second: _Side) -> tuple[IntArray, int]:
    (my_rows, mine), (their_rows, theirs) = _texts(first, second), _texts(second, first)
    has_numbers = first.is_numeric or second.is_numeric
    is_verbatim = any(side.name in side.disposition.verbatim for side in (first, second))
    texts, split = mine.append(theirs), len(mine)
    is_mine = np.arange(len(texts)) < split
    codes = pd.factorize(texts)[0]
    lone = np.bincount(codes)[codes] == 1
    if lone.any() and (has_numbers or not is_verbatim):
        # One number may be spelt in two ways, as long as each file keeps to one of them.
        by_number = pd.factorize(_as_numbers(texts, has_numbers))[0]
        in_mine, in_theirs = _tallies(by_number, is_mine)
        if (respelt := lone & (in_mine == 1) & (in_theirs == 1)).any():
            codes = np.where(respelt, len(texts) + by_number, codes)
            example = texts[by_number == by_number[respelt.argmax()]]
            first.disposition.notes.append(
                f"The keys in column {first.name!r} were matched to {second.disposition.records.source} "
                f"as numbers, such as {example[0]!r} to {example[1]!r}."
            )
        _refuse_near_misses(first, second, texts, lone & ~respelt, (my_rows, their_rows), split)
    codes, distinct = pd.factorize(codes)
    rows = [
        np.append(part, -1)[at]
        for part, at in zip(np.split(codes, [split]), (my_rows, their_rows), strict=True)
    ]
    return np.concatenate(rows), len(distinct)


def _as_numbers(texts: pd.Index, with_decimals: bool) -> pd.Index:
    """Without the zeros that leave a number as it is. Long identifiers would not survive as floats."""
    if with_decimals:
        texts = texts.str.replace(r"^(-?\d+\.\d*[1-9])0+$", r"\1", regex=True)
    return texts.str.replace(r"^(-?)0*(\d+)(?:\.0*)?$", r"\1\2", regex=True)


def _tallies(classes: IntArray, is_mine: BoolArray) -> tuple[IntArray, IntArray]:
    """For each text, how many of its class the first file has, and how many the second."""
    mine, theirs = (np.bincount(classes[side], minlength=len(classes)) for side in (is_mine, ~is_mine))
    return mine[classes], theirs[classes]


def _refuse_near_misses(
    first: _Side, second: _Side, texts: pd.Index, lone: BoolArray, rows: tuple[IntArray, IntArray], split: int
) -> None:
    """A key with no match, which is all but equal to one in the other file, may or may not be that one."""
    loose = _as_numbers(texts, first.is_numeric or second.is_numeric).str.lower().str.replace(" ", "")
    classes = pd.factorize(loose.str.replace(r"(^|[^\d.])0+(\d)", r"\1\2", regex=True))[0]
    in_mine, in_theirs = _tallies(classes, np.arange(len(texts)) < split)
    if not (doubtful := lone & (in_mine > 0) & (in_theirs > 0)).any():
        return
    alike = np.flatnonzero(classes == classes[doubtful.argmax()])
    places = []
    for side, codes, spellings in zip(
        (first, second), rows, (alike[alike < split], alike[alike >= split] - split), strict=True
    ):
        shown = np.isin(np.arange(len(codes)), [(codes == each).argmax() for each in spellings[:3]])
        places.append(side.disposition.places(shown, [side.name]))
    advice = "Spell each key in one way. If they are different keys, name the column in `text_columns`"
    first.disposition.problems.append(
        f"the key at {places[0]} is nearly that at {places[1]} of {second.disposition.records.source}. "
        f"{advice} of both files."
    )
