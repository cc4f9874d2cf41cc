"""The result of a Cox fit with a gamma frailty."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.estimates import Found
from survpipe.core.result import Result, ResultWarning
from survpipe.formulas.design import Design, build_design
from survpipe.inference.hypotheses import likelihood_ratio_test
from survpipe.inference.tables import chi_square_table, coefficient_table
from survpipe.inference.wald import Limits, normal_point
from survpipe.models.cox.baseline import baseline
from survpipe.models.cox.checks.proportional_hazards import add_proportionality
from survpipe.models.cox.checks.residuals import linear_predictor
from survpipe.models.cox.diagnosis import fit_warnings
from survpipe.models.cox.frailty.fit import FrailtyFit, fit_frailty
from survpipe.models.cox.frailty.model import VARIANCE, FrailtyModel
from survpipe.models.cox.options import Plan
from survpipe.models.cox.parts import add_concordance, add_residuals, null_point, rows_of, summary_of
from survpipe.models.cox.result import OF_EVENTS, CoxResult
from survpipe.models.cox.risk_sets import Rows, arrange
from survpipe.observations.data import Observations
from survpipe.observations.subjects import has_recurrences

_VARIANCE_KEYS = (
    VARIANCE,
    *(f"{VARIANCE}_{part}" for part in ("std_error", "lower", "upper")),
    "frailty_p_value",
)
_FEWEST_CLUSTERS = 5


def frailty_variance(result: Result, everyone: str) -> Found:
    """Its row in `estimates()`."""
    if VARIANCE in result.summary:
        yield (everyone, VARIANCE), np.array([result.summary[key] for key in _VARIANCE_KEYS], float)


def frailty_result(data: Observations, plan: Plan) -> tuple[CoxResult, Design]:
    design = build_design(data, plan.formula)
    data, (rows, split) = design.data, rows_of(design)
    cluster, names = _clusters(data, rows)
    sets, design = arrange(rows), replace(design, matrix=design.matrix[:0].copy())
    del rows
    fit = fit_frailty(sets, plan.ties, cluster[sets.order])
    conditional, limits, inference = fit.conditional, plan.limits, fit.inference(plan.limits)
    matrix = np.pad(conditional.coefficients, ((0, 0), (0, 1)))
    coefficients = coefficient_table(design.columns, inference.estimates(matrix), "hazard_ratio")
    coefficients["fixed_variance_std_error"] = fit.errors_at_fixed_variance()
    null, free = null_point(conditional, design.columns, plan.null_values), ~conditional.aliased
    subsets = [
        [column for column in own if free[column]] for own in (range(len(free)), *design.terms.values())
    ]
    wald, *term_tests = inference.wald_tests(matrix, null, subsets)
    null_loglik = fit.loglik_at(null * conditional.scale) if wald.df else fit.loglik
    tests = {"likelihood_ratio": likelihood_ratio_test(fit.loglik, null_loglik, wald.df), "wald": wald}
    baseline_table, baseline_summary = baseline(conditional, design.columns, list(split.labels) or None)
    test = fit.variance_test()
    result = CoxResult(
        summary={
            **summary_of(conditional, data, null_loglik, None, limits.interval),
            "loglik": fit.loglik,
            "aic": 2 * (wald.df + 1 - fit.loglik),
            "converged": fit.point is not None and bool(conditional.determined[free].all()),
            "iterations": fit.joint.iterations[0],
            "frailty": "gamma",
            "clusters": len(names),
            **dict(zip(_VARIANCE_KEYS, (*fit.variance_estimates(limits), test.p_value), strict=True)),
            "frailty_statistic": test.statistic,
            **baseline_summary,
            "references": design.references,
        },
        tables={
            "coefficients": coefficients,
            "tests": chi_square_table(["test"], tests.items()),
            "terms": chi_square_table(["term"], zip(design.terms, term_tests, strict=True)),
            "baseline": baseline_table,
            "frailties": _frailties(fit, data, cluster, names, limits),
        },
        warnings=[*data.warnings, *fit_warnings(conditional, design), *_warnings(fit, data)],
        _model=partial(
            FrailtyModel.of,
            conditional,
            conditional.inference(limits),
            design,
            split,
            plan.conf_type,
            robust=False,
            joint=inference.with_wald(),
            clusters=fit.point.information if fit.point else None,
            drift=fit.point.drift if fit.point else np.zeros((len(free) + 1, 0)),
        ),
        _fitted=(conditional, design),
        _residuals=OF_EVENTS,
    )
    if plan.diagnostics and fit.point is not None:
        add_residuals(result, conditional, design)
        # Frailties are estimated from the very outcomes that they would rank.
        predictor = linear_predictor(replace(conditional, sets=sets))
        add_concordance(result, conditional, predictor, conditional.units(cluster))
        margins = normal_point(limits.level) * conditional.std_error
        add_proportionality(result, conditional, design, plan.ph_transform, margins, explained=fit.explained)
    return result, design


def _clusters(data: Observations, rows: Rows) -> tuple[IntArray, list[str]]:
    role = "cluster" if data.has("cluster") else "id"
    cluster, names = data.labels(role)
    stratum = np.zeros(len(cluster), np.int64) if rows.stratum is None else rows.stratum
    one_of_each = np.zeros(stratum.max() + 1, np.int64)
    one_of_each[stratum] = cluster
    if (cluster == one_of_each[stratum]).all():
        where = " within each stratum" if stratum.any() else ""
        raise InputError(
            f"{data.account.source}: `frailty` compares the clusters of {data.roles[role]}, but there is "
            f"only one{where}. Leave out `frailty`{', or those `strata`' if where else ''}."
        )
    return cluster, names


def _frailties(
    fit: FrailtyFit, data: Observations, cluster: IntArray, names: list[str], limits: Limits
) -> pd.DataFrame:
    """The mean and quantiles of each frailty given its cluster's events, as if the fit were the truth."""
    likelihood, variance = fit.joint.likelihood, fit.variance
    mean = expected = np.full(len(names), np.nan)
    if fit.point is not None:
        mean = np.exp(fit.point.log_frailty) if variance else np.ones(len(names))
        expected = np.bincount(likelihood.cluster, fit.point.information.curvature.expected) / mean
    events, position = np.unique(likelihood.events, return_inverse=True)
    shape = events + (1 / variance if variance else np.nan)
    ends: list[FloatArray] = [
        mean * (gammaincinv(shape, tail) / shape)[position] for tail in (limits.tail, 1 - limits.tail)
    ]
    low, high = limits.keep(*ends)
    return pd.DataFrame(
        {
            "cluster": pd.array(names, dtype="str"),
            "rows": np.bincount(cluster, data.count).astype(np.int64),
            "events": likelihood.events.astype(np.int64),
            "expected": expected,
            "frailty": mean,
            "low": low,
            "high": high,
        }
    )


def _warnings(fit: FrailtyFit, data: Observations) -> Iterator[ResultWarning]:
    events = fit.joint.likelihood.events
    if fit.point is None:
        if events.any():
            message = "The frailty's variance could not be estimated. Fit the model without `frailty` first."
            yield ResultWarning("not_converged", message, VARIANCE)
        return
    if fit.variance == 0:
        message = (
            "The frailty's variance is estimated as zero: the clusters differ no more than chance explains. "
            "The coefficients and their errors are those of independent rows. The upper limit says how large "
            "a variance the data allow."
        )
        yield ResultWarning("zero_variance", message, VARIANCE)
    elif events.max() <= 1:
        message = (
            "No cluster has two events, so the frailty's variance rests on little but the assumption of "
            "proportional hazards, and an effect that wanes would look the same. Check `cluster`."
        )
        yield ResultWarning("few_events", message, VARIANCE)
    if len(events) < _FEWEST_CLUSTERS:
        message = (
            f"There are only {len(events)} clusters, so the frailty's variance tends to be too small, and "
            "so do the errors of terms that are constant within clusters. Give the column as `strata`."
        )
        yield ResultWarning("few_clusters", message, VARIANCE)
    if data.has("id") and len(events) < data.subjects and has_recurrences(data):
        message = (
            f"Some subjects have several events, and the frailty of {data.roles['cluster']} does not allow "
            f"for it, so errors can be too small. Set `cluster: {data.roles['id']}`, or leave out `frailty`."
        )
        yield ResultWarning("repeated_subjects", message)
