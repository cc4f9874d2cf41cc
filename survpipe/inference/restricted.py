"""The maximum of a likelihood under a hypothesis, which the likelihood-ratio and score tests need.

Each round maximises within the hypothesis's tangent plane, allowing for its curvature (Robinson 1972).
"""

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.inference.quantities import Quantity, expand
from survpipe.likelihood.newton import Derivatives, maximise
from survpipe.likelihood.solve import Fit
from survpipe.likelihood.subspace import Subspace

# Far from the estimate the likelihood may underflow, so the hypothesis is approached in stages.
_STAGE = 0.5
_MOST_STAGES = 40
_MOST_ROUNDS = 60
_SETTLED = 1e-7
_ONLY = np.zeros(1, dtype=np.int64)


@quietly
def restricted_maximum(fit: Fit, quantity: Quantity, values: FloatArray) -> FloatArray:
    """One problem's parameters, where `quantity` has these values. NaN if there is no such maximum."""
    failure = np.full(fit.likelihood.width, np.nan)
    if not callable(quantity) and len(values) == fit.free.sum():
        matrix = np.vstack([quantity, np.eye(len(failure))[~fit.free]])
        return np.linalg.solve(matrix, np.append(values, fit.stopped_at[0, ~fit.free])).astype(np.float64)
    if not fit.converged[0]:
        return failure
    space = Subspace.through(fit.likelihood, fit.free, fit.stopped_at)
    starts = [fit.stopped_at, *fit.likelihood.other_starts(fit.stopped_at)]
    found = [
        v for start in starts if (v := _approach(space, space.to_free(start), quantity, values)) is not None
    ]
    if len(found) > 1:
        found.sort(key=lambda v: -np.nan_to_num(space.objective(v, _ONLY).loglik[0], nan=-np.inf))
    return space.to_estimate(found[0])[0] if found else failure


def _approach(space: Subspace, v: FloatArray, quantity: Quantity, values: FloatArray) -> FloatArray | None:
    """The restricted maximum on the branch of the free parameters `v`."""
    for done in range(_MOST_ROUNDS):
        (value,), (gradient,), (bend,) = expand(quantity, space, v, _ONLY)
        size = np.abs(gradient).max(axis=1)
        gradient, gap = gradient / size[:, None], (values - value) / size
        if not np.isfinite(gradient.sum() + gap.sum()):
            break
        step = np.linalg.lstsq(gradient, gap)[0]
        stages = np.clip(np.ceil(np.abs(step).max() / _STAGE), 1, max(_MOST_STAGES - done, 1))
        pull = np.linalg.lstsq(gradient.T, space.objective(v, _ONLY).score[0])[0] / size
        plane = np.linalg.svd(gradient)[2][len(values) :].T
        move = _best_move(space, v, step / stages, plane, np.tensordot(pull, bend, 1))
        v = v + move
        if stages == 1 and (not callable(quantity) or np.abs(move).max() < _SETTLED):
            return v
    return None


def _best_move(
    space: Subspace, v: FloatArray, step: FloatArray, plane: FloatArray, curvature: FloatArray
) -> FloatArray:
    """`step`, and then the best move within `plane`."""

    def within(w: FloatArray, _: IntArray) -> Derivatives:
        move = step + w @ plane.T
        at, drag = space.objective(v + move, _ONLY), move @ curvature
        bent = Derivatives(at.loglik - np.vecdot(drag, move) / 2, at.score - drag, at.information + curvature)
        return bent.along(plane[None])

    top = maximise(within, np.zeros((1, plane.shape[1])), max_iterations=40)
    return step + np.where(top.converged[0], top.estimate, np.nan) @ plane.T
