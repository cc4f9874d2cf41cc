"""A likelihood with some of its parameters held."""

from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective


@dataclass(frozen=True)
class Subspace:
    """The standard parameters `base + basis @ v` that respect the held ones. v is their free part."""

    likelihood: Objective
    free: BoolArray
    base: FloatArray
    basis: FloatArray

    @classmethod
    def through(cls, likelihood: Objective, free: BoolArray, estimate: FloatArray) -> "Subspace":
        """Hold the parameters that are not `free` at their values in `estimate`."""
        size, width = likelihood.size, likelihood.width
        basis = np.tile(np.eye(width)[:, free], (size, 1, 1))
        if free.all():
            return cls(likelihood, free, np.zeros((size, width)), basis)
        # A held intercept must undo what centring makes its slopes add to it.
        reach = likelihood.axes[:, ~free][:, :, free]
        basis[:, ~free] = np.where(reach == 0, 0.0, -reach / likelihood.unit[:, ~free, None])
        held = likelihood.to_standard(np.where(free, likelihood.origin, estimate))
        return cls(likelihood, free, held - (basis * held[:, None, free]).sum(axis=2), basis)

    @property
    def axes(self) -> FloatArray:
        """How the estimate moves with v."""
        return self.likelihood.axes @ self.basis * self.free[:, None]

    def standard(self, v: FloatArray, problems: IntArray | slice = slice(None)) -> FloatArray:
        if self.free.all():
            return v
        return self.base[problems] + np.matvec(self.basis[problems], v)

    def to_estimate(self, v: FloatArray, problems: IntArray | slice = slice(None)) -> FloatArray:
        return self.likelihood.to_estimate(self.standard(v, problems), problems)

    def to_free(self, estimate: FloatArray, problems: IntArray | slice = slice(None)) -> FloatArray:
        return self.likelihood.to_standard(estimate, problems)[:, self.free]

    def objective(self, v: FloatArray, problems: IntArray) -> Derivatives:
        at = self.likelihood.standard(self.standard(v, problems), problems)
        if self.free.all():
            return at
        # A parameter held at the edge of its range may have no derivative.
        basis = self.basis[problems]
        moves = (basis != 0).any(axis=2)
        score = np.where(moves, at.score, 0.0)
        information = np.where(moves[:, :, None] & moves[:, None, :], at.information, 0.0)
        return Derivatives(at.loglik, score, information).along(basis)
