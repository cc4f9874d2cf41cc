"""Turnbull's estimate of survival from interval-censored and truncated lifetimes."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.options import QUANTILES, Level, Probabilities, Times
from survpipe.core.result import ResultWarning
from survpipe.nonparametric.curves.quantiles import PLATEAU_TOLERANCE
from survpipe.nonparametric.lifetimes import in_group, just_after
from survpipe.nonparametric.npmle.estimate import MAX_ITERATIONS, Npmle, fit_npmle
from survpipe.nonparametric.tables import Columns, CurveResult, Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import Accepts, Default

MaxIterations = Annotated[int, Field(ge=1, le=10**9, description="Give up, with a warning, after this many.")]


class TurnbullResult(CurveResult):
    def _survival(self, curve: pd.DataFrame, times: FloatArray) -> Columns:
        left, right, beyond = (curve[name].to_numpy() for name in ("left", "right", "survival"))
        found = _read(left, right, beyond, times)
        return {**found, **dict.fromkeys(("std_error", "lower", "upper"), np.full(len(times), np.nan))}


@analysis(
    accepts=[Accepts(("exact", "right", "left", "interval"), right_truncation=True)],
    instead="Use `parametric`, which takes unions.",
    uses=("group",),
    weighted=True,
    joins_rows=True,
    idle=lambda data, options: {"level": "The curve has no limits. For limits, use `parametric`."},
    estimand="curve",
    by_default=lambda data: Default(1, "curve"),
    section="nonparametric.turnbull",
)
def turnbull(
    data: Observations,
    *,
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    max_iterations: MaxIterations = MAX_ITERATIONS,
    level: Level = 0.95,
) -> TurnbullResult:
    """The nonparametric maximum likelihood estimate for any mix of censoring (Turnbull 1976)."""
    result, tables, fits = TurnbullResult(), Tables(), []
    for group, rows in data.by_group():
        fit = fit_npmle(rows.lower, rows.upper, rows.mass, rows.entry, rows.truncated_after, max_iterations)
        fits.append(fit)
        curve = {"left": fit.left, "right": fit.right, "mass": fit.mass, "survival": fit.survival}
        tables.add("curve", {**curve, "unique": fit.left == fit.right}, group=group)
        overview = {
            "n": [rows.subjects],
            "loglik": [fit.loglik],
            "iterations": [fit.iterations],
            "optimality_gap": [fit.optimality_gap],
        }
        tables.add("groups", overview, group=group)
        tables.add("quantiles", _quantiles(fit, probabilities), group=group)
        result.readers.append(({"group": group}, partial(_read, fit.left, fit.right, fit.survival)))
        result.warnings += _diagnose(fit, group)
    result.summary = {
        "n": data.subjects,
        "loglik": sum(fit.loglik for fit in fits),
        "converged": all(fit.converged for fit in fits),
        "iterations": max(fit.iterations for fit in fits),
        "optimality_gap": max(fit.optimality_gap for fit in fits),
        "unique": all((fit.left == fit.right).all() for fit in fits),
    }
    result.set_tables(tables, times)
    return result


def _quantiles(fit: Npmle, probabilities: Sequence[float]) -> Columns:
    """On a plateau, the midpoint between the interval that reaches the level and the one that passes it."""
    wanted, failed = np.array(probabilities, dtype=float), np.cumsum(fit.mass)
    reached, passed = (
        np.minimum(np.searchsorted(failed, wanted + side * PLATEAU_TOLERANCE), len(failed) - 1)
        for side in (-1, 1)
    )
    left, right = (ends[reached] / 2 + ends[passed] / 2 for ends in (fit.left, fit.right))
    return {
        "probability": wanted,
        "time": np.where(left == right, left, np.nan),
        "left": np.where(np.isfinite(left), left, np.nan),
        "right": np.where(np.isfinite(right), right, np.nan),
    }


def _read(left: FloatArray, right: FloatArray, beyond: FloatArray, times: FloatArray) -> Columns:
    survival = np.append(1.0, beyond)
    passed = np.searchsorted(right, just_after(times), "right")
    begun = np.maximum(np.searchsorted(just_after(left), times), passed)
    lowest, highest = survival[begun], survival[passed]
    return {"survival": np.where(begun == passed, highest, np.nan), "lowest": lowest, "highest": highest}


def _diagnose(fit: Npmle, group: str | None) -> list[ResultWarning]:
    warnings = []
    advice = "Use `parametric`, or analyse the two parts apart."
    if fit.cut_off is not None:
        message = (
            f"Truncation leaves no row{in_group(group)} that links the times before {fit.cut_off:g} to "
            "those after it, so the likelihood has no maximum. The curve gives one side all the mass, "
            f"and says nothing of the other. {advice}"
        )
        warnings.append(ResultWarning("empty_risk_set", message, group))
    if fit.blind_spot is not None:
        message = (
            f"Nobody{in_group(group)} is known to be at risk just after {fit.blind_spot:g}, so the data "
            f"do not fix how far survival falls there, and other curves fit as well. {advice}"
        )
        warnings.append(ResultWarning("empty_risk_set", message, group))
    if not fit.converged:
        message = (
            f"The estimate{in_group(group)} is not at its optimum after {fit.iterations:,} iterations: the "
            f"gap is {fit.optimality_gap:.2g}. Raise `max_iterations`. With truncation on both sides there "
            "may be no optimum; then use `parametric`."
        )
        warnings.append(ResultWarning("not_converged", message, group))
    return warnings
