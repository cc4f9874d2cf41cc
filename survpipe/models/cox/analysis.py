"""Cox's proportional hazards model, from observations to a result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, listing
from survpipe.core.estimates import Points, main_terms, summary_tests
from survpipe.core.options import (
    Finite,
    Formula,
    Interval,
    Level,
    NullCoefficients,
    Predict,
    Sides,
    Times,
    increasing_breaks,
)
from survpipe.core.result import ResultWarning
from survpipe.fits.rows import Split, extrapolation_warnings
from survpipe.formulas.design import Design, build_design
from survpipe.formulas.recipe import as_frame
from survpipe.inference.hypotheses import null_coefficients
from survpipe.inference.sandwich import Units
from survpipe.inference.tables import chi_square_table
from survpipe.inference.wald import Limits, normal_point
from survpipe.models.cox.baseline import baseline
from survpipe.models.cox.batch import batched_cox
from survpipe.models.cox.concordance import concordance
from survpipe.models.cox.diagnosis import fit_warnings
from survpipe.models.cox.fit import CoxFit, fit_cox
from survpipe.models.cox.model import CoxModel
from survpipe.models.cox.period_tables import behind_all_effects, period_effects, period_tests, without_breaks
from survpipe.models.cox.periods import MOST_BREAKS, Periods, breaks_by_term
from survpipe.models.cox.proportional_hazards import (
    Transform,
    evenly_spread,
    schoenfeld_tables,
    transformed_times,
    trend_tests,
)
from survpipe.models.cox.residuals import linear_predictor, martingale_and_deviance
from survpipe.models.cox.result import CoxResult, profile_names
from survpipe.models.cox.risk_sets import Rows, lay_out, sort_rows
from survpipe.models.cox.subgroups import Subgroups, term_to_follow
from survpipe.models.cox.tables import global_tests, hazard_ratios, wald_tests
from survpipe.nonparametric.limits import ConfType
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.outcome import split_by_outcome
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED, Batched, Default, Options
from survpipe.observations.traits import group_formula

Ties = Annotated[Literal["efron", "breslow"], Field(description="The rule for events at the same time.")]
Robust = Annotated[
    bool | None,
    Field(
        description="Sandwich standard errors. By default, with a `cluster`, a `weight`, or an `id` that has "
        "several events."
    ),
]
Diagnostics = Annotated[
    bool, Field(description="Concordance, the proportional-hazards test, and the tables of residuals.")
]
SubgroupColumns = Annotated[
    Sequence[str], Field(description="Columns within whose levels one term's effect is estimated.")
]
SubgroupTerm = Annotated[
    str | None, Field(description="The term that `subgroups` follows, or its column. By default, the first.")
]
BreaksByTerm = Annotated[
    dict[str, Annotated[Sequence[Finite], increasing_breaks(MOST_BREAKS)]] | None,
    Field(description="Terms whose effect differs by period, each with its breaks: `{arm: [90, 365]}`."),
]

# A plot of residuals against a covariate needs this many distinct values to show a shape.
_CONTINUOUS = 3
_FEW_CLUSTERS = "Give that column as `strata`, with `cluster: null`."


def _check(data: Observations, options: Options) -> None:
    if breaks_by_term(options["formula"], options["periods"] or {}) and options["subgroups"]:
        raise InputError(
            "cox: `subgroups` shows one effect for all of follow-up, so it cannot go with `periods`. Give it "
            "an analysis of its own, or fit the periods within each subgroup with `for_each`."
        )
    for name in options["subgroups"]:
        data.source_column(name)
    if options["subgroups"]:
        term_to_follow(options["formula"], options["subgroup_term"])


def _by_default(data: Observations) -> Default | None:
    formula = group_formula(data)
    return None if formula is None else Default(4, "hazard_ratio", {"formula": formula})


def _idle(data: Observations, options: Options) -> dict[str, str]:
    idle = {}
    if not options["diagnostics"]:
        idle["ph_transform"] = "It serves the test of proportional hazards, which needs `diagnostics: true`."
    if options["robust"] is False:
        idle["cluster"] = "It serves robust errors, so leave out `robust: false`."
    if not options["subgroups"]:
        idle["subgroup_term"] = "It is estimated within the columns of `subgroups`, so name those."
    return idle


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `aft` or `parametric_ph`, which can.",
    uses=("strata", "cluster"),
    weighted=True,
    check=_check,
    idle=_idle,
    evidence=behind_all_effects,
    estimand="hazard_ratios",
    estimates=[main_terms, Points("predictions", option="times"), summary_tests],
    lean={"diagnostics": False},
    batched=Batched(batched_cox, ignores=("ph_transform", "conf_type")),
    by_default=_by_default,
    section="models.regression",
)
def cox(
    data: Observations,
    *,
    formula: Formula,
    ties: Ties = "efron",
    robust: Robust = None,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = True,
    ph_transform: Transform = "km",
    predict: Predict = (),
    times: Times = (),
    conf_type: ConfType = "log-log",
    subgroups: SubgroupColumns = (),
    subgroup_term: SubgroupTerm = None,
    periods: BreaksByTerm = None,
) -> CoxResult:
    """Cox's proportional hazards model, for exact and right-censored times with or without late entry."""
    robust = data.robust if robust is None else robust
    limits = Limits(level, sides, interval)
    if robust:
        limits.require_wald("robust: false")
    if times and not predict:
        raise InputError("cox: `times` are those of the predicted curves. Give the covariates in `predict`.")
    design = build_design(data, formula)
    data = design.data
    stratum, strata = data.labels("strata") if data.has("strata") else (None, None)
    cluster = _independent_units(data, robust)
    count = data.count if data.has("count") else None
    rows = Rows(design.matrix, data.lower, data.exact, data.entry, count, design.offset, stratum, data.weight)
    subgroup_warnings: list[ResultWarning] = []
    refits = {}
    if subgroups:
        term = term_to_follow(formula, subgroup_term)
        refits = Subgroups(design, rows, cluster, ties, robust, limits, term).tables(
            subgroups, subgroup_warnings
        )
    breaks = breaks_by_term(formula, periods or {})
    cuts = Periods.of(design, breaks) if breaks else None
    rows_of_model, order, edges = sort_rows(rows, cuts)
    # A likelihood ratio needs independent rows.
    steady = {} if robust else without_breaks(design, rows, breaks, ties)
    del rows
    # Only the sorted copy of the matrix is needed from here on.
    plain = replace(design, matrix=np.empty((0, len(design.columns))))
    design = cuts.widen(plain) if cuts else plain
    sets = lay_out(rows_of_model, order, edges, periods=cuts)
    del rows_of_model

    fit = fit_cox(sets, ties)
    units = fit.units(cluster)
    robust_units = units if robust else None
    inference = fit.inference(limits, robust_units)
    null, free = np.zeros(len(design.columns)), np.flatnonzero(~fit.aliased)
    null[free] = null_coefficients([design.columns[column] for column in free], null_values)
    tests, null_loglik = global_tests(fit, inference, null, robust_units)
    coefficients = hazard_ratios(fit, inference, design.columns)
    if robust:
        coefficients["model_std_error"] = fit.std_error
    term_tests = zip(design.terms, wald_tests(fit, inference, null, design.terms.values()), strict=True)
    baseline_table, baseline_summary = baseline(fit, design.columns, strata)
    split = Split("stratum", data.roles.get("strata", "strata"), strata or ())
    result = CoxResult(
        summary={
            **_summary(fit, data, null_loglik, robust_units, interval),
            **baseline_summary,
            "references": design.references,
        },
        tables={
            "coefficients": coefficients,
            "tests": tests,
            "terms": chi_square_table(["term"], term_tests),
            "baseline": baseline_table,
            **refits,
        },
        warnings=[
            *data.warnings,
            *fit_warnings(fit, design),
            *subgroup_warnings,
            *split_by_outcome(data, "subgroups", subgroups),
            # The baseline hazard counts as one parameter.
            *(units.warnings(fit.determined.sum() + 1, _FEW_CLUSTERS) if robust else []),
        ],
        _model=partial(CoxModel.of, fit, inference, design, split, conf_type, robust),
        _fitted=(fit, design),
    )
    if cuts:
        result.tables["periods"] = period_effects(cuts, plain, coefficients)
        result.tables["period_tests"] = period_tests(fit, inference, cuts, plain, steady)
    if diagnostics:
        _add_residuals(result, fit, plain)
        _add_diagnostics(result, fit, design, units, ph_transform, normal_point(level), robust)
    if predict:
        result.tables["predictions"], profiles = result.predict(predict, times or None), as_frame(predict)
        result.warnings += extrapolation_warnings(
            design.recipe, profiles, profile_names(profiles, design.recipe)
        )
        result.warnings += _unused_covariates(profiles, design)
    return result


def _unused_covariates(profiles: pd.DataFrame, design: Design) -> list[ResultWarning]:
    strata = ["stratum", design.data.roles["strata"]] if design.data.has("strata") else []
    known = {*design.variables, *design.data.columns_of("strata"), *strata}
    if not (unused := [name for name in profiles if name not in known]):
        return []
    message = (
        f"`predict` gives {listing(unused)}, which the model does not have, so it has no effect on the "
        "curves. Add it to the formula, or leave it out."
    )
    return [ResultWarning("option_ignored", message)]


def _independent_units(data: Observations, robust: bool) -> IntArray | None:
    """Each row's cluster or subject. Concordance needs the subjects also where errors are the model's."""
    if robust and data.has("cluster"):
        return data.labels("cluster")[0]
    return data.labels("id")[0] if data.has("id") and data.subjects < len(data) else None


def _summary(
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


def _add_residuals(result: CoxResult, fit: CoxFit, design: Design) -> None:
    """`design` has the formula's own columns. With periods, a row has no one linear predictor."""
    sets, per_row = fit.sets, {}
    if sets.periods is None:
        uncentred = linear_predictor(fit) + (sets.centre @ (fit.beta / fit.scale))[sets.stratum]
        per_row["linear_predictor"] = sets.unsorted(uncentred)
    per_row["martingale"], per_row["deviance"] = martingale_and_deviance(fit)
    result.tables["residuals"] = pd.DataFrame({"line": design.data.line, **per_row}, copy=False)
    result.tables["martingale"] = _against_covariates(fit, design, per_row["martingale"])


def _add_diagnostics(
    result: CoxResult, fit: CoxFit, design: Design, units: Units, transform: str, z: float, robust: bool
) -> None:
    sets, tables = fit.sets, result.tables
    share, std_error = concordance(sets.layout, linear_predictor(fit), units)
    result.summary |= {"concordance": share, "concordance_std_error": std_error}
    if fit.determined.any():
        clock = transformed_times(design.data, sets.event_times, transform)
        # With clusters alone the test is the model's, as in R. With weights that would depend on their unit.
        weighted = robust and units.weight is not None
        errors = tables["coefficients"]["std_error"].to_numpy() if weighted else fit.std_error
        tables["ph_test"] = trend_tests(fit, design, clock, units if weighted else None)
        tables |= schoenfeld_tables(fit, design, clock, z * errors)
        overall = {f"ph_{name}": tables["ph_test"][name].iloc[-1] for name in ("statistic", "df", "p_value")}
        result.summary |= {"ph_transform": transform, **overall}


def _against_covariates(fit: CoxFit, design: Design, martingale: FloatArray) -> pd.DataFrame:
    """The martingale residuals of rows spread evenly over time, beside each continuous column."""
    sets = fit.sets
    shown = sets.exits[evenly_spread(len(martingale))]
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
