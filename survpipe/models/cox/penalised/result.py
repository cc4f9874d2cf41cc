"""The result of a Cox fit with an elastic net."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import InputError, listing
from survpipe.core.result import ResultWarning
from survpipe.formulas.columns import dependent_columns
from survpipe.formulas.design import Design, build_design
from survpipe.formulas.terms import find_term
from survpipe.inference.tables import coefficient_table
from survpipe.inference.wald import wald
from survpipe.models.cox.baseline import baseline
from survpipe.models.cox.checks.residuals import linear_predictor
from survpipe.models.cox.diagnosis import fit_warnings
from survpipe.models.cox.fit import CoxFit
from survpipe.models.cox.likelihood import PartialLikelihood
from survpipe.models.cox.options import ElasticNet, Plan
from survpipe.models.cox.parts import add_concordance, add_residuals, independent_units, rows_of, summary_of
from survpipe.models.cox.penalised.cross_validation import cross_validate, deviance, held_out
from survpipe.models.cox.penalised.model import NO_ERRORS, NetModel
from survpipe.models.cox.penalised.net import Net
from survpipe.models.cox.result import OF_EVENTS, CoxResult
from survpipe.models.cox.risk_sets import Rows, arrange
from survpipe.observations.data import Observations

# A path to cross-validate ends once the deviance is all but explained, or some steps have added next to none.
_SATURATED = 0.99
_LEVELLED, _LEVELLED_OVER = 1e-3, 5
_PREDICTOR = "linear_predictor"


def net_result(data: Observations, plan: Plan, penalty: ElasticNet) -> tuple[CoxResult, Design]:
    design = build_design(data, plan.formula)
    data, (rows, split), penalised = design.data, rows_of(design), _penalised(design, penalty)
    net = Net(rows, plan.ties, penalty.l1_ratio, penalised)
    path, along = _path(net, plan.ties, penalty.strength)
    choice: dict[str, Any] = {}
    chosen = len(path) - 1 if penalty.strength in path["strength"].to_numpy() else None
    if penalty.strength is None and len(path):
        strengths, folds = path["strength"].to_numpy(), held_out(data, penalty)
        path["cv_deviance"], path["cv_std_error"], count = cross_validate(
            rows, plan.ties, penalty.l1_ratio, penalised, strengths, folds
        )
        chosen, choice = _choose(path, penalty.choose, count)
    strength = (penalty.strength or np.nan) if chosen is None else path["strength"].iloc[chosen]
    solved = chosen is not None and net.solve(strength, along[chosen])
    estimate = net.coefficients if solved else np.full(len(penalised), np.nan)

    fit = _as_one_column(rows, np.nan_to_num(estimate), plan.ties, solved)
    design = replace(design, matrix=design.matrix[:0].copy())
    alone = replace(design, columns=[_PREDICTOR], terms={})
    baseline_table, baseline_summary = baseline(fit, alone.columns, list(split.labels) or None)
    if not solved:
        baseline_table["cumulative_hazard"] = np.nan
    result = CoxResult(
        summary={
            **summary_of(fit, data, net.null_loglik, None, "none"),
            "df": np.count_nonzero(estimate) if solved else np.nan,
            "aic": np.nan,
            "errors": "none",
            "converged": solved,
            "iterations": net.steps,
            "penalty": "elastic_net",
            "strength": strength,
            "l1_ratio": penalty.l1_ratio,
            **choice,
            "note": NO_ERRORS,
            **baseline_summary,
            "references": design.references,
        },
        tables={
            "coefficients": coefficient_table(
                design.columns, wald(estimate, estimate * np.nan, plan.limits), "hazard_ratio"
            ).assign(standardised=estimate * net.spread),
            "path": path,
            "path_coefficients": _long(design, path, along, net.spread),
            "baseline": baseline_table,
        },
        warnings=[
            *data.warnings,
            *(
                _warnings(net, design, penalty, strength, solved)
                if data.events
                else fit_warnings(fit, design)
            ),
        ],
        _model=partial(
            NetModel.of,
            fit,
            fit.inference(plan.limits),
            alone,
            split,
            plan.conf_type,
            robust=False,
            coefficients=estimate,
        ),
        _fitted=(fit, alone),
        _residuals=OF_EVENTS if solved else (),
    )
    if plan.diagnostics and solved:
        add_residuals(result, fit, alone)
        del result.tables["martingale"]
        add_concordance(
            result, fit, linear_predictor(fit), fit.units(independent_units(data, clustered=True))
        )
        # It is measured on the rows that chose the terms, and an error would not allow for that.
        result.summary["concordance_std_error"] = np.nan
    return result, design


def _penalised(design: Design, penalty: ElasticNet) -> BoolArray:
    penalised = np.ones(len(design.columns), dtype=bool)
    for name in penalty.unpenalised:
        penalised[design.terms[find_term(design.formula, name, "penalty.unpenalised")]] = False
    if not penalised.any():
        raise InputError("cox: the formula has no term for the elastic net to shrink. Leave `penalty` out.")
    return penalised


def _path(net: Net, ties: str, last: float | None) -> tuple[pd.DataFrame, FloatArray]:
    """Down to the strength `last`, or else until nothing more is to be had. Also gives the coefficients."""
    strengths = net.strengths()
    if last is not None and len(strengths):
        strengths = np.append(strengths[strengths > last * (1 + 1e-6)], last)
    null, along, explained = deviance(net.sets, ties, net.null_loglik), [], []
    for coefficients in net.path(strengths):
        along.append(coefficients)
        explained.append(2 * (net.loglik - net.null_loglik) / null if null > 0 else 0.0)
        gains = np.array(explained) - explained[0]
        levelled = len(gains) >= _LEVELLED_OVER and gains[-1] - gains[-_LEVELLED_OVER] < _LEVELLED * gains[-1]
        if last is None and (levelled or explained[-1] > _SATURATED):
            break
    matrix = np.reshape(along, (len(along), len(net.spread)))
    table = {"strength": strengths[: len(along)], "nonzero": np.count_nonzero(matrix, axis=1)}
    return pd.DataFrame({**table, "deviance_explained": np.array(explained)}), matrix


def _choose(path: pd.DataFrame, rule: str, folds: int) -> tuple[int | None, dict[str, Any]]:
    mean, error = path["cv_deviance"].to_numpy(), path["cv_std_error"].to_numpy()
    if np.isnan(mean).all():
        return None, {}
    best = int(np.nanargmin(mean))
    places = {"minimum": best, "one_standard_error": int(np.argmax(mean <= mean[best] + error[best]))}
    strengths = {f"strength_{name}": path["strength"].iloc[place] for name, place in places.items()}
    return places[rule], {"folds": folds, **strengths}


def _as_one_column(rows: Rows, coefficients: FloatArray, ties: str, solved: bool) -> CoxFit:
    """The Cox fit whose column is the linear predictor, with a coefficient of 1."""
    sets = arrange(rows._replace(x=(rows.x * coefficients).sum(axis=1, keepdims=True)))
    likelihood, beta, no = PartialLikelihood(sets, ties), sets.scale[0], np.zeros(1, dtype=bool)
    at = likelihood.at(beta)
    loglik, unknown = float(at.loglik) if solved else np.nan, np.full((1, 1), np.nan)
    return CoxFit(sets, likelihood, at, beta, loglik, 0, unknown, np.zeros((1, 0)), no, no | (not solved), no)


def _long(design: Design, path: pd.DataFrame, along: FloatArray, spread: FloatArray) -> pd.DataFrame:
    """The columns that ever leave zero."""
    entered = np.flatnonzero(along.any(axis=0))
    return pd.DataFrame(
        {
            "term": pd.array(design.columns, dtype="str").take(entered.repeat(len(path))),
            "strength": np.tile(path["strength"], len(entered)),
            "estimate": along[:, entered].T.ravel(),
            "standardised": (along * spread)[:, entered].T.ravel(),
        }
    )


def _warnings(
    net: Net, design: Design, penalty: ElasticNet, strength: float, solved: bool
) -> Iterator[ResultWarning]:
    names = np.array(design.columns, dtype=object)
    if not solved:
        remedy = (
            "check that the `unpenalised` terms have finite estimates alone"
            if penalty.unpenalised
            else "give a greater `strength`"
        )
        yield ResultWarning(
            "not_converged",
            f"The elastic net did not converge, so it has no estimates. Look for outliers, or {remedy}.",
        )
        return
    for name in names[~net.varies]:
        cause = (
            "is constant within each stratum"
            if net.sets.user_strata > 1
            else "is the same in every row at risk"
        )
        yield ResultWarning(
            "collinear", f"{name} {cause}, so its 0 is no estimate. Take it out of the formula.", name
        )
    if penalty.l1_ratio == 1:
        columns, products = net.tied_for_entry(strength)
        if len(repeats := names[columns[dependent_columns(products) & net.varies[columns]]]):
            message = (
                f"Other columns add up to {listing(list(repeats))}, so a lasso may share the effect among "
                "them in any way. Take out what is repeated, or give an `l1_ratio` below 1."
            )
            yield ResultWarning("collinear", message, repeats[0] if len(repeats) == 1 else None)
    if penalty.strength is not None and (
        idle := [
            key
            for key in ("folds", "seed", "choose")
            if getattr(penalty, key) != ElasticNet.model_fields[key].default
        ]
    ):
        message = (
            f"`penalty` has a `strength`, so nothing is cross-validated, and {listing(idle)} can be left out."
        )
        yield ResultWarning("option_ignored", message)
