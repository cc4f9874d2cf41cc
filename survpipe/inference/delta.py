"""The delta method: the covariance of functions of the parameters, from their slopes."""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.inference.quantities import Function, Quantity, evaluate

# As a share of a standard error, or of a large change in the parameters where that is less.
_STEP = 1e-3
_REACH = np.array([1.0, -1.0, 2.0, -2.0])
_VALUES_AT_ONCE = 20_000


class Linearised(NamedTuple):
    """m values of b problems, whose errors are `size * gradient @ e` for errors e of covariance `inner`.

    Keeping `size` apart stops the squares from overflowing in extreme units.
    """

    value: FloatArray
    size: FloatArray
    gradient: FloatArray
    inner: FloatArray

    @quietly
    def std_error(self) -> FloatArray:
        return self.size * np.sqrt(np.maximum(np.vecdot(self.gradient @ self.inner, self.gradient), 0.0))

    @quietly
    def covariance(self) -> FloatArray:
        return self.gradient @ self.inner @ self.gradient.mT * self.size[:, :, None] * self.size[:, None, :]


@quietly
def delta_method(
    quantity: Quantity, point: FloatArray, covariance: FloatArray, unit: FloatArray
) -> Linearised:
    """From parameters (b, p), their covariance, and a large change in each."""
    value = evaluate(quantity, point)
    if callable(quantity):
        # Along the principal axes of the covariance, correlated estimates lose no digits.
        gradient, inner = slopes(quantity, point, _principal_axes(covariance), unit), np.eye(point.shape[1])
    else:
        unknown = np.isnan(np.diagonal(covariance, axis1=1, axis2=2))
        gradient = np.where((quantity != 0) & unknown[:, None, :], np.nan, quantity)
        inner = np.where(np.isnan(covariance), 0.0, covariance)
    size = np.abs(gradient).max(axis=2, initial=np.finfo(float).tiny)
    return Linearised(value, np.where(np.isfinite(value), size, np.nan), gradient / size[..., None], inner)


@quietly
def slopes(function: Function, point: FloatArray, directions: FloatArray, unit: FloatArray) -> FloatArray:
    """The derivatives (b, m, d) along the columns of `directions` (b, p, d), to the fourth order."""
    steps = _STEP / np.fmax.reduce(np.abs(directions / unit[:, :, None]), axis=1, initial=1.0)
    moves = np.moveaxis(directions * steps[:, None], -1, 0)
    found = np.empty((len(moves), *function(point).shape))
    together = max(1, _VALUES_AT_ONCE // max(found[:1].size, point.size, 1))
    for first in range(0, len(moves), together):
        some = slice(first, first + together)
        ahead, behind, far_ahead, far_behind = function(point + np.multiply.outer(_REACH, moves[some]))
        found[some] = (8 * (ahead - behind) - (far_ahead - far_behind)) / 12
    return np.moveaxis(found, 0, -1) / steps[:, None]


def _principal_axes(covariance: FloatArray) -> FloatArray:
    """Uncorrelated moves of one standard error, as columns. They are NaN in a parameter that has no error."""
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / spread[:, :, None] / spread[:, None, :]
    values, vectors = np.linalg.eigh(np.where(np.isfinite(correlation), correlation, 0.0))
    return spread[:, :, None] * vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
