"""One population's parameter space: a box that must hold the optimum, and bounds over cells of that box.

Cells are boxes in a frame whose unit is one standard error at the best fit known.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.families import Family, LocationScale
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.lvpla.proof.coordinates import Spans, coordinates_for
from survpipe.mixtures.lvpla.proof.half_spaces import extent, rays, unit_normals
from survpipe.mixtures.shared.problem import (
    Fits,
    Problem,
    add_pieces,
    covariates_of,
    pieces_of,
    rows_of,
    weight_of,
)

# A tangent's error at the corners grows with each dimension, and matters most on the side of the best fit.
# So with covariates it is taken nearer to that side, by this share of a half-width.
_LEAN = 0.6


class Cells(NamedTuple):
    """The centres (c, d) of cells, and their common half-widths (d,)."""

    centres: FloatArray
    half: FloatArray

    def take(self, which: IntArray) -> "Cells":
        return Cells(self.centres[which], self.half)

    def divided(self, parts: IntArray) -> "Cells":
        steps = (2 * np.indices(tuple(parts)).reshape(len(parts), -1).T + 1) / parts - 1
        centres = self.centres[:, None] + steps * self.half
        return Cells(centres.reshape(-1, len(parts)), self.half / parts)


class Bounds(NamedTuple):
    """The log-likelihood of the labelled rows, and the gain of each region, over c cells."""

    cells: Cells
    points: FloatArray
    labelled: FloatArray
    """Bounds at the corners, with shape (cv,), where each cell has v corners."""
    gains: FloatArray
    """Bounds at the corners, with shape (cv, g)."""
    labelled_inside: FloatArray
    """True values at `points`, with shape (c,)."""
    gains_inside: FloatArray

    def cell_of(self, corners: IntArray) -> IntArray:
        return corners // (len(self.labelled) // len(self.points))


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
        self.size = family.size + problem.slopes
        self.coordinates = coordinates_for(family, theta[: self.size])
        self._lean = _LEAN if problem.slopes else 0.0
        self.log_proportion = problem.log_proportions[population]
        exact, concave = rows.lower == rows.upper, concave_rows(family, rows)
        self.work = int(exact.sum() + self.coordinates.interval_work * (len(problem.weight) + (~exact).sum()))
        self._exact, self._concave = rows_of(rows, exact), rows_of(rows, concave)
        self._inexact, self._regions = rows_of(rows, ~exact), problem.regions
        self.origin = self.coordinates.point(theta[: self.size])
        self.axes = self._axes_at(theta, covariance)
        self.signs = np.zeros((2**self.size, len(self.origin)))
        """From a cell's centre to its corners, in half-widths."""
        self.signs[:, : self.size] = list(product((-1, 1), repeat=self.size))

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
        steps = (2 ** doublings[:, None, None] * rays(self.size, len(top))).reshape(-1, len(top))
        points, positive = top + steps @ own_axes.T, np.array(self.coordinates.positive)
        points = np.where(positive & (points <= 0), top / (4 + steps**2), points)
        value, slope = self._tangent(self._concave, points)
        # The half-planes are normal @ (point - top) <= offset.
        normals = -np.concatenate([slope, np.eye(len(top))[positive]])
        offsets = np.r_[value + (slope * (top - points)).sum(axis=1) - least, top[positive]]
        if self.size < len(top):
            last = np.eye(len(top))[-1]
            normals, offsets = np.r_[normals * (1 - last), [last, -last]], np.r_[offsets, 0, 0]
        self._normals, self._offsets = unit_normals(
            normals @ self.axes, offsets + normals @ (top - self.origin)
        )
        low, high = extent(self._normals, self._offsets)
        if not np.isfinite(high - low).all():
            # Seen from a fit far from the peak, the region can be too thin to measure.
            own_low, own_high = extent(*unit_normals(normals @ own_axes, offsets))
            corners = top + np.where(self.signs < 0, own_low, own_high) @ own_axes.T
            seen = np.linalg.solve(self.axes, (corners - self.origin).T)
            low, high = np.maximum(low, seen.min(axis=1)), np.minimum(high, seen.max(axis=1))
        return Cells(((low + high) / 2)[None], (high - low) / 2)

    @quietly
    def bound(self, cells: Cells) -> Bounds:
        """Bounds over those of `cells` that reach into the enclosed region."""
        nearest = cells.centres @ self._normals.T - np.abs(self._normals) @ cells.half
        centres = cells.centres[(nearest <= self._offsets + 1e-9).all(axis=1)]
        corners = self.origin + (centres[:, None] + self.signs * cells.half) @ self.axes.T
        positive = np.array(self.coordinates.positive)
        points = np.where(positive, np.maximum(corners, 0.0), corners).mean(axis=1)
        if not (inside := (points[:, positive] > 0).all(axis=1)).all():
            centres, corners, points = centres[inside], corners[inside], points[inside]
        if self._lean:
            reach = self._lean * cells.half
            points = points - np.clip(centres, -reach, reach) @ self.axes.T
        value, slope = self._tangent(self._exact, points)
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
        if self.size < moves.shape[1]:
            moves = np.r_[moves, np.eye(self.size + 1)[-1:]]
        # The last coordinate moves along the last axis only, so that its edge at 0 is an edge of cells.
        return np.linalg.qr(moves[:, ::-1]).R.T[::-1, ::-1]

    def _censored(
        self, rows: Sample, points: FloatArray, corners: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A union's bound is the log of a sum of exponentials of convex bounds, which is convex too."""
        spans, owner = _spans(rows)
        values, bounds = self.coordinates.interval_bounds(spans, points, corners)
        return add_pieces(values, owner), add_pieces(bounds, owner)

    def _tangent(self, rows: Sample, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.coordinates.tangent(_spans(rows)[0], weight_of(rows), points)


def _spans(rows: Sample) -> tuple[Spans, IntArray]:
    """Every interval of every row, and the row that each belongs to."""
    lower, upper, owner = pieces_of(rows)
    return Spans(lower, upper, covariates_of(rows)[owner]), owner
