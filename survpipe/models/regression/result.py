"""From a fitted regression to the tables that every kind of regression has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.options import QUANTILES, Probabilities, Times
from survpipe.core.result import Result
from survpipe.core.validation import Settings, validate
from survpipe.formulas.recipe import NewRows, as_frame
from survpipe.models.parametric.figures import plotting_positions
from survpipe.models.regression.coefficients import (
    Reporting,
    coefficient_table,
    covariance_table,
    parameter_table,
)
from survpipe.models.regression.diagnosis import diagnose
from survpipe.models.regression.hypotheses import CoefficientTests
from survpipe.models.regression.model import Limits, Regression
from survpipe.models.regression.predictions import (
    describe_rows,
    extrapolation_warnings,
    quantiles_at,
    survival_at,
    time_grid,
)
from survpipe.models.regression.residuals import Residuals

# Beyond these sizes the diagnostics cost several times the fit, so they wait to be asked for.
_DIAGNOSED_ROWS = 50_000
_REFITTED_TERMS = 20


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of the same names."""

    limits: Limits
    predict: Sequence[Mapping[str, Any]]
    probabilities: Sequence[float]
    times: Sequence[float]
    diagnostics: bool | None
    null_values: Mapping[str, float] | None = None


class _Prediction(Settings):
    probabilities: Probabilities = QUANTILES
    times: Times = ()


@dataclass(repr=False, eq=False, kw_only=True)
class RegressionResult(Result):
    _model: Regression
    _limits: Limits
    _rows: pd.DataFrame
    _reporting: Reporting

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the terms in `coefficients`; robust where their errors are."""
        return covariance_table(self._model, self._reporting)

    def predict(
        self, rows: NewRows | None = None, times: Any = None, *, probabilities: Any = None
    ) -> pd.DataFrame:
        """Quantiles of life, or with `times` survival, with limits. `row` counts `rows` from 1.

        `rows` is a DataFrame, a list of mappings or one mapping; by default, the covariates of the tables.
        """
        if probabilities is not None and times is not None:
            raise InputError("predict takes `probabilities` or `times`, not both.")
        given = {"probabilities": probabilities, "times": times}
        asked = validate(
            _Prediction, {k: np.ravel(v).tolist() for k, v in given.items() if v is not None}, "predict"
        )
        frame = self._rows if rows is None else as_frame(rows)
        if times is None:
            return quantiles_at(self._model, frame, asked.probabilities, self._limits)
        return survival_at(self._model, frame, asked.times, self._limits)

    def residuals(self) -> pd.DataFrame:
        """One row per fitted row, however many there are."""
        return Residuals(self._model).table()


def report_regression(
    model: Regression, reporting: Reporting, request: Request, grid: FloatArray | None = None
) -> RegressionResult:
    """`grid` holds the times of the fitted curves, which by default span the data."""
    data, limits = model.data, request.limits
    if limits.interval != "wald" and model.clusters:
        raise InputError(
            f"`interval: {limits.interval}` assumes independent rows, so it cannot allow for clusters. "
            "Use `interval: wald`, or set `cluster: null`."
        )
    rows = _prediction_rows(model, request.predict)
    diagnosed = model.usable and (
        len(data) <= _DIAGNOSED_ROWS if request.diagnostics is None else request.diagnostics
    )
    refit_terms = diagnosed and (bool(request.diagnostics) or len(model.design.terms) <= _REFITTED_TERMS)
    tests = CoefficientTests(
        model, lambda at: reporting.terms(at)[..., model.slopes], request.null_values or {}
    )
    overall, null_loglik = tests.overall(refit=diagnosed)
    coefficients = coefficient_table(model, reporting, limits)
    return RegressionResult(
        summary={
            "loglik": model.loglik,
            "aic": 2 * len(model.point) - 2 * model.loglik,
            "null_loglik": null_loglik,
            "n": int(data.count.sum()),
            "events": model.events,
            "family": model.family.name,
            "converged": bool(model.fit.converged[0]),
            "errors": "cluster" if model.clusters else "model",
            "clusters": model.clusters,
            "interval": limits.interval,
            "ratio": reporting.ratio,
            "references": model.design.references,
            **({"strata": "pooled"} if _pools_strata(model) else {}),
            **_omitted(model, request, diagnosed, refit_terms),
        },
        tables={
            "coefficients": coefficients,
            "parameters": parameter_table(model, limits),
            "tests": overall,
            "term_tests": tests.by_term(refit=refit_terms),
            **_prediction_tables(model, rows, request, time_grid(model) if grid is None else grid),
            **(_residual_tables(model) if diagnosed else {}),
        },
        warnings=[
            *diagnose(model, coefficients["term"][coefficients["estimate"].isna()].tolist()),
            *extrapolation_warnings(model, rows),
        ],
        _model=model,
        _limits=limits,
        _rows=rows,
        _reporting=reporting,
    )


def _pools_strata(model: Regression) -> bool:
    columns = model.data.roles.get("strata", "strata").split(", ")
    return model.data.has("strata") and not set(columns) <= set(model.design.variables)


def _omitted(model: Regression, request: Request, diagnosed: bool, refit_terms: bool) -> dict[str, str]:
    """What the size of the problem kept out of the result, though the user did not ask for that."""
    if request.diagnostics is not None or not model.usable or refit_terms or (diagnosed and model.clusters):
        return {}
    what = (
        f"Beyond {_REFITTED_TERMS} terms, each term has its Wald test alone."
        if diagnosed
        else f"Beyond {_DIAGNOSED_ROWS:,} rows, the residual tables, the null log-likelihood and the "
        "likelihood-ratio and score tests are left out."
    )
    return {"omitted": f"{what} Set `diagnostics: true` to have everything."}


def _prediction_rows(model: Regression, given: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    known = model.design.variables
    if unknown := [name for row in given for name in row if name not in known]:
        raise InputError(
            f"predict: the formula has no column {unknown[0]!r}. {did_you_mean(unknown[0], known)}"
        )
    return as_frame(given) if given else model.design.typical()


def _prediction_tables(
    model: Regression, rows: pd.DataFrame, request: Request, grid: FloatArray
) -> dict[str, pd.DataFrame]:
    tables = {"quantiles": quantiles_at(model, rows, request.probabilities, request.limits)}
    if len(request.times):
        tables["survival"] = survival_at(model, rows, request.times, request.limits)
    tables["fitted"] = survival_at(model, rows, grid, replace(request.limits, interval="wald"))
    labels = pd.array(describe_rows(rows), dtype="str")
    for table in tables.values():
        table.insert(1, "profile", labels[table["row"].to_numpy() - 1])
    return tables


def _residual_tables(model: Regression) -> dict[str, pd.DataFrame]:
    residuals = Residuals(model)
    values, failed = plotting_positions(residuals.as_observations())
    hazard = {"residual": values, "cumulative_hazard": -np.log1p(-failed)}
    return {"residuals": residuals.table(), "cox_snell": pd.DataFrame(hazard)}
