"""The values of a formula's factors, on the fitted rows or on new ones."""

import ast
import operator
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, did_you_mean, listing, name_lines
from survpipe.core.expressions import ELEMENTWISE, OPERATORS
from survpipe.core.state import stored_as
from survpipe.formulas.functions import LEARNED, Basis
from survpipe.formulas.syntax import Factor, quoted
from survpipe.observations.labels import as_labels, label_text
from survpipe.records.cells.text import MOST_GRADES

GRADE = r"(?:[<>]=?|≤|≥) ?\d+|\d+ ?(?:\+|[a-dA-D]|(?:-|–|/|to) ?\d+|or [a-z]+)"
_NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")

Column: TypeAlias = FloatArray | pd.Categorical


@dataclass(frozen=True)
class Rows:
    """Columns with nothing missing. Only the fitted rows have a `count`; transforms learn from them."""

    columns: dict[str, Column]
    line: IntArray
    count: FloatArray | None = None
    declared: Collection[str] = ()
    """The columns that came as Categoricals, and not as plain text."""


def read_column(values: pd.Series) -> Column:
    """Numbers as float64, without a copy where they are that already, and anything else as labels."""
    if values.dtype.kind in "mM":
        raise InputError(
            f"the column {values.name!r} holds dates or durations. Turn it into numbers with `derive`."
        )
    if values.dtype.kind in "fiub" or (
        values.dtype == object and pd.api.types.infer_dtype(values) in _NUMERIC_KINDS
    ):
        return values.to_numpy(np.float64)
    return as_labels(values)


@stored_as("coding")
@dataclass
class Coding:
    """What one factor learns from the fitted rows."""

    levels: list[str] | None = None
    reference: int = 0
    constants: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The attributes of each transform, such as a spline's knots, by the place of its call in the factor."""
    origin: float = 0.0
    """What is subtracted from the factor's column; see origins.py."""


@dataclass(frozen=True)
class Encoder:
    """Computes one factor."""

    factor: Factor
    coding: Coding

    def __call__(self, rows: Rows) -> FloatArray | IntArray | Basis:
        """Numbers, several columns of numbers, or each row's position in `levels`."""
        try:
            with np.errstate(all="ignore"):
                values = self._evaluate(self.factor.expression, rows)
            if self.factor.categorical or isinstance(values, pd.Categorical):
                return self._codes(values, rows)
            return values if isinstance(values, dict) else _finite(self._numbers(values, rows), rows)
        except InputError as error:
            raise InputError(f"the term {self.factor.name} cannot be computed: {error}") from None

    def argument(self, rows: Rows) -> FloatArray:
        """What the outermost call is applied to: log(x), of ns(log(x), 3)."""
        assert isinstance(self.factor.expression, ast.Call)
        with np.errstate(all="ignore"):
            return self._number_at(self.factor.expression.args[0], rows)

    def _evaluate(self, node: Any, rows: Rows) -> Any:
        match node:
            case ast.Name(name):
                return rows.columns[name] - self.coding.origin if self.coding.origin else rows.columns[name]
            case ast.Constant(value):
                return value if isinstance(value, str) else np.float64(str(+value))  # type: ignore[operator]
            case ast.UnaryOp(op, operand):
                return OPERATORS[type(op)](self._number_at(operand, rows))
            case ast.BinOp(left, op, right):
                sides = [self._evaluate(side, rows) for side in (left, right)]
                function = OPERATORS[type(op)]
                if function in (operator.eq, operator.ne) and any(isinstance(s, str) for s in sides):
                    return function(_is_label(*sides), True)
                return function(*(_defined(self._numbers(side, rows), rows) for side in sides))
        if node.func.id == "I":
            return self._evaluate(node.args[0], rows)
        if node.func.id in ELEMENTWISE:
            return ELEMENTWISE[node.func.id][0](*(self._number_at(argument, rows) for argument in node.args))
        return self._transformed(node, rows)

    def _transformed(self, call: Any, rows: Rows) -> FloatArray | Basis:
        x = _finite(self._number_at(call.args[0], rows), rows)
        named = {key.arg: ast.literal_eval(key.value) for key in call.keywords}
        transform = LEARNED[call.func.id](*map(ast.literal_eval, call.args[1:]), **named)
        calls = [node for node in ast.walk(self.factor.expression) if isinstance(node, ast.Call)]
        place = str(calls.index(call))
        if rows.count is not None and transform.learns:
            transform.learn(x, rows.count)
            self.coding.constants[place] = vars(transform)
        vars(transform).update(self.coding.constants.get(place, {}))
        values = transform(x)
        return {k: _finite(v, rows) for k, v in values.items()} if isinstance(values, dict) else values

    def _number_at(self, node: ast.expr, rows: Rows) -> FloatArray:
        return self._numbers(self._evaluate(node, rows), rows)

    def _numbers(self, values: Any, rows: Rows) -> FloatArray:
        if isinstance(values, dict):
            raise InputError("poly() and splines give several columns, so they must be outermost.")
        if isinstance(values, str):
            raise InputError(f"the text {values!r} can only be compared with a column, by == or !=.")
        if isinstance(values, pd.Categorical):
            raise InputError(f"it needs numbers, but {_describe_text(values, rows)}.")
        return np.broadcast_to(np.asarray(values, dtype=np.float64), rows.line.shape)

    def _codes(self, values: Any, rows: Rows) -> IntArray:
        if not isinstance(values, pd.Categorical):
            numbers = _finite(self._numbers(values, rows), rows)
            values = as_labels(pd.Series(values if np.asarray(values).dtype == bool else numbers))
        seen = values.categories.tolist()
        if self.coding.levels is None:
            if not self.factor.categorical:
                self._refuse_spoiled_numbers(values, rows)
            self._learn_levels(seen)
        codes = pd.Index(self.coding.levels).get_indexer(seen)[values.codes]
        if (unseen := codes < 0).any():
            level = values[int(unseen.argmax())]
            raise InputError(
                f"{level!r} ({name_lines(rows.line[values == level].tolist(), limit=3)}) is not among its "
                f"levels. {did_you_mean(level, self.coding.levels or [])}"
            )
        return codes

    def _learn_levels(self, seen: list[str]) -> None:
        listed = seen if self.factor.levels is None else dict.fromkeys(map(label_text, self.factor.levels))
        occurring = set(seen)
        self.coding.levels = [level for level in listed if level in occurring]
        if self.factor.reference is not None:
            reference = label_text(self.factor.reference)
            if reference not in self.coding.levels:
                raise InputError(
                    f"no row has the level {reference!r}. {did_you_mean(reference, self.coding.levels)}"
                )
            self.coding.reference = self.coding.levels.index(reference)

    def _refuse_spoiled_numbers(self, values: pd.Categorical, rows: Rows) -> None:
        numbers = numbers_of(values)
        words, declared = np.isnan(numbers), self.factor.name in rows.declared
        if 2 * words.sum() >= len(words) or (declared and not words.any()):
            return
        many = (~words).sum() > MOST_GRADES
        if many or (words.any() and not declared and _has_stray_cells(values, numbers, rows)):
            remedy = "Store them as numbers"
            if words.any():
                remedy = "Correct or `recode` such cells, list a mark for a missing value in `missing_values`"
            raise InputError(
                f"it looks numeric, but {_describe_text(values, rows)}. {remedy}, or "
                f"write C({quoted(self.factor.columns[0])}) "
                f"if its {len(values.categories):,} values are categories."
            )


def numbers_of(values: pd.Categorical) -> FloatArray:
    """Each level's number, or NaN. A decimal comma counts, as it often makes a column text."""
    return pd.to_numeric(values.categories.str.replace(",", "."), errors="coerce").to_numpy(float)


def _has_stray_cells(values: pd.Categorical, numbers: FloatArray, rows: Rows) -> bool:
    """Whether the text beside a few numbers is a slip. Codes such as 1, 2, 3a, 4+ and unknown are not."""
    words, labels = np.isnan(numbers), values.categories.str
    lone = np.bincount(values.codes, rows.count, len(numbers)) == 1
    odd = (lone | labels.contains(r"\d")) & ~labels.fullmatch(GRADE)
    return bool((odd & words).any() or (numbers != np.rint(numbers))[~words].any())


def _describe_text(values: pd.Categorical, rows: Rows) -> str:
    words = pd.to_numeric(values.categories, errors="coerce").isna()
    if not words.any():
        return "its numbers are stored as text or categories"
    shown = listing([repr(word) for word in values.categories[words]], limit=3)
    return f"it holds {shown} ({name_lines(rows.line[words[values.codes]].tolist(), limit=3)})"


def _is_label(*sides: Any) -> np.ndarray:
    column, label = sorted(sides, key=lambda side: isinstance(side, str))
    if not isinstance(column, pd.Categorical):
        raise InputError(f"{label!r} is text, so it can be compared only with a column of text.")
    if label not in column.categories:
        raise InputError(f"no row has the value {label!r}. {did_you_mean(label, column.categories)}")
    return np.asarray(column == label)


def _defined(values: FloatArray, rows: Rows) -> FloatArray:
    """A comparison would turn NaN into a plain False."""
    return _finite(values, rows) if np.isnan(values).any() else values


def _finite(values: FloatArray, rows: Rows) -> FloatArray:
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(
            f"it is {values[finite.argmin()]} at {name_lines(rows.line[~finite].tolist())}. "
            "Correct or exclude those rows, or change the term."
        )
    return values
