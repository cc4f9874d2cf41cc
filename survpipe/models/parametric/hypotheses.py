"""Tests of stated parameter values, and of parameters that groups might share."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.families import Family, LocationScale
from survpipe.inference.hypotheses import (
    ChiSquare,
    chi_square,
    three_tests,
    wald_test,
)
from survpipe.inference.restricted import restricted_maximum
from survpipe.inference.tables import chi_square_table, describe_hypothesis
from survpipe.likelihood.newton import Derivatives, invert_information, maximise
from survpipe.likelihood.solve import solve
from survpipe.models.parametric.fit import GroupFit, fit_rows
from survpipe.observations.data import Observations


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


def tests_of_values(fits: Sequence[GroupFit], null_values: dict[str, float]) -> pd.DataFrame:
    """The Wald test is on the working scale, so that of a positive parameter is of its log."""
    matrix, values = stated_constraints(fits[0].family, null_values, fits[0].fixed)
    rows = []
    for each in fits:
        (wald,) = each.inference.wald_tests(matrix, values, [np.arange(len(values))])
        tests = _tests([each], [restricted_maximum(each.fit, matrix, values)[None]], wald)
        rows += [(each.group, describe_hypothesis(null_values), *test) for test in tests.items()]
    table = chi_square_table(["group", "hypothesis", "test"], rows)
    return table.drop(columns="group") if fits[0].group is None else table


def tests_across_groups(
    fits: Sequence[GroupFit], data: Observations, shared: FloatArray | None
) -> pd.DataFrame:
    """That all groups have one distribution, and that they differ only in location.

    `shared` is the groups' `shared_covariance`.
    """
    family, free = fits[0].family, fits[0].fit.free
    pooled = fit_rows(family, data, fits[0].fixed).estimate
    nulls = [np.broadcast_to(pooled, each.fit.estimate.shape) for each in fits]
    tests = {"same distribution": _tests(fits, nulls, _wald_across(fits, shared, free))}
    shape = free & (np.arange(family.size) > 0)
    if shape.any() and not (family.excess and free[-1]):
        tests["same shape"] = _tests(fits, _with_common(fits, shape), _wald_across(fits, shared, shape))
    rows = [(hypothesis, *test) for hypothesis, three in tests.items() for test in three.items()]
    return chi_square_table(["hypothesis", "test"], rows)


def _tests(fits: Sequence[GroupFit], nulls: Sequence[FloatArray], wald: ChiSquare) -> dict[str, ChiSquare]:
    if fits[0].data.robust:
        return three_tests(wald, np.nan, None)
    restricted = [each.derivatives(theta) for each, theta in zip(fits, nulls, strict=True)]
    return three_tests(wald, sum(each.loglik for each in fits), restricted)


def _with_common(fits: Sequence[GroupFit], shared: np.ndarray) -> list[FloatArray]:
    """Each group's maximum when the `shared` parameters are common to all, at a cost linear in groups."""
    latest = [each.fit.estimate for each in fits]
    if np.isnan(estimates := np.concatenate(latest)).any():
        return [theta * np.nan for theta in latest]
    centre = np.median(estimates, axis=0)[shared]
    unit = fits[0].fit.likelihood.unit[0, shared]

    def given(v: FloatArray) -> list[FloatArray]:
        common = dict(zip(np.flatnonzero(shared).tolist(), centre + unit * v, strict=True))
        latest[:] = [
            solve(each.fit.likelihood, each.fixed | common, _start(each, theta, common)).estimate
            for each, theta in zip(fits, latest, strict=True)
        ]
        return latest

    def profile(v: FloatArray, _: IntArray) -> Derivatives:
        at = [each.fit.likelihood.derivatives(theta) for each, theta in zip(fits, given(v[0]), strict=True)]
        loglik, score, information = (np.concatenate(parts) for parts in zip(*at, strict=True))
        information -= information[:, :, :1] * information[:, :1, :] / information[:, :1, :1]
        curvature = information.sum(axis=0)[np.ix_(shared, shared)] * np.outer(unit, unit)
        return Derivatives(loglik.sum()[None], (score.sum(axis=0)[shared] * unit)[None], curvature[None])

    top = maximise(profile, np.zeros((1, len(unit))), max_iterations=30)
    return [np.where(top.converged[0], theta, np.nan) for theta in given(top.estimate[0])]


def _start(fitted: GroupFit, last: FloatArray, common: Mapping[int, float]) -> FloatArray | None:
    """A location-scale law has one best location, which moves with the scale as their estimates do."""
    if not isinstance(fitted.family, LocationScale):
        return None
    covariance = fitted.fit.covariance
    return last + covariance[:, 1] / covariance[:, 1, 1:] * (common[1] - last[:, 1:])


def _wald_across(fits: Sequence[GroupFit], shared: FloatArray | None, compared: np.ndarray) -> ChiSquare:
    estimates = np.concatenate([each.fit.estimate[:, compared] for each in fits])
    df = estimates[1:].size
    if fits[0].data.has("cluster"):
        if shared is None:
            return chi_square(np.nan, df)
        against_first = np.eye(len(fits))[1:] - np.eye(len(fits))[0]
        contrasts = np.kron(against_first, np.eye(len(compared))[compared])
        return wald_test((estimates[1:] - estimates[0]).ravel(), contrasts @ shared @ contrasts.T)
    covariances = np.concatenate([each.inference.covariance for each in fits])
    precision = invert_information(covariances[:, compared][:, :, compared])
    apart = estimates - estimates[0]
    apart -= invert_information(precision.sum(axis=0)) @ np.einsum("gij,gj->i", precision, apart)
    return chi_square(np.einsum("gi,gij,gj->", apart, precision, apart), df)
