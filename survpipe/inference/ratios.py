"""The likelihood ratio of each drawn data set, at the value of a quantity that it was drawn with.

The parameters that it was drawn with have that value. So the restricted maximum starts there, and never
leaves the surface on which the quantity keeps it. A search that stalls can only overstate the ratio. So can
one that misses a branch, and so it takes the likelihood's `other_starts`, as the search for the limits does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.inference.quantities import Quantity, evaluate, expand, select
from survpipe.likelihood.newton import Derivatives, Evaluate, maximise
from survpipe.likelihood.solve import Fit
from survpipe.likelihood.subspace import Subspace

# Far less than the simulation error of a critical value.
_ENOUGH_GAIN = 1e-6
_SOLVER_STEPS = 40
_RETURN_STEPS = 12
# In standard parameters.
_ON_SURFACE = 1e-8
_STEP, _WIDE_STEP = 1e-5, 2e-4
_FEW_PARAMETERS = 16


@dataclass(frozen=True, eq=False)
class Refits:
    """The fits to data sets that were drawn from the problems of `source`."""

    source: Fit
    parent: IntArray
    """The problem that each was drawn from."""
    fit: Fit

    @cached_property
    def space(self) -> Subspace:
        return Subspace.through(self.source.likelihood, self.source.free, self.source.stopped_at)

    @cached_property
    def own_space(self) -> Subspace:
        return Subspace.through(self.fit.likelihood, self.fit.free, self.fit.stopped_at)

    @cached_property
    def truth(self) -> FloatArray:
        """In each draw's own free parameters."""
        return self.own_space.to_free(self.source.stopped_at[self.parent])

    @cached_property
    def axes(self) -> FloatArray:
        """How each draw's free parameters move with those of its parent."""
        own, free = self.fit.likelihood, self.fit.free
        return (own.inverse_axes() @ self.space.axes[self.parent])[:, free]

    @quietly
    def signed_roots(self, quantity: Quantity) -> FloatArray:
        """Of shape (draws, m), positive where the true value is above the estimate. NaN without a fit."""
        source = self.source.stopped_at
        error = evaluate(quantity, source)[self.parent] - evaluate(quantity, self.fit.stopped_at)
        error[~np.isfinite(self.fit.loglik)] = np.nan
        value, gradient, bend = expand(
            quantity, self.space, self.space.to_free(source), np.arange(len(source))
        )
        roots, size = np.full(error.shape, np.nan), np.abs(error)
        for column in range(error.shape[1]):
            # A quantity and its negative, such as a Weibull's log scale and log shape, share their ratios.
            same = np.isclose(size[:, :column], size[:, [column]], 1e-9, 0, equal_nan=True).all(axis=0)
            if same.any():
                roots[:, column] = roots[:, same.argmax()]
                continue
            which = np.flatnonzero(
                ~np.isnan(error[:, column]) & (np.abs(gradient[:, column]).sum(axis=1) > 0)[self.parent]
            )
            if which.size:
                parts = value[:, column], gradient[:, column], bend[:, column]
                surface = _Surface(self, select(quantity, np.array([column])), which, *parts)
                roots[which, column] = np.sqrt(2 * np.maximum(self.fit.loglik[which] - surface.highest(), 0))
        return np.sign(error) * roots


class _Surface:
    """For some draws, the parameters at which one quantity has its true value.

    A point of it is a move from the truth, in the parent's free parameters: w within the tangent plane,
    and then along the normal for as far as the surface bends.
    """

    def __init__(
        self,
        refits: Refits,
        quantity: Quantity,
        which: IntArray,
        value: FloatArray,
        gradient: FloatArray,
        bend: FloatArray,
    ) -> None:
        self.refits, self.quantity, self.which = refits, quantity, which
        parent = refits.parent[which]
        length = np.linalg.norm(gradient, axis=1)
        normal = np.nan_to_num(gradient / length[:, None], posinf=0.0, neginf=0.0)
        self.normal, self.plane = normal[parent], np.linalg.svd(normal[:, None])[2][parent, 1:].mT
        self.value, self.length = value[parent], length[parent]
        self.bend = (bend / length[:, None, None])[parent]
        self.point, self.point_axes = refits.source.stopped_at[parent], refits.space.axes[parent]
        self.truth, self.axes = refits.truth[which], refits.axes[which]

    def highest(self) -> FloatArray:
        fit, everyone = self.refits.fit, np.arange(len(self.which))
        beside_estimate = self._beside(fit.stopped_at)
        flat = not callable(self.quantity) or not np.any(
            np.abs(self._gap(np.matvec(self.plane, beside_estimate), everyone)) > _ON_SURFACE
        )
        objective = self._on_plane() if flat else self._on_surface
        starts = [0 * beside_estimate]
        if others := fit.likelihood.other_starts(fit.stopped_at):
            starts += [beside_estimate, *map(self._beside, others)]
        return np.fmax.reduce([maximise(objective, w, _SOLVER_STEPS, _ENOUGH_GAIN).loglik for w in starts])

    def _beside(self, parameters: FloatArray) -> FloatArray:
        """The point of the tangent plane that is nearest to each draw's `parameters`."""
        space, parent = self.refits.space, self.refits.parent[self.which]
        move = space.to_free(parameters[self.which], parent) - space.to_free(self.point, parent)
        return np.vecmat(move, self.plane)

    def _on_plane(self) -> Evaluate:
        axes, own = self.axes @ self.plane, self.refits.own_space

        def objective(w: FloatArray, rows: IntArray) -> Derivatives:
            basis = axes[rows]
            return own.objective(self.truth[rows] + np.matvec(basis, w), self.which[rows]).along(basis)

        return objective

    def _on_surface(self, w: FloatArray, rows: IntArray) -> Derivatives:
        normal, plane, axes = self.normal[rows], self.plane[rows], self.axes[rows]
        move = self._return(np.matvec(plane, w), rows)
        gradient, bend = self._shape(move, rows)
        rise = np.vecdot(gradient, normal)
        tangent = plane - normal[:, :, None] * (np.vecmat(gradient, plane) / rise[:, None])[:, None]
        at = self.refits.own_space.objective(self.truth[rows] + np.matvec(axes, move), self.which[rows])
        at = at.along(axes)
        pull = np.vecdot(at.score, normal) / rise
        return at._replace(information=at.information + pull[:, None, None] * bend).along(tangent)

    def _shape(self, move: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and Hessian of `_gap`.

        With many parameters the Hessian is that at the truth, which slows the steps and moves no maximum.
        """
        size = move.shape[1]
        ahead = _WIDE_STEP * np.eye(size)[:, None]
        gaps = self._gap(np.concatenate([move + ahead, move - ahead, move[None]]), rows)
        gradient = (gaps[:size] - gaps[size:-1]).T / (2 * _WIDE_STEP)
        if size > _FEW_PARAMETERS:
            return gradient, self.bend[rows]
        first, second = np.triu_indices(size, 1)
        bend = np.empty((size, size, len(rows)))
        bend[np.diag_indices(size)] = gaps[:size] + gaps[size:-1] - 2 * gaps[-1]
        corner = self._gap(move + ahead[first] + ahead[second], rows)
        bend[first, second] = bend[second, first] = corner - gaps[first] - gaps[second] + gaps[-1]
        return gradient, bend.T / _WIDE_STEP**2

    def _return(self, move: FloatArray, rows: IntArray) -> FloatArray:
        """Back to the surface along the normal, by Newton's method. NaN where that fails."""
        astray = np.arange(len(rows))
        for _ in range(_RETURN_STEPS):
            normal = self.normal[rows[astray]]
            gap, ahead = self._gap(np.stack([move[astray], move[astray] + _STEP * normal]), rows[astray])
            step = gap * _STEP / (ahead - gap)
            move[astray] -= np.clip(step, -1.0, 1.0)[:, None] * normal
            astray = astray[np.abs(step) > _STEP]
            if not astray.size:
                break
        move[astray] = np.nan
        return move

    def _gap(self, move: FloatArray, rows: IntArray) -> FloatArray:
        """Roughly the distance from the surface."""
        parameters = self.point[rows] + np.matvec(self.point_axes[rows], move)
        return (evaluate(self.quantity, parameters)[..., 0] - self.value[rows]) / self.length[rows]
