"""One Cox fit on arrays: the maximum, and which coefficients the data do not determine."""

from dataclasses import dataclass, replace

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.formulas.columns import dependent_columns
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.inference.wald import Limits
from survpipe.likelihood.newton import NO_FINITE_ESTIMATE, Derivatives, Maximum, invert_information, maximise
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.solve import Fit, Reason
from survpipe.models.cox.exact import ExactLikelihood
from survpipe.models.cox.likelihood import NOISE, PartialLikelihood
from survpipe.models.cox.risk_sets import RiskSets
from survpipe.models.cox.separation import fine_separation

# A direction is flat when it has lost this share of its information at zero, and has next to none left.
_LOST = 0.99
_LEAST_INFORMATION = 1e-8
_LEAST_PER_LOGLIK = 1e-10
LEAST_LOADING = 1e-5
"""What moves less than this along a flat direction does not run off with it."""


@dataclass(frozen=True, kw_only=True)
class _UnitsOfPieces(Units):
    """Those of the user's rows, for values that come by piece of a row."""

    sets: RiskSets

    def products(self, values: FloatArray) -> FloatArray:
        return super().products(self.sets.unsorted(values))


@dataclass(frozen=True)
class CoxFit:
    """Everything but `estimate` is for the scaled columns of `sets`."""

    sets: RiskSets
    likelihood: PartialLikelihood
    null: Derivatives
    beta: FloatArray
    """Where the solver stopped; zero for aliased columns."""
    loglik: float
    iterations: int
    covariance: FloatArray
    """The inverse of the information over the directions in which the likelihood is curved."""
    flat: FloatArray
    """Its orthonormal columns are the directions in which the likelihood has levelled off."""
    aliased: BoolArray
    unsettled: BoolArray
    """Coefficients that did not converge, although they are not known to be infinite."""
    eclipsed: BoolArray
    """Coefficients of which nothing is left to learn, because another column alone orders the events."""
    penalised: Objective | None = None
    """What was maximised, and what `loglik` is of, if not the partial likelihood."""

    @property
    def objective(self) -> Objective:
        return self.penalised or self.likelihood

    @property
    def scale(self) -> FloatArray:
        return self.sets.scale[0]

    @property
    def diverging(self) -> BoolArray:
        return np.linalg.norm(self.flat, axis=1) > LEAST_LOADING

    @property
    def determined(self) -> BoolArray:
        return ~(self.aliased | self.diverging | self.unsettled)

    @property
    def estimate(self) -> FloatArray:
        return np.where(self.determined, self.beta / self.scale, np.nan)

    @property
    def std_error(self) -> FloatArray:
        """The model's own, in the user's units."""
        return np.sqrt(np.where(self.determined, np.diagonal(self.covariance), np.nan)) / self.scale

    @property
    def coefficients(self) -> FloatArray:
        """The coefficients in the user's units, as linear combinations of `beta`."""
        return np.diag(1 / self.scale)

    def alias(self, column: int) -> FloatArray:
        """The weights with which the earlier columns add up to an aliased one, within risk sets."""
        earlier, weights = np.flatnonzero(~self.aliased[:column]), np.zeros(len(self.beta))
        information = self.null.information
        weights[earlier] = np.linalg.solve(
            information[np.ix_(earlier, earlier)], information[earlier, column]
        )
        return weights

    def partners(self, column: int) -> IntArray:
        """The columns that have a part in an aliased one."""
        spread = np.sqrt(np.abs(np.diagonal(self.null.information)))
        return np.flatnonzero(np.abs(self.alias(column)) * spread > 1e-6 * spread[column])

    def units(self, cluster: IntArray | None) -> Units:
        """From each row's cluster, in the user's order."""
        sets = self.sets
        if sets.periods is not None:
            piece = sets.exits[np.argsort(sets.order[sets.exits])]
            weight = None if sets.weight is None else sets.weight[piece]
            return _UnitsOfPieces(sets.count[piece], cluster, weight, sets=sets)
        return Units(sets.count, None if cluster is None else cluster[sets.order], sets.weight)

    def inference(self, limits: Limits, robust: Units | None = None) -> Inference:
        failed, diverging = self.unsettled.any(), self.diverging
        point = np.where(self.aliased | self.unsettled, np.nan, self.beta)[None]
        reason = Reason.STALLED if failed else Reason.SEPARATION if diverging.any() else Reason.NONE
        fit = Fit(
            self.objective,
            estimate=np.where(diverging, np.nan, point),
            covariance=self.covariance[None],
            loglik=np.array([np.nan if failed else self.loglik]),
            reason=np.array([reason]),
            iterations=np.array([self.iterations]),
            stopped_at=self.beta[None],
            free=~self.aliased,
        )
        flat = self.flat * diverging[:, None] if diverging.any() else None
        inference = Inference(limits, point, fit.covariance, self.likelihood.unit, flat, fit, concave=True)
        return inference if robust is None else inference.robust(fit, robust)


def partial_likelihood(sets: RiskSets, ties: str) -> PartialLikelihood:
    return ExactLikelihood(sets) if ties == "exact" else PartialLikelihood(sets, ties)


def fit_cox(sets: RiskSets, ties: str) -> CoxFit:
    return fit_partial(sets, partial_likelihood(sets, ties))


def fit_partial(sets: RiskSets, likelihood: PartialLikelihood) -> CoxFit:
    zero = np.zeros(sets.scale.shape[1])
    null = likelihood.at(zero)
    aliased = uninformed(null, likelihood)
    free = np.eye(len(zero))[:, ~aliased]
    far_out = fine_separation(sets.layout, ~aliased)
    if far_out is None:
        maximum, eclipsed = maximise_over(likelihood, zero, ~aliased, null), np.zeros_like(aliased)
    else:
        maximum, eclipsed = _maximise_far_out(likelihood, far_out, ~aliased)
    beta, information = free @ maximum.estimate[0], maximum.information[0]

    curved, flat = _split_directions(
        maximum, free.T @ null.information @ free, likelihood.magnitude[0] @ free
    )
    if flat.size and maximum.status[0] != NO_FINITE_ESTIMATE:
        # An outlier can make a finite maximum look flat, but only at infinity is further out no worse.
        further = likelihood.at(beta + free @ flat @ flat.T @ maximum.estimate[0] / 2).loglik
        if not further >= maximum.loglik[0] - _least_information(maximum):
            flat = flat[:, :0]
    if not flat.size:
        curved = np.eye(len(information))
    covariance = curved @ invert_information(curved.T @ information @ curved) @ curved.T
    finished = maximum.converged[0] or (flat.size and maximum.status[0] == NO_FINITE_ESTIMATE)
    failed = not finished or np.isnan(covariance).any()
    unsettled = failed & ~aliased & (np.linalg.norm(free @ flat, axis=1) <= LEAST_LOADING)
    return CoxFit(
        sets,
        likelihood,
        null,
        beta,
        loglik=float(maximum.loglik[0]),
        iterations=int(maximum.iterations[0]),
        covariance=free @ covariance @ free.T,
        flat=free @ flat,
        aliased=aliased,
        unsettled=unsettled,
        eclipsed=eclipsed,
    )


def uninformed(latest: Derivatives, likelihood: PartialLikelihood) -> BoolArray:
    """The information sees only contrasts within risk sets, which is all that a fit can use."""
    informed = np.diagonal(latest.information) > NOISE * likelihood.magnitude[0]
    return dependent_columns(latest.information * np.outer(informed, informed))


def _maximise_far_out(
    likelihood: PartialLikelihood, start: FloatArray, free: BoolArray
) -> tuple[Maximum, BoolArray]:
    """Hold a separating coefficient at `start`, and fit the limiting model. Also gives the eclipsed."""
    at_start, others = likelihood.at(start), free & (start == 0)
    eclipsed = others & uninformed(at_start, likelihood)
    moving, beta = others & ~eclipsed, start.copy()
    limit = maximise_over(likelihood, start, moving, at_start)
    beta[moving] = limit.estimate[0]
    whole = replace(
        limit,
        estimate=beta[free][None],
        information=likelihood.at(beta).information[np.ix_(free, free)][None],
        status=np.where(limit.converged, NO_FINITE_ESTIMATE, limit.status),
    )
    return whole, eclipsed


def maximise_over(
    likelihood: PartialLikelihood, start: FloatArray, free: BoolArray, at_start: Derivatives | None = None
) -> Maximum:
    """Maximise over the `free` coefficients, holding the others at `start`."""

    def objective(values: FloatArray, _: IntArray) -> Derivatives:
        beta = start.copy()
        beta[free] = values[0]
        at = at_start if at_start is not None and (beta == start).all() else likelihood.at(beta)
        return Derivatives(at.loglik[None], at.score[free][None], at.information[np.ix_(free, free)][None])

    return maximise(objective, start[free][None])


def maximise_along(objective: Objective, basis: FloatArray, start: FloatArray) -> Maximum:
    """From `start`, along the columns of `basis`. The estimate is the move along each."""

    def within(moves: FloatArray, problems: IntArray) -> Derivatives:
        return objective.standard(start + moves @ basis.T, problems).along(basis[None])

    return maximise(within, np.zeros((1, basis.shape[1])))


def _split_directions(
    maximum: Maximum, null_information: FloatArray, magnitude: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Bases of the curved and the flat directions. Measuring against zero spares nearly collinear ones."""
    whitening = np.linalg.inv(np.linalg.cholesky(null_information))
    kept, vectors = np.linalg.eigh(whitening @ maximum.information[0] @ whitening.T)
    directions = whitening.T @ vectors
    least = (_least_information(maximum) + NOISE * magnitude) @ directions**2
    is_flat = (kept < 1 - _LOST) & (kept < least)
    return directions[:, ~is_flat], np.linalg.qr(directions[:, is_flat])[0]


def _least_information(maximum: Maximum) -> float:
    return float(_LEAST_INFORMATION + _LEAST_PER_LOGLIK * abs(maximum.loglik[0]))
