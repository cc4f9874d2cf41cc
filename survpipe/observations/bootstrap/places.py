"""Where a result has estimates with limits, by the way that every method names its columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.result import Result

SUMMARY = "summary"
_POINTS = ("time", "probability", "horizon", "start", "end", "value")
_RANGES = {"time": ["left", "right"], "survival": ["lowest", "highest"]}
"""Where the data fix an estimate only to a range, these columns follow it."""


@dataclass(frozen=True)
class Place:
    """Some rows of one column of estimates. Its limits are `lower` and `upper`, after `prefix`."""

    table: str
    column: str
    prefix: str
    keys: list[str]
    """The columns that say what a row estimates."""
    rows: IntArray
    labels: list[tuple[Any, ...]]

    def read(self, result: Result) -> tuple[FloatArray, np.ndarray]:
        """The same estimates in another result, and which of them it has a row for."""
        table, found = table_of(result, self.table), {}
        if table is not None and all(name in table for name in (*self.keys, self.column)):
            found = dict(zip(_labels(table, self.keys), _estimates(table, self.column).tolist(), strict=True))
        values = np.array([found.get(label) for label in self.labels], float)
        return values, np.array([label in found for label in self.labels])


def table_of(result: Result, name: str) -> pd.DataFrame | None:
    if name != SUMMARY:
        return result.tables.get(name)
    return pd.DataFrame([{key: value for key, value in result.summary.items() if isinstance(value, float)}])


def places(result: Result, options: Mapping[str, Any]) -> Iterator[Place]:
    """Points that the data chose, such as a curve's times, differ between resamples and are left out."""
    stated = {*_numbers_in(options), 0.0, np.inf, -np.inf}
    for name in (*result.tables, SUMMARY):
        table = table_of(result, name)
        assert table is not None
        estimates = dict(_estimate_columns(table.columns.tolist()))
        points = [
            key
            for key in _POINTS
            if key in table and key not in estimates.values() and f"{key}_std_error" not in table
        ]
        for prefix, column in estimates.items():
            keys = [*table.select_dtypes(exclude=["number", "bool"]).columns, *points]
            fixed = (table[points].isin(stated) | table[points].isna()).all(axis=1).to_numpy()
            # One point of the data's is a default horizon. More make a curve.
            if not fixed.any() or len(table.loc[~fixed, points].drop_duplicates()) > 1:
                continue
            labels, rows = _labels(table, keys), np.flatnonzero(fixed)
            if len(set(labels)) == len(labels):
                yield Place(name, column, prefix, keys, rows, [labels[row] for row in rows])


def _estimate_columns(columns: Sequence[str]) -> Iterator[tuple[str, str]]:
    """An estimate stands just before its error and its limits, unless their prefix names it."""
    for position, name in enumerate(columns):
        prefix = name.removesuffix("lower")
        if prefix == name or f"{prefix}upper" not in columns or "line" in columns:
            continue
        before = [other for other in columns[:position] if other != f"{prefix}std_error"]
        for estimate, ends in _RANGES.items():
            if before[-3:] == [estimate, *ends]:
                before = before[:-2]
        named = [other for other in before if other.endswith(prefix[:-1])]
        if named:
            yield prefix, named[-1]


def _estimates(table: pd.DataFrame, column: str) -> pd.Series:
    """A range counts as its middle. With no start it counts as its end, and with no end as missing."""
    ends = _RANGES.get(column, [])
    if not ends or not set(ends) <= set(table.columns):
        return table[column]
    start, end = (table[name] for name in ends)
    return table[column].fillna(start.fillna(end) / 2 + end / 2)


def _labels(table: pd.DataFrame, keys: Collection[str]) -> list[tuple[Any, ...]]:
    columns = ([None if pd.isna(value) else value for value in table[key].tolist()] for key in keys)
    return list(zip(*columns, strict=True)) if keys else [()] * len(table)


def _numbers_in(value: Any) -> Iterator[float]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers_in(item)
    elif isinstance(value, int | float):
        yield value
