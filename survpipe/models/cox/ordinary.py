"""The result of a Cox fit whose coefficients are all its parameters, with or without Firth's correction."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from survpipe.core.result import ResultWarning
from survpipe.formulas.design import Design, build_design
from survpipe.inference.tables import chi_square_table
from survpipe.inference.wald import normal_point
from survpipe.models.cox.baseline import baseline
from survpipe.models.cox.checks.proportional_hazards import add_proportionality
from survpipe.models.cox.checks.residuals import linear_predictor
from survpipe.models.cox.diagnosis import fit_warnings
from survpipe.models.cox.fit import fit_cox
from survpipe.models.cox.model import CoxModel
from survpipe.models.cox.options import Plan
from survpipe.models.cox.parts import (
    add_concordance,
    add_residuals,
    independent_units,
    null_point,
    rows_of,
    summary_of,
)
from survpipe.models.cox.penalised.firth import firth_summary, fit_firth
from survpipe.models.cox.period_tables import period_effects, period_tests, without_breaks
from survpipe.models.cox.periods import Breaks, Periods
from survpipe.models.cox.result import OF_EVENTS, RESIDUALS, CoxResult
from survpipe.models.cox.risk_sets import lay_out, sort_rows
from survpipe.models.cox.subgroups import Subgroups, term_to_follow
from survpipe.models.cox.tables import global_tests, hazard_ratios, wald_tests
from survpipe.observations.cautions.outcome import split_by_outcome
from survpipe.observations.data import Observations

_FEW_CLUSTERS = "Give that column as `strata`, with `cluster: null`."


def ordinary_result(
    data: Observations,
    plan: Plan,
    *,
    robust: bool,
    firth: bool,
    breaks: Breaks,
    subgroups: Sequence[str],
    subgroup_term: str | None,
) -> tuple[CoxResult, Design]:
    limits, estimator = plan.limits, partial(fit_firth if firth else fit_cox, ties=plan.ties)
    if robust:
        limits.require_wald("robust: false")
    design = build_design(data, plan.formula)
    data, (rows, split) = design.data, rows_of(design)
    cluster = independent_units(data, robust)
    subgroup_warnings: list[ResultWarning] = []
    refits = {}
    if subgroups:
        term = term_to_follow(plan.formula, subgroup_term)
        refits = Subgroups(design, rows, cluster, estimator, robust, limits, term).tables(
            subgroups, subgroup_warnings
        )
    cuts = Periods.of(design, breaks) if breaks else None
    rows_of_model, order, edges = sort_rows(rows, cuts)
    # A likelihood ratio needs independent rows, and Firth's penalty differs between the two models.
    steady = {} if robust or firth else without_breaks(design, rows, breaks, plan.ties)
    del rows
    # Only the sorted copy of the matrix is needed from here on.
    plain = replace(design, matrix=np.empty((0, len(design.columns))))
    design = cuts.widen(plain) if cuts else plain
    sets = lay_out(rows_of_model, order, edges, periods=cuts)
    del rows_of_model

    fit = estimator(sets)
    units = fit.units(cluster)
    robust_units = units if robust else None
    inference, null = fit.inference(limits, robust_units), null_point(fit, design.columns, plan.null_values)
    tests, null_loglik = global_tests(fit, inference, null, robust_units)
    coefficients = hazard_ratios(fit, inference, design.columns)
    if robust:
        coefficients["model_std_error"] = fit.std_error
    term_tests = zip(design.terms, wald_tests(fit, inference, null, design.terms.values()), strict=True)
    baseline_table, baseline_summary = baseline(fit, design.columns, list(split.labels) or None)
    result = CoxResult(
        summary={
            **summary_of(fit, data, null_loglik, robust_units, limits.interval),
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
        _model=partial(CoxModel.of, fit, inference, design, split, plan.conf_type, robust),
        _fitted=(fit, design),
        _residuals=OF_EVENTS if plan.ties == "exact" else RESIDUALS,
    )
    if firth:
        result.summary |= firth_summary(fit)
    if cuts:
        result.tables["periods"] = period_effects(cuts, plain, coefficients)
        result.tables["period_tests"] = period_tests(fit, inference, cuts, plain, steady)
    if plan.diagnostics:
        add_residuals(result, fit, plain)
        add_concordance(result, fit, linear_predictor(fit), units)
        # With clusters alone the test is the model's, as in R. With weights that would depend on their unit.
        weighted = robust and units.weight is not None
        errors = coefficients["std_error"].to_numpy() if weighted else fit.std_error
        margins = normal_point(limits.level) * errors
        add_proportionality(result, fit, design, plan.ph_transform, margins, units if weighted else None)
    return result, design
