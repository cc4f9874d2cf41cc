"""The column behind each role, and the roles that are not times: labels, counts and regions."""

from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import listing
from survpipe.observations.data import EXACT, is_weight, place_of
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.levels import case_problem, levels_of
from survpipe.observations.derive.times import read_numbers, unreadable_advice
from survpipe.observations.labels import counting_key, crossed_labels, tally
from survpipe.records.cells.text import ERROR_MARKS, MOST_LABELS
from survpipe.records.formats.header import HEADER_NOTE
from survpipe.records.names import find_column, name_key

_LARGEST_COUNT = 2**53
_HEADER_SEARCH_ROWS = 20
_IDENTIFIERS = ("cluster", "id")


def find_roles(disposition: Disposition) -> None:
    absent: list[str] = []
    for role, written in disposition.settings.columns.model_dump(exclude_none=True).items():
        names = [written] if isinstance(written, str) else written
        with disposition.collecting():
            disposition.roles[role] = [
                find_column(name, disposition.names, f"columns.{role}") for name in names
            ]
        if role not in disposition.roles:
            absent += names
    if not absent:
        return
    # The names may be there, but not in the row that was taken for the header.
    wanted = set(map(name_key, absent))
    records = disposition.records
    if records.lines_above is None:
        return
    for line, row in zip(records.line, disposition.frame.head(_HEADER_SEARCH_ROWS).to_numpy(), strict=False):
        if wanted & {name_key(str(cell)) for cell in row}:
            advice = f"If so, set `header_line: {line + records.lines_above}`."
            disposition.problems.append(f"line {line} seems to hold the column names. {advice}")
            return
    disposition.problems += [
        f"{note} If that is wrong, set `header_line`."
        for note in disposition.notes
        if note.startswith(HEADER_NOTE)
    ]
    if len(disposition.names) == 1:
        disposition.problems.append(
            f"only one column was found, {disposition.names[0]!r}. Check `separator`."
        )


def read_counts(disposition: Disposition) -> IntArray:
    name = disposition.roles["count"][0]
    counts = read_numbers(disposition, name)
    values = counts.values
    disposition.refuse_empty(counts.empty, f"the count (column {name!r})")
    whole = (values >= 0) & (values <= _LARGEST_COUNT) & (values == np.rint(values))
    advice = "A count is a number of identical units. For sampling weights, use the role `weight`."
    disposition.refuse(
        ~whole & ~np.isnan(values), [name], f"the count (column {name!r}) is not 0, 1, 2, …", advice
    )
    disposition.drop(values == 0, f"the count (column {name!r}) is 0")
    return np.where(whole, values, 1).astype(np.int64)


def read_weights(disposition: Disposition) -> FloatArray:
    """A row of weight 0 stays, since an analysis may do without the weights."""
    name = disposition.roles["weight"][0]
    weights = read_numbers(disposition, name)
    disposition.refuse_empty(weights.empty, f"the weight (column {name!r})")
    unfit = ~is_weight(weights.values) & ~np.isnan(weights.values)
    advice = "Correct it, or leave the row out with `exclude`."
    disposition.refuse(unfit, [name], f"the weight (column {name!r}) is not a number of 0 or more", advice)
    return weights.values


def region_codes(disposition: Disposition, regions: list[str]) -> IntArray:
    """Each row's position in `regions`: -1 where it names none, and -2 where the name is unknown."""
    levels = levels_of(disposition, disposition.roles["region"][0])
    table = np.append(np.full(len(levels.values), -2), -1)
    with disposition.collecting():
        for code, positions in enumerate(levels.named_by(regions)):
            table[positions] = code
    codes = table.take(levels.codes)
    advice = f"Choose from {listing(regions)}, or leave it empty where the time is given."
    disposition.refuse(
        codes == -2, [levels.name], f"column {levels.name!r} names no entry of `regions`", advice
    )
    return codes


def label_columns(disposition: Disposition, kind: np.ndarray) -> dict[str, Any]:
    columns = {}
    for role in ("group", "strata", *_IDENTIFIERS):
        if names := disposition.roles.get(role):
            parts = [pd.Series(_labels(disposition, name, role), name=name) for name in names]
            columns[place_of(role)] = parts[0].array if len(parts) == 1 else crossed_labels(parts)
    if "population" in disposition.roles:
        settings = disposition.settings
        hidden = None if settings.censored_populations_known else kind != EXACT
        columns["population"] = _labels(disposition, disposition.roles["population"][0], "population", hidden)
    return columns


def _labels(
    disposition: Disposition, name: str, role: str, hidden: BoolArray | None = None
) -> pd.Categorical:
    levels = levels_of(disposition, name)
    labels = pd.Categorical.from_codes(levels.codes, levels.texts, validate=False)
    source = disposition.frame[name]
    if (
        role not in _IDENTIFIERS
        and source.dtype in ("str", "category")
        and source.nunique() > len(levels.values)
    ):
        # Spellings were merged, and a formula must see the same labels as the role.
        disposition.frame[name] = (
            labels.copy() if source.dtype == "category" else pd.Series(labels).astype("str")
        )
    if hidden is not None:
        disposition.note(
            hidden & (levels.codes >= 0),
            f"The population (column {name!r}) of a censored row was set aside, as it is unless "
            "`censored_populations_known` is set",
        )
        labels[hidden] = None
    if hidden is not None or isinstance(disposition.frame[name].dtype, pd.CategoricalDtype):
        labels = _without_unused(labels)
    if source.dtype == "str" and not levels.verbatim and (errors := levels.texts.isin(ERROR_MARKS)).any():
        advice = unreadable_advice(disposition, name, "Correct it")
        disposition.refuse(
            levels.rows(errors), [name], f"column {name!r} holds an error, not a label,", advice
        )
    if role == "group" and source.dtype == "str":
        _note_order(disposition, name, levels.texts[np.isnan(levels.numbers)].tolist())
    if role not in _IDENTIFIERS and not levels.verbatim and len(levels.values) <= MOST_LABELS:
        folded = labels.categories.str.lower()
        if len(alike := labels.categories[folded.duplicated(keep=False)]):
            alike = [label for label in alike if ((labels == label) & disposition.kept).any()]
            if len(set(map(str.lower, alike))) < len(alike):
                disposition.problems.append(case_problem(name, alike))
    return labels


def _note_order(disposition: Disposition, name: str, words: list[str]) -> None:
    if len(words) > MOST_LABELS:
        return
    if words != sorted(words, key=counting_key):
        disposition.notes.append(
            f"The labels of column {name!r} are in alphabetical order, so {words[0]!r} is the reference. "
            "To put them in the order of their numbers, list them in `order`."
        )
    elif words != sorted(words):
        disposition.notes.append(f"The labels of column {name!r} are in the order of their numbers.")


def _without_unused(labels: pd.Categorical) -> pd.Categorical:
    occurs = tally(labels.codes, len(labels.categories)) > 0
    return labels if occurs.all() else labels.remove_unused_categories()
