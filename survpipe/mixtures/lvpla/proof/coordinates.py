"""For each family, coordinates in which its log-likelihood has a convex upper bound over a cell.

A convex function lies below the interpolation of its values at a cell's four corners, so those sum it up.
Every bound is exact at one point of the cell, and its error shrinks with the square of the cell's size.
Points have two coordinates; a family with one parameter leaves the second at 0.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.families import Family, LocationScale
from survpipe.families.gamma import Gamma, Poisson
from survpipe.families.hazard_families import Gompertz
from survpipe.families.logs import log_complement
from survpipe.mixtures.shared.problem import log_intervals


class Coordinates(ABC):
    """Below, c counts cells and n rows. `points` has shape (c, 2), and `corners` (c, 4, 2)."""

    positive = (False, False)
    """The coordinates that must be above 0."""
    interval_work = 3
    """The work of bounding one interval over one cell."""

    def __init__(self, family: Family, theta: FloatArray) -> None:
        self.family = family

    def point(self, theta: FloatArray) -> FloatArray:
        return np.stack([theta[..., 0], theta[..., -1] * (self.family.size == 2)], axis=-1)

    def theta(self, point: FloatArray) -> FloatArray:
        return point[..., : self.family.size]

    @abstractmethod
    def exact_tangent(
        self, t: FloatArray, weight: FloatArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The value (c,) and slope (c, 2) of the log-likelihood of exact rows, which is concave."""

    @abstractmethod
    def interval_bounds(
        self, lower: FloatArray, upper: FloatArray, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each interval's log probability at the points (c, n), and its bound at the corners (c, 4, n)."""

    def ceiling(self, lower: FloatArray, upper: FloatArray, corners: FloatArray) -> FloatArray:
        """A constant bound on the log probability of interval n in cell n, from the order of the laws."""
        earliest, latest = self._extremes(corners.min(axis=1), corners.max(axis=1))
        by_upper = np.where(upper < np.inf, self.family.log_cdf(upper, self.theta(earliest)), 0.0)
        return np.fmin.reduce([by_upper, self.family.log_survival(lower, self.theta(latest))], initial=0.0)

    def _extremes(self, least: FloatArray, most: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The points of a rectangle at which lifetimes are shortest and longest."""
        return least, most


class LocationScaleCoordinates(Coordinates):
    """With a log-concave law, exact rows and intervals are concave in (location / scale, 1 / scale).

    See Pratt (1981). So their tangent planes bound them.
    """

    family: LocationScale

    def __init__(self, family: LocationScale, theta: FloatArray) -> None:
        super().__init__(family, theta)
        self.origin, self.log_unit = theta[0], float(family.log_scale(theta))
        self.positive = (False, family.size == 2)

    def point(self, theta: FloatArray) -> FloatArray:
        inverse_scale = np.exp(-self.family.log_scale(theta))
        precision = inverse_scale * np.exp(self.log_unit) * (self.family.size == 2)
        return np.stack([(theta[..., 0] - self.origin) * inverse_scale, precision], axis=-1)

    def theta(self, point: FloatArray) -> FloatArray:
        log_scale = self.log_unit - np.log(self._precision(point))
        theta = np.stack([self.origin + point[..., 0] * np.exp(log_scale), log_scale], axis=-1)
        return theta[..., : self.family.size]

    def exact_tangent(
        self, t: FloatArray, weight: FloatArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        y, precision, law = self._scaled(t), self._precision(points), self.family.law
        z = self._standard(y, points)
        slope = law.density_slope(z)
        value = law.log_density(z) @ weight + weight.sum() * (np.log(precision) - self.log_unit)
        if self.family.log_time:
            value -= np.log(t) @ weight
        return value, np.stack([-slope @ weight, slope @ (weight * y) + weight.sum() / precision], axis=-1)

    def interval_tangents(
        self, lower: FloatArray, upper: FloatArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The value (c, n) and slope (c, 2, n) of each interval's log probability."""
        law, low, high = self.family.law, self._scaled(lower), self._scaled(upper)
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        value, slope = np.zeros((len(points), len(low))), np.zeros((len(points), 2, len(low)))
        tails = ((has_low & ~has_high, law.log_survival, low), (has_high & ~has_low, law.log_cdf, high))
        for rows, log_tail, end in tails:
            if rows.any():
                value[:, _index(rows)] = log_tail(self._standard(end[rows], points))
        if (rows := has_low & has_high).any():
            value[:, rows] = self.family.log_interval(lower[rows], upper[rows], self.theta(points)[:, None])
        for rows, end, sign in ((has_low, low, -1.0), (has_high, high, 1.0)):
            if rows.any():
                rate = np.exp(law.log_density(self._standard(end[rows], points)) - value[:, _index(rows)])
                slope[:, 0, _index(rows)] -= sign * rate
                slope[:, 1, _index(rows)] += rate * (sign * end[rows])
        return value, slope

    def interval_bounds(
        self, lower: FloatArray, upper: FloatArray, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        value, slope = self.interval_tangents(lower, upper, points)
        bounds = (corners - points[:, None]) @ slope
        bounds += value[:, None]
        return value, bounds

    def ceiling(self, lower: FloatArray, upper: FloatArray, corners: FloatArray) -> FloatArray:
        law, precision, shift = self.family.law, self._precision(corners), corners[..., 0]
        start, end = self._scaled(lower), self._scaled(upper)
        low = np.where(np.isinf(start), start, (precision * start[:, None] - shift).min(axis=1))
        high = np.where(np.isinf(end), end, (precision * end[:, None] - shift).max(axis=1))
        # Every standard law has its mode at 0.
        by_width = np.log((end - start) * precision.max(axis=1)) + law.log_density(np.clip(0.0, low, high))
        return np.fmin.reduce([law.log_survival(low), law.log_cdf(high), by_width], initial=0.0)

    def _scaled(self, t: FloatArray) -> FloatArray:
        return (self.family.transform(t) - self.origin) * np.exp(-self.log_unit)

    def _precision(self, points: FloatArray) -> FloatArray:
        return points[..., 1] if self.family.size == 2 else np.ones(points.shape[:-1])

    def _standard(self, y: FloatArray, points: FloatArray) -> FloatArray:
        return self._precision(points)[:, None] * y - points[:, :1]


class NaturalCoordinates(Coordinates):
    """The natural parameters of an exponential family, whose log normaliser A is convex.

    The log probability of any region is a convex function less A, so the tangent of A bounds it.
    Through the complement, log(1 - exp(x)) is concave and falls, so its tangent turns a lower bound on the
    complement's x into an upper bound.
    """

    interval_work = 40

    @abstractmethod
    def _normaliser(self, points: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _mean_statistic(self, points: FloatArray) -> FloatArray:
        """The slope of the normaliser."""

    @abstractmethod
    def _statistic(self, t: FloatArray) -> FloatArray: ...

    def exact_tangent(
        self, t: FloatArray, weight: FloatArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        value = self.family.log_density(t, self.theta(points)[:, None]) @ weight
        return value, weight @ self._statistic(t) - weight.sum() * self._mean_statistic(points)

    def interval_bounds(
        self, lower: FloatArray, upper: FloatArray, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        rise = ((corners - points[:, None]) * self._mean_statistic(points)[:, None]).sum(axis=-1)
        divergence = self._normaliser(corners) - self._normaliser(points)[:, None] - rise
        thetas = self.theta(np.concatenate([points[:, None], corners], axis=1))
        values = log_intervals(self.family, lower, upper, thetas[:, :, None])
        inside, direct = values[:, :1], values[:, 1:] + divergence[..., None]
        # A likely region is bounded more tightly through its complement. A convex function lies above its
        # reflection in the centre, and the corners are in such an order that reversing it reflects them.
        outside = log_complement(values)
        fall = outside[:, :1] - outside[:, :0:-1] - (divergence + divergence[:, ::-1])[..., None]
        indirect = inside - np.exp(outside[:, :1] - inside) * fall
        better = (indirect.sum(axis=1) < direct.sum(axis=1)) & (indirect.min(axis=1) > -np.inf)
        return inside[:, 0], np.where(better[:, None], indirect, direct)


class GammaCoordinates(NaturalCoordinates):
    """The coordinates are the rate, in units of the mean, and the shape."""

    positive = (True, True)

    def __init__(self, family: Family, theta: FloatArray) -> None:
        super().__init__(family, theta)
        self.log_unit = theta[0]

    def point(self, theta: FloatArray) -> FloatArray:
        return np.exp(np.stack([theta[..., 1] - theta[..., 0] + self.log_unit, theta[..., 1]], axis=-1))

    def theta(self, point: FloatArray) -> FloatArray:
        log_rate, log_shape = np.moveaxis(np.log(np.where(point > 0, point, np.nan)), -1, 0)
        return np.stack([log_shape - log_rate + self.log_unit, log_shape], axis=-1)

    def ceiling(self, lower: FloatArray, upper: FloatArray, corners: FloatArray) -> FloatArray:
        # The density of log time peaks at a height that depends on the shape alone, and rises with it.
        shape = corners[..., 1].max(axis=1)
        peak = shape * np.log(shape) - shape - special.gammaln(shape)
        return np.fmin(super().ceiling(lower, upper, corners), peak + np.log(np.log(upper / lower)))

    def _normaliser(self, points: FloatArray) -> FloatArray:
        return special.gammaln(points[..., 1]) - points[..., 1] * np.log(points[..., 0])

    def _mean_statistic(self, points: FloatArray) -> FloatArray:
        rate, shape = points.T
        return np.stack([-shape / rate, special.digamma(shape) - np.log(rate)], axis=-1)

    def _statistic(self, t: FloatArray) -> FloatArray:
        return np.stack([-t * np.exp(-self.log_unit), np.log(t) - self.log_unit], axis=-1)

    def _extremes(self, least: FloatArray, most: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.stack([most[:, 0], least[:, 1]], axis=-1), np.stack([least[:, 0], most[:, 1]], axis=-1)


class PoissonCoordinates(NaturalCoordinates):
    def _normaliser(self, points: FloatArray) -> FloatArray:
        return np.exp(points[..., 0])

    def _mean_statistic(self, points: FloatArray) -> FloatArray:
        return self._statistic(np.exp(points[:, 0]))

    def _statistic(self, t: FloatArray) -> FloatArray:
        return np.stack([t, np.zeros_like(t)], axis=-1)


class GompertzCoordinates(Coordinates):
    """In (log rate, shape), the hazard accumulated over any span is log-convex, and so convex.

    An interval's log probability is log S(lower), which is then concave, plus a rising concave function
    of the log hazard accumulated inside it. The tangent of that function is therefore convex.
    """

    def exact_tangent(
        self, t: FloatArray, weight: FloatArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        value, slope = self._survival_tangent(t, points)
        linear = np.array([weight.sum(), weight @ t])
        return value @ weight + points @ linear, slope @ weight + linear

    def interval_bounds(
        self, lower: FloatArray, upper: FloatArray, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        lower = np.maximum(lower, 0.0)
        value, slope = self._survival_tangent(lower, points)
        bounds = value[:, None] + (corners - points[:, None]) @ slope
        ends = np.isfinite(upper)
        start, width = lower[ends], (upper - lower)[ends]
        inside = self._log_accumulated(start, width, points)
        failing = log_complement(-np.exp(inside))
        rate = np.exp(inside - np.exp(inside) - failing)
        rise = self._log_accumulated(start, width, corners) - inside[:, None]
        value[:, ends] += failing
        bounds[:, :, ends] += failing[:, None] + rate[:, None] * rise
        return value, bounds

    def _survival_tangent(self, t: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        value, growth = self.family.log_survival(t, points[:, None]), points[:, 1:] * t
        # The mean of a density on (0, 1) that is proportional to exp(growth * x).
        mean = np.where(np.abs(growth) < 1e-3, 0.5 + growth / 12, -1 / np.expm1(-growth) - 1 / growth)
        return value, np.stack([value, value * t * mean], axis=1)

    @staticmethod
    def _log_accumulated(start: FloatArray, width: FloatArray, points: FloatArray) -> FloatArray:
        log_rate, shape = points[..., :1], points[..., 1:]
        peak = log_rate + shape * start + np.maximum(shape * width, 0.0)
        return peak + np.log(width * special.exprel(-np.abs(shape * width)))

    def _extremes(self, least: FloatArray, most: FloatArray) -> tuple[FloatArray, FloatArray]:
        return most, least


_KINDS: dict[type[Family], type[Coordinates]] = {
    LocationScale: LocationScaleCoordinates,
    Gamma: GammaCoordinates,
    Poisson: PoissonCoordinates,
    Gompertz: GompertzCoordinates,
}


def has_coordinates(family: Family) -> bool:
    return isinstance(family, tuple(_KINDS))


def coordinates_for(family: Family, theta: FloatArray) -> Coordinates:
    """In units that suit parameters near `theta`."""
    return next(own for kind, own in _KINDS.items() if isinstance(family, kind))(family, theta)


def _index(rows: np.ndarray) -> np.ndarray | slice:
    """A slice where it can stand for the mask, since that copies nothing."""
    return slice(None) if rows.all() else rows
