"""From a likelihood to estimates, their covariance, and a diagnosis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Generic, Self, TypeVar

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.families import LocationScale
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.newton import (
    CONVERGED,
    NO_FINITE_ESTIMATE,
    NOT_CONVERGED,
    Evaluate,
    Maximum,
    invert_information,
    maximise,
)
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.sample import part
from survpipe.likelihood.subspace import Subspace

Fixed = Mapping[int, float | FloatArray]
SomeObjective = TypeVar("SomeObjective", bound=Objective)

# In standard parameters: a variance beyond any that data can support, and a distance beyond any estimate.
_FLAT_VARIANCE = 1e9
_FAR = 12.0
# A variance above this is confirmed before it is believed.
_DOUBTFUL_VARIANCE = 1e3
# A log scale or log shape that has moved this far is fitting rounding error.
_COLLAPSED = 25.0
_PILOT_ROWS = 8192
_ITERATIONS = 120
_PER_PROBLEM = ("estimate", "covariance", "loglik", "reason", "iterations", "stopped_at")


class Reason(IntEnum):
    """Why a problem has no estimate."""

    NONE = 0
    NO_EVENTS = 1
    NO_SURVIVORS = 2
    ONE_TIME = 3
    NO_TREND = 4
    SEPARATION = 5
    DRIFT = 6
    UNBOUNDED_THRESHOLD = 7
    REMOTE_THRESHOLD = 8
    STALLED = 9


@stored_as("fit")
@dataclass(frozen=True, eq=False)
class Fit(Generic[SomeObjective]):
    """b problems of p parameters. What the data do not determine is NaN."""

    likelihood: SomeObjective
    estimate: FloatArray
    covariance: FloatArray
    loglik: FloatArray
    reason: IntArray
    iterations: IntArray
    stopped_at: FloatArray
    """Where the solver ended, whether or not that is an estimate."""
    free: BoolArray
    """The parameters that were not held fixed, with shape (p,)."""

    @property
    def converged(self) -> BoolArray:
        return self.reason == Reason.NONE

    @property
    def status(self) -> IntArray:
        failure = np.where(self.reason == Reason.STALLED, NOT_CONVERGED, NO_FINITE_ESTIMATE)
        return np.where(self.converged, CONVERGED, failure)

    @property
    def undetermined(self) -> BoolArray:
        return np.isnan(self.estimate)

    def take(self, rows: Sequence[int]) -> Self:
        """Some of the results. The likelihood stays whole."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _PER_PROBLEM})

    def replaced(self, where: BoolArray, by: Self) -> Self:
        """With the results of another fit for some of the problems."""
        chosen = {
            name: np.where(where, getattr(by, name).T, getattr(self, name).T).T for name in _PER_PROBLEM
        }
        return replace(self, **chosen)


@quietly
def solve(likelihood: Likelihood, fixed: Fixed, start: FloatArray | None = None) -> Fit[Likelihood]:
    """The maximum of a smooth likelihood."""
    free = np.ones(likelihood.width, dtype=bool)
    point = likelihood.origin.copy()
    if start is not None:
        point = np.where(np.isfinite(start), start, point)
    for position, value in fixed.items():
        free[position], point[:, position] = False, value
    space = Subspace.through(likelihood, free, point)
    reason = degeneracy(likelihood, free)
    v = space.to_free(point)
    v[reason != Reason.NONE] = np.nan
    if start is None and likelihood.rows > 6 * _PILOT_ROWS:
        thin = likelihood.thinned(likelihood.rows // _PILOT_ROWS)
        v = _pilot(replace(space, likelihood=thin).objective, v)
    top = maximise(space.objective, v, _ITERATIONS)

    covariance, axes = top.covariance(), space.axes
    collapsed = _collapsed(likelihood, free, top.estimate)
    sound = _is_peak(likelihood, space, top, covariance) & ~collapsed
    stalled = (top.status == NOT_CONVERGED) & ~(np.abs(top.estimate) > _FAR).any(axis=1)
    found = np.where(sound, Reason.NONE, np.where(stalled, Reason.STALLED, Reason.DRIFT))
    reason = np.where(reason == Reason.NONE, found, reason)
    undetermined = (reason != Reason.NONE)[:, None] & free
    if (separable := _separable(likelihood)).any():
        for problem in np.flatnonzero((reason == Reason.DRIFT) & (top.status != NOT_CONVERGED) & ~collapsed):
            limit, flat = settled_directions(top.score[problem], top.information[problem])
            loose = np.linalg.norm(axes[problem] @ flat, axis=1) > 1e-4 * np.linalg.norm(
                axes[problem], axis=1
            )
            if loose.any() and not loose[~separable].any():
                reason[problem], covariance[problem], undetermined[problem] = Reason.SEPARATION, limit, loose
    stopped_at = np.where(free, space.to_estimate(top.estimate), point)
    covariance = axes @ np.nan_to_num(covariance) @ axes.mT
    return Fit(
        likelihood,
        np.where(undetermined, np.nan, stopped_at),
        np.where(undetermined[:, :, None] | undetermined[:, None, :], np.nan, covariance),
        np.where((reason == Reason.NONE) | (reason == Reason.SEPARATION), top.loglik, np.nan),
        reason,
        top.iterations,
        stopped_at,
        free,
    )


def _separable(likelihood: Likelihood) -> BoolArray:
    """The parameters that may run off to infinity and leave estimates of the others."""
    separable = np.zeros(likelihood.width, dtype=bool)
    for k in ([0] if likelihood.slopes else []) + list(likelihood.family.may_run_off):
        separable[likelihood.positions[k]] = True
    return separable


def _collapsed(likelihood: Likelihood, free: BoolArray, v: FloatArray) -> BoolArray:
    """Where the spread about a regression has shrunk to nothing, as when it passes through every failure."""
    spread = np.zeros(likelihood.width, dtype=bool)
    if likelihood.has_covariates and likelihood.family.has_spread:
        spread[likelihood.positions[1]] = True
    return np.asarray((np.abs(v[:, spread[free]]) > _COLLAPSED).any(axis=1))


def _is_peak(likelihood: Likelihood, space: Subspace, top: Maximum, covariance: FloatArray) -> BoolArray:
    """Which problems converged on a point, and not on a plateau or a level ridge."""
    peak = top.converged
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    doubtful = np.flatnonzero(peak & ~(variance < _DOUBTFUL_VARIANCE).all(axis=1))
    if not doubtful.size:
        return peak
    limit = np.full((len(doubtful), likelihood.width), _FLAT_VARIANCE)
    for design, positions in zip(likelihood.designs, likelihood.positions, strict=True):
        if design is not None:
            # Nearly collinear covariates have vast variances of their own.
            columns = part(design, doubtful)[:, 1:]
            inflation = invert_information(columns @ columns.mT / likelihood.rows)
            limit[:, positions[1:]] *= np.fmax(np.diagonal(inflation, axis1=1, axis2=2), 1.0)
    # Beside a bent ridge the surface is curved, but that vanishes with the solver's last step onto it.
    after = invert_information(space.objective(top.estimate[doubtful], doubtful).information)
    steady = np.abs(np.diagonal(after, axis1=1, axis2=2) / variance[doubtful] - 1) < 0.1
    peak[doubtful] = (steady & (variance[doubtful] < limit[:, space.free])).all(axis=1)
    return peak


def degeneracy(likelihood: Likelihood, free: BoolArray) -> IntArray:
    """Patterns of data under which no maximum exists (Silvapulle and Burridge 1986)."""
    sample = likelihood.sample
    reason = np.full(likelihood.size, Reason.NONE)
    if not free[0]:
        return reason
    kept = True if sample.weight is None else sample.weight > 0
    # An end tells something only where it lies inside the row's truncation window.
    exact = sample.lower == sample.upper
    survived = kept & (exact | (sample.lower > (-np.inf if sample.entry is None else sample.entry)))
    failed = kept & (
        exact | (sample.upper < (np.inf if sample.truncated_after is None else sample.truncated_after))
    )
    if sample.region is not None:
        in_union = kept & (sample.region >= 0)
        survived, failed = survived | in_union, failed | in_union
    if likelihood.family.size > 1 and free[likelihood.slopes + 1] and sample.region is None:
        if isinstance(likelihood.family, LocationScale) and not (
            likelihood.has_covariates or sample.truncated
        ):
            reason = np.where(_lacks_trend(likelihood, survived, failed), Reason.NO_TREND, reason)
        if likelihood.offset is None:
            last_alive = np.where(survived, sample.lower, -np.inf).max(axis=1)
            first_failed = np.where(failed, sample.upper, np.inf).min(axis=1)
            reason = np.where(last_alive <= first_failed, Reason.ONE_TIME, reason)
    reason = np.where(survived.any(axis=1), reason, Reason.NO_SURVIVORS)
    return np.where(failed.any(axis=1), reason, Reason.NO_EVENTS)


def _lacks_trend(likelihood: Likelihood, survived: BoolArray, failed: BoolArray) -> BoolArray:
    """Current-status data in which those found failed were, on average, inspected no later than the rest."""
    current_status = np.asarray(~(survived & failed).any(axis=1))
    if not current_status.any():
        return current_status
    sample = likelihood.sample

    def mean(rows: BoolArray, times: FloatArray) -> FloatArray:
        weight = rows * (1.0 if sample.weight is None else sample.weight)
        times = times if likelihood.offset is None else times - likelihood.offset
        return (weight * np.where(rows, times, 0.0)).sum(axis=1) / weight.sum(axis=1)

    return current_status & (mean(failed, sample.upper) <= mean(survived, sample.lower))


def _pilot(objective: Evaluate, start: FloatArray) -> FloatArray:
    """A fit to a thin slice of many rows costs little, and saves most passes over all of them."""
    top = maximise(objective, start, max_iterations=20)
    precise = (np.diagonal(top.covariance(), axis1=1, axis2=2) < 0.1).all(axis=1)
    return np.where((top.converged & precise)[:, None], top.estimate, start)


def settled_directions(score: FloatArray, information: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Where a likelihood levels off: the covariance within the directions that settled, and the others.

    The derivatives are in standard parameters. The directions that did not settle are columns.
    """
    values, vectors = np.linalg.eigh(information)
    still_moving = np.abs(score @ vectors) > 1e-4 * np.abs(values)
    flat = still_moving | (values < 1 / _FLAT_VARIANCE + 1e-13 * values[-1])
    return (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T, vectors[:, flat]
