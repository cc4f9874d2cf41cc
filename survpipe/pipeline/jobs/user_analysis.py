"""Calling a user's own function on a dataset, and making what it returns fit to store."""

import json
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from survpipe.core.errors import InputError
from survpipe.core.result import Result, ResultWarning, plain
from survpipe.core.user_function import import_function
from survpipe.observations.data import Observations
from survpipe.observations.subsets.options import split_subset
from survpipe.observations.subsets.run import run_on_subset
from survpipe.pipeline.config.names import check_names


def run_function(path: str, data: Observations, options: dict[str, Any]) -> Result:
    subset, own = split_subset(options, "analysis")
    return run_on_subset(partial(_call, import_function(path, own, "analysis"), path, own), data, subset)


def _call(function: Callable[..., Any], path: str, options: dict[str, Any], data: Observations) -> Result:
    try:
        # The worker goes on to other jobs, so the function must not leave it in another folder.
        with chdir(Path.cwd()):
            returned = function(data, **options)
    except SystemExit as stop:
        raise RuntimeError(f"{path} called exit({stop.code!r})") from stop
    if isinstance(returned, pd.DataFrame):
        returned = Result(tables={"result": returned})
    if not isinstance(returned, Result):
        raise InputError(
            f"{path} returned a {type(returned).__name__}. Return a DataFrame or a survpipe.Result."
        )
    try:
        check_names(returned.tables)
    except InputError as error:
        raise InputError(f"{path} returned a table that cannot be stored as a file: {error}") from None
    returned.tables = {name: _table(table, name, path) for name, table in returned.tables.items()}
    returned.summary = _summary(returned.summary, path)
    own = [
        each if isinstance(each, ResultWarning) else ResultWarning("user", str(each))
        for each in returned.warnings
    ]
    returned.warnings = list(dict.fromkeys([*data.warnings, *own]))
    # The result of one of survpipe's methods keeps that method's name, and so its section of the report.
    if not returned.method:
        returned.method, returned.options = path, options
        returned.roles, returned.unit = dict(data.roles), data.unit
    return returned


def _table(table: Any, name: str, path: str) -> pd.DataFrame:
    """Stored tables have no index and one row of text for a header."""
    place = f"The table {name!r} of {path}"
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{place} is a {type(table).__name__}, not a DataFrame.")
    # An index with labels, as `groupby` and `describe` leave, says which row is which.
    is_row_number = table.index.names == [None] and set(table.index) == set(range(len(table)))
    table = table.reset_index(drop=is_row_number, allow_duplicates=True)
    table.columns = [
        "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)
        for label in table.columns
    ]
    if table.columns.has_duplicates:
        raise InputError(f"{place} has two columns named {table.columns[table.columns.duplicated()][0]!r}.")
    for column in table.columns:
        values = table[column]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object).infer_objects()
        if not _is_storable(values):
            values = values.astype(object).map(str, na_action="ignore").astype("str")
        table[column] = values
    return table


def _is_storable(values: pd.Series) -> bool:
    """Whether both Parquet and CSV can hold the column. Any other is stored as text."""
    try:
        kind = pa.array(values, from_pandas=True).type
    except (pa.ArrowException, OverflowError):
        return False
    # CSV would give a duration as a bare count of microseconds.
    if pa.types.is_duration(kind):
        return False
    return pa.types.is_primitive(kind) or kind in (pa.string(), pa.large_string())


def _summary(summary: Any, path: str) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps(plain(summary))))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The summary of {path} cannot be stored: {error}. "
            "Give a mapping of numbers, text and lists, and put the rest in tables."
        ) from None
