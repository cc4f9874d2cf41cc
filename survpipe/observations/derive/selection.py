"""Filters, and the recoding and order of labels."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import Instants, instant_of, is_bare_date, read_instants
from survpipe.observations.derive.levels import Levels, levels_of, sorted_order
from survpipe.observations.derive.retyping import as_measurements
from survpipe.observations.derive.times import read_numbers
from survpipe.observations.labels import label_text
from survpipe.observations.settings import Comparison, DatasetSettings
from survpipe.records.cells.dates import DAY
from survpipe.records.names import find_column, name_key

_OPERATORS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


def apply_filters(disposition: Disposition) -> None:
    """Filters see the file's own values, before any recoding."""
    settings = disposition.settings
    seen: dict[str, Levels] = {}
    # A range must not refuse a cell, such as "n.d.", whose row `exclude` leaves out by its value.
    named = np.zeros(len(disposition.kept), dtype=bool)
    for item in settings.exclude if any(map(_has_range, [*settings.include, *settings.exclude])) else ():
        if not _has_range(item):
            with disposition.collecting():
                named |= _matches(disposition, "exclude", item, seen)

    def matches(key: str, item: Mapping[str, Any]) -> BoolArray:
        with disposition.ignoring(named):
            return _matches(disposition, key, item, seen)

    if settings.include:
        with disposition.collecting():
            matched = np.logical_or.reduce([matches("include", item) for item in settings.include])
            wanted = " or ".join(map(_describe, settings.include))
            disposition.drop(~matched, f"`include` keeps only the rows where {wanted}")
    for item in settings.exclude:
        with disposition.collecting():
            disposition.drop(
                matches("exclude", item), f"`exclude` leaves out the rows where {_describe(item)}"
            )


def wanted_rows(disposition: Disposition) -> BoolArray:
    """The rows that the filters may keep, by the columns known so far. The others' faults do not matter."""
    settings, scratch = disposition.settings, Disposition(disposition.records, disposition.settings)
    scratch.verbatim, seen = disposition.verbatim, dict[str, Levels]()

    def matches(item: Mapping[str, Any], where_unknown: bool) -> BoolArray:
        rows = np.ones(len(scratch.kept), dtype=bool)
        for name, condition in item.items():
            found: BoolArray | bool = where_unknown
            with suppress(InputError):
                found = _matches(scratch, "include", {name: condition}, seen)
            rows &= found
        return rows

    wanted = disposition.kept.copy()
    if settings.include:
        wanted &= np.logical_or.reduce([matches(item, True) for item in settings.include])
    for item in settings.exclude:
        wanted &= ~matches(item, False)
    return wanted


def _has_range(item: Mapping[str, Any]) -> bool:
    return any(isinstance(condition, Comparison) for condition in item.values())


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
        rows &= _among(disposition, key, seen[name], condition)
    return rows


def _among(disposition: Disposition, key: str, levels: Levels, condition: Sequence[Any]) -> BoolArray:
    codes = disposition.records.missing_codes.get(levels.name, {})
    values = [value for value in condition if value not in (None, "") and label_text(value) not in codes]
    found = _find(disposition, key, levels, values, required=key == "include" and len(condition) == 1)
    empty = any(value in (None, "") for value in condition)
    rows = levels.rows([position for positions in found for position in positions], empty)
    for code in codes.keys() & map(label_text, condition):
        rows |= np.isin(disposition.records.line, codes[code])
    return rows


def _within(disposition: Disposition, name: str, comparison: Comparison) -> BoolArray:
    """A missing value lies in no range."""
    limits = comparison.model_dump(exclude_none=True)
    try:
        limits = {key: float(limit) for key, limit in limits.items()}
    except (ValueError, OverflowError):
        dates = read_instants(disposition, [name])[name]
        tests = [_OPERATORS[key](*_comparable(dates, str(limit))) for key, limit in limits.items()]
    else:
        values = numbers_or_codes(disposition, name)
        tests = [_OPERATORS[key](values, limit) for key, limit in limits.items()]
    return np.logical_and.reduce(tests)


def _comparable(dates: Instants, limit: str) -> tuple[FloatArray, float]:
    """A limit with no offset is on the data's own clock, and a bare date stands for its whole day."""
    local, offset = instant_of(limit)
    if is_bare_date(limit):
        return dates.local // DAY * DAY, local
    return dates.local - np.nan_to_num(dates.offset - offset), local


def numbers_or_codes(disposition: Disposition, name: str) -> FloatArray:
    """Of a labelled column these are its codes, unless the labels are numbers themselves."""
    column, codes = disposition.frame[name], disposition.records.codes.get(name)
    if codes and isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        numbers = pd.to_numeric(labels.map(codes), errors="coerce").to_numpy(np.float64)
        if pd.to_numeric(labels, errors="coerce").isna().all() and not np.isnan(numbers).any():
            disposition.notes.append(f"The range of column {name!r} is one of its codes, not of its labels.")
            return np.append(numbers, np.nan).take(column.array.codes)
    return read_numbers(disposition, name).values


def describe_filters(settings: DatasetSettings) -> str:
    """Follows "the rows where"."""
    wanted, unwanted = (" or ".join(map(_describe, items)) for items in (settings.include, settings.exclude))
    if not unwanted:
        return wanted
    return f"{wanted}, unless {unwanted}" if wanted else f"it is not the case that {unwanted}"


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
    # A codebook may list values that the file lacks. That is no typo if it lists all that the file has.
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
                if key == "recode":
                    disposition.recoded.append(name)


def _recoded(disposition: Disposition, levels: Levels, mapping: Mapping[str, Any]) -> Any:
    new = levels.values.tolist()
    found = _find(disposition, "recode", levels, list(mapping), required=False)
    for positions, value in zip(found, mapping.values(), strict=True):
        for position in positions:
            new[position] = value
    changes = ", ".join(f"{old} to {'missing' if to is None else to}" for old, to in mapping.items())
    disposition.notes.append(f"Column {levels.name!r} was recoded: {changes}.")
    if all(map(_is_number_or_missing, new)):
        return np.array([*new, None], dtype=np.float64).take(levels.codes)
    texts = [None if value is None else label_text(value) for value in new]
    is_text = disposition.frame[levels.name].dtype == "str" and not levels.verbatim
    if is_text and all(map(_is_number_or_missing, mapping.values())):
        changed = {position: new[position] for positions in found for position in positions}
        old = pa.array(levels.texts.tolist(), pa.string())
        if (numbers := as_measurements(disposition, levels.codes, old, changed)) is not None:
            return numbers
    words = np.isnan(levels.numbers)
    if not levels.verbatim and not words.all() and (is_text or words.any()):
        _doubt_factor(disposition, levels.name, set(filter(None, texts)))
    labels = pd.Index(list(dict.fromkeys(filter(None, texts))), dtype="str")
    if not isinstance(disposition.frame[levels.name].dtype, pd.CategoricalDtype):
        labels = labels[sorted_order(pa.array(labels.tolist(), pa.string()))]
    return pd.Categorical.from_codes(np.append(labels.get_indexer(texts), -1).take(levels.codes), labels)


def _doubt_factor(disposition: Disposition, name: str, labels: set[str]) -> None:
    """Labels that are numbers may be grades or amounts. With only two, the fit is the same either way."""
    has_role = any(name in names for names in disposition.roles.values())
    is_ordered = name_key(name) in map(name_key, disposition.settings.order)
    are_numbers = all(label.replace(".", "", 1).isdecimal() for label in labels)
    if len(labels) > 2 and are_numbers and not (has_role or is_ordered):
        disposition.warn(
            "numbers_as_factor",
            f"After `recode`, column {name!r} holds numbers as labels, which a formula takes for a factor. "
            "For a slope, `recode` every value to a number with no quotes. "
            "For a factor, name its reference in `order`.",
        )


def _is_number_or_missing(value: Any) -> bool:
    return value is None or (type(value) in (int, float) and abs(value) < 2**53)


def _ordered(disposition: Disposition, levels: Levels, first: Sequence[Any]) -> pd.Categorical:
    # The first label is the reference, and another must not take its place unnoticed.
    _find(disposition, "order", levels, first[:1], required=True)
    listed = [
        p for positions in _find(disposition, "order", levels, first, required=False) for p in positions
    ]
    order = list(dict.fromkeys([*listed, *range(len(levels.values))]))
    return pd.Categorical.from_codes(np.append(np.argsort(order), -1).take(levels.codes), levels.texts[order])
