"""A fitted regression, and limits for any function of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.families import Family
from survpipe.families.base import quietly
from survpipe.formulas.columns import measure_columns
from survpipe.formulas.design import Design
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.profile import profile_interval
from survpipe.likelihood.sample import sample_of
from survpipe.likelihood.small_sample import small_sample_limits
from survpipe.likelihood.solve import Reason, settled_directions
from survpipe.likelihood.wald import Estimates, robust_covariance, wald
from survpipe.observations.data import RIGHT

Quantity = Callable[[FloatArray], FloatArray]
"""From parameters of shape (..., p) to m values, of shape (..., m)."""

# A quantity diverges when more than this share of its gradient lies along a flat direction.
_LOOSE = 1e-6
_STEP = 1e-3
_PROFILED_AT_ONCE = 12


@dataclass(frozen=True)
class Limits:
    """How intervals are made."""

    level: float = 0.95
    sides: str = "two"
    interval: str = "wald"


class Regression:
    """The parameters are the location at the mean covariates, a slope per standard deviation of each
    column that is not collinear, and the family's others. So no choice of units costs any digits.
    """

    def __init__(self, design: Design, family: Family, offset_sign: float = 1.0) -> None:
        """`offset_sign` is what an offset of 1 adds to the family's location."""
        self._offset_sign = offset_sign
        self.offset = None if design.offset is None else offset_sign * design.offset
        self.design, self.family, self.data = design, family, design.data
        self.sample = sample_of(self.data, family)
        self.events = int(self.data.count @ (self.data.kind != RIGHT))
        self.scaling = measure_columns(design.matrix, self.sample.weight)
        self.covariates = self.scaling.standardise(design.matrix)
        self.kept = np.flatnonzero(~self.scaling.collinear)
        self.slopes = slice(1, 1 + len(self.kept))
        self.fit = fit_batch(family, self.sample, self.covariates, self.offset)
        self.loglik = float(self.fit.loglik[0])
        self.usable = bool(np.isfinite(self.loglik))
        self.point = self.fit.stopped_at[0] if self.usable else np.full(self.fit.likelihood.width, np.nan)
        self.covariance, self._flat = self.fit.covariance[0], np.empty((len(self.point), 0))
        self._axes = self.fit.likelihood.axes[0]
        if self.fit.reason[0] == Reason.SEPARATION:
            at = self.fit.likelihood.standard(self.fit.likelihood.to_standard(self.point[None]), np.arange(1))
            settled, self._flat = settled_directions(at.score[0], at.information[0])
            self.covariance = self._axes @ settled @ self._axes.T
        self.clusters = self._allow_for_clusters() if self.data.has("cluster") else None

    def _allow_for_clusters(self) -> int:
        codes, names = self.data.labels("cluster")
        if len(names) < 2:
            raise InputError(
                f"{self.data.account.source}: every row is in the cluster {names[0]!r}, and robust errors "
                "need several. Set `cluster: null`."
            )
        if self.usable:
            scores = self.fit.likelihood.row_scores(self.point[None])[0]
            self.covariance = robust_covariance(self.covariance, scores, self.data.count, codes)
        return len(names)

    def theta(self, parameters: FloatArray, covariates: FloatArray, offset: FloatArray | None) -> FloatArray:
        """The family's parameters for m rows of standardised covariates, with shape (..., m, k)."""
        theta = np.empty((*parameters.shape[:-1], len(covariates), self.family.size))
        theta[..., 0] = parameters[..., :1] + parameters[..., self.slopes] @ covariates.T
        theta[..., 0] += 0.0 if offset is None else offset
        theta[..., 1:] = parameters[..., None, self.slopes.stop :]
        return theta

    def at(self, rows: pd.DataFrame) -> Callable[[FloatArray], FloatArray]:
        """`theta` as a function of the parameters, for new rows. NaN where collinearity leaves it open."""
        self.design.recipe.require_complete(rows)
        matrix, offset = self.design.recipe.for_new(rows)
        open_ended = self.scaling.breaks_collinearity(matrix)
        covariates = self.scaling.standardise(matrix)
        offset = np.where(open_ended, np.nan, 0.0 if offset is None else self._offset_sign * offset)
        return lambda parameters: self.theta(parameters, covariates, offset)

    def baseline(self, parameters: FloatArray) -> FloatArray:
        """The family's parameters where every covariate is 0, with shape (..., k)."""
        zero = -(self.scaling.centre / self.scaling.scale)[None, self.kept]
        return self.theta(parameters, zero, None)[..., 0, :]

    def coefficients(self, parameters: FloatArray) -> FloatArray:
        """The slopes in the covariates' own units."""
        return parameters[..., self.slopes] / self.scaling.scale[self.kept]

    @quietly
    def linearise(self, quantity: Quantity) -> tuple[FloatArray, FloatArray]:
        """The m values and their gradients, of shape (m, p); NaN for those that the data do not determine."""
        value = quantity(self.point)
        gradient = np.empty((len(value), len(self.point)))
        for position, step in enumerate(_STEP * np.diagonal(self._axes)):
            moved = np.tile(self.point, (4, 1))
            moved[:, position] += step * np.array([1, -1, 2, -2])
            ahead, behind, far_ahead, far_behind = quantity(moved)
            gradient[:, position] = (8 * (ahead - behind) - (far_ahead - far_behind)) / (12 * step)
        standard = gradient @ self._axes
        loose = np.abs(standard @ self._flat).sum(axis=1) > _LOOSE * np.abs(standard).sum(axis=1)
        known = ~loose & np.isfinite(value)
        return np.where(known, value, np.nan), np.where(known[:, None], gradient, np.nan)

    @quietly
    def estimates(self, quantity: Quantity, limits: Limits, linear: bool = False) -> Estimates:
        """Saying that `quantity` is `linear` makes its profile cheaper."""
        value, gradient = self.linearise(quantity)
        # Squares of gradients would overflow in extreme units.
        size = np.abs(gradient).max(axis=1, initial=np.finfo(float).tiny)
        unit = gradient / size[:, None]
        std_error = size * np.sqrt(np.maximum(np.vecdot(unit @ self.covariance, unit), 0.0))
        found = wald(value, std_error, limits.level, limits.sides)
        if limits.interval == "profile":
            # A diverging parameter must not spoil the quantities that do not depend on it.
            fit, known = replace(self.fit, estimate=self.point[None]), np.flatnonzero(std_error > 0)
            for first in range(0, len(known), _PROFILED_AT_ONCE):
                some = known[first : first + _PROFILED_AT_ONCE]
                chosen = quantity(np.eye(len(self.point))).T[some] if linear else _select(quantity, some)
                ends = profile_interval(fit, chosen, limits.level, limits.sides)
                found.lower[some], found.upper[some] = (end[0] for end in ends)
        if limits.interval == "small-sample":
            found.lower[:], found.upper[:] = small_sample_limits(
                quantity, self.point, std_error, np.array(self.events), limits.level, limits.sides
            )
        return found


def _select(quantity: Quantity, columns: IntArray) -> Quantity:
    return lambda parameters: quantity(parameters)[..., columns]
