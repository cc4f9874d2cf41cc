"""From a fitted regression to the tables that every kind of regression has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.fits.rows import extrapolation_warnings
from survpipe.fits.spline_effects import add_spline_effects
from survpipe.inference.laws import Laws
from survpipe.inference.tables import coefficient_table, estimate_table
from survpipe.inference.wald import Estimates
from survpipe.models.parametric.positions import plotting_positions
from survpipe.models.regression.curves import by_profile
from survpipe.models.regression.diagnosis import diagnose
from survpipe.models.regression.fit import Regression
from survpipe.models.regression.hypotheses import CoefficientTests, second_term_tests
from survpipe.models.regression.predictions import extrapolated, time_grid
from survpipe.models.regression.residuals import Residuals
from survpipe.models.regression.result import RegressionResult
from survpipe.resampling.notes import note_calibration

# Beyond these sizes the diagnostics cost several times the fit, so they wait to be asked for.
_DIAGNOSED_ROWS = 50_000
_REFITTED_TERMS = 20


def report_regression(
    model: Regression,
    probabilities: Sequence[float],
    times: Sequence[float],
    null_values: Mapping[str, float] | None,
    diagnostics: bool | None,
    grid: FloatArray | None = None,
) -> RegressionResult:
    """`grid` holds the times of the fitted curves, which by default span the data."""
    data, family, clusters = model.data, model.family, model.inference.clusters
    diagnosed = model.usable and (len(data) <= _DIAGNOSED_ROWS if diagnostics is None else diagnostics)
    refit_terms = diagnosed and (bool(diagnostics) or len(model.design.terms) <= _REFITTED_TERMS)
    tests = CoefficientTests(model, null_values)
    overall, null_loglik = tests.overall(refit=diagnosed)
    is_covariate = np.isin(np.arange(len(model.term_names)) - 1, model.kept)
    coefficients = coefficient_table(model.term_names, model.term_estimates(), model.ratio, is_covariate)
    unestimated = list(compress(model.term_names, np.isnan(coefficients["estimate"].to_numpy())))
    baseline = Laws(model.inference, family, model.baseline).terms()
    rows = model.profile_rows
    result = RegressionResult(
        summary={
            "loglik": model.loglik,
            "aic": np.nan if data.has("weight") else 2 * len(model.point) - 2 * model.loglik,
            "null_loglik": null_loglik,
            "n": data.subjects,
            "events": data.events,
            "family": family.name,
            "converged": bool(model.fit.converged[0]),
            "errors": "cluster" if clusters else "robust" if data.robust else "model",
            "clusters": clusters,
            "interval": model.inference.limits.interval,
            "ratio": model.ratio,
            "references": model.design.references,
            **_second_summary(model),
            **({"strata": "pooled"} if _pools_strata(model) else {}),
            **(_omitted(model, diagnosed, refit_terms) if diagnostics is None else {}),
        },
        tables={
            **_coefficient_tables(model, coefficients, refit_terms),
            "parameters": estimate_table([term.name for term in family.terms], baseline),
            "tests": overall,
            "term_tests": tests.by_term(refit=refit_terms),
            **_prediction_tables(
                model, rows, probabilities, times, time_grid(data) if grid is None else grid
            ),
            **(_residual_tables(model) if diagnosed else {}),
        },
        warnings=[
            *diagnose(model, unestimated),
            *(
                found
                for recipe in model.recipes
                for found in extrapolation_warnings(recipe, rows, model.profile_labels)
            ),
        ],
        _model=model,
    )
    note_calibration(result, {None: model.inference})
    add_spline_effects(result, model.design, model.inference.limits, model.second_design)
    return result


def _coefficient_tables(model: Regression, every: pd.DataFrame, refit: bool) -> dict[str, pd.DataFrame]:
    """The second formula's terms have a table of their own, with the ratio of whatever they act on."""
    if (second := model.second) is None:
        return {"coefficients": every}
    first = len(every) - len(second.columns)
    own, names = (
        [len(model.columns) + second.position, *range(first, len(every))],
        ["Intercept", *second.columns],
    )
    found = Estimates(*(every[name].to_numpy()[own] for name in Estimates._fields))
    return {
        "coefficients": every.iloc[:first],
        f"{second.name}_coefficients": coefficient_table(names, found, "ratio", np.arange(len(names)) > 0),
        f"{second.name}_tests": second_term_tests(model, refit),
    }


def _second_summary(model: Regression) -> dict[str, Any]:
    if model.second is None or model.second_design is None:
        return {}
    effects = len(model.point) - model.family.size
    return {f"{model.second.name}_references": model.second_design.references, "df": effects}


def _pools_strata(model: Regression) -> bool:
    columns = model.data.columns_of("strata") or ["strata"]
    used = {name for design in model.designs for name in design.variables}
    return model.data.has("strata") and not set(columns) <= used


def _omitted(model: Regression, diagnosed: bool, refit_terms: bool) -> dict[str, str]:
    """What the size of the problem kept out of the result, though the user did not ask for that."""
    if not model.usable or refit_terms or (diagnosed and model.data.robust):
        return {}
    what = (
        f"Beyond {_REFITTED_TERMS} terms, each term has its Wald test alone."
        if diagnosed
        else f"Beyond {_DIAGNOSED_ROWS:,} rows, the residual tables, the null log-likelihood and the "
        "likelihood-ratio and score tests are left out."
    )
    return {"omitted": f"{what} Set `diagnostics: true` to have everything."}


def _prediction_tables(
    model: Regression,
    rows: pd.DataFrame,
    probabilities: Sequence[float],
    times: Sequence[float],
    grid: FloatArray,
) -> dict[str, pd.DataFrame]:
    laws, beyond = model.profile_laws, extrapolated(model, rows)

    def table(columns: dict[str, FloatArray], **points: FloatArray) -> pd.DataFrame:
        marks = beyond.repeat(*map(len, points.values()))
        return by_profile(model, {**columns, "extrapolated": marks}, **points)

    shares, at = np.asarray(probabilities, dtype=np.float64), np.asarray(times, dtype=np.float64)
    tables = {"quantiles": table(laws.quantiles(shares).columns("time"), probability=shares)}
    if len(at):
        tables["survival"] = table(laws.survival(at).columns("survival"), time=at)
    band = replace(laws, inference=model.inference.for_band())
    return tables | {"fitted": table(band.survival(grid).columns("survival"), time=grid)}


def _residual_tables(model: Regression) -> dict[str, pd.DataFrame]:
    residuals = Residuals(model)
    values, failed = plotting_positions(residuals.as_observations())
    hazard = {"residual": values, "cumulative_hazard": -np.log1p(-failed)}
    return {"residuals": residuals.table(), "cox_snell": pd.DataFrame(hazard)}
