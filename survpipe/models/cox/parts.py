"""The parts that the result of every kind of Cox fit has."""

from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.positions import evenly_spaced
from survpipe.fits.rows import Split
from survpipe.formulas.design import Design
from survpipe.inference.hypotheses import null_coefficients
from survpipe.inference.sandwich import Units
from survpipe.models.cox.checks.concordance import concordance
from survpipe.models.cox.checks.proportional_hazards import PLOTTED_POINTS
from survpipe.models.cox.checks.residuals import linear_predictor, martingale_and_deviance
from survpipe.models.cox.fit import CoxFit
from survpipe.models.cox.result import CoxResult
from survpipe.models.cox.risk_sets import Rows
from survpipe.observations.data import Observations

# A plot of residuals against a covariate needs this many distinct values to show a shape.
_CONTINUOUS = 3


def rows_of(design: Design) -> tuple[Rows, Split]:
    data = design.data
    stratum, split = strata_of(data)
    count = data.count if data.has("count") else None
    rows = Rows(design.matrix, data.lower, data.exact, data.entry, count, design.offset, stratum, data.weight)
    return rows, split


def strata_of(data: Observations) -> tuple[IntArray | None, Split]:
    stratum, strata = data.labels("strata") if data.has("strata") else (None, [])
    return stratum, Split("stratum", data.roles.get("strata", "strata"), strata or ())


def independent_units(data: Observations, clustered: bool) -> IntArray | None:
    """Each row's cluster or subject. Concordance needs the subjects also where errors are the model's."""
    if clustered and data.has("cluster"):
        return data.labels("cluster")[0]
    return data.labels("id")[0] if data.has("id") and data.subjects < len(data) else None


def null_point(fit: CoxFit, columns: list[str], null_values: dict[str, float] | None) -> FloatArray:
    null, free = np.zeros(len(columns)), np.flatnonzero(~fit.aliased)
    null[free] = null_coefficients([columns[column] for column in free], null_values)
    return null


def summary_of(
    fit: CoxFit, data: Observations, null_loglik: float, units: Units | None, interval: str
) -> dict[str, Any]:
    layout, df = fit.sets.layout, int((~fit.aliased).sum())
    clustered = units is not None and units.cluster is not None
    return {
        "n": data.subjects,
        "events": data.events,
        "loglik": fit.loglik,
        "null_loglik": null_loglik,
        "df": df,
        "aic": np.nan if units is not None and data.has("weight") else 2 * (df - fit.loglik),
        "ties": fit.likelihood.ties,
        "errors": "model" if units is None else "cluster" if clustered else "robust",
        "interval": interval,
        "strata": fit.sets.user_strata,
        **({"clusters": units.size} if units and clustered else {}),
        "converged": bool(len(layout.events) and (fit.determined | fit.aliased).all()),
        "iterations": fit.iterations,
    }


def add_concordance(result: CoxResult, fit: CoxFit, predictor: FloatArray, units: Units) -> None:
    share, std_error = concordance(fit.sets.layout, predictor, units)
    result.summary |= {"concordance": share, "concordance_std_error": std_error}


def add_residuals(result: CoxResult, fit: CoxFit, design: Design) -> None:
    """`design` has the formula's own columns. With periods, a row has no one linear predictor."""
    sets, per_row = fit.sets, {}
    if sets.periods is None:
        uncentred = linear_predictor(fit) + (sets.centre @ (fit.beta / fit.scale))[sets.stratum]
        per_row["linear_predictor"] = sets.unsorted(uncentred)
    per_row["martingale"], per_row["deviance"] = martingale_and_deviance(fit)
    result.tables["residuals"] = pd.DataFrame({"line": design.data.line, **per_row}, copy=False)
    result.tables["martingale"] = _against_covariates(fit, design, per_row["martingale"])


def _against_covariates(fit: CoxFit, design: Design, martingale: FloatArray) -> pd.DataFrame:
    """The martingale residuals of rows spread evenly over time, beside each continuous column."""
    sets = fit.sets
    shown = sets.exits[evenly_spaced(len(martingale), PLOTTED_POINTS)]
    values = sets.layout.x[shown] * fit.scale + sets.centre[sets.stratum[shown]]
    scale, estimated = fit.scale, ~fit.aliased
    if sets.periods is not None:
        # A column's value is in the copy for the piece's period, and its other copies are 0.
        firsts = np.unique(sets.periods.source, return_index=True)[1]
        values = np.add.reduceat(values, firsts, axis=1)
        scale, estimated = np.maximum.reduceat(scale, firsts), np.logical_or.reduceat(estimated, firsts)
    # Centring and scaling leave rounding error, which must not pass for further values.
    continuous = (np.diff(np.sort(values / scale, axis=0), axis=0) > 1e-9).sum(axis=0) + 1 >= _CONTINUOUS
    columns = np.flatnonzero(continuous & estimated)
    return pd.DataFrame(
        {
            "term": pd.array(design.columns, dtype="str").take(columns.repeat(len(shown))),
            "value": values[:, columns].T.ravel(),
            "residual": np.tile(martingale[sets.order[shown]], len(columns)),
        }
    )
