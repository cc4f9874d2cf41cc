"""What a spline in a formula says: its knots, its effect against a reference value, and whether it bends."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, Unavailable
from survpipe.core.result import Result, ResultWarning
from survpipe.formulas.design import Design
from survpipe.formulas.functions import quantiles
from survpipe.formulas.syntax import Factor, check_formula
from survpipe.formulas.values import Encoder, Rows
from survpipe.inference.hypotheses import ChiSquare, wald_test
from survpipe.inference.tables import chi_square_table
from survpipe.inference.wald import Limits, wald

SPLINE_TABLES = ("knots", "spline_effects", "spline_tests")
_POINTS = 101


class _Curve(NamedTuple):
    values: FloatArray
    reference: float
    contrasts: FloatArray
    """The basis at each value, less that at the reference."""
    straight: FloatArray
    """The coefficients that make the spline a straight line in its argument."""


def add_spline_effects(result: Result, design: Design, limits: Limits, second: Design | None = None) -> None:
    """For a regression whose coefficients are by column. A `second` formula adds only its knots."""
    parsed, splines = check_formula(design.formula), _splines(design)
    # A spline that both formulas have is listed once.
    owners = {
        factor.name: (factor, own) for own in (design, second) if own is not None for factor in _splines(own)
    }
    if knots := [row for factor, own in owners.values() for row in _knots(factor, own)]:
        result.tables["knots"] = pd.DataFrame(knots, columns=["term", "kind", "value"])
    # A column that is in another term too has no one effect.
    uses = [name for term in parsed.terms for factor in term for name in factor.columns]
    alone = [f for f in splines if f.name in design.terms and sum(map(uses.count, f.columns)) == 1]
    effects, tests = [], []
    for factor in alone:
        fitted = _fitted(result, [design.columns[k] for k in design.terms[factor.name]])
        curve = _curve(factor, design)
        # With `periods`, a spline has a set of coefficients for each, and so no one effect.
        if fitted is None or curve is None or len(fitted[0]) != len(curve.straight):
            continue
        effects.append(_effects(factor, curve, *fitted, limits))
        argument = ast.unparse(factor.expression.args[0])  # type: ignore[attr-defined]
        tests += [(factor.name, argument, *test) for test in _tests(curve, *fitted)]
        result.warnings += _far_reference(factor, curve.reference, design)
    if effects:
        result.tables["spline_effects"] = pd.concat(effects, ignore_index=True)
        result.tables["spline_tests"] = chi_square_table(("term", "argument", "test"), tests)


def _splines(design: Design) -> list[Factor]:
    return [f for f in check_formula(design.formula).factors if f.function in ("ns", "bs", "cr")]


def _knots(factor: Factor, design: Design) -> Iterator[tuple[str, str, float]]:
    learnt = design.recipe.codings[factor.name].constants["0"]
    knots = [("boundary", knot) for knot in learnt.get("boundary", ())]
    knots += [("interior", knot) for knot in learnt["knots"]]
    return ((factor.name, *knot) for knot in sorted(knots, key=lambda knot: knot[1]))


def _fitted(result: Result, names: list[str]) -> tuple[FloatArray, FloatArray] | None:
    """These columns' coefficients and covariance, if the fit has one of each for them."""
    table = result.tables["coefficients"]
    own = table[table["term"].isin(names)]
    if own["term"].tolist() != names or own["estimate"].isna().any():
        return None
    try:
        return own["estimate"].to_numpy(), result.covariance.loc[names, names].to_numpy()
    except Unavailable:
        return own["estimate"].to_numpy(), np.full((len(names), len(names)), np.nan)


def _curve(factor: Factor, design: Design) -> _Curve | None:
    """None where the argument is not defined between the rows' values, or the column holds labels."""
    (name,), coding = factor.columns, design.recipe.codings[factor.name]
    if name not in design.recipe.ranges:
        return None
    reference = coding.constants["0"].get("reference")
    if reference is None:
        reference = quantiles(design.data.source[name].to_numpy(float), design.data.count, np.array([0.5]))[0]
    values = np.union1d(np.linspace(*design.recipe.ranges[name], _POINTS), reference)
    encoder, rows = Encoder(factor, coding), Rows({name: values}, np.arange(len(values)) + 1)
    try:
        basis, argument = encoder(rows), encoder.argument(rows)
    except InputError:
        return None
    assert isinstance(basis, dict)
    matrix, at = np.column_stack(list(basis.values())), np.searchsorted(values, reference)
    contrasts = matrix - matrix[at]
    return _Curve(values, reference, contrasts, np.linalg.lstsq(contrasts, argument - argument[at])[0])


def _far_reference(factor: Factor, reference: float, design: Design) -> Iterator[ResultWarning]:
    low, high = design.recipe.ranges[factor.columns[0]]
    if not low <= reference <= high:
        yield ResultWarning(
            "extrapolated",
            f"{factor.columns[0]} runs from {low:g} to {high:g}, so every effect against the reference "
            f"{reference:g} is extrapolated. Choose a `reference` within the data.",
            factor.name,
        )


def _effects(
    factor: Factor, curve: _Curve, beta: FloatArray, covariance: FloatArray, limits: Limits
) -> pd.DataFrame:
    error = np.sqrt(np.maximum(np.vecdot(curve.contrasts @ covariance, curve.contrasts), 0))
    found = wald(curve.contrasts @ beta, error, limits)
    labels = {"term": factor.name, "column": factor.columns[0], "reference": curve.reference}
    return pd.DataFrame({**labels, "value": curve.values, **found.columns()})


def _tests(curve: _Curve, beta: FloatArray, covariance: FloatArray) -> Iterator[tuple[str, ChiSquare]]:
    yield "no_effect", wald_test(beta, covariance)
    bends = np.linalg.qr(curve.straight[:, None], "complete").Q[:, 1:]
    if bends.size:
        yield "linear", wald_test(beta @ bends, bends.T @ covariance @ bends)
