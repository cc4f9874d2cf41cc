"""From a formula and observations to a design matrix, with terms named as formulaic names them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, counted
from survpipe.core.numerics import dot
from survpipe.formulas.doubts import doubts
from survpipe.formulas.origins import far_origins, lost_columns, origin_warning, powers_of
from survpipe.formulas.outcome import is_clock, outcome_warning
from survpipe.formulas.recipe import Part, Recipe, evaluate, fill_matrix, refusing_overflow
from survpipe.formulas.support import supports
from survpipe.formulas.syntax import ParsedFormula, check_formula, name_of_term
from survpipe.formulas.values import Coding, Rows, read_column
from survpipe.observations.cautions.outcome import outcomes_among
from survpipe.observations.data import Observations

__all__ = ["Design", "build_design", "check_formula"]

_MOST_COLUMNS = 2000
# An identifier as a factor has no finite estimates, and finding that out takes time cubic in its levels.
_MANY_COLUMNS, _LEAST_PER_COLUMN = 300, 3


@dataclass(frozen=True, eq=False)
class Design:
    data: Observations
    """The rows that have every covariate."""
    formula: str
    matrix: FloatArray
    """One row per row of `data`, in C order, with no intercept. The caller may overwrite it."""
    columns: list[str]
    terms: dict[str, list[int]]
    offset: FloatArray | None
    factors: dict[str, tuple[IntArray, list[str]]]
    """Each categorical factor's level per row, and its levels."""
    _codings: dict[str, Coding]
    _parts: list[list[Part]]
    _rows: Rows

    @property
    def variables(self) -> list[str]:
        """The source columns that the formula uses."""
        return list(self._rows.columns)

    @property
    def references(self) -> dict[str, str]:
        """The level of each categorical factor with which its other levels are compared."""
        return {name: own.levels[own.reference] for name, own in self._codings.items() if own.levels}

    @property
    def learns(self) -> bool:
        """Whether a transform takes constants from the rows."""
        return any(own.constants for own in self._codings.values())

    @cached_property
    def recipe(self) -> Recipe:
        labels, ranges = {}, {}
        for name, column in self._rows.columns.items():
            if isinstance(column, pd.Categorical):
                labels[name] = column.categories.tolist()
            else:
                ranges[name] = (column.min(), column.max())
        together = supports(self._rows.columns)
        return Recipe(self.formula, self._codings, self._parts, self.variables, labels, ranges, together)

    def columns_involving(self, name: str) -> list[int]:
        """The positions of a term's or a factor's columns, and of the interactions that contain it."""
        parts = [{factor.name for factor in term} for term in check_formula(self.formula).terms]
        wanted = dict(zip(self.terms, parts, strict=True)).get(name, {name})
        return [
            k
            for own, columns in zip(parts, self.terms.values(), strict=True)
            if wanted <= own
            for k in columns
        ]

    def levels_without(self, factor: str, rows: BoolArray) -> list[str]:
        """The levels of a categorical factor that none of `rows` has, such as those with no events."""
        codes, levels = self.factors[factor]
        return [levels[k] for k in np.flatnonzero(np.bincount(codes[rows], minlength=len(levels)) == 0)]

    def typical(self) -> dict[str, Any]:
        """One row: the mean of each numeric column, and the commonest value of each categorical one."""
        discrete = {name for f in check_formula(self.formula).factors if f.categorical for name in f.columns}
        row: dict[str, Any] = {}
        total = self.data.count.sum()
        for name, column in self._rows.columns.items():
            if isinstance(column, pd.Categorical) or name in discrete:
                codes, values = pd.factorize(column, sort=True)
                row[name] = values[np.bincount(codes, self.data.count).argmax()]
            else:
                row[name] = np.clip(dot(self.data.count, column) / total, *self.recipe.ranges[name])
        return row


def build_design(data: Observations, formula: str) -> Design:
    """Rows that lack a covariate are dropped with a warning, and so are levels that only they had."""
    parsed = check_formula(formula)
    data = data.with_usual_spellings(parsed.columns)
    source = {name: data.source_column(name) for name in parsed.columns}
    missing = {name: np.asarray(values.array.isna()) for name, values in source.items()}
    if gaps := {name: rows for name, rows in missing.items() if rows.any()}:
        data = data.without(np.logical_or.reduce(list(gaps.values())), f"{' or '.join(gaps)} is missing")
        source = {name: data.source_column(name) for name in parsed.columns}
    del missing, gaps
    try:
        declared = [name for name, values in source.items() if values.dtype == "category"]
        rows = Rows(
            {name: read_column(values) for name, values in source.items()}, data.line, data.count, declared
        )
        design = _design(data, formula, rows, {})
    except InputError as error:
        raise InputError(f"{data.account.source}: {error}") from None
    warnings = list(doubts(parsed, rows))
    if origins := far_origins(parsed, rows):
        centred = _design(data, formula, rows, origins)
        if lost_columns(centred.matrix) < lost_columns(design.matrix):
            design = centred
            warnings += [origin_warning(name, origin) for name, origin in origins.items()]
    outcomes = outcomes_among(data, parsed.columns)
    if outcomes and not is_clock(data, outcomes, design.recipe, design.matrix):
        warnings.append(outcome_warning(data, outcomes))
    return replace(design, data=replace(data, warnings=(*data.warnings, *warnings))) if warnings else design


def _design(data: Observations, formula: str, rows: Rows, origins: dict[str, float]) -> Design:
    parsed = check_formula(formula)
    codings = {
        factor.name: Coding(origin=origin)
        for name, origin in origins.items()
        for factor in parsed.factors
        if powers_of(factor, name)
    }
    values = evaluate(parsed, codings, rows)
    columns, terms = _lay_out(parsed, codings, values, data.count.sum())
    offset = _offset(parsed, codings, values)
    parts = list(columns.values())
    factors = {name: (values[name], own.levels) for name, own in codings.items() if own.levels is not None}
    matrix = fill_matrix(parts, values, len(data))
    return Design(data, formula, matrix, list(columns), terms, offset, factors, codings, parts, rows)


def _lay_out(
    formula: ParsedFormula, codings: dict[str, Coding], values: dict[str, Any], subjects: float
) -> tuple[dict[str, list[Part]], dict[str, list[int]]]:
    """Each column's name with its parts, and each term's positions among the columns."""
    columns: dict[str, list[Part]] = {}
    terms = {}
    for term, blocks in zip(formula.terms, _blocks(formula, codings), strict=True):
        name, first = name_of_term(term), len(columns)
        for block in blocks:
            choices = [
                _choices(factor, codings[factor], values[factor], reduced) for factor, reduced in block
            ]
            if len(columns) + math.prod(map(len, choices)) > _MOST_COLUMNS:
                raise InputError(
                    f"the term {name} takes the model beyond {_MOST_COLUMNS:,} columns. Merge its "
                    "levels, or give a column of identifiers as `strata` or `cluster`."
                )
            if (size := math.prod(map(len, choices))) > max(_MANY_COLUMNS, subjects / _LEAST_PER_COLUMN):
                raise InputError(
                    f"the term {name} has {size:,} columns for {counted(subjects, 'row')}, too few to "
                    "estimate them. Take it out, or give a column of identifiers as `strata` or `cluster`."
                )
            # The first factor varies fastest.
            for product in itertools.product(*reversed(choices)):
                labels, parts = zip(*reversed(product), strict=True)
                columns[":".join(labels)] = list(parts)
        terms[name] = list(range(first, len(columns)))
    return columns, terms


def _blocks(formula: ParsedFormula, codings: dict[str, Coding]) -> Iterator[list[list[tuple[str, bool]]]]:
    """For each term its blocks of factors, and whether each factor drops its reference level.

    formulaic decides that from the kinds of the factors alone, so two stand-in rows are enough.
    """
    if all(len(term) == 1 for term in formula.terms):
        # Beside the intercept, a factor on its own always drops it. Asking takes as long as a small fit.
        yield from ([[(factor.name, codings[factor.name].levels is not None)]] for (factor,) in formula.terms)
        return
    from formulaic import Formula

    names = [factor.name for factor in formula.factors]
    alias = {name: f"f{position}" for position, name in enumerate(names)}
    stand_in = {alias[n]: [0.0, 1.0] if codings[n].levels is None else ["a", "b"] for n in names}
    terms = ["1", *(":".join(alias[factor.name] for factor in term) for term in formula.terms)]
    matrix = Formula(terms).get_model_matrix(pd.DataFrame(stand_in, index=[0, 1]), output="numpy")
    for term in matrix.model_spec.structure[1:]:
        yield [
            [(names[int(scoped.factor.expr[1:])], scoped.reduced) for scoped in block.factors]
            for block in term.scoped_terms
        ]


def _choices(name: str, coding: Coding, values: Any, reduced: bool) -> list[tuple[str, Part]]:
    if isinstance(values, dict):
        return [(f"{name}[{label}]", (name, label)) for label in values]
    if coding.levels is None:
        return [(name, (name, None))]
    # A factor of one level keeps a constant column, so that it is reported as collinear and not lost.
    dropped = coding.reference if reduced and len(coding.levels) > 1 else None
    prefix = "T." if reduced else ""
    return [
        (f"{name}[{prefix}{level}]", (name, position))
        for position, level in enumerate(coding.levels)
        if position != dropped
    ]


def _offset(formula: ParsedFormula, codings: dict[str, Coding], values: dict[str, Any]) -> FloatArray | None:
    names = [factor.name for factor in formula.offsets]
    for name in names:
        if codings[name].levels is not None or isinstance(values[name], dict):
            raise InputError(f"{name} should be one column of numbers.")
    with refusing_overflow("the sum of the offsets"):
        return np.sum([values[name] for name in names], axis=0) if names else None
