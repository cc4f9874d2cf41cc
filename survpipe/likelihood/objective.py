"""What a model supplies, so that the solver and every kind of limit and test can serve it."""

from abc import ABC, abstractmethod

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.likelihood.newton import Derivatives


class Objective(ABC):
    """The log-likelihoods of b problems with p parameters each.

    The solver works on standard parameters u, with `estimate = origin + axes @ u`. In these 0 is a rough
    estimate and a change of 1 is large, whatever the units of the data.
    """

    origin: FloatArray
    """Of shape (b, p)."""
    axes: FloatArray
    """Of shape (b, p, p). It is diagonal, except that an intercept's row may reach its slopes."""

    @abstractmethod
    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        """At standard parameters of shape (c, p), each for one of `problems`."""

    def row_scores(self, estimate: FloatArray) -> FloatArray:
        """The score of one subject of each row, with shape (b, n, p). Only robust errors need it."""
        raise NotImplementedError

    def other_starts(self, estimate: FloatArray) -> list[FloatArray]:
        """Parameters (b, p) from which a likelihood with several peaks may show other branches, or NaN."""
        return []

    @property
    def size(self) -> int:
        return self.origin.shape[0]

    @property
    def width(self) -> int:
        return self.origin.shape[1]

    @property
    def unit(self) -> FloatArray:
        """A large change in each parameter, with shape (b, p)."""
        return np.diagonal(self.axes, axis1=1, axis2=2)

    def to_estimate(self, u: FloatArray, problems: IntArray | slice = slice(None)) -> FloatArray:
        return self.origin[problems] + np.matvec(self.axes[problems], u)

    @quietly
    def to_standard(self, estimate: FloatArray, problems: IntArray | slice = slice(None)) -> FloatArray:
        return (self.inverse_axes(problems) * (estimate - self.origin[problems])[..., None, :]).sum(axis=-1)

    def derivatives(self, estimate: FloatArray, problems: IntArray | None = None) -> Derivatives:
        """In the original units, at estimates of shape (c, p)."""
        problems = np.arange(len(estimate)) % self.size if problems is None else problems
        at = self.standard(self.to_standard(estimate, problems), problems)
        return at.along(self.inverse_axes(problems))

    def inverse_axes(self, problems: IntArray | slice = slice(None)) -> FloatArray:
        """No slope is itself an intercept, so the inverse has the pattern of the axes."""
        unit, sign = self.unit[problems], 2 * np.eye(self.width) - 1
        return sign * self.axes[problems] / unit[:, :, None] / unit[:, None, :]
