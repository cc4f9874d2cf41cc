"""The parameters, quantiles, survival and mean of the lifetimes that a fit predicts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families import Family
from survpipe.families.distribution import Distribution
from survpipe.inference.inference import Inference
from survpipe.inference.quantities import Function, as_matrix
from survpipe.inference.tables import LARGEST_LOG
from survpipe.inference.wald import Estimates, wald

_BAND_ANCHORS = 6

Theta = Callable[[FloatArray], FloatArray]
"""From a fit's parameters (..., p) to the working parameters of r laws, of shape (..., r, k)."""


def own_parameters(parameters: FloatArray) -> FloatArray:
    """The `Theta` of a fit without covariates."""
    return parameters[..., None, :]


@dataclass(frozen=True)
class Laws:
    """r laws of one family. Estimates at m points have shape (b, r * m), with the points varying fastest."""

    inference: Inference
    family: Family
    theta: Theta = own_parameters

    def terms(self) -> Estimates:
        """Those of the first law. Limits are found on the log scale for a positive term."""
        logged = np.array([term.log for term in self.family.terms])
        found = self.inference.estimates(self.family.term_weights @ self._first_theta)
        held = found.std_error == 0
        found = found.blank(held)._replace(estimate=found.estimate)
        return found.blank(logged & (found.estimate < -LARGEST_LOG)).exp(logged)

    @quietly
    def quantiles(self, probabilities: Sequence[float] | FloatArray) -> Estimates:
        """Wald limits are symmetric in log time for a positive family."""
        family, shares = self.family, np.asarray(probabilities, dtype=np.float64)
        if not family.discrete:
            return self._on_time(lambda theta: family.quantile(shares, theta))
        # A quantile that moves in steps has no standard error, but it rises with the location.
        location = np.array(self.inference.estimates(self._first_theta[:1]))
        found = Estimates(*family.quantile(shares, location[..., None]))
        return found._replace(std_error=np.full_like(found.estimate, np.nan))

    def mean(self) -> Estimates:
        """NaN where the mean is infinite."""

        def mean(theta: FloatArray) -> float:
            return Distribution(self.family, theta).mean() if np.isfinite(theta).all() else np.nan

        def means(theta: FloatArray) -> FloatArray:
            closed = self.family.means(theta)
            return np.apply_along_axis(mean, -1, theta) if closed is None else closed

        return self._on_time(means, dear=True)

    def restricted_mean(self, horizon: float) -> Estimates:
        """The mean of the lifetime or the horizon, whichever is less."""

        def one(theta: FloatArray) -> FloatArray:
            return Distribution(self.family, theta).restricted_mean(horizon)

        def all_at_once(theta: FloatArray) -> FloatArray:
            laws = Distribution(self.family, theta)
            return laws.integrate(lambda time: time, end=horizon)[..., None] + horizon * laws.survival(
                horizon
            )

        discrete = self.family.discrete
        found = self._on_time(
            (lambda theta: np.apply_along_axis(one, -1, theta)) if discrete else all_at_once, dear=True
        )
        return found._replace(upper=np.minimum(found.upper, horizon))

    @quietly
    def hazard(self, times: Sequence[float] | FloatArray) -> Estimates:
        """Wald limits are symmetric in the log hazard. NaN where it is not above 0."""
        t = np.asarray(times, dtype=np.float64)
        logs = self.inference.estimates(self._of_laws(lambda theta: self.family.log_hazard(t, theta)))
        return logs.blank(~np.isfinite(logs.estimate)).exp()

    @quietly
    def survival(self, times: Sequence[float] | FloatArray) -> Estimates:
        """Wald limits are symmetric in the family's standardised time."""
        family, t = self.family, np.asarray(times, dtype=np.float64)
        # The margin rises with survival, so a one-sided limit keeps its side.
        margin = self.inference.estimates(self._margin(t), self._band_roots(t))
        found = np.exp(family.law.log_survival(-np.array(margin)))
        found[1] = np.exp(family.law.log_density(-margin.estimate)) * margin.std_error
        # Before lifetimes start survival is 1, which is certain unless their start is itself estimated.
        early = np.resize(t <= 0, margin.estimate.shape) if family.positive or family.discrete else False
        certain = (margin.estimate == np.inf) & (early | self._knows_threshold)
        sure = wald(found[0], np.zeros_like(found[0]), self.inference.limits)
        return Estimates(*np.where(certain, sure, found))

    def _margin(self, times: FloatArray) -> Function:
        return self._of_laws(lambda theta: -self.family.standardise(times, theta))

    def _band_roots(self, times: FloatArray) -> FloatArray | None:
        """For a single problem: critical values at a few of the increasing `times`, and between them."""
        inference = self.inference
        if not inference.band or inference.calibration is None:
            return None
        margins = inference.values(self._margin(times)).reshape(-1, len(times))
        usable = np.flatnonzero(np.isfinite(margins).any(axis=0))
        if len(usable) <= _BAND_ANCHORS:
            return None
        anchors = usable[np.linspace(0, len(usable) - 1, _BAND_ANCHORS).round().astype(np.int64)]
        roots = inference.calibration.critical_roots(self._margin(times[anchors]), inference.limits)
        curves = roots.reshape(-1, len(anchors), 2)
        between = np.apply_along_axis(lambda at: np.interp(np.arange(len(times)), anchors, at), 1, curves)
        return between.reshape(1, -1, 2)

    @property
    def _first_theta(self) -> FloatArray:
        """The first law's working parameters, as linear combinations."""
        return as_matrix(lambda at: self.theta(at)[..., 0, :], self.inference.point.shape[1])

    @property
    def _knows_threshold(self) -> bool:
        return self.family.excess is not None and not self.inference.covariance[:, -1, -1].any()

    def _of_laws(self, function: Function) -> Function:
        """`function` takes theta of shape (..., r, 1, k), and gives values of shape (..., r, m)."""

        def quantity(parameters: FloatArray) -> FloatArray:
            values = function(self.theta(parameters)[..., None, :])
            return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])

        return quantity

    @quietly
    def _on_time(self, function: Function, dear: bool = False) -> Estimates:
        def estimates(quantity: Function) -> Estimates:
            return self.inference.estimates(
                quantity, self.inference.tangent_roots(quantity) if dear else None
            )

        times = self._of_laws(function)
        if not (self.family.positive or self.family.discrete or self._knows_threshold):
            return estimates(times)
        start = self.inference.point[:, -1:] if self._knows_threshold else 0.0
        beyond = estimates(lambda at: np.log(times(at) - start)).exp()
        return Estimates(
            beyond.estimate + start, beyond.std_error, beyond.lower + start, beyond.upper + start
        )
