"""Families whose lifetimes start at a `threshold`."""

from abc import abstractmethod

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.base import Family, Term
from survpipe.families.gamma import Gamma
from survpipe.families.hazard_families import cumulative_hazard_at
from survpipe.families.laws import GUMBEL
from survpipe.families.location_scale import Weibull
from survpipe.families.start import Points, Start


class _Delayed(Family):
    """The two parameters of `excess`, and then the threshold."""

    positive = False
    excess: Family

    def start(self, points: Points) -> Start:
        earliest = points.earliest()
        threshold = earliest - (points.mean() - earliest)
        theta, unit = self._start_beyond(points, threshold[:, None])
        return Start([*theta, threshold], [*unit, earliest - threshold])

    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.excess.log_density(t - theta[..., 2], theta)

    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.excess.log_hazard(t - theta[..., 2], theta)

    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.excess.log_survival(t - theta[..., 2], theta)

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.excess.log_cdf(t - theta[..., 2], theta)

    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return theta[..., 2] + self.excess.quantile(p, theta, upper)

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        to_kink = np.abs(np.stack([lower, upper]) - theta[..., 2]).min(axis=0)
        scale = self._spread(theta)
        reach = np.maximum(to_kink, 1e-9 * np.exp(theta[..., 0])) * np.minimum(scale, 1.0)
        return np.stack([scale, np.full_like(scale, 0.5), reach], axis=-1)

    @abstractmethod
    def _start_beyond(self, points: Points, threshold: FloatArray) -> Start: ...

    @abstractmethod
    def _spread(self, theta: FloatArray) -> FloatArray:
        """Of the log of the excess."""


class ThresholdWeibull(_Delayed):
    name = "threshold_weibull"
    title = "three-parameter Weibull"
    parameters = ("location", "log_scale", "threshold")
    terms = (
        Term("location", (1, 0, 0)),
        Term("log_scale", (0, 1, 0)),
        Term("threshold", (0, 0, 1)),
        Term("shape", (0, -1, 0), log=True),
        Term("characteristic_life", (1, 0, 0), log=True),
    )
    aliases = (Term("scale", (0, 1, 0), log=True),)
    power_hazard = True
    excess = Weibull()

    def _start_beyond(self, points: Points, threshold: FloatArray) -> Start:
        return self.excess.start(points.logged(threshold))

    def _spread(self, theta: FloatArray) -> FloatArray:
        return np.exp(theta[..., 1])

    def _usage(self) -> str:
        return "Give threshold with shape and characteristic_life, or with location and scale."


class ThresholdGamma(_Delayed):
    name = "threshold_gamma"
    title = "three-parameter gamma"
    parameters = ("log_mean", "log_shape", "threshold")
    terms = (
        Term("shape", (0, 1, 0), log=True),
        Term("rate", (-1, 1, 0), log=True),
        Term("threshold", (0, 0, 1)),
    )
    excess = Gamma()

    def _start_beyond(self, points: Points, threshold: FloatArray) -> Start:
        return self.excess.start(points._replace(value=points.value - threshold))

    def _spread(self, theta: FloatArray) -> FloatArray:
        return np.exp(-np.maximum(theta[..., 1], 0.0) / 2)


class ThresholdExponential(Family):
    """The density is greatest at the threshold, which is so the location."""

    name = "threshold_exponential"
    title = "two-parameter exponential"
    note = "Survival is exp(−rate × (t − threshold)) from the threshold on."
    parameters = ("threshold", "log_rate")
    terms = (Term("rate", (0, 1), log=True), Term("threshold", (1, 0)))
    positive = False
    peaks_at_edge = True

    def start(self, points: Points) -> Start:
        first = points.earliest()
        spread = np.maximum(points.mean() - first, points.location_and_scale(GUMBEL)[1])
        return Start([first - spread / 100, -np.log(spread)], [spread, 1.0])

    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.where(t < theta[..., 0], -np.inf, theta[..., 1])

    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.log_hazard(t, theta) + self.log_survival(t, theta)

    @quietly
    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return -np.exp(theta[..., 1]) * np.maximum(t - theta[..., 0], 0.0)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return theta[..., 0] + cumulative_hazard_at(p, upper) * np.exp(-theta[..., 1])

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        to_kink, spread = np.abs(np.stack([lower, upper]) - theta[..., 0]).min(axis=0), np.exp(-theta[..., 1])
        return np.stack([np.clip(to_kink, 1e-6 * spread, spread), np.ones_like(spread)], axis=-1)
