"""What a formula learnt from the fitted rows, which is all that it takes to make the columns of new ones."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import InputError, did_you_mean, listing, name_lines
from survpipe.core.result import NewRows
from survpipe.core.state import stored_as
from survpipe.formulas.support import Support
from survpipe.formulas.syntax import ParsedFormula, check_formula
from survpipe.formulas.values import Coding, Column, Encoder, Rows, read_column
from survpipe.observations.labels import label_text

_BLOCK_ROWS = 4096
_IN_NEW_ROWS = "In the covariates to predict at,"

Part = tuple[str, int | str | None]
"""A factor's name, and which of its columns: a level's position, a basis label, or None for its only one."""


@stored_as("recipe")
@dataclass(frozen=True, eq=False)
class Recipe:
    """Its methods take frames from `as_frame`. Lines in their messages count the rows from 1."""

    formula: str
    codings: dict[str, Coding]
    parts: list[list[Part]]
    """Each column of the matrix is the product of its parts."""
    variables: list[str]
    """The source columns that the formula uses."""
    labels: dict[str, list[str]]
    """The values of each variable that is text."""
    ranges: dict[str, tuple[float, float]]
    """The least and greatest value of each variable that is a number."""
    supports: Sequence[Support] = ()

    def for_new(self, frame: pd.DataFrame) -> tuple[FloatArray, FloatArray | None]:
        """The matrix and the offset. Both are NaN in a row that lacks a value."""
        parsed, rows = check_formula(self.formula), self._complete_rows(frame)
        matrix, offset = np.full((len(frame), len(self.parts)), np.nan), np.full(len(frame), np.nan)
        if len(rows.line):
            try:
                values = evaluate(parsed, self.codings, rows)
            except InputError as error:
                raise InputError(f"{_IN_NEW_ROWS} {error}") from None
            matrix[rows.line - 1] = fill_matrix(self.parts, values, len(rows.line))
            offset[rows.line - 1] = sum(values[factor.name] for factor in parsed.offsets)
        return matrix, offset if parsed.offsets or len(rows.line) < len(frame) else None

    def outside(self, frame: pd.DataFrame) -> dict[str, BoolArray]:
        """For each numeric variable, the rows that lie beyond the fitted rows' range."""
        rows, beyond = self._complete_rows(frame), {}
        for name, (lowest, highest) in self.ranges.items():
            values = np.full(len(frame), np.nan)
            values[rows.line - 1] = rows.columns[name]
            slack = 1e-12 * np.abs(values)
            beyond[name] = (values < lowest - slack) | (values > highest + slack)
        return beyond

    def unseen(self, frame: pd.DataFrame) -> dict[tuple[str, ...], BoolArray]:
        """For sets of variables, the rows whose combination of them is far from any fitted row's."""
        rows, found = self._complete_rows(frame), {}
        for support in self.supports:
            far = found[tuple(support.variables)] = np.zeros(len(frame), dtype=bool)
            far[rows.line - 1] = support.far(rows.columns)
        return found

    def extrapolated(self, frame: pd.DataFrame) -> BoolArray:
        marks = [*self.outside(frame).values(), *(self.unseen(frame).values() if self.supports else ())]
        return np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *marks])

    def require_complete(self, frame: pd.DataFrame) -> None:
        for name, values in self._columns(frame).items():
            if (missing := pd.isna(values.array)).any():
                lines = name_lines((np.flatnonzero(missing) + 1).tolist())
                raise InputError(f"{_IN_NEW_ROWS} {name!r} has no value at {lines}.")

    def _columns(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        for name in self.variables:
            if name not in frame.columns:
                wanted = listing(self.variables, 30)
                raise InputError(f"{_IN_NEW_ROWS} {name!r} is not given. Give a value for each of: {wanted}.")
        return {name: frame[name] for name in self.variables}

    def _complete_rows(self, frame: pd.DataFrame) -> Rows:
        given, missing = self._columns(frame), np.zeros(len(frame), dtype=bool)
        for values in given.values():
            missing |= pd.isna(values.array)
        complete = {name: values[~missing] for name, values in given.items()} if missing.any() else given
        return Rows(
            {name: self._read(values) for name, values in complete.items()}, np.flatnonzero(~missing) + 1
        )

    def _read(self, values: pd.Series) -> Column:
        if values.name in self.labels:
            return _known_labels(values, pd.Index(self.labels[values.name], dtype="str"))
        column = read_column(values) if len(values) else np.empty(0)
        if isinstance(column, pd.Categorical):
            raise InputError(f"{_IN_NEW_ROWS} {values.name!r} should hold numbers, as it does in the data.")
        return column


def as_frame(rows: NewRows | None) -> pd.DataFrame:
    """A DataFrame from one, from a list of rows, from a mapping of columns, or from a single row."""
    if rows is None:
        rows = {}
    if isinstance(rows, pd.Series):
        rows = rows.to_dict()
    if isinstance(rows, Mapping) and not any(map(pd.api.types.is_list_like, rows.values())):
        rows = [rows]
    try:
        return pd.DataFrame(rows).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"Covariates should be a DataFrame or a list of mappings: {error}") from None


def evaluate(formula: ParsedFormula, codings: dict[str, Coding], rows: Rows) -> dict[str, Any]:
    """Each factor's values. On the fitted rows this fills in the `codings`."""
    factors = {factor.name: factor for factor in (*formula.factors, *formula.offsets)}
    return {
        name: Encoder(factor, codings.setdefault(name, Coding()))(rows) for name, factor in factors.items()
    }


def fill_matrix(columns: Sequence[Sequence[Part]], values: dict[str, Any], size: int) -> FloatArray:
    matrix = np.empty((size, len(columns)))
    # Writing a column of a C-ordered matrix is slow unless the rows being written stay in the cache.
    for start in range(0, size, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        for position, (first, *others) in enumerate(columns):
            column = _part(values, first, block)
            for part in others:
                with refusing_overflow(f"the product of {first[0]} and {part[0]}"):
                    column = column * _part(values, part, block)
            matrix[block, position] = column
    return matrix


@contextmanager
def refusing_overflow(what: str) -> Iterator[None]:
    try:
        with np.errstate(over="raise"):
            yield
    except FloatingPointError:
        raise InputError(f"{what} is too large to compute. Divide its parts by a constant.") from None


def _part(values: dict[str, Any], part: Part, block: slice) -> np.ndarray:
    name, which = part
    if which is None:
        return values[name][block]
    return values[name][which][block] if isinstance(which, str) else values[name][block] == which


def _known_labels(values: pd.Series, levels: pd.Index) -> pd.Categorical:
    labels = values.astype(object).map(label_text)
    codes = levels.get_indexer(labels)
    if (codes < 0).any():
        label, line = labels.iloc[codes.argmin()], labels.index[codes.argmin()] + 1
        raise InputError(
            f"{_IN_NEW_ROWS} {values.name!r} is {label!r} at line {line}, which no fitted row has. "
            f"{did_you_mean(label, levels)}"
        )
    return pd.Categorical.from_codes(codes, levels)
