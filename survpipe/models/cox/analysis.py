"""Cox's proportional hazards model, from observations to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, counted, listing
from survpipe.core.options import Finite, Formula, Interval, Level, Times
from survpipe.core.result import ResultWarning
from survpipe.formulas.design import Design, build_design
from survpipe.likelihood.wald import normal_point
from survpipe.models.cox.concordance import concordance
from survpipe.models.cox.curves import baseline
from survpipe.models.cox.diagnosis import fit_warnings
from survpipe.models.cox.fit import Fit, fit_cox
from survpipe.models.cox.inference import coefficient_columns, global_tests, tests_table, wald_test_of
from survpipe.models.cox.proportional_hazards import (
    Transform,
    evenly_spread,
    schoenfeld_tables,
    transformed_times,
    trend_tests,
)
from survpipe.models.cox.residuals import Units, linear_predictor, martingale_and_deviance, robust_covariance
from survpipe.models.cox.result import CoxResult
from survpipe.models.cox.risk_sets import Rows, lay_out, sort_rows
from survpipe.models.cox.subgroups import Subgroups
from survpipe.nonparametric.limits import ConfType
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations

Ties = Annotated[Literal["efron", "breslow"], Field(description="The rule for events at the same time.")]
Robust = Annotated[
    bool | None, Field(description="Sandwich standard errors. By default, only where there is a `cluster`.")
]
Diagnostics = Annotated[
    bool, Field(description="Concordance, the proportional-hazards test, and the tables of residuals.")
]
Predict = Annotated[
    Sequence[dict[str, bool | int | Finite | str]],
    Field(description="Covariate values to give a survival curve for, such as `[{age: 60, sex: female}]`."),
]
SubgroupColumns = Annotated[
    Sequence[str], Field(description="Columns within whose levels the first term's effect is estimated.")
]

# A plot of residuals against a covariate needs this many distinct values to show a shape.
_CONTINUOUS = 3


@analysis(uses=("strata", "cluster"))
def cox(
    data: Observations,
    *,
    formula: Formula,
    ties: Ties = "efron",
    robust: Robust = None,
    level: Level = 0.95,
    interval: Interval = "wald",
    diagnostics: Diagnostics = True,
    ph_transform: Transform = "km",
    predict: Predict = (),
    times: Times = (),
    conf_type: ConfType = "log-log",
    subgroups: SubgroupColumns = (),
) -> CoxResult:
    """Cox's proportional hazards model, for exact and right-censored times with or without late entry."""
    data.require("cox", ("exact", "right"), instead="Use `aft` or `parametric_ph`, which can.")
    robust = data.has("cluster") if robust is None else robust
    _check_combination(robust, interval, bool(times) and not predict)
    design = build_design(data, formula)
    data = design.data
    stratum, strata = data.labels("strata") if data.has("strata") else (None, None)
    cluster = data.labels("cluster")[0] if robust and data.has("cluster") else None
    count = data.count if data.has("count") else None
    rows = Rows(design.matrix, data.lower, data.exact, data.entry, count, design.offset, stratum)
    subgroup_warnings: list[ResultWarning] = []
    refits = {}
    if subgroups:
        refits["subgroups"] = Subgroups(design, rows, cluster, ties, robust, level, interval).table(
            subgroups, subgroup_warnings
        )
    rows, order, edges = sort_rows(rows)
    # Only the sorted copy of the matrix is needed from here on.
    design = replace(design, matrix=np.empty((0, len(design.columns))))
    sets = lay_out(rows, order, edges)
    del rows

    fit = fit_cox(sets, ties)
    units = Units.of(fit, cluster)
    covariance = robust_covariance(fit, units) if robust else fit.covariance
    tests = global_tests(fit, covariance, units if robust else None)
    baseline_table, baseline_summary = baseline(fit, design.columns, strata)
    coefficients = {"term": pd.array(design.columns, dtype="str")}
    coefficients |= coefficient_columns(fit, covariance, level, interval)
    if robust:
        coefficients["model_std_error"] = fit.std_error(fit.covariance)
    term_tests = [(term, wald_test_of(fit, covariance, columns)) for term, columns in design.terms.items()]
    result = CoxResult(
        summary={
            **_summary(fit, units if robust else None, interval),
            **baseline_summary,
            "references": design.references,
        },
        tables={
            "coefficients": pd.DataFrame(coefficients),
            "tests": tests,
            "terms": tests_table("term", term_tests),
            "baseline": baseline_table,
            **refits,
        },
        warnings=[*data.warnings, *fit_warnings(fit, design), *subgroup_warnings],
        _fit=fit,
        _design=design,
        _covariance=covariance,
        _strata=strata,
        _level=level,
        _conf_type=conf_type,
    )
    if cluster is not None:
        result.warnings += _cluster_warnings(fit, units)
    if diagnostics:
        _add_diagnostics(result, fit, design, units, ph_transform, normal_point(level))
    if predict:
        result.tables["predictions"] = result.predict(predict, times or None)
        result.warnings += _extrapolation_warnings(design, predict)
    return result


def _check_combination(robust: bool, interval: str, idle_times: bool) -> None:
    if robust and interval == "profile":
        raise InputError(
            "cox: `interval: profile` assumes independent rows, so it cannot go with robust errors. "
            "Use `interval: wald`, or `robust: false`."
        )
    if idle_times:
        raise InputError("cox: `times` are those of the predicted curves. Give the covariates in `predict`.")


def _summary(fit: Fit, units: Units | None, interval: str) -> dict[str, Any]:
    layout, df = fit.sets.layout, int((~fit.aliased).sum())
    clustered = units is not None and units.cluster is not None
    return {
        "n": int(layout.count.sum()),
        "events": int(layout.events.sum()),
        "loglik": fit.loglik,
        "null_loglik": fit.null.loglik,
        "df": df,
        "aic": 2 * (df - fit.loglik),
        "ties": fit.likelihood.ties,
        "errors": "model" if units is None else "cluster" if clustered else "robust",
        "interval": interval,
        "strata": len(fit.sets.centre),
        **({"clusters": units.size} if units and clustered else {}),
        "converged": bool(len(layout.events) and (fit.determined | fit.aliased).all()),
        "iterations": fit.iterations,
    }


def _add_diagnostics(
    result: CoxResult, fit: Fit, design: Design, units: Units, transform: str, z: float
) -> None:
    sets, tables = fit.sets, result.tables
    martingale, deviance = martingale_and_deviance(fit)
    predictor = linear_predictor(fit)
    uncentred = predictor + (sets.centre @ (fit.beta / fit.scale))[sets.stratum]
    per_row = {"linear_predictor": uncentred, "martingale": martingale, "deviance": deviance}
    tables["residuals"] = pd.DataFrame(
        {"line": design.data.line} | {name: sets.unsorted(values) for name, values in per_row.items()},
        copy=False,
    )
    tables["martingale"] = _against_covariates(fit, design, martingale)
    del per_row, uncentred, martingale, deviance
    share, std_error = concordance(sets.layout, predictor, units)
    result.summary |= {"concordance": share, "concordance_std_error": std_error}
    if fit.determined.any():
        clock = transformed_times(design.data, sets.event_times, transform)
        tables["ph_test"] = trend_tests(fit, design, clock)
        tables |= schoenfeld_tables(fit, design, clock, z)
        overall = {f"ph_{name}": tables["ph_test"][name].iloc[-1] for name in ("statistic", "df", "p_value")}
        result.summary |= {"ph_transform": transform, **overall}


def _against_covariates(fit: Fit, design: Design, martingale: FloatArray) -> pd.DataFrame:
    """The martingale residuals of rows spread evenly over time, beside each continuous column."""
    sets = fit.sets
    shown = evenly_spread(len(martingale))
    values = sets.layout.x[shown] * fit.scale + sets.centre[sets.stratum[shown]]
    # Centring and scaling leave rounding error, which must not pass for further values.
    continuous = (np.diff(np.sort(values / fit.scale, axis=0), axis=0) > 1e-9).sum(axis=0) + 1 >= _CONTINUOUS
    columns = np.flatnonzero(continuous & ~fit.aliased)
    return pd.DataFrame(
        {
            "term": pd.array(design.columns, dtype="str").take(columns.repeat(len(shown))),
            "value": values[:, columns].T.ravel(),
            "residual": np.tile(martingale[shown], len(columns)),
        }
    )


def _cluster_warnings(fit: Fit, units: Units) -> list[ResultWarning]:
    if units.size > fit.determined.sum() + 1:
        return []
    message = (
        f"There {'is' if units.size == 1 else 'are'} only {counted(units.size, 'cluster')} for "
        f"{counted(fit.determined.sum(), 'coefficient')}, so robust errors are too small or do not exist. "
        "Give that column as `strata`, with `cluster: null`."
    )
    return [ResultWarning("few_clusters", message)]


def _extrapolation_warnings(design: Design, rows: Sequence[dict[str, Any]]) -> list[ResultWarning]:
    return [
        ResultWarning(
            "extrapolated",
            f"In row {listing((np.flatnonzero(beyond) + 1).tolist())} of `predict`, {name} lies outside "
            "the range of the data. Those curves rest on the form of the model alone.",
        )
        for name, beyond in design.recipe.outside(pd.DataFrame(rows)).items()
        if beyond.any()
    ]
