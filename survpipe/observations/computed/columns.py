"""Adding the derived columns to the records."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError
from survpipe.observations.computed.syntax import parse_expression
from survpipe.observations.computed.values import Evaluator, Values
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.selection import wanted_rows
from survpipe.records.names import find_column

_LAST_MICROSECOND = 2.5e17
"""About the year 9999."""


def add_derived_columns(disposition: Disposition) -> None:
    """In their order, so that each may use those before it."""
    for name, text in disposition.settings.derive.items():
        known = len(disposition.problems)
        with disposition.ignoring(~wanted_rows(disposition)), disposition.collecting():
            if name in disposition.names:
                raise InputError("there is a column of that name already. Choose a new name.")
            disposition.add_column(name, _computed(disposition, name, parse_expression(text)))
        disposition.problems[known:] = [f"`derive.{name}`: {each}" for each in disposition.problems[known:]]
        disposition.raise_problems()
        disposition.notes.append(f"Column {name!r} was derived as {text}.")
        is_empty = disposition.frame[name].isna().to_numpy()
        disposition.note(is_empty & wanted_rows(disposition), f"The derived column {name!r} is missing")


def _computed(disposition: Disposition, name: str, expression: ast.expr) -> Any:
    if isinstance(expression, ast.Name):
        disposition.derived_from[name] = [find_column(expression.id, disposition.names, "derive")]
        return disposition.frame[disposition.derived_from[name][0]]
    evaluator = Evaluator(disposition)
    with np.errstate(all="ignore"):
        values = evaluator.evaluate(expression)
    columns = disposition.derived_from[name] = list(dict.fromkeys(evaluator.columns))
    if values.kind == "text":
        undefined = values.data.codes < 0
    else:
        undefined = ~(np.abs(values.data) < (_LAST_MICROSECOND if values.kind == "dates" else np.inf))
        # An open end in the file stays one.
        open_ends = np.isinf(disposition.frame[columns].select_dtypes("float")).any(axis=1).to_numpy(bool)
        undefined &= np.isnan(values.data) | ~open_ends
    advice = "Correct or exclude those rows, or give them a value with ifelse()."
    disposition.refuse(undefined & ~values.missing, columns, "it has no finite value", advice)
    is_cut = isinstance(expression, ast.Call) and ast.unparse(expression.func) == "cut"
    return _as_column(values, undefined, keeps_order=is_cut)


def _as_column(values: Values, undefined: np.ndarray, keeps_order: bool) -> Any:
    if values.kind == "text":
        return values.data.remove_unused_categories() if keeps_order else pd.Series(values.data).astype("str")
    if values.kind == "dates":
        instants = np.rint(np.where(undefined, 0, values.data)).astype(np.int64).view("datetime64[us]")
        return np.where(undefined, np.datetime64("NaT", "us"), instants)
    return np.where(undefined, np.nan, values.data + 0.0)
