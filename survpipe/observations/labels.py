"""Groups, strata, clusters, populations and causes are text, in the order of their values."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import listing
from survpipe.records.cells.text import MOST_LABELS, respelling_note, tidy, usual_spellings

FEW_LABELS = 6
"""Up to this many, comparing the rows with each label is quicker than indexing by their codes."""
_WHOLE_PART = re.compile(r"(?<![0-9])(?<![0-9][.,])[0-9]+")


def label_text(value: object) -> str:
    """A value as a person writes it: 1, not 1.0."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def counting_key(label: str) -> str:
    """Sorts `cohort 2` before `cohort 10`."""
    return _WHOLE_PART.sub(lambda digits: digits[0].zfill(20), label)


def counting_order(labels: Sequence[str], fixed: int = 0) -> list[int]:
    """The positions of alphabetical labels once their numbers count as numbers. The first `fixed` stay.

    The first label is the reference of every model, so if another would take its place, none moves.
    """
    unmoved = list(range(len(labels)))
    order = unmoved[:fixed] + sorted(unmoved[fixed:], key=lambda position: counting_key(labels[position]))
    return order if order[:1] == [0] else unmoved


def as_labels(values: pd.Series) -> pd.Categorical:
    """Numbers sort as numbers, text as text, and a Categorical keeps its own order."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories()
        codes, levels = used.cat.codes.to_numpy(), used.cat.categories
    else:
        codes, levels = pd.factorize(values, sort=True)
        if levels.dtype == "str" and len(levels) <= MOST_LABELS:
            order = counting_order(levels.tolist())
            codes, levels = np.append(np.argsort(order), -1)[codes], levels[order]
    # Distinct values can read alike, as 1 and "1" do in a column of mixed types.
    merged, texts = pd.factorize(pd.Index([label_text(level) for level in levels], dtype="str"))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], texts, validate=False)


def usual_labels(values: pd.Series) -> tuple[pd.Series, str | None]:
    """A column of text with each label in its usual spelling, and what a reader should know of that."""
    codes, levels = pd.factorize(values)
    if len(levels) > MOST_LABELS:
        return values, None
    texts = [str(level) for level in levels]
    if respelt := _respellings(texts, codes):
        merged = values.astype("str").replace(respelt)
        if isinstance(values.dtype, pd.CategoricalDtype):
            # The usual spelling keeps its own place, since the first label is the reference.
            own = [label for label in values.cat.categories if label not in respelt]
            order = dict.fromkeys([*own, *respelt.values()])
            dtype = pd.CategoricalDtype(pd.Index(list(order), dtype="str"), values.cat.ordered)
            merged = merged.astype(dtype).cat.remove_unused_categories()
        advice = "To keep them apart, name the column in `text_columns`."
        return merged, f"{respelling_note(str(values.name), respelt)} {advice}"
    folded = pd.Index(texts, dtype="str").str.lower().duplicated(keep=False)
    if not folded.any():
        return values, None
    return values, (
        f"Column {values.name!r} has labels that differ only in letter case, and were kept apart: "
        f"{listing(levels[folded].tolist())}. If they are the same, list each in `recode`; if not, name the "
        "column in `text_columns`."
    )


def _respellings(texts: list[str], codes: np.ndarray) -> dict[str, str]:
    """As `usual_spellings`, for labels that no file's reader has tidied. A lone untidy label stays."""
    positions, tidied = pd.factorize(pd.Index(map(tidy, texts), dtype="str"))
    usual = usual_spellings(tidied.tolist(), np.append(positions, -1)[codes])
    meant = {text: usual.get(label, label) for text, label in zip(texts, tidied[positions], strict=True)}
    spellings = Counter(meant.values())
    return {text: label for text, label in meant.items() if text != label and spellings[label] > 1}


def crossed_labels(columns: Sequence[pd.Series]) -> pd.Categorical:
    """One label for each combination of values that occurs."""
    if len(columns) == 1:
        return as_labels(columns[0])
    parts = [as_labels(column) for column in columns]
    codes = np.column_stack([part.codes for part in parts])
    known = (codes >= 0).all(axis=1)
    combinations, positions = np.unique(codes[known], axis=0, return_inverse=True)
    names = [
        ", ".join(f"{columns[i].name}={parts[i].categories[code]}" for i, code in enumerate(combination))
        for combination in combinations
    ]
    crossed = np.full(len(codes), -1)
    crossed[known] = positions
    return pd.Categorical.from_codes(crossed, names)


def tally(codes: np.ndarray, size: int) -> IntArray:
    """The number of rows that have each code from 0."""
    if size <= FEW_LABELS:
        return np.array([np.count_nonzero(codes == code) for code in range(size)], dtype=np.int64)
    return np.bincount(codes.astype(np.int64) + 1, minlength=size + 1)[1:]
