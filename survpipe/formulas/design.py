"""From a formula and observations to a design matrix, with terms named as formulaic names them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, did_you_mean, listing, name_lines
from survpipe.formulas.syntax import ParsedFormula, check_formula
from survpipe.formulas.values import Column, Encoder, Rows, read_column
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text

__all__ = ["Design", "build_design", "check_formula"]

_MOST_COLUMNS = 2000
_BLOCK_ROWS = 4096

NewRows: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
# A factor's name, and which of its columns: a level's position, a basis label, or None for its only one.
_Part = tuple[str, int | str | None]


@dataclass(frozen=True, eq=False)
class Design:
    data: Observations
    """The rows that have every covariate."""
    matrix: FloatArray
    """One row per row of `data`, in C order, with no intercept. The caller may overwrite it."""
    columns: list[str]
    terms: dict[str, list[int]]
    offset: FloatArray | None
    factors: dict[str, tuple[IntArray, list[str]]]
    """Each categorical factor's level per row, and its levels."""
    _recipe: "_Recipe"
    _rows: Rows

    @property
    def variables(self) -> list[str]:
        """The source columns that the formula uses."""
        return list(self._rows.columns)

    @property
    def references(self) -> dict[str, str]:
        """The level of each categorical factor with which its other levels are compared."""
        return {name: e.levels[e.reference] for name, e in self._recipe.encoders.items() if e.levels}

    def columns_involving(self, name: str) -> list[int]:
        """The positions of a term's or a factor's columns, and of the interactions that contain it."""
        parts = [{factor.name for factor in term} for term in self._recipe.formula.terms]
        wanted = dict(zip(self.terms, parts, strict=True)).get(name, {name})
        return [
            k
            for own, columns in zip(parts, self.terms.values(), strict=True)
            if wanted <= own
            for k in columns
        ]

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest value of each numeric source column."""
        columns = self._rows.columns.items()
        return {name: (x.min(), x.max()) for name, x in columns if not isinstance(x, pd.Categorical)}

    def for_new(self, frame: NewRows) -> tuple[FloatArray, FloatArray | None]:
        """The matrix and offset of other covariate values. Lines in messages count its rows from 1."""
        try:
            rows = self._new_rows(as_frame(frame))
            return self._recipe.fill(self._recipe.evaluate(rows), rows)
        except InputError as error:
            raise InputError(f"In the covariates to predict at, {error}") from None

    def typical(self) -> pd.DataFrame:
        """One row: the mean of each numeric column, and the commonest value of each categorical one."""
        discrete = {name for f in self._recipe.formula.factors if f.categorical for name in f.columns}
        row: dict[str, Any] = {}
        total = self.data.count.sum()
        for name, column in self._rows.columns.items():
            if isinstance(column, pd.Categorical) or name in discrete:
                codes, values = pd.factorize(column, sort=True)
                row[name] = values[np.bincount(codes, self.data.count).argmax()]
            else:
                row[name] = np.clip(self.data.count @ column / total, *self.ranges[name])
        return pd.DataFrame(row, index=[0])

    def outside(self, frame: NewRows) -> dict[str, BoolArray]:
        """For each numeric column, the rows of `frame` that lie beyond the fitted rows' range."""
        beyond = {}
        for name, values in self._new_rows(as_frame(frame)).columns.items():
            if not isinstance(values, pd.Categorical):
                (lowest, highest), slack = self.ranges[name], 1e-12 * np.abs(values)
                beyond[name] = (values < lowest - slack) | (values > highest + slack)
        return beyond

    def _new_rows(self, frame: pd.DataFrame) -> Rows:
        line = np.arange(1, len(frame) + 1)
        columns: dict[str, Column] = {}
        for name, fitted in self._rows.columns.items():
            if name not in frame.columns:
                raise InputError(
                    f"{name!r} is not given. Give a value for each of: {listing(self.variables, 30)}."
                )
            values = frame[name]
            if (missing := pd.isna(values.array)).any():
                raise InputError(f"{name!r} has no value at {name_lines(line[missing].tolist())}.")
            if isinstance(fitted, pd.Categorical):
                columns[name] = _known_labels(values, fitted.categories)
            elif isinstance(column := read_column(values), pd.Categorical):
                raise InputError(f"{name!r} should hold numbers, as it does in the data.")
            else:
                columns[name] = column
        return Rows(columns, line)


def as_frame(rows: NewRows) -> pd.DataFrame:
    """A DataFrame from one, from a list of rows, from a mapping of columns, or from a single row."""
    if isinstance(rows, pd.Series):
        rows = rows.to_dict()
    if isinstance(rows, Mapping) and not any(map(pd.api.types.is_list_like, rows.values())):
        rows = [rows]
    try:
        return pd.DataFrame(rows).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"Covariates should be a DataFrame or a list of mappings: {error}") from None


def build_design(data: Observations, formula: str) -> Design:
    """Rows that lack a covariate are dropped with a warning, and so are levels that only they had."""
    parsed = check_formula(formula)
    missing = {name: data.source_column(name).isna().to_numpy() for name in parsed.columns}
    if gaps := {name: rows for name, rows in missing.items() if rows.any()}:
        data = data.without(np.logical_or.reduce(list(gaps.values())), f"{' or '.join(gaps)} is missing")
    del missing, gaps
    try:
        source = {name: data.source[name] for name in parsed.columns}
        declared = [name for name, values in source.items() if values.dtype == "category"]
        rows = Rows(
            {name: read_column(values) for name, values in source.items()}, data.line, data.count, declared
        )
        recipe = _Recipe(parsed)
        values = recipe.evaluate(rows)
        terms = recipe.lay_out(values)
        matrix, offset = recipe.fill(values, rows)
    except InputError as error:
        raise InputError(f"{data.account.source}: {error}") from None
    factors = {name: (values[name], e.levels) for name, e in recipe.encoders.items() if e.levels is not None}
    return Design(data, matrix, list(recipe.parts), terms, offset, factors, recipe, rows)


def _known_labels(values: pd.Series, levels: pd.Index) -> pd.Categorical:
    labels = values.astype(object).map(label_text)
    codes = levels.get_indexer(labels)
    if (codes < 0).any():
        label = labels.iloc[codes.argmin()]
        raise InputError(
            f"{values.name!r} is {label!r} at line {codes.argmin() + 1}, which no fitted row has. "
            f"{did_you_mean(label, levels)}"
        )
    return pd.Categorical.from_codes(codes, levels)


class _Recipe:
    """How each column of the matrix is made from the factors."""

    def __init__(self, formula: ParsedFormula) -> None:
        self.formula = formula
        self.encoders = {factor.name: Encoder(factor) for factor in (*formula.factors, *formula.offsets)}
        self.parts: dict[str, list[_Part]] = {}

    def evaluate(self, rows: Rows) -> dict[str, Any]:
        return {name: encoder(rows) for name, encoder in self.encoders.items()}

    def lay_out(self, values: dict[str, Any]) -> dict[str, list[int]]:
        """Name the columns, and return each term's positions among them."""
        terms = {}
        for term, blocks in zip(self.formula.terms, self._codings(), strict=True):
            name, first = ":".join(factor.name for factor in term), len(self.parts)
            for block in blocks:
                choices = [self._choices(factor, reduced, values[factor]) for factor, reduced in block]
                if len(self.parts) + math.prod(map(len, choices)) > _MOST_COLUMNS:
                    raise InputError(
                        f"the term {name} takes the model beyond {_MOST_COLUMNS:,} columns. Merge its "
                        "levels, or give a column of identifiers as `strata` or `cluster`."
                    )
                # The first factor varies fastest.
                for product in itertools.product(*reversed(choices)):
                    labels, parts = zip(*reversed(product), strict=True)
                    self.parts[":".join(labels)] = list(parts)
            terms[name] = list(range(first, len(self.parts)))
        return terms

    def _codings(self) -> Iterator[list[list[tuple[str, bool]]]]:
        """For each term its blocks of factors, and whether each factor drops its reference level.

        formulaic decides that from the kinds of the factors alone, so two stand-in rows are enough.
        """
        from formulaic import Formula

        names = [factor.name for factor in self.formula.factors]
        alias = {name: f"f{position}" for position, name in enumerate(names)}
        stand_in = {alias[n]: [0.0, 1.0] if self.encoders[n].levels is None else ["a", "b"] for n in names}
        terms = ["1", *(":".join(alias[factor.name] for factor in term) for term in self.formula.terms)]
        matrix = Formula(terms).get_model_matrix(pd.DataFrame(stand_in, index=[0, 1]), output="numpy")
        for term in matrix.model_spec.structure[1:]:
            yield [
                [(names[int(scoped.factor.expr[1:])], scoped.reduced) for scoped in block.factors]
                for block in term.scoped_terms
            ]

    def _choices(self, name: str, reduced: bool, values: Any) -> list[tuple[str, _Part]]:
        encoder = self.encoders[name]
        if isinstance(values, dict):
            return [(f"{name}[{label}]", (name, label)) for label in values]
        if encoder.levels is None:
            return [(name, (name, None))]
        # A factor of one level keeps a constant column, so that it is reported as collinear and not lost.
        dropped = encoder.reference if reduced and len(encoder.levels) > 1 else None
        return [
            (f"{name}[{'T.' * reduced}{level}]", (name, position))
            for position, level in enumerate(encoder.levels)
            if position != dropped
        ]

    def fill(self, values: dict[str, Any], rows: Rows) -> tuple[FloatArray, FloatArray | None]:
        matrix = np.empty((len(rows.line), len(self.parts)))
        # Writing a column of a C-ordered matrix is slow unless the rows being written stay in the cache.
        for start in range(0, len(matrix), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            for position, (first, *others) in enumerate(self.parts.values()):
                column = _part(values, first, block)
                for part in others:
                    column = column * _part(values, part, block)
                matrix[block, position] = column
        offsets = [factor.name for factor in self.formula.offsets]
        for name in offsets:
            if self.encoders[name].levels is not None or isinstance(values[name], dict):
                raise InputError(f"{name} should be one column of numbers.")
        return matrix, np.sum([values[name] for name in offsets], axis=0) if offsets else None


def _part(values: dict[str, Any], part: _Part, block: slice) -> np.ndarray:
    name, which = part
    if which is None:
        return values[name][block]
    return values[name][which][block] if isinstance(which, str) else values[name][block] == which
