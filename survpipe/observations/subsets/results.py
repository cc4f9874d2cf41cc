"""The result of an analysis that ran within each level of some columns."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError, counted, did_you_mean, listing
from survpipe.core.result import NewRows, Numbers, Result, ResultWarning, plain
from survpipe.observations.labels import label_text
from survpipe.observations.subsets.stacks import Stack, joined, joined_by_name, stack_of

SUMMARIES = "summaries"
LEVEL_FAILED = "level_failed"
# A warning that more levels than this share is given once, with their names.
_SEPARATE_WARNINGS = 8


@dataclass(frozen=True)
class Level:
    labels: tuple[str, ...]
    outline: Result | None
    """Its result, which may still lack the tables."""
    error: str | None = None
    cut: Callable[[], dict[str, pd.DataFrame]] | None = None
    """Takes its tables out of the stacked ones. For thousands of levels that is dearer than their fits."""

    @cached_property
    def result(self) -> Result | None:
        if self.outline and self.cut:
            self.outline.tables = self.cut()
        return self.outline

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
    def stack(
        cls,
        columns: list[str],
        levels: list[Level],
        shared: Sequence[ResultWarning],
        together: Mapping[str, Stack] | None = None,
    ) -> Self:
        """`shared` are the warnings about the data as a whole. At least one level has a result.

        `together` holds the tables of the levels that have a `cut`.
        """
        first = next(level.outline for level in levels if level.outline)
        stacked = cls(
            levels=levels,
            summary={
                "for_each": columns,
                "levels": len(levels),
                "failed": sum(not level.outline for level in levels),
            },
            warnings=[*shared, *_warnings(levels)],
            **{key: getattr(first, key) for key in ("method", "options", "roles", "unit")},
        )
        alone = [
            {name: stack_of(position, table) for name, table in level.outline.tables.items()}
            for position, level in enumerate(levels)
            if level.outline and not level.cut
        ]
        stacks = joined_by_name([together or {}, *alone])
        if SUMMARIES in stacks:
            raise InputError(f"`for_each` writes the table {SUMMARIES!r}. Give yours another name.")
        stacks[SUMMARIES] = Stack(np.arange(len(levels)), _summaries(levels))
        stacked.tables = {name: stacked._labelled(stack) for name, stack in stacks.items()}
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
        found = [(k, read(level.result)) for k, level in enumerate(self.levels) if level.result]
        return self._labelled(joined([stack_of(k, table) for k, table in found if table is not None]))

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

    @cached_property
    def _labels(self) -> pd.DataFrame:
        return pd.DataFrame([level.labels for level in self.levels], dtype="str")

    def _labelled(self, stack: Stack) -> pd.DataFrame:
        headers = [f"{name}_level" if name in stack.table else name for name in self.columns]
        labels = self._labels.set_axis(headers, axis=1).take(stack.owner)
        return pd.concat([labels.reset_index(drop=True), stack.table.reset_index(drop=True)], axis=1)

    def _printed_tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.tables[name] for name in (next(iter(self.tables)), SUMMARIES)}


def _summaries(levels: Sequence[Level]) -> pd.DataFrame:
    def row(level: Level) -> dict[str, Any]:
        if level.outline is None:
            return {"status": "failed", "error": level.error, "warnings": None}
        codes = ", ".join(dict.fromkeys(warning.code for warning in level.outline.warnings))
        own: dict[str, Any] = {"status": "ok", "error": None, "warnings": codes or None}
        return own | {
            f"summary_{key}" if key in own else key: value for key, value in level.outline.summary.items()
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
        if level.outline is None:
            by_code[LEVEL_FAILED].append((level.name, f"There is no result. {level.error}"))
        for warning in level.outline.warnings if level.outline else ():
            by_code[warning.code].append((level.name, warning.message))
    for code, found in by_code.items():
        names = list(dict.fromkeys(name for name, _ in found))
        if len(names) <= _SEPARATE_WARNINGS:
            yield from (ResultWarning(code, f"{name}: {message}", name) for name, message in found)
        else:
            concerned = f"{counted(len(names), 'level')} have this warning: {listing(names, 5)}"
            yield ResultWarning(code, f"{concerned}. For {found[0][0]}: {found[0][1]}", code)
