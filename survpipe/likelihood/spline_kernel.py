"""Each row's log-likelihood and its analytic derivatives under a spline family.

The spline z is linear in the parameters. So a row's derivatives follow from those in the values of z, or of
its slope, at the row's ends.
"""

import math

import numpy as np

from survpipe.core.arrays import FloatArray, FloatCube, FloatMatrix, Written
from survpipe.core.kernels import kernel, subroutine
from survpipe.likelihood.location_scale_kernel import (
    element,
    standard_above,
    standard_below,
    standard_density,
)

_NARROW = 1e-5

Pair = tuple[float, float, float, float, float, float]
"""A function of two values: itself, its two slopes, and its second derivatives (1, 1), (1, 2) and (2, 2)."""


@subroutine
def _basis(
    starts: FloatArray, pieces: FloatCube, x: float, slope: bool, theta: FloatArray, out: Written[FloatArray]
) -> float:
    """The spline or its slope at log time x. `out` gets its gradient in the parameters."""
    piece = 0
    for knot in range(1, len(starts)):
        piece += x > starts[knot]
    u, total = x - starts[piece], 0.0
    for k in range(len(out)):
        a, b, c, d = pieces[piece, 0, k], pieces[piece, 1, k], pieces[piece, 2, k], pieces[piece, 3, k]
        out[k] = b + u * (2 * c + 3 * u * d) if slope else a + u * (b + u * (c + u * d))
        total += out[k] * theta[k]
    return total


@subroutine
def _between(law: int, low: float, high: float) -> Pair:
    """An interval's probability is its nearer tail less a smaller tail. NaN if the spline falls."""
    late = low > 0
    outer = standard_above(law, low) if late else standard_below(law, high)
    inner = standard_above(law, high) if late else standard_below(law, low)
    gap = outer[0] - inner[0]
    if gap > 700:
        inner = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    odds = 1 / math.expm1(gap)
    spread, value = odds * (1 + odds), outer[0] - math.log1p(odds)
    near, far, mixed = -(1 + odds) * outer[1], odds * inner[1], spread * outer[1] * inner[1]
    near_bend = (1 + odds) * outer[3] - spread * outer[1] ** 2
    far_bend = -odds * inner[3] - spread * inner[1] ** 2
    if late:
        return value, near, far, near_bend, mixed, far_bend
    return value, far, near, far_bend, mixed, near_bend


@subroutine
def _add(
    law: int,
    starts: FloatArray,
    pieces: FloatCube,
    lower: float,
    upper: float,
    weight: float,
    theta: FloatArray,
    first: Written[FloatArray],
    second: Written[FloatArray],
    parts: Written[FloatArray],
) -> None:
    """Adds the log density or log probability between two times, of which one at least is finite."""
    if lower == -np.inf or upper == np.inf:
        z = _basis(starts, pieces, math.log(lower if upper == np.inf else upper), False, theta, first)
        tail = standard_above(law, z) if upper == np.inf else standard_below(law, z)
        found = (tail[0], -tail[1], 0.0, tail[3], 0.0, 0.0)
    elif upper - lower < _NARROW * upper:
        x = math.log((lower + upper) / 2)
        density = standard_density(law, _basis(starts, pieces, x, False, theta, first), -x)
        slope = _basis(starts, pieces, x, True, theta, second)
        value = density[0] + math.log(slope if lower == upper else slope * (upper - lower))
        found = (value, -density[1], 1 / slope, density[3], 0.0, -1 / slope**2)
    else:
        low = _basis(starts, pieces, math.log(lower), False, theta, first)
        found = _between(law, low, _basis(starts, pieces, math.log(upper), False, theta, second))
    parts[0] += weight * found[0]
    position = len(theta) + 1
    for j in range(len(theta)):
        parts[1 + j] += weight * (found[1] * first[j] + found[2] * second[j])
        with_first = weight * (found[3] * first[j] + found[4] * second[j])
        with_second = weight * (found[4] * first[j] + found[5] * second[j])
        for k in range(j, len(theta)):
            parts[position] += with_first * first[k] + with_second * second[k]
            position += 1


@kernel
def fill_spline_rows(
    law: int,
    starts: FloatArray,
    pieces: FloatCube,
    lower: FloatMatrix,
    upper: FloatMatrix,
    weight: FloatMatrix,
    entry: FloatMatrix,
    truncated_after: FloatMatrix,
    height: FloatMatrix,
    rises: FloatCube,
    out: Written[FloatCube],
) -> None:
    """Fill `out`, of shape (parts, b, n), with each row's weighted parts. The arrays broadcast to (b, n)."""
    size = pieces.shape[2]
    theta, first, second, parts = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(len(out))
    for i in range(out.shape[1]):
        for j in range(out.shape[2]):
            w, theta[0] = element(weight, i, j), element(height, i, j)
            for k in range(1, size):
                theta[k] = rises[min(i, rises.shape[0] - 1), min(j, rises.shape[1] - 1), k - 1]
            for sign in (1, -1):
                a = element(lower, i, j) if sign > 0 else element(entry, i, j)
                b = element(upper, i, j) if sign > 0 else element(truncated_after, i, j)
                if w != 0 and (a > -np.inf or b < np.inf):
                    _add(law, starts, pieces, a, b, sign * w, theta, first, second, parts)
            for k in range(len(parts)):
                out[k, i, j], parts[k] = parts[k], 0.0
