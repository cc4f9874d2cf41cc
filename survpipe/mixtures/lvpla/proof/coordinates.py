"""For each family, coordinates in which its log-likelihood has a convex upper bound over a cell.

A convex function lies below the interpolation of its values at a cell's corners, so those sum it up.
Every bound is exact at one point of the cell, and its error shrinks with the square of the cell's size.
Points have two coordinates, and between them one for each covariate. A family with one parameter leaves the
last at 0.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.families import Family, LocationScale
from survpipe.families.gamma import Gamma, Poisson
from survpipe.families.hazard_families import Gompertz
from survpipe.families.logs import log_complement
from survpipe.likelihood.location_scale_kernel import LAWS
from survpipe.mixtures.lvpla.proof.tangent_planes import (
    REMOTE,
    WILD_TANGENT,
    ScaledRows,
    fill_interval_planes,
    fill_total_planes,
)
from survpipe.mixtures.lvpla.transport import IMPOSSIBLE
from survpipe.mixtures.shared.problem import Problem, log_intervals


class Spans(NamedTuple):
    """n exact values or single intervals, and their covariates (n, q)."""

    lower: FloatArray
    upper: FloatArray
    covariates: FloatArray

    def take(self, which: Any) -> "Spans":
        return Spans(self.lower[which], self.upper[which], self.covariates[which])


class Coordinates(ABC):
    """Below, c counts cells and n rows. `points` has shape (c, d), and `corners` (c, v, d)."""

    positive: tuple[bool, ...] = (False, False)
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
    def tangent(self, rows: Spans, weight: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The value (c,) and slope (c, d) of a plane above the log-likelihood of concave rows."""

    @abstractmethod
    def interval_bounds(
        self, rows: Spans, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each interval's log probability at the points (c, n), and its bound at the corners (c, v, n)."""


class LocationScaleCoordinates(Coordinates):
    """With a log-concave law, exact rows and intervals are concave in (coefficients / scale, 1 / scale).

    See Pratt (1981). So their tangent planes bound them.
    """

    family: LocationScale

    def __init__(self, family: LocationScale, theta: FloatArray) -> None:
        super().__init__(family, theta)
        self.terms = len(theta) + 1 - family.size
        self.origin, self.log_unit = theta[: self.terms], float(self._log_scale(theta))
        self._law = LAWS.index(family.law.name)
        self.positive = (*[False] * self.terms, family.size == 2)

    def point(self, theta: FloatArray) -> FloatArray:
        inverse_scale = np.exp(-self._log_scale(theta))[..., None]
        precision = inverse_scale * np.exp(self.log_unit) * (self.family.size == 2)
        return np.concatenate([(theta[..., : self.terms] - self.origin) * inverse_scale, precision], axis=-1)

    def theta(self, point: FloatArray) -> FloatArray:
        log_scale = self.log_unit - np.log(self._with_precision(point)[..., -1:])
        coefficients = self.origin + point[..., :-1] * np.exp(log_scale)
        return np.concatenate([coefficients, log_scale], axis=-1) if self.family.size == 2 else coefficients

    def tangent(self, rows: Spans, weight: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        exact = rows.lower == rows.upper
        log_units = self.log_unit + (np.log(rows.lower) if self.family.log_time else 0.0)
        value, slope = np.full(len(points), -weight @ np.where(exact, log_units, 0.0)), np.zeros(points.shape)
        fill_total_planes(self._law, self._scaled(rows), weight, self._with_precision(points), value, slope)
        return value, slope

    def interval_bounds(
        self, rows: Spans, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        size = len(rows.lower)
        value, bounds = np.empty((len(points), size)), np.empty((*corners.shape[:2], size))
        points, corners = self._with_precision(points), self._with_precision(corners)
        fill_interval_planes(self._law, self._scaled(rows), points, corners, value, bounds)
        return value, bounds

    def _log_scale(self, theta: FloatArray) -> FloatArray:
        return self.family.log_scale(theta[..., self.terms - 1 :])

    def _scaled(self, rows: Spans) -> ScaledRows:
        design = np.vstack([np.ones(len(rows.lower)), rows.covariates.T])
        low, high = self.family.transform(rows.lower), self.family.transform(rows.upper)
        location, unit = self.origin @ design, np.exp(self.log_unit)
        return ScaledRows((low - location) / unit, (high - location) / unit, (high - low) / unit, design)

    def _with_precision(self, points: FloatArray) -> FloatArray:
        return points if self.family.size == 2 else points + np.eye(self.terms + 1)[-1]


class OrderedCoordinates(Coordinates):
    """For a family without covariates, whose lifetimes lengthen or shorten with each coordinate."""

    @abstractmethod
    def _convex_bounds(
        self, rows: Spans, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """As `interval_bounds`, but they may be wild."""

    def interval_bounds(
        self, rows: Spans, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        values, bounds = self._convex_bounds(rows, points, corners)
        if not (
            bounds.max(initial=0.0) <= WILD_TANGENT
            and min(bounds.min(initial=0.0), values.min(initial=0.0)) > REMOTE
        ):
            tame = (bounds.max(axis=1) <= WILD_TANGENT) & (bounds.min(axis=1) > -np.inf)
            cell, piece = np.nonzero(~(tame & (values > REMOTE)))
            bounds[cell, :, piece] = self._ceiling(rows.take(piece), corners[cell])[:, None]
            np.maximum(bounds, IMPOSSIBLE, out=bounds)
        return np.fmax(values, IMPOSSIBLE), bounds

    def _ceiling(self, rows: Spans, corners: FloatArray) -> FloatArray:
        """A constant bound on the log probability of interval n in cell n, from the order of the laws."""
        lower, upper, _ = rows
        earliest, latest = self._extremes(corners.min(axis=1), corners.max(axis=1))
        by_upper = np.where(upper < np.inf, self.family.log_cdf(upper, self.theta(earliest)), 0.0)
        return np.fmin.reduce([by_upper, self.family.log_survival(lower, self.theta(latest))], initial=0.0)

    def _extremes(self, least: FloatArray, most: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The points of a rectangle at which lifetimes are shortest and longest."""
        return least, most


class NaturalCoordinates(OrderedCoordinates):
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

    def tangent(self, rows: Spans, weight: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        t = rows.lower
        value = self.family.log_density(t, self.theta(points)[:, None]) @ weight
        return value, weight @ self._statistic(t) - weight.sum() * self._mean_statistic(points)

    def _convex_bounds(
        self, rows: Spans, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        rise = ((corners - points[:, None]) * self._mean_statistic(points)[:, None]).sum(axis=-1)
        divergence = self._normaliser(corners) - self._normaliser(points)[:, None] - rise
        thetas = self.theta(np.concatenate([points[:, None], corners], axis=1))
        values = log_intervals(self.family, rows.lower, rows.upper, thetas[:, :, None])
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

    def _ceiling(self, rows: Spans, corners: FloatArray) -> FloatArray:
        # The density of log time peaks at a height that depends on the shape alone, and rises with it.
        shape = corners[..., 1].max(axis=1)
        peak = shape * np.log(shape) - shape - special.gammaln(shape)
        return np.fmin(super()._ceiling(rows, corners), peak + np.log(np.log(rows.upper / rows.lower)))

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


class GompertzCoordinates(OrderedCoordinates):
    """In (log rate, shape), the hazard accumulated over any span is log-convex, and so convex.

    An interval's log probability is log S(lower), which is then concave, plus a rising concave function
    of the log hazard accumulated inside it. The tangent of that function is therefore convex.
    """

    def tangent(self, rows: Spans, weight: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        value, slope = self._survival_tangent(rows.lower, points)
        linear = np.array([weight.sum(), weight @ rows.lower])
        return value @ weight + points @ linear, slope @ weight + linear

    def _convex_bounds(
        self, rows: Spans, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        lower, upper = np.maximum(rows.lower, 0.0), rows.upper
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


def has_coordinates(problem: Problem) -> bool:
    kinds = LocationScale if problem.slopes else tuple(_KINDS)
    return all(isinstance(family, kinds) for family in problem.families)


def coordinates_for(family: Family, theta: FloatArray) -> Coordinates:
    """In units that suit parameters near `theta`."""
    return next(own for kind, own in _KINDS.items() if isinstance(family, kind))(family, theta)
