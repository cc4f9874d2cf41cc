"""What a fit knows of its parameters. Every model's errors, limits and Wald tests are asked of this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.inference.calibration import Calibration
from survpipe.inference.delta import Linearised, delta_method, slopes
from survpipe.inference.hypotheses import ChiSquare, chi_square, wald_test
from survpipe.inference.profile import diverging_interval, profile_interval, profile_points
from survpipe.inference.quantities import Function, Quantity, evaluate, select
from survpipe.inference.sandwich import Units, sandwich
from survpipe.inference.small_sample import small_sample_limits
from survpipe.inference.wald import Estimates, Limits, wald
from survpipe.likelihood.solve import Fit, Reason, settled_directions

# A quantity diverges when more than this share of its gradient lies along a flat direction.
_LOOSE = 1e-6


@stored_as("inference")
@dataclass(frozen=True, eq=False)
class Inference:
    """For b problems of p parameters."""

    limits: Limits
    point: FloatArray
    """The estimates. A diverging one is where the solver stopped, so that others can be computed from it."""
    covariance: FloatArray
    unit: FloatArray
    """A large change in each parameter."""
    flat: FloatArray | None = None
    """For a single problem, the directions in which the likelihood has levelled off, as columns."""
    fit: Fit | None = None
    """Profile limits go back to the likelihood. No others do, so no other stored fit holds the rows."""
    events: FloatArray | None = None
    """Each problem's, for small-sample limits."""
    clusters: int | None = None
    concave: bool = False
    """Whether the log-likelihood is, so that a diverging term is sure to keep its other profile limit."""
    calibration: Calibration | None = None
    """`resampling.calibrated` adds it."""
    band: bool = False
    """Whether critical values may be interpolated along a curve."""

    @classmethod
    def of(cls, fit: Fit, limits: Limits, events: FloatArray | None = None) -> Self:
        likelihood, point, covariance, flat = fit.likelihood, fit.estimate, fit.covariance, None
        if likelihood.size == 1 and fit.reason[0] == Reason.SEPARATION:
            point, axes = fit.stopped_at, likelihood.axes
            at = likelihood.standard(likelihood.to_standard(point), np.arange(1))
            settled, loose = settled_directions(at.score[0], at.information[0])
            covariance, flat = axes @ settled @ axes.mT, axes[0] @ loose
        profiled = fit if limits.profiled else None
        return cls(limits, point, covariance, likelihood.unit, flat, profiled, events)

    def robust(self, fit: Fit, units: Units) -> Self:
        """For a single problem, with the sandwich in place of the model's covariance."""
        covariance = self.covariance
        if np.isfinite(fit.loglik[0]):
            covariance = sandwich(covariance[0], fit.likelihood.row_scores(fit.stopped_at)[0], units)[None]
        return replace(self, covariance=covariance, clusters=None if units.cluster is None else units.size)

    def with_wald(self, sides: str | None = None) -> Self:
        """Wald limits serve the many points of a figure."""
        limits = Limits(self.limits.level, sides or self.limits.sides)
        return replace(self, limits=limits, fit=None, calibration=None)

    def for_band(self) -> Self:
        """For a survival curve. Whoever asks for calibrated limits has too few events for Wald's."""
        return self.with_wald() if self.calibration is None else replace(self, band=True)

    def values(self, quantity: Quantity) -> FloatArray:
        """Of shape (b, m). What the data do not determine is NaN."""
        return np.where(self._diverges(quantity), np.nan, evaluate(quantity, self.point))

    def linearise(self, quantity: Quantity) -> Linearised:
        found = delta_method(quantity, self.point, self.covariance, self.unit)
        loose = self._diverges(quantity)
        return found._replace(
            value=np.where(loose, np.nan, found.value), size=np.where(loose, np.nan, found.size)
        )

    def estimates(self, quantity: Quantity, roots: FloatArray | None = None) -> Estimates:
        """Each of shape (b, m). `roots` stand in for the simulated ones of calibrated limits."""
        linearised = self.linearise(quantity)
        found = wald(linearised.value, linearised.std_error(), self.limits)
        if self.limits.interval == "profile":
            self._profile(quantity, found)
        if self.limits.interval == "calibrated":
            self._calibrate(quantity, found, roots)
        if self.limits.interval == "small-sample":
            assert self.events is not None
            ends = small_sample_limits(quantity, self.point, found.std_error, self.events, self.limits)
            found.lower[:], found.upper[:] = ends
        return found

    def tangent_roots(self, function: Function) -> FloatArray | None:
        """For a single problem, the `roots` of a function that is too dear to compute at every draw."""
        if self.calibration is None:
            return None
        axes = self.unit[:, :, None] * np.eye(self.unit.shape[1])
        tangent = slopes(function, self.point, axes, self.unit)[0] / self.unit
        return self.calibration.critical_roots(tangent, self.limits)

    @quietly
    def wald_tests(
        self, quantity: Quantity, null: FloatArray, subsets: Iterable[Sequence[int] | IntArray]
    ) -> list[ChiSquare]:
        """For a single problem, that each subset of the values equals its part of `null`."""
        found = self.linearise(quantity)
        difference, gradient = ((found.value - null) / found.size)[0], found.gradient[0]
        covariance = (gradient @ found.inner @ gradient.T).reshape(len(null), len(null))
        return [
            # The clusters' scores sum to 0, so c clusters inform on c - 1 values at most.
            chi_square(np.nan, len(tested))
            if self.clusters and self.clusters <= len(tested)
            else wald_test(difference[tested], covariance[tested][:, tested])
            for tested in map(list, subsets)
        ]

    def _profile(self, quantity: Quantity, found: Estimates) -> None:
        """Replaces the limits of `found`."""
        assert self.fit is not None
        uncertain = found.std_error > 0
        some = np.flatnonzero(uncertain.any(axis=0))
        ends = profile_interval(self.fit, select(quantity, some), self.limits)
        found.lower[:, some], found.upper[:, some] = np.where(uncertain[:, some], ends, np.nan)
        if self.concave and self.flat is not None and not callable(quantity):
            loose = self._diverges(quantity)[0]
            ends = diverging_interval(self.fit, quantity[loose], self.flat, self.limits)
            found.lower[:, loose], found.upper[:, loose] = ends

    def _calibrate(self, quantity: Quantity, found: Estimates, roots: FloatArray | None) -> None:
        """Replaces the limits of `found`."""
        uncertain = found.std_error > 0
        some = np.flatnonzero(uncertain.any(axis=0))
        if not some.size:
            return
        assert self.fit is not None and self.calibration is not None
        quantity = select(quantity, some)
        roots = self.calibration.critical_roots(quantity, self.limits) if roots is None else roots[:, some]
        ends = np.moveaxis(profile_points(self.fit, quantity, roots), -1, 0)
        found.lower[:, some], found.upper[:, some] = np.where(uncertain[:, some], ends, np.nan)

    @quietly
    def _diverges(self, quantity: Quantity) -> BoolArray:
        if self.flat is None:
            return np.zeros((1, 1), dtype=bool)
        axes = self.unit[:, :, None] * np.eye(len(self.flat))
        gradient = slopes(quantity, self.point, axes, self.unit) if callable(quantity) else quantity @ axes
        along = gradient @ (self.flat / self.unit.T)
        return np.abs(along).sum(axis=2) > _LOOSE * np.abs(gradient).sum(axis=2)
