"""Tangent planes of a location-scale log-likelihood, in (coefficients / scale, 1 / scale).

A point is d numbers, of which the last is the precision. A row's standardised value is the precision times
its own, less its shift: the other numbers times its column of the design.
"""

import math
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, FloatCube, FloatMatrix, Written
from survpipe.core.kernels import kernel, subroutine, summing_kernel
from survpipe.likelihood.location_scale_kernel import standard_between, standard_density
from survpipe.mixtures.lvpla.transport import IMPOSSIBLE

WILD_TANGENT = 1.0
"""A log probability is at most 0. Where its tangent rises above this, a constant bound serves better."""
REMOTE = -1e5
"""Below this log probability, rounding spoils the tangent's slope, so the constant bound serves there too."""


class ScaledRows(NamedTuple):
    """n exact values or intervals, on the scale of the standard law at the origin of the coordinates."""

    low: FloatArray
    high: FloatArray
    width: FloatArray
    """0 for an exact value."""
    design: FloatMatrix
    """Ones over the covariates, with shape (d - 1, n)."""


@subroutine
def _shift(design: FloatMatrix, point: FloatArray, j: int) -> float:
    shift = 0.0
    for term in range(len(design)):
        shift += point[term] * design[term, j]
    return shift


@subroutine
def _ceiling(law: int, rows: ScaledRows, j: int, corners: FloatMatrix) -> float:
    """A bound on an interval's log probability that holds throughout a cell."""
    low, high, precision = np.inf, -np.inf, 0.0
    for v in range(len(corners)):
        corner = corners[v]
        shift = _shift(rows.design, corner, j)
        low = min(low, corner[-1] * rows.low[j] - shift if rows.low[j] > -np.inf else -np.inf)
        high = max(high, corner[-1] * rows.high[j] - shift if rows.high[j] < np.inf else np.inf)
        precision = max(precision, corner[-1])
    ceiling = min(
        standard_between(law, low, np.inf, np.inf)[0], standard_between(law, -np.inf, high, np.inf)[0]
    )
    if rows.width[j] < np.inf:
        # Every standard law has its mode at 0.
        nearest = min(max(0.0, low), high)
        ceiling = min(ceiling, standard_density(law, nearest, math.log(rows.width[j] * precision))[0])
    return max(ceiling, IMPOSSIBLE)


@kernel
def fill_total_planes(
    law: int,
    rows: ScaledRows,
    weight: FloatArray,
    points: FloatMatrix,
    value: Written[FloatArray],
    slope: Written[FloatMatrix],
) -> None:
    """Add the rows' log-likelihood (c,) and its slope (c, d). Leaving out an interval only raises them."""
    for c in range(len(points)):
        point = points[c]
        precision, log_precision = point[-1], math.log(point[-1])
        for j in range(len(weight)):
            shift = _shift(rows.design, point, j)
            low, high = precision * rows.low[j] - shift, precision * rows.high[j] - shift
            if rows.width[j] == 0:
                parts = standard_density(law, low, log_precision)
            else:
                parts = standard_between(law, low, high, precision * rows.width[j])
            if rows.width[j] > 0 and not parts[0] > REMOTE:
                continue
            value[c] += weight[j] * parts[0]
            slope[c, -1] -= weight[j] * (parts[2] + parts[1] * shift) / precision
            for term in range(len(rows.design)):
                slope[c, term] += weight[j] * parts[1] * rows.design[term, j]


@summing_kernel
def fill_interval_planes(
    law: int,
    rows: ScaledRows,
    points: FloatMatrix,
    corners: FloatCube,
    value: Written[FloatMatrix],
    bounds: Written[FloatCube],
) -> None:
    """Fill in each interval's log probability at the points (c, n), and its bound at corners (c, v, n)."""
    size, last = len(rows.low), points.shape[1] - 1
    slope, highest, lowest = np.empty((last + 1, size)), np.empty(size), np.empty(size)
    for c in range(len(points)):
        point = points[c]
        precision, inside = point[last], value[c]
        for j in range(size):
            shift = _shift(rows.design, point, j)
            low, high = precision * rows.low[j] - shift, precision * rows.high[j] - shift
            parts = standard_between(law, low, high, precision * rows.width[j])
            inside[j] = highest[j] = lowest[j] = parts[0]
            slope[last, j] = -(parts[2] + parts[1] * shift) / precision
            for term in range(last):
                slope[term, j] = parts[1] * rows.design[term, j]
        for v in range(corners.shape[1]):
            bound, step = bounds[c, v], corners[c, v, last] - precision
            for j in range(size):
                bound[j] = inside[j] + step * slope[last, j]
            for term in range(last):
                step = corners[c, v, term] - point[term]
                for j in range(size):
                    bound[j] += step * slope[term, j]
            for j in range(size):
                highest[j], lowest[j] = max(highest[j], bound[j]), min(lowest[j], bound[j])
        for j in range(size):
            if not (
                highest[j] <= WILD_TANGENT
                and inside[j] > REMOTE
                and lowest[j] > IMPOSSIBLE
                and slope[last, j] > -np.inf
            ):
                ceiling = _ceiling(law, rows, j, corners[c])
                for v in range(corners.shape[1]):
                    bounds[c, v, j] = ceiling
                inside[j] = inside[j] if inside[j] > IMPOSSIBLE else IMPOSSIBLE
