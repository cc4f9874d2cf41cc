"""Firth's correction: the partial likelihood plus half the log determinant of its information.

The penalty's derivatives are those of the information. Since these are symmetric in all their indices,
differences along p directions give both its gradient and its Hessian, under any rule for ties.
"""

from typing import Any

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.likelihood.newton import Derivatives, invert_information
from survpipe.likelihood.objective import Objective
from survpipe.models.cox.fit import CoxFit, maximise_along, partial_likelihood, uninformed
from survpipe.models.cox.risk_sets import RiskSets

_STEP = 1e-4
_NOTE = (
    "Standard errors are from the ordinary information at Firth’s estimate. Where a term separates the "
    "events, the size of its estimate comes from the penalty, and only profile limits hold their level."
)


class FirthLikelihood(Objective):
    """Of the scaled columns, like the partial likelihood. It does not depend on those that are not `free`."""

    def __init__(self, sets: RiskSets, ties: str, null: Derivatives, free: BoolArray) -> None:
        self.origin, self.axes = np.zeros((1, len(free))), np.eye(len(free))[None]
        # Differences keep their digits on uncorrelated columns, and the penalty changes only by a constant.
        root = np.linalg.cholesky(
            null.information[np.ix_(free, free)] / max(sets.layout.events.sum(), 1e-300)
        ).T
        self._whiten = root @ np.eye(len(free))[free]
        self._whitened = partial_likelihood(
            sets.with_columns(sets.layout.x[:, free] @ np.linalg.inv(root)), ties
        )
        self._constant = np.log(np.diagonal(root) * sets.scale[0, free]).sum()

    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        parts = zip(*(self._at(v) for v in u @ self._whiten.T), strict=True)
        return Derivatives(*map(np.array, parts)).along(self._whiten[None])

    def _at(self, v: FloatArray) -> Derivatives:
        at = self._whitened.at(v)
        if not len(v):
            return at
        if np.isnan(invert_information(at.information)).any():
            return at._replace(loglik=np.array(-np.inf))
        values, axes = np.linalg.eigh(at.information)
        around = self._whitened.standard(
            v + _STEP * np.vstack([axes.T, -axes.T]), np.zeros(2 * len(v), np.int64)
        )
        ahead, behind = np.split(around.information, 2)
        fourth = np.tensordot(1 / values, ahead + behind - 2 * at.information, 1) / _STEP**2
        half_inverse = axes / np.sqrt(values)
        third = half_inverse.T @ (ahead - behind) @ half_inverse / (2 * _STEP)
        return Derivatives(
            at.loglik + np.log(values).sum() / 2 + self._constant,
            at.score + axes @ np.trace(third, axis1=1, axis2=2) / 2,
            at.information + (axes @ np.tensordot(third, third, ([1, 2], [1, 2])) @ axes.T - fourth) / 2,
        )


def fit_firth(sets: RiskSets, ties: str) -> CoxFit:
    """Its covariance inverts the ordinary information at the estimate (Heinze and Schemper 2001)."""
    likelihood, zero = partial_likelihood(sets, ties), np.zeros(sets.scale.shape[1])
    null = likelihood.at(zero)
    free = ~uninformed(null, likelihood)
    objective, basis = FirthLikelihood(sets, ties, null, free), np.eye(len(zero))[:, free]
    maximum = maximise_along(objective, basis, zero)
    beta = basis @ maximum.estimate[0]
    covariance = invert_information(basis.T @ likelihood.at(beta).information @ basis)
    return CoxFit(
        sets,
        likelihood,
        null,
        beta,
        loglik=float(maximum.loglik[0]),
        iterations=int(maximum.iterations[0]),
        covariance=basis @ covariance @ basis.T,
        flat=basis[:, :0],
        aliased=~free,
        unsettled=free & ~maximum.converged[0],
        eclipsed=np.zeros_like(free),
        penalised=objective,
    )


def firth_summary(fit: CoxFit) -> dict[str, Any]:
    return {
        "penalty": "firth",
        "loglik": float(fit.likelihood.at(fit.beta).loglik),
        "penalised_loglik": fit.loglik,
        "aic": np.nan,
        "note": _NOTE,
    }
