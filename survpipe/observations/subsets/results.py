"""The result of an analysis that ran within each level of some columns."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError, counted, did_you_mean, listing
from survpipe.core.result import NewRows, Numbers, Result, ResultWarning, plain
from survpipe.observations.labels import label_text

SUMMARIES = "summaries"
LEVEL_FAILED = "level_failed"
# A warning that more levels than this share is given once, with their names.
_SEPARATE_WARNINGS = 8


class Level(NamedTuple):
    labels: tuple[str, ...]
    result: Result | None
    error: str | None = None

    @property
    def name(self) -> str:
        return ", ".join(self.labels)


@dataclass(repr=False, eq=False, kw_only=True)
class ResultsByLevel(Result):
    """Each table stacks those of the levels, behind their labels. `summaries` has a row for each level."""

    levels: list[Level] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        """The source columns of `for_each`."""
        return list(self.summary["for_each"])

    @classmethod
    def stack(cls, columns: list[str], levels: list[Level], shared: Sequence[ResultWarning]) -> Self:
        """`shared` are the warnings about the data as a whole. At least one level has a result."""
        first = next(level.result for level in levels if level.result)
        stacked = cls(
            levels=levels,
            summary={
                "for_each": columns,
                "levels": len(levels),
                "failed": sum(not lv.result for lv in levels),
            },
            warnings=[*shared, *_warnings(levels)],
            **{key: getattr(first, key) for key in ("method", "options", "roles", "unit")},
        )
        results = [result for _, result in stacked.fitted()]
        names = dict.fromkeys(name for result in results for name in result.tables)
        if SUMMARIES in names:
            raise InputError(f"`for_each` writes the table {SUMMARIES!r}. Give yours another name.")
        stacked.tables = {name: stacked.gather(partial(_table, name)) for name in names}
        stacked.tables[SUMMARIES] = stacked._labelled(_summaries(levels), levels, [1] * len(levels))
        return stacked

    def level(self, *labels: object) -> Result:
        """The method's own result for one level, which has a label for each column of `for_each`."""
        wanted = tuple(map(label_text, labels))
        for level in self.levels:
            if level.labels == wanted or (level.name,) == wanted:
                if level.result is None:
                    raise InputError(f"{level.name} has no result: {level.error}")
                return level.result
        name = ", ".join(wanted)
        raise InputError(
            f"There is no level {name!r}. {did_you_mean(name, [each.name for each in self.levels])}"
        )

    def fitted(self) -> Iterator[tuple[Level, Result]]:
        return ((level, level.result) for level in self.levels if level.result)

    def gather(self, read: Callable[[Result], pd.DataFrame | None]) -> pd.DataFrame:
        """A table of each level's result, stacked."""
        found = [(level, table) for level, result in self.fitted() if (table := read(result)) is not None]
        tables = [table for _, table in found]
        # An empty table has no true types, and would spoil the others'.
        joined = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
        return self._labelled(joined, [level for level, _ in found], list(map(len, tables)))

    def estimates(self) -> pd.DataFrame:
        return self.gather(lambda result: result.estimates())

    @property
    def covariance(self) -> pd.DataFrame:
        """The levels' matrices, one below the other."""
        return pd.concat(
            {level.labels: result.covariance for level, result in self.fitted()}, names=self.columns
        )

    def survival(self, rows: NewRows | None, times: Numbers) -> pd.DataFrame:
        return self.gather(lambda result: result.survival(rows, times))

    def _labelled(self, table: pd.DataFrame, levels: Sequence[Level], sizes: Sequence[int]) -> pd.DataFrame:
        own = np.repeat(np.arange(len(levels)), sizes)
        headers = [f"{name}_level" if name in table else name for name in self.columns]
        labels = pd.DataFrame([level.labels for level in levels], columns=headers, dtype="str")
        return pd.concat([labels.take(own).reset_index(drop=True), table], axis=1)

    def _printed_tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.tables[name] for name in (next(iter(self.tables)), SUMMARIES)}


def _table(name: str, result: Result) -> pd.DataFrame | None:
    return result.tables.get(name)


def _summaries(levels: Sequence[Level]) -> pd.DataFrame:
    def row(level: Level) -> dict[str, Any]:
        if level.result is None:
            return {"status": "failed", "error": level.error, "warnings": None}
        codes = ", ".join(dict.fromkeys(warning.code for warning in level.result.warnings))
        own: dict[str, Any] = {"status": "ok", "error": None, "warnings": codes or None}
        return own | {
            f"summary_{key}" if key in own else key: value for key, value in level.result.summary.items()
        }

    rows = [row(level) for level in levels]
    keys = dict.fromkeys(key for each in rows for key in each)
    return pd.DataFrame({key: _column([each.get(key) for each in rows]) for key in keys})


def _column(values: list[Any]) -> Any:
    """Of one type, so that it can be stored. Lists and mappings become JSON."""
    kinds = {type(value) for value in values if value is not None}
    if kinds and kinds <= {int, float}:
        return np.array(values, dtype=float if float in kinds or None in values else np.int64)
    if kinds == {bool}:
        return pd.array(values, "boolean") if None in values else np.array(values)
    return pd.array(
        [each if isinstance(each, str | None) else json.dumps(plain(each)) for each in values], "str"
    )


def _warnings(levels: Sequence[Level]) -> Iterator[ResultWarning]:
    by_code: Mapping[str, list[tuple[str, str]]] = defaultdict(list)
    for level in levels:
        if level.result is None:
            by_code[LEVEL_FAILED].append((level.name, f"There is no result. {level.error}"))
        for warning in level.result.warnings if level.result else ():
            by_code[warning.code].append((level.name, warning.message))
    for code, found in by_code.items():
        names = list(dict.fromkeys(name for name, _ in found))
        if len(names) <= _SEPARATE_WARNINGS:
            yield from (ResultWarning(code, f"{name}: {message}", name) for name, message in found)
        else:
            concerned = f"{counted(len(names), 'level')} have this warning: {listing(names, 5)}"
            yield ResultWarning(code, f"{concerned}. For {found[0][0]}: {found[0][1]}", code)
