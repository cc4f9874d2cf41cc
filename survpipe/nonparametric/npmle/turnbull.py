"""Turnbull's estimate of survival from interval-censored and truncated lifetimes."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import finite_or_nan
from survpipe.core.options import QUANTILES, Level, Probabilities, Times
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.influence import single_cluster
from survpipe.nonparametric.curves.quantiles import PLATEAU_TOLERANCE, curve_quantiles
from survpipe.nonparametric.lifetimes import Lifetimes, in_group
from survpipe.nonparametric.limits import ConfType
from survpipe.nonparametric.npmle.errors import survival_errors
from survpipe.nonparametric.npmle.estimate import MAX_ITERATIONS, Npmle, fit_npmle
from survpipe.nonparametric.tables import Columns, CurveResult, Tables, probability_columns
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import Accepts, Default
from survpipe.observations.ties import just_after

MaxIterations = Annotated[int, Field(ge=1, le=10**9, description="Give up, with a warning, after this many.")]


class TurnbullResult(CurveResult):
    def _survival(self, curve: pd.DataFrame, times: FloatArray) -> Columns:
        # A result stored by an earlier release has no errors.
        columns = curve.reindex(columns=["left", "right", "survival", "std_error", "lower", "upper"])
        return _read({name: column.to_numpy(float) for name, column in columns.items()}, times)


@analysis(
    accepts=[Accepts(("exact", "right", "left", "interval"), right_truncation=True)],
    instead="Use `parametric`, which takes unions.",
    uses=("group", "cluster"),
    weighted=True,
    joins_rows=True,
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
    conf_type: ConfType = "log-log",
) -> TurnbullResult:
    """The nonparametric maximum likelihood estimate for any mix of censoring (Turnbull 1976)."""
    result, tables, fits = TurnbullResult(), Tables(), []
    for group, rows in data.by_group():
        fit = fit_npmle(rows.lower, rows.upper, rows.mass, rows.entry, rows.truncated_after, max_iterations)
        fits.append(fit)
        curve = _curve(fit, survival_errors(fit, rows.mass, _units(rows)), normal_point(level), conf_type)
        tables.add("curve", curve, group=group)
        overview = {
            "n": [rows.subjects],
            "loglik": [fit.loglik],
            "iterations": [fit.iterations],
            "optimality_gap": [fit.optimality_gap],
        }
        tables.add("groups", overview, group=group)
        tables.add("quantiles", _quantiles(fit, curve, probabilities), group=group)
        result.readers.append(({"group": group}, partial(_read, curve)))
        warnings = _diagnose(fit, group)
        warnings += single_cluster(Lifetimes.of(rows), group) if rows.has("cluster") else []
        result.warnings += warnings or _level_likelihood(fit, rows, curve["std_error"], group)
    result.summary = {
        "n": data.subjects,
        "loglik": sum(fit.loglik for fit in fits),
        "converged": all(fit.converged for fit in fits),
        "iterations": max(fit.iterations for fit in fits),
        "optimality_gap": max(fit.optimality_gap for fit in fits),
        "unique": all((fit.left == fit.right).all() for fit in fits),
        "conf_type": conf_type,
        "variance": "robust" if data.robust else "observed",
    }
    result.set_tables(tables, times)
    return result


def _units(rows: Observations) -> tuple[IntArray, FloatArray] | None:
    if rows.has("cluster"):
        codes, labels = pd.factorize(rows.codes("cluster"))
        return codes, np.ones(len(labels)) if len(labels) > 1 else np.full(1, np.nan)
    return (np.arange(len(rows)), rows.count) if rows.robust else None


def _curve(fit: Npmle, std_error: FloatArray, z: float, conf_type: str) -> Columns:
    survival, unique = fit.survival, fit.left == fit.right
    limits = probability_columns("survival", survival, std_error, z, conf_type)
    # Nothing fixes the end of the last interval as the end of life, so survival past it may be as before it.
    if len(survival) > 1 and not unique[-1] and fit.right[-1] < np.inf and np.isfinite(std_error[-2]):
        limits["lower"][-1], limits["upper"][-1] = 0.0, limits["upper"][-2]
    return {
        "left": fit.left,
        "right": fit.right,
        "mass": fit.mass,
        "survival": survival,
        "unique": unique,
    } | limits


def _quantiles(fit: Npmle, curve: Columns, probabilities: Sequence[float]) -> Columns:
    """On a plateau, the midpoint between the interval that reaches the level and the one that passes it."""
    wanted, failed = np.array(probabilities, dtype=float), np.cumsum(fit.mass)
    reached, passed = (
        np.minimum(np.searchsorted(failed, wanted + side * PLATEAU_TOLERANCE), len(failed) - 1)
        for side in (-1, 1)
    )
    left, right = (ends[reached] / 2 + ends[passed] / 2 for ends in (fit.left, fit.right))
    low, high = curve["lower"], curve["upper"]
    if not curve["unique"][:-1].all():
        # Between intervals the limits cross a level back and forth, and only the outermost crossings are
        # sure to enclose the estimate. Points alone follow R's rule, as Kaplan-Meier does.
        low, high = np.fmin.accumulate(low), np.fmax.accumulate(high[::-1])[::-1]
    lower, upper = (
        finite_or_nan(curve_quantiles(ends, limit, probabilities))
        for ends, limit in ((fit.left, low), (fit.right, high))
    )
    if not curve["unique"][0]:
        lower[curve["lower"][0] <= 1 - wanted] = np.nan
    return {
        "probability": wanted,
        "time": np.where(left == right, left, np.nan),
        "left": np.where(np.isfinite(left), left, np.nan),
        "right": np.where(np.isfinite(right), right, np.nan),
        "lower": lower,
        "upper": upper,
    }


def _read(curve: Columns, times: FloatArray) -> Columns:
    """Inside an interval, the limits reach from the lower one after it to the upper one before it."""
    left, right = curve["left"], curve["right"]
    survival, lower, upper = (np.append(1.0, curve[name]) for name in ("survival", "lower", "upper"))
    passed = np.searchsorted(right, just_after(times), "right")
    begun = np.maximum(np.searchsorted(just_after(left), times), passed)
    lowest, highest, fixed = survival[begun], survival[passed], begun == passed
    # That no mass lies before a first interval is itself an estimate.
    doubted = (begun == 0) & (left[0] < right[0]) & ((times > 0) | (left[0] < 0))
    return {
        "survival": np.where(fixed, highest, np.nan),
        "lowest": lowest,
        "highest": highest,
        "std_error": np.where(fixed & ~doubted, np.append(0.0, curve["std_error"])[passed], np.nan),
        "lower": np.where(~fixed & (lowest == 0), 0.0, lower[begun + doubted]),
        "upper": upper[passed],
    }


def _level_likelihood(
    fit: Npmle, rows: Observations, std_error: FloatArray, group: str | None
) -> list[ResultWarning]:
    """Robust errors can be absent for other reasons, so the plain ones decide."""
    if (
        len(fit.mass) < 2
        or np.isfinite(std_error).any()
        or np.isfinite(survival_errors(fit, rows.mass)).any()
    ):
        return []
    message = (
        f"Truncation leaves the likelihood{in_group(group)} level at its maximum, so other curves fit as "
        "well, and this one has no limits. Use `parametric`."
    )
    return [ResultWarning("empty_risk_set", message, group)]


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
