"""Measuring a covariate from its mean, where it lies so far from zero that its products lose their digits.

With x near 10,000,000, `x:arm` is `arm` times a constant to twelve digits, and would pass for collinear.
Measured from its mean, x gives the same model, provided that each product comes with its lower terms.
"""

import ast
import itertools
import math

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.result import ResultWarning
from survpipe.formulas.columns import measure_columns
from survpipe.formulas.functions import Polynomial
from survpipe.formulas.syntax import Factor, ParsedFormula, quoted
from survpipe.formulas.values import Rows

# A product with less than this share of its variance to itself is worth a closer look.
_SMALL_SHARE = 1e-8


def far_origins(formula: ParsedFormula, rows: Rows) -> dict[str, float]:
    """The columns that may need another origin than zero, each with a round number near its mean."""
    origins = {}
    # Asking about each column of a formula of hundreds would take time quadratic in their number.
    compound = [
        term for term in formula.terms if len(term) > 1 or not isinstance(term[0].expression, ast.Name)
    ]
    in_products = {name for term in compound for factor in term for name in factor.columns}
    for name, values in rows.columns.items():
        if name not in in_products or isinstance(values, pd.Categorical):
            continue
        if not (degree := _telling_degree(formula, name)):
            continue
        with np.errstate(all="ignore"):
            mean, spread = float(values.mean()), float(values.std())
        # Below the lower limit, the spread is rounding error.
        if spread > 0 and 1e-13 * abs(mean) < spread < abs(mean) * _SMALL_SHARE ** (0.5 / degree):
            origins[name] = round(mean, -math.floor(math.log10(spread)))
    return origins


def lost_columns(matrix: FloatArray) -> int:
    """How many columns a model would call collinear."""
    return int(measure_columns(matrix).collinear.sum())


def powers_of(factor: Factor, name: str) -> list[int]:
    """The power of the column in each of a factor's own columns, or none if it is no such power."""
    match None if factor.categorical else factor.expression:
        case ast.Call(ast.Name("poly"), [ast.Name(column), *settings], keywords) if column == name:
            named = {str(key.arg): ast.literal_eval(key.value) for key in keywords}
            polynomial = Polynomial(*map(ast.literal_eval, settings), **named)
            return [] if polynomial.learns else list(range(1, polynomial.degree + 1))
        case node:
            return [power] if (power := _power(node, name)) else []


def _power(node: ast.expr | None, name: str) -> int:
    match node:
        case ast.Name(column) if column == name:
            return 1
        case ast.Call(ast.Name("I"), [inner]):
            return _power(inner, name)
        case ast.BinOp(base, ast.Pow(), ast.Constant(int(power))):
            return power * _power(base, name)
        case ast.BinOp(left, ast.Mult(), right):
            sides = [_power(side, name) for side in (left, right)]
            return sum(sides) if all(sides) else 0
    return 0


def _telling_degree(formula: ParsedFormula, name: str) -> int:
    """How many powers of spread / mean tell the column's highest product from its lower terms.

    It is 0 where there is no product, and where another origin would give another model.
    """
    terms = {(0, frozenset[str]())} | {
        (sum(powers), frozenset(f.name for f in term if not powers_of(f, name)))
        for term in formula.terms
        for powers in itertools.product(*(powers_of(f, name) or [0] for f in term))
    }
    if any(power and (power - 1, others) not in terms for power, others in terms):
        return 0
    return max((power if others else power - 1 for power, others in terms if power), default=0)


def origin_warning(name: str, origin: float) -> ResultWarning:
    return ResultWarning(
        "covariate_centred",
        f"{name} lies too far from zero for its products to be computed, so it was measured from "
        f"{origin:.15g}. The fit and its predictions are the same, but the intercept and the lower terms "
        f"now hold at that value. To choose the origin, write I({quoted(name)} - {origin:.15g}).",
    )
