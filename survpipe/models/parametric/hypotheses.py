"""Tests of stated parameter values, and of parameters that groups might share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.families import Family
from survpipe.likelihood.hypotheses import ChiSquare, chi_square, likelihood_ratio_test, score_test, wald_test
from survpipe.likelihood.newton import Derivatives, invert_information, maximise
from survpipe.likelihood.solve import solve
from survpipe.models.parametric.fit import GroupFit, fit_rows
from survpipe.observations.data import Observations

_MOST_GROUPS_WITH_CLUSTERS = 100


def stated_constraints(
    family: Family, null_values: Mapping[str, float], fixed: Mapping[int, float]
) -> tuple[FloatArray, FloatArray]:
    matrix, values = family.constraints(null_values)
    free = [position for position in range(family.size) if position not in fixed]
    if not free or np.linalg.matrix_rank(matrix[:, free]) < len(values):
        raise InputError(
            "parametric.null_values: a parameter that is assumed cannot also be tested. Leave it out."
        )
    return matrix, values


def tests_of_values(fitted: GroupFit, null_values: Mapping[str, float]) -> dict[str, Any]:
    """The Wald test is on the working scale, so that of a positive parameter is of its log."""
    matrix, values = stated_constraints(fitted.family, null_values, fitted.fixed)
    hypothesis = ", ".join(f"{name} = {value:.15g}" for name, value in null_values.items())
    fit = fitted.fit
    wald = wald_test(matrix @ fit.estimate[0] - values, matrix @ fit.covariance[0] @ matrix.T)
    return _three_tests(hypothesis, [fitted], [_constrained(fitted, matrix, values)], wald)


def tests_across_groups(fits: Sequence[GroupFit], data: Observations) -> list[dict[str, Any]]:
    """That all groups have one distribution, and that they differ only in location."""
    family, free = fits[0].family, fits[0].fit.free
    pooled = fit_rows(family, data, fits[0].fixed).estimate[0]
    tests = [_three_tests("same distribution", fits, [pooled] * len(fits), _wald_across(fits, data, free))]
    shape = free & (np.arange(family.size) > 0)
    if shape.any() and not (family.name == "threshold_weibull" and free[2]):
        nulls = _with_common(fits, shape)
        tests.append(_three_tests("same shape", fits, nulls, _wald_across(fits, data, shape)))
    return tests


def _three_tests(
    hypothesis: str, fits: Sequence[GroupFit], nulls: Sequence[FloatArray], wald: ChiSquare
) -> dict[str, Any]:
    ratio = score = chi_square(np.nan, wald.df)
    # Both rest on a likelihood that treats rows as independent.
    if not fits[0].data.has("cluster"):
        at = [each.derivatives(theta) for each, theta in zip(fits, nulls, strict=True)]
        ratio = likelihood_ratio_test(
            sum(each.loglik for each in fits), sum(part.loglik for part in at), wald.df
        )
        score = chi_square(
            sum(score_test(part.score, part.information, wald.df).statistic for part in at), wald.df
        )
    statistic, df, p_value = (np.array(column) for column in zip(ratio, wald, score, strict=True))
    return {
        "hypothesis": np.full(3, hypothesis),
        "test": np.array(["likelihood_ratio", "wald", "score"]),
        "statistic": statistic,
        "df": df,
        "p_value": p_value,
    }


def _constrained(fitted: GroupFit, matrix: FloatArray, values: FloatArray) -> FloatArray:
    """The maximum where `matrix @ theta == values`, or NaN."""
    likelihood, size = fitted.fit.likelihood, fitted.family.size
    matrix = np.vstack([matrix, np.eye(size)[list(fitted.fixed)]])
    values = np.append(values, list(fitted.fixed.values()))
    if len(values) == size:
        return np.linalg.solve(matrix, values).astype(np.float64)
    if not fitted.converged:
        return np.full(size, np.nan)
    on_standard = matrix @ likelihood.axes[0]
    directions = np.linalg.svd(on_standard / np.abs(on_standard).max(axis=1, keepdims=True))[2][len(values) :]
    # Far from the estimate the likelihood may underflow, so the hypothesis is approached in stages.
    theta, gap = fitted.fit.estimate, values - matrix @ fitted.fit.estimate[0]
    step = np.linalg.lstsq(on_standard, gap)[0]
    stages = int(np.clip(np.ceil(2 * np.abs(step).max()), 1, 40))
    for _ in range(stages):
        base = likelihood.to_standard(theta) + step / stages

        def along(v: FloatArray, problems: IntArray, base: FloatArray = base) -> Derivatives:
            at = likelihood.standard(base + v @ directions, problems)
            return Derivatives(at.loglik, at.score @ directions.T, directions @ at.information @ directions.T)

        top = maximise(along, np.zeros((1, len(directions))), max_iterations=40)
        if not top.converged[0]:
            return np.full(size, np.nan)
        theta = likelihood.to_estimate(base + top.estimate @ directions)
    return theta[0]


def _with_common(fits: Sequence[GroupFit], shared: np.ndarray) -> list[FloatArray]:
    """Each group's maximum when the `shared` parameters are common to all, at a cost linear in groups."""
    estimates = np.array([each.fit.estimate[0] for each in fits])
    if np.isnan(estimates).any():
        return list(estimates * np.nan)
    centre = np.median(estimates, axis=0)[shared]
    unit = np.diagonal(fits[0].fit.likelihood.axes[0])[shared]

    def given(v: FloatArray) -> list[FloatArray]:
        common = dict(zip(np.flatnonzero(shared).tolist(), centre + unit * v, strict=True))
        return [solve(each.fit.likelihood, each.fixed | common).estimate for each in fits]

    def profile(v: FloatArray, _: IntArray) -> Derivatives:
        at = [each.fit.likelihood.derivatives(theta) for each, theta in zip(fits, given(v[0]), strict=True)]
        loglik, score, information = (np.concatenate(parts) for parts in zip(*at, strict=True))
        information -= information[:, :, :1] * information[:, :1, :] / information[:, :1, :1]
        curvature = information.sum(axis=0)[np.ix_(shared, shared)] * np.outer(unit, unit)
        return Derivatives(loglik.sum()[None], (score.sum(axis=0)[shared] * unit)[None], curvature[None])

    top = maximise(profile, np.zeros((1, len(unit))), max_iterations=30)
    return [np.where(top.converged[0], theta[0], np.nan) for theta in given(top.estimate[0])]


def _wald_across(fits: Sequence[GroupFit], data: Observations, compared: np.ndarray) -> ChiSquare:
    estimates = np.array([each.fit.estimate[0, compared] for each in fits])
    df = estimates[1:].size
    if data.has("cluster"):
        if len(fits) > _MOST_GROUPS_WITH_CLUSTERS or not all(each.converged for each in fits):
            return chi_square(np.nan, df)
        # Groups may share clusters, so their estimates are correlated.
        influence = [_influence(each)[:, compared[each.fit.free]] for each in fits]
        contrasts = np.hstack([other - influence[0] for other in influence[1:]])
        return wald_test((estimates[1:] - estimates[0]).ravel(), contrasts.T @ contrasts)
    precision = invert_information(
        np.array([each.fit.covariance[0][np.ix_(compared, compared)] for each in fits])
    )
    apart = estimates - estimates[0]
    apart -= invert_information(precision.sum(axis=0)) @ np.einsum("gij,gj->i", precision, apart)
    return chi_square(np.einsum("gi,gij,gj->", apart, precision, apart), df)


def _influence(fitted: GroupFit) -> FloatArray:
    """How far each cluster of the whole dataset moves this group's free parameters."""
    fit, clusters = fitted.fit, fitted.data.frame["cluster"].array
    scores = fit.likelihood.row_scores(fit.estimate)[0][:, fit.free] * fitted.data.count[:, None]
    totals = np.column_stack(
        [np.bincount(clusters.codes, score, len(clusters.categories)) for score in scores.T]
    )
    return totals @ invert_information(fitted.derivatives(fit.estimate[0]).information)
