"""What summary.json adds for `for_each`, so that the stacked tables can be cut into levels again."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from survpipe.core.result import Result, ResultWarning
from survpipe.observations.subsets.results import Level, ResultsByLevel


def describe_levels(stacked: ResultsByLevel) -> list[dict[str, Any]]:
    return [
        {"labels": list(level.labels), "error": level.error}
        | ({} if level.result is None else _describe(level.result, stacked))
        for level in stacked.levels
    ]


def _describe(result: Result, stacked: ResultsByLevel) -> dict[str, Any]:
    tables = {}
    for name, table in result.tables.items():
        columns = stacked.tables[name].columns[len(stacked.columns) :].tolist()
        own = table.columns.tolist()
        tables[name] = {"rows": len(table), "columns": None if own == columns else own}
    return {"summary": result.summary, "warnings": list(map(vars, result.warnings)), "tables": tables}


def restore_levels(
    stacked: ResultsByLevel, entries: list[dict[str, Any]], kind: Callable[..., Result]
) -> None:
    bodies = {name: table.iloc[:, len(stacked.columns) :] for name, table in stacked.tables.items()}
    shared = {key: getattr(stacked, key) for key in ("method", "options", "roles", "unit")}
    used = Counter[str]()
    for entry in entries:
        if "tables" not in entry:
            stacked.levels.append(Level(tuple(entry["labels"]), None, entry["error"]))
            continue
        warnings = [ResultWarning(**warning) for warning in entry["warnings"]]
        outline = kind(summary=entry["summary"], warnings=warnings, **shared)
        cut = partial(_cut, bodies, entry["tables"], dict(used))
        stacked.levels.append(Level(tuple(entry["labels"]), outline, entry["error"], cut))
        used.update({name: own["rows"] for name, own in entry["tables"].items()})


def _cut(
    bodies: dict[str, pd.DataFrame], described: dict[str, Any], starts: dict[str, int]
) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, own in described.items():
        table = bodies[name].iloc[starts.get(name, 0) :][: own["rows"]].reset_index(drop=True)
        tables[name] = table if own["columns"] is None else table.reindex(columns=own["columns"])
    return tables
