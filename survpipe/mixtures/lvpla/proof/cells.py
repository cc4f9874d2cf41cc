"""One population's parameter space: a box that must hold the optimum, and bounds over cells of that box.

Cells are rectangles in a frame whose unit is one standard error at the best fit known.
"""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.families import Family, LocationScale
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.lvpla.proof.coordinates import LocationScaleCoordinates, coordinates_for
from survpipe.mixtures.lvpla.transport import IMPOSSIBLE
from survpipe.mixtures.shared.problem import Fits, Problem, add_pieces, pieces_of, rows_of, weight_of

CORNERS = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])

_ANGLES = np.arange(10) * np.pi / 5 + 0.1
_RAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# A log probability is at most 0. Where its tangent rises above this, a constant bound serves better.
_WILD_TANGENT = 1.0
# Below this log probability, rounding spoils the tangent's slope, so the constant bound serves there too.
_REMOTE = -1e5


class Cells(NamedTuple):
    """The centres (c, 2) of cells, and their common half-widths (2,)."""

    centres: FloatArray
    half: FloatArray

    def take(self, which: IntArray) -> "Cells":
        return Cells(self.centres[which], self.half)

    def divided(self, parts: tuple[int, int]) -> "Cells":
        first, second = ((2 * np.arange(n) + 1) / n - 1 for n in parts)
        steps = np.column_stack([np.repeat(first, parts[1]), np.tile(second, parts[0])]) * self.half
        return Cells((self.centres[:, None] + steps).reshape(-1, 2), self.half / parts)


class Bounds(NamedTuple):
    """The log-likelihood of the labelled rows, and the gain of each region, over c cells."""

    cells: Cells
    points: FloatArray
    labelled: FloatArray
    """Bounds at the corners, with shape (4c,)."""
    gains: FloatArray
    """Bounds at the corners, with shape (4c, g)."""
    labelled_inside: FloatArray
    """True values at `points`, with shape (c,)."""
    gains_inside: FloatArray


def concave_rows(family: Family, rows: Sample) -> BoolArray:
    """The labelled rows whose log-likelihood is concave in the family's coordinates."""
    if not isinstance(family, LocationScale):
        return rows.lower == rows.upper
    return np.ones(len(rows.lower), dtype=bool) if rows.region is None else rows.region < 0


class Space:
    """The parameters of one population. `enclose` must come before `bound`."""

    @quietly
    def __init__(self, problem: Problem, population: int, theta: FloatArray, covariance: FloatArray) -> None:
        family, rows = problem.families[population], problem.labelled[population]
        self.size = family.size
        self.coordinates = coordinates_for(family, theta[: self.size])
        self.log_proportion = problem.log_proportions[population]
        exact, concave = rows.lower == rows.upper, concave_rows(family, rows)
        self.work = int(exact.sum() + self.coordinates.interval_work * (len(problem.weight) + (~exact).sum()))
        self._exact, self._intervals = rows_of(rows, exact), rows_of(rows, concave & ~exact)
        self._inexact, self._regions = rows_of(rows, ~exact), problem.regions
        self.origin = self.coordinates.point(theta[: self.size])
        self.axes = self._axes_at(theta, covariance)

    @quietly
    def enclose(self, peak: Fits, least: float) -> Cells:
        """A box around every point where the concave rows' log-likelihood is `least` or more.

        `peak` is their fit. Each of their tangent planes lies above them, and so rules out half of the space.
        """
        top, own_axes = (
            self.coordinates.point(peak.theta[: self.size]),
            self._axes_at(peak.theta, peak.covariance),
        )
        self._height, self._least = float(peak.loglik), least
        doublings = np.arange(-1, np.log2(np.sqrt(2 * (self._height - least))) + 2.5)
        rays = _RAYS if self.size == 2 else np.array([[1.0, 0.0], [-1.0, 0.0]])
        steps = (2 ** doublings[:, None, None] * rays).reshape(-1, 2)
        points, positive = top + steps @ own_axes.T, np.array(self.coordinates.positive)
        points = np.where(positive & (points <= 0), top / (4 + steps**2), points)
        value, slope = self._tangent(points)
        # The half-planes are normal @ (point - top) <= offset.
        normals = -np.concatenate([slope, np.eye(2)[positive]])
        offsets = np.r_[value + (slope * (top - points)).sum(axis=1) - least, top[positive]]
        if self.size == 1:
            normals, offsets = np.r_[normals * [1, 0], [[0, 1], [0, -1]]], np.r_[offsets, 0, 0]
        self._normals, self._offsets = _unit_normals(
            normals @ self.axes, offsets + normals @ (top - self.origin)
        )
        low, high = _extent(self._normals, self._offsets)
        if not np.isfinite(high - low).all():
            # Seen from a fit far from the peak, the region can be too thin to measure.
            own_low, own_high = _extent(*_unit_normals(normals @ own_axes, offsets))
            corners = top + np.where(CORNERS < 0, own_low, own_high) @ own_axes.T
            seen = np.linalg.solve(self.axes, (corners - self.origin).T)
            low, high = np.maximum(low, seen.min(axis=1)), np.minimum(high, seen.max(axis=1))
        return Cells(((low + high) / 2)[None], (high - low) / 2)

    @quietly
    def bound(self, cells: Cells) -> Bounds:
        """Bounds over those of `cells` that reach into the enclosed region."""
        nearest = cells.centres @ self._normals.T - np.abs(self._normals) @ cells.half
        centres = cells.centres[(nearest <= self._offsets + 1e-9).all(axis=1)]
        corners = self.origin + (centres[:, None] + CORNERS * cells.half) @ self.axes.T
        positive = np.array(self.coordinates.positive)
        points = np.where(positive, np.maximum(corners, 0.0), corners).mean(axis=1)
        if not (inside := (points[:, positive] > 0).all(axis=1)).all():
            centres, corners, points = centres[inside], corners[inside], points[inside]
        value, slope = self.coordinates.exact_tangent(self._exact.lower, weight_of(self._exact), points)
        labelled = value[:, None] + ((corners - points[:, None]) * slope[:, None]).sum(axis=2)
        if len((rows := self._inexact).lower):
            at_points, at_corners = self._censored(rows, points, corners)
            value, labelled = value + at_points @ weight_of(rows), labelled + at_corners @ weight_of(rows)
        # The peak bounds every cell, and does it better than a plane that overflows or soars far above it.
        tame = np.isfinite(labelled).all(axis=1) & (labelled.max(axis=1) < 2 * self._height - self._least)
        labelled[~tame] = self._height
        at_points, gains = self._censored(self._regions, points, corners)
        if self.log_proportion:
            at_points, gains = at_points + self.log_proportion, gains + self.log_proportion
        gains = np.ascontiguousarray(gains.reshape(-1, gains.shape[2]))
        return Bounds(Cells(centres, cells.half), points, labelled.ravel(), gains, value, at_points)

    def _axes_at(self, theta: FloatArray, covariance: FloatArray) -> FloatArray:
        """The columns are uncorrelated steps of one standard error, in the family's coordinates."""
        theta, steps = theta[: self.size], 1e-3 * np.linalg.cholesky(covariance[: self.size, : self.size]).T
        moves = (self.coordinates.point(theta + steps) - self.coordinates.point(theta - steps)) / 2e-3
        if self.size == 1:
            return np.diag([abs(moves[0, 0]), 1.0])
        # The second coordinate moves along the second axis only, so that its edge at 0 is an edge of cells.
        return np.linalg.qr(moves[:, ::-1]).R.T[::-1, ::-1]

    def _tangent(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the concave rows. Leaving out an interval only raises the plane."""
        value, slope = self.coordinates.exact_tangent(self._exact.lower, weight_of(self._exact), points)
        if len((rows := self._intervals).lower):
            assert isinstance(self.coordinates, LocationScaleCoordinates)
            values, slopes = self.coordinates.interval_tangents(rows.lower, rows.upper, points)
            sound = values > _REMOTE
            values, slopes = np.where(sound, values, 0.0), np.where(sound[:, None], slopes, 0.0)
            return value + values @ weight_of(rows), slope + slopes @ weight_of(rows)
        return value, slope

    def _censored(
        self, rows: Sample, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A union's bound is the log of a sum of exponentials of convex bounds, which is convex too."""
        lower, upper, owner = pieces_of(rows)
        values, bounds = self.coordinates.interval_bounds(lower, upper, points, corners)
        if not (
            bounds.max(initial=0.0) <= _WILD_TANGENT
            and min(bounds.min(initial=0.0), values.min(initial=0.0)) > _REMOTE
        ):
            tame = (bounds.max(axis=1) <= _WILD_TANGENT) & (bounds.min(axis=1) > -np.inf)
            cell, piece = np.nonzero(~(tame & (values > _REMOTE)))
            bounds[cell, :, piece] = self.coordinates.ceiling(lower[piece], upper[piece], corners[cell])[
                :, None
            ]
            np.maximum(bounds, IMPOSSIBLE, out=bounds)
        return add_pieces(np.fmax(values, IMPOSSIBLE), owner), add_pieces(bounds, owner)


def _unit_normals(normals: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same half-planes, less any that overflowed."""
    length = np.hypot(*normals.T)
    usable = np.isfinite(offsets / length) & np.isfinite(length)
    return (normals / length[:, None])[usable], (offsets / length)[usable]


def _extent(normals: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and greatest coordinates that half-planes allow; infinite where they set no limit.

    Two half-planes limit a coordinate when their normals, with positive weights, add up to its axis.
    """
    ends = []
    for along, across in ((0, 1), (1, 0)):
        up, down = normals[:, across] >= 0, normals[:, across] <= 0
        first, second = -normals[down, across] + 1e-300, normals[up, across][:, None] + 1e-300
        rate = first * normals[up, along][:, None] + second * normals[down, along]
        limit = (first * offsets[up][:, None] + second * offsets[down]) / rate
        clear = 1e-6 * (first + second)
        ends.append([limit[rate < -clear].max(initial=-np.inf), limit[rate > clear].min(initial=np.inf)])
    low, high = np.array(ends).T
    return low, high
