"""The one Newton solver. It maximises a batch of log-likelihoods at once; a single fit is a batch of one.

Parameters must be on a scale where a change of 1 is large, so callers centre and scale their data.
Each problem's path depends on that problem alone, never on the rest of its batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray

CONVERGED, NO_FINITE_ESTIMATE, NOT_CONVERGED = range(3)

_SETTLED_STEP = 1e-8
# A step below this that no longer raises the likelihood is rounding noise; above it, it is a drift.
_NOISY_STEP = 1e-4
# The noise grows with the vast coefficients of nearly collinear columns. A drift moves by a far larger share.
_NOISY_SHARE = 1e-5
_FLAT_GAIN = 1e-11
_FLAT_ITERATIONS = 3
_ROUNDING = 1e-13
_LONGEST_STEP = 5.0
_HALVINGS = 40
_SMALLEST_CURVATURE = 1e-14


class Derivatives(NamedTuple):
    """For b problems of p parameters: arrays of shape (b,), (b, p) and (b, p, p)."""

    loglik: FloatArray
    score: FloatArray
    information: FloatArray

    def only(self) -> "Derivatives":
        """Those of a single problem, without the batch's axis."""
        return Derivatives(*(part[0] for part in self))

    def along(self, basis: FloatArray) -> "Derivatives":
        """In the coordinates of the columns of `basis`, which has shape (b, p, d)."""
        return Derivatives(
            self.loglik, (self.score[:, None] @ basis)[:, 0], basis.mT @ self.information @ basis
        )


Evaluate = Callable[[FloatArray, IntArray], Derivatives]
"""Called with parameters of shape (b, p), and the positions in the batch of those b problems."""


@dataclass(frozen=True)
class Maximum:
    """Where each problem stopped, and why."""

    estimate: FloatArray
    loglik: FloatArray
    score: FloatArray
    information: FloatArray
    iterations: IntArray
    status: IntArray
    """CONVERGED; NO_FINITE_ESTIMATE, where the likelihood levels off at infinity; or NOT_CONVERGED."""

    @property
    def converged(self) -> BoolArray:
        return self.status == CONVERGED

    def covariance(self) -> FloatArray:
        """The inverse of each information matrix, or NaN where it is not positive definite."""
        return invert_information(self.information)


def maximise(
    objective: Evaluate, start: FloatArray, max_iterations: int = 200, enough: float = 0.0
) -> Maximum:
    """Newton's method with step halving, from `start` of shape (b, p).

    Where only the height matters, it may stop once a step promises less than `enough`.
    """
    estimate = np.array(start, dtype=np.float64, ndmin=2)
    size = len(estimate)
    status = np.full(size, NOT_CONVERGED)
    iterations = np.zeros(size, dtype=np.int64)
    flat_run = np.zeros(size, dtype=np.int64)
    with np.errstate(all="ignore"):
        at = Derivatives(*(np.array(part) for part in objective(estimate, np.arange(size))))
        active = np.flatnonzero(_usable(at))
        for _ in range(max_iterations):
            if not active.size:
                break
            step, concave = _newton_step(at.score[active], at.information[active])
            length = np.abs(step).max(axis=1, initial=0.0)
            gain = (step * at.score[active]).sum(axis=1)
            flat = gain < _FLAT_GAIN + _ROUNDING * np.abs(at.loglik[active])
            flat_run[active] = np.where(flat, flat_run[active] + 1, 0)
            levelled = flat_run[active] >= _FLAT_ITERATIONS
            settled = concave & flat & (length < _SETTLED_STEP)
            if levelled.any():
                noise = np.maximum(_NOISY_STEP, _NOISY_SHARE * np.abs(estimate[active]))
                settled |= concave & levelled & (np.abs(step) < noise).all(axis=1)
            settled |= concave & (np.abs(gain) < enough)
            estimate[active[settled]] += step[settled]
            status[active[settled]] = CONVERGED
            status[active[levelled & ~settled]] = NO_FINITE_ESTIMATE
            going = ~(settled | levelled)
            active, step, length = active[going], step[going], length[going]
            limit = _LONGEST_STEP + np.abs(estimate[active]).max(axis=1, initial=0.0)
            step *= np.minimum(1.0, limit / length)[:, None]
            iterations[active] += 1
            active = active[_climb(objective, estimate, at, active, step)]
    return Maximum(estimate, *at, iterations, status)


def invert_information(information: FloatArray) -> FloatArray:
    """Invert a stack of information matrices; NaN for any that is not positive definite."""
    with np.errstate(all="ignore"):
        finite = np.isfinite(information.sum(axis=(-2, -1)))
        scale, values, vectors = _decompose(np.where(finite[..., None, None], information, 0.0))
        inverse = (vectors / values[..., None, :]) @ vectors.swapaxes(-2, -1)
        inverse /= scale[..., :, None] * scale[..., None, :]
    definite = values.min(axis=-1, initial=1.0) > _SMALLEST_CURVATURE
    return np.where(definite[..., None, None], inverse, np.nan)


def _usable(at: Derivatives) -> BoolArray:
    return np.isfinite(at.loglik + at.score.sum(axis=1) + at.information.sum(axis=(1, 2)))


def _decompose(information: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Eigenvalues and vectors after scaling to a unit diagonal, so that weak directions stay accurate."""
    scale = np.sqrt(np.abs(np.diagonal(information, axis1=-2, axis2=-1)))
    scale = np.where(scale > 1e-100, scale, 1.0)
    values, vectors = _eigen(information / (scale[..., :, None] * scale[..., None, :]))
    return scale, values, vectors


def _eigen(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    if matrix.shape[-1] == 1:
        return matrix[..., 0], np.ones_like(matrix)
    if matrix.shape[-1] != 2:
        return np.linalg.eigh(matrix)
    # Most fits have two parameters, and one rotation of them all beats a call to LAPACK for each.
    a, b, c = matrix[..., 0, 0], matrix[..., 1, 0], matrix[..., 1, 1]
    angle, radius = np.arctan2(2 * b, a - c) / 2, np.sqrt((a - c) ** 2 / 4 + b * b)
    cos, sin = np.cos(angle), np.sin(angle)
    values = np.stack([(a + c) / 2 - radius, (a + c) / 2 + radius], axis=-1)
    return values, np.stack([-sin, cos, cos, sin], axis=-1).reshape(matrix.shape)


def _newton_step(score: FloatArray, information: FloatArray) -> tuple[FloatArray, BoolArray]:
    """An uphill step, also where the surface is not concave, and whether it is concave."""
    scale, values, vectors = _decompose(information)
    along = (vectors * (score / scale)[:, :, None]).sum(axis=1)
    along /= np.maximum(np.abs(values), _SMALLEST_CURVATURE)
    step = (vectors * along[:, None, :]).sum(axis=2) / scale
    return step, values.min(axis=1, initial=1.0) > _SMALLEST_CURVATURE


def _climb(
    objective: Evaluate, estimate: FloatArray, at: Derivatives, active: IntArray, step: FloatArray
) -> BoolArray:
    """Move `estimate` and `at` in place, halving each step until it is not downhill. Says which moved."""
    moved = np.zeros(len(active), dtype=bool)
    trying = np.arange(len(active))
    for halving in range(_HALVINGS):
        if not trying.size:
            break
        problems = active[trying]
        trial = estimate[problems] + step[trying] / 2**halving
        there = objective(trial, problems)
        here = at.loglik[problems]
        better = _usable(there) & (there.loglik >= here - 10 * _ROUNDING * (1 + np.abs(here)))
        estimate[problems[better]] = trial[better]
        for kept, new in zip(at, there, strict=True):
            kept[problems[better]] = new[better]
        moved[trying[better]] = True
        trying = trying[~better]
    return moved
