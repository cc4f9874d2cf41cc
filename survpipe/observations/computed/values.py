"""The value of an expression in every row. What is computed from a missing value is missing."""

import ast
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.expressions import ELEMENTWISE, OPERATORS
from survpipe.observations.computed.syntax import cut_of
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import holds_dates, instant_of, read_instants
from survpipe.observations.derive.levels import levels_of
from survpipe.observations.derive.selection import numbers_or_codes
from survpipe.observations.labels import label_text
from survpipe.records.cells.dates import DAY
from survpipe.records.names import find_column

Kind = Literal["numbers", "dates", "text"]

_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_EQUALITIES = (ast.Eq, ast.NotEq)
_COMPACT_DATES = (1900_01_01, 2099_12_31)


@dataclass(frozen=True)
class Values:
    kind: Kind
    data: Any
    """Floats, microseconds since 1970, or a Categorical. NaN that is not `missing` is undefined."""
    missing: BoolArray
    column: str | None = None
    """Where the values are a column as it stands, whose text may yet be read as numbers."""
    constant: Any = None


class Evaluator:
    def __init__(self, disposition: Disposition) -> None:
        self.disposition, self.size = disposition, len(disposition.kept)
        self.columns: list[str] = []

    def evaluate(self, node: Any) -> Values:
        match node:
            case ast.Name("NA") if "NA" not in self.disposition.names:
                return self._missing("numbers")
            case ast.Constant(""):
                return self._missing("text")
            case ast.Name(name):
                return self._column(find_column(name, self.disposition.names, "derive"))
            case ast.Constant(value):
                return self._constant(value)
            case ast.UnaryOp(op, operand):
                return self._apply(OPERATORS[type(op)], self.evaluate(operand))
            case ast.BinOp(left, op, right):
                return self._operate(op, self.evaluate(left), self.evaluate(right))
        if node.func.id == "cut":
            return self._cut(node)
        return self._call(node.func.id, [self.evaluate(argument) for argument in node.args])

    def _column(self, name: str) -> Values:
        self.columns.append(name)
        column = self.disposition.frame[name]
        if _holds_dates(column) and name not in self.disposition.verbatim:
            self.disposition.notes.append(f"`derive` read column {name!r} as dates.")
            dates = read_instants(self.disposition, [name])[name].local
            return Values("dates", dates, np.isnan(dates), name)
        if column.dtype.kind in "biufm":
            numbers = (column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column).to_numpy(
                np.float64
            )
            return Values("numbers", numbers, np.isnan(numbers), name)
        levels = levels_of(self.disposition, name)
        return Values("text", pd.Categorical.from_codes(levels.codes, levels.texts), levels.codes < 0, name)

    def _constant(self, value: Any) -> Values:
        known = np.zeros(self.size, dtype=bool)
        if isinstance(value, str):
            text = pd.Categorical.from_codes(np.zeros(self.size, np.int8), pd.Index([value], dtype="str"))
            return Values("text", text, known, constant=value)
        return Values("numbers", np.full(self.size, np.float64(str(+value))), known, constant=value)

    def _missing(self, kind: Kind) -> Values:
        data = np.full(self.size, np.nan)
        labels = pd.Categorical.from_codes(np.full(self.size, -1), pd.Index([], dtype="str"))
        return Values(kind, labels if kind == "text" else data, np.ones(self.size, dtype=bool))

    def _as(self, kind: Kind, values: Values) -> Values:
        if values.kind == kind:
            return values
        if kind == "dates" and isinstance(values.constant, str):
            return Values("dates", np.full(self.size, instant_of(values.constant)[0]), values.missing)
        if values.missing.all():
            return self._missing(kind)
        if kind == "numbers" and values.kind == "text" and values.column:
            numbers = numbers_or_codes(self.disposition, values.column)
            return Values("numbers", numbers, np.isnan(numbers))
        what = f"column {values.column!r}" if values.column else repr(values.constant or "a part of it")
        raise InputError(f"it needs {kind} where {what} gives {values.kind}.")

    def _alike(self, *sides: Values) -> list[Values]:
        kinds = {side.kind for side in sides if not side.missing.all()}
        kind: Kind = "dates" if "dates" in kinds else "text" if kinds == {"text"} else "numbers"
        return [self._as(kind, side) for side in sides]

    def _apply(self, function: Any, *arguments: Values) -> Values:
        return _combined("numbers", function, *(self._as("numbers", each) for each in arguments))

    def _operate(self, op: Any, left: Values, right: Values) -> Values:
        function = OPERATORS[type(op)]
        if isinstance(op, _EQUALITIES) and (equal := self._equal_labels(left, right)):
            return _combined("numbers", lambda same: function(same, 1), equal)
        if isinstance(op, _ORDERINGS + _EQUALITIES):
            kind: Kind = "dates" if "dates" in (left.kind, right.kind) else "numbers"
            return _combined("numbers", function, self._as(kind, left), self._as(kind, right))
        if isinstance(op, ast.BitAnd | ast.BitOr):
            return _logical(function, self._as("numbers", left), self._as("numbers", right))
        if "dates" in (left.kind, right.kind) and isinstance(op, ast.Add | ast.Sub):
            return self._with_dates(op, left, right)
        return self._apply(function, left, right)

    def _with_dates(self, op: ast.Add | ast.Sub, left: Values, right: Values) -> Values:
        """Differences of dates, and what is added to a date, are in days."""
        if isinstance(op, ast.Sub) and (right.kind == "dates" or isinstance(right.constant, str)):
            sides = self._as("dates", left), self._as("dates", right)
            return _combined("numbers", lambda end, start: (end - start) / DAY, *sides)
        dates, days = (left, right) if left.kind == "dates" else (right, left)
        step = DAY if isinstance(op, ast.Add) else -DAY
        return _combined("dates", lambda date, days: date + days * step, dates, self._as("numbers", days))

    def _equal_labels(self, left: Values, right: Values) -> Values | None:
        """None where the two are not to be compared as labels."""
        left, right = (right, left) if left.constant is not None else (left, right)
        is_labelled = left.column in self.disposition.records.codes and isinstance(right.constant, str)
        if left.column and right.constant is not None and (left.kind == "text" or is_labelled):
            levels = levels_of(self.disposition, left.column)
            (found,) = levels.named_by([right.constant])
            if not found:
                message = f"no row of column {left.column!r} has the value {label_text(right.constant)!r}."
                raise InputError(f"{message} {did_you_mean(right.constant, levels.texts[:1000])}")
            same = levels.rows(found)
        elif left.kind == right.kind == "text":
            same = np.asarray(left.data, dtype=object) == np.asarray(right.data, dtype=object)
        else:
            return None
        missing = left.missing | right.missing
        return Values("numbers", np.where(missing, np.nan, same), missing)

    def _call(self, name: str, arguments: list[Values]) -> Values:
        if name == "I":
            return arguments[0]
        if name == "missing":
            return Values("numbers", arguments[0].missing.astype(np.float64), np.zeros(self.size, dtype=bool))
        if name == "ifelse":
            return _chosen(self._as("numbers", arguments[0]), *self._alike(*arguments[1:]))
        function = ELEMENTWISE[name][0]
        if len(arguments) == 2 and any(each.kind == "dates" for each in arguments):
            return _combined("dates", function, *self._alike(*arguments))
        return self._apply(function, *arguments)

    def _cut(self, call: ast.Call) -> Values:
        cut, values = cut_of(call), self._as("numbers", self.evaluate(call.args[0]))
        codes, labels = pd.factorize(pd.Index(cut.names, dtype="str"))
        known = ~np.isnan(values.data)
        codes = np.where(known, codes[cut.classes(values.data)], -1)
        outside = known & (codes < 0)
        if (rows := outside & self.disposition.kept).any():
            self.disposition.warn(
                "outside_breaks",
                f"cut() left a value missing that lies outside its breaks, at "
                f"{self.disposition.places(rows, self.columns[-1:], 3)}. To keep it, give two more labels.",
            )
        return Values("text", pd.Categorical.from_codes(codes, labels), values.missing | outside)


def _holds_dates(column: pd.Series) -> bool:
    """Dates written as 20240131 arrive as numbers, and must not be subtracted as such."""
    if column.dtype.kind in "iuf" and _COMPACT_DATES[0] <= column.min() <= column.max() <= _COMPACT_DATES[1]:
        column = column.dropna().drop_duplicates().map(label_text).astype("str")
    return holds_dates(column)


def _combined(kind: Kind, function: Any, *arguments: Values) -> Values:
    """A comparison would turn NaN into a plain false."""
    unknown = np.logical_or.reduce([np.isnan(each.data) for each in arguments])
    data = np.where(unknown, np.nan, function(*(each.data for each in arguments)))
    return Values(kind, data, np.logical_or.reduce([each.missing for each in arguments]))


def _logical(function: Any, left: Values, right: Values) -> Values:
    """One side may settle it alone, as in R: false & missing is false, and true | missing is true."""
    both, settling = _combined("numbers", function, left, right), function is np.logical_or
    settled = np.logical_or.reduce([~np.isnan(s.data) & ((s.data != 0) == settling) for s in (left, right)])
    return Values("numbers", np.where(settled, settling, both.data), both.missing & ~settled)


def _chosen(condition: Values, yes: Values, no: Values) -> Values:
    unknown, holds = np.isnan(condition.data), condition.data != 0
    missing = np.where(unknown, condition.missing, np.where(holds, yes.missing, no.missing))
    if yes.kind != "text":
        return Values(yes.kind, np.where(unknown, np.nan, np.where(holds, yes.data, no.data)), missing)
    labels = yes.data.categories.union(no.data.categories, sort=False)
    codes = np.where(holds, *(side.data.set_categories(labels).codes for side in (yes, no)))
    return Values("text", pd.Categorical.from_codes(np.where(unknown, -1, codes), labels), missing)
