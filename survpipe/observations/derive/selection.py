"""Filters, and the recoding and order of labels."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.observations.derive.calendar import instant_of, read_instants
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.levels import Levels, levels_of, sorted_order
from survpipe.observations.derive.times import read_numbers
from survpipe.observations.labels import label_text
from survpipe.observations.settings import Comparison
from survpipe.records.names import find_column

_OPERATORS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


def apply_filters(disposition: Disposition) -> None:
    """Filters see the file's own values, before any recoding."""
    settings = disposition.settings
    seen: dict[str, Levels] = {}
    if settings.include:
        with disposition.collecting():
            matched = np.logical_or.reduce(
                [_matches(disposition, "include", i, seen) for i in settings.include]
            )
            wanted = " or ".join(map(_describe, settings.include))
            disposition.drop(~matched, f"`include` keeps only the rows where {wanted}")
    for item in settings.exclude:
        with disposition.collecting():
            disposition.drop(
                _matches(disposition, "exclude", item, seen),
                f"`exclude` leaves out the rows where {_describe(item)}",
            )


def _matches(
    disposition: Disposition, key: str, item: Mapping[str, Any], seen: dict[str, Levels]
) -> BoolArray:
    rows = np.ones(len(disposition.kept), dtype=bool)
    for written, condition in item.items():
        name = find_column(written, disposition.names, key)
        if isinstance(condition, Comparison):
            rows &= _within(disposition, name, condition)
            continue
        if name not in seen:
            seen[name] = levels_of(disposition, name)
        values = [value for value in condition if value not in (None, "")]
        found = _find(disposition, key, seen[name], values, required=key == "include" and len(condition) == 1)
        rows &= seen[name].rows([p for positions in found for p in positions], len(values) < len(condition))
    return rows


def _within(disposition: Disposition, name: str, comparison: Comparison) -> BoolArray:
    """A missing value lies in no range."""
    limits = comparison.model_dump(exclude_none=True)
    try:
        limits = {key: float(limit) for key, limit in limits.items()}
    except (ValueError, OverflowError):
        limits = {key: instant_of(str(limit)) for key, limit in limits.items()}
        values = read_instants(disposition, [name])[name].values
    else:
        values = read_numbers(disposition, name).values
    return np.logical_and.reduce([_OPERATORS[key](values, limit) for key, limit in limits.items()])


def _describe(item: Mapping[str, Any]) -> str:
    def describe(condition: Any) -> str:
        if isinstance(condition, Comparison):
            limits = condition.model_dump(exclude_none=True)
            return " and ".join(f"{key.replace('_', ' ')} {limit}" for key, limit in limits.items())
        return " or ".join("empty" if value is None else label_text(value) for value in condition)

    return " and ".join(f"{name} is {describe(condition)}" for name, condition in item.items())


def _find(
    disposition: Disposition, key: str, levels: Levels, values: Sequence[Any], required: bool
) -> list[list[int]]:
    """Each value's positions among the levels. One that is in no row may be a typo."""
    found = levels.named_by(list(values))
    # A codebook may list more than the file has. If it covers every value, none was missed by a typo.
    if key in ("recode", "order") and not required and len(set().union(*found)) == len(levels.values):
        return found
    for value, positions in zip(values, found, strict=True):
        if not positions:
            advice = did_you_mean(value, levels.texts[:1000])
            message = f"`{key}` names {label_text(value)!r}, which is not in column {levels.name!r}. {advice}"
            if required:
                raise InputError(message)
            disposition.warn("value_not_found", message)
    return found


def apply_labels(disposition: Disposition) -> None:
    """Recode and order the source columns themselves, so that formulas and roles agree."""
    for key, change in (("recode", _recoded), ("order", _ordered)):
        for written, argument in getattr(disposition.settings, key).items():
            with disposition.collecting():
                by_role = written not in disposition.names and len(disposition.roles.get(written, ())) == 1
                name = (
                    disposition.roles[written][0] if by_role else find_column(written, disposition.names, key)
                )
                disposition.frame[name] = change(disposition, levels_of(disposition, name), argument)


def _recoded(disposition: Disposition, levels: Levels, mapping: Mapping[str, Any]) -> Any:
    new = levels.values.tolist()
    found = _find(disposition, "recode", levels, list(mapping), required=False)
    for positions, value in zip(found, mapping.values(), strict=True):
        for position in positions:
            new[position] = value
    changes = ", ".join(f"{old} to {'missing' if to is None else to}" for old, to in mapping.items())
    disposition.notes.append(f"Column {levels.name!r} was recoded: {changes}.")
    if all(value is None or (type(value) in (int, float) and abs(value) < 2**53) for value in new):
        return np.array([*new, None], dtype=np.float64).take(levels.codes)
    texts = [None if value is None else label_text(value) for value in new]
    labels = pd.Index(list(dict.fromkeys(filter(None, texts))), dtype="str")
    if not isinstance(disposition.frame[levels.name].dtype, pd.CategoricalDtype):
        labels = labels[sorted_order(pa.array(labels.tolist(), pa.string()))]
    return pd.Categorical.from_codes(np.append(labels.get_indexer(texts), -1).take(levels.codes), labels)


def _ordered(disposition: Disposition, levels: Levels, first: Sequence[Any]) -> pd.Categorical:
    # The first label is the reference, and another must not take its place unnoticed.
    _find(disposition, "order", levels, first[:1], required=True)
    listed = [
        p for positions in _find(disposition, "order", levels, first, required=False) for p in positions
    ]
    order = list(dict.fromkeys([*listed, *range(len(levels.values))]))
    return pd.Categorical.from_codes(np.append(np.argsort(order), -1).take(levels.codes), levels.texts[order])
