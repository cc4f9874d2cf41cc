"""Each row's log-likelihood and its analytic derivatives under a location-scale family.

A row's `Parts` are its log-likelihood, the derivatives in m = location / scale and s = log scale, and the
second derivatives in (m, m), (m, s) and (s, s).
"""

import math

import numpy as np

from survpipe.core.arrays import FloatArray, FloatCube, FloatMatrix, Written
from survpipe.core.kernels import kernel, subroutine

LAWS = ("gumbel", "normal", "logistic")
_GUMBEL, _NORMAL = 0, 1
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NARROW = 1e-5

Parts = tuple[float, float, float, float, float, float]


@subroutine
def _chain(z: float, value: float, slope: float, curvature: float) -> Parts:
    """From derivatives in z to derivatives in the parameters."""
    mixed = slope + z * curvature
    return value, -slope, -z * slope, curvature, mixed, z * mixed


@subroutine
def standard_density(law: int, z: float, log_factor: float) -> Parts:
    """`log_factor` is added to the standard log density, and falls by 1 with each unit of log scale."""
    if law == _GUMBEL:
        hazard = math.exp(z)
        value, slope, curvature = z - hazard, 1 - hazard, -hazard
    elif law == _NORMAL:
        value, slope, curvature = -0.5 * z * z - _LOG_ROOT_TWO_PI, -z, -1.0
    else:
        odds = math.exp(-abs(z))
        value = -abs(z) - 2 * math.log1p(odds)
        slope, curvature = math.copysign((1 - odds) / (1 + odds), -z), -2 * odds / (1 + odds) ** 2
    _, m, s, mm, ms, ss = _chain(z, value, slope, curvature)
    return value + log_factor, m, s - 1, mm, ms, ss


@subroutine
def _symmetric_tail(law: int, z: float) -> tuple[float, float, float]:
    """The normal or logistic log survival, the hazard, and the hazard's slope."""
    if law != _NORMAL:
        odds = math.exp(-abs(z))
        return -max(z, 0.0) - math.log1p(odds), (1.0 if z > 0 else odds) / (1 + odds), odds / (1 + odds) ** 2
    log_density = -0.5 * z * z - _LOG_ROOT_TWO_PI
    if z > 20:
        excess = 0.0
        for i in range(12, 0, -1):  # Laplace's continued fraction for the hazard less z
            excess = i / (z + excess)
        return log_density - math.log(z + excess), z + excess, (z + excess) * excess
    tail = 0.5 * math.erfc(abs(z) / math.sqrt(2.0))
    hazard = math.exp(log_density) / (tail if z > 0 else 1 - tail)
    return math.log(tail) if z > 0 else math.log1p(-tail), hazard, hazard * (hazard - z)


@subroutine
def standard_above(law: int, z: float) -> Parts:
    if law == _GUMBEL:
        value = -math.exp(z)
        return _chain(z, value, value, value)
    value, hazard, slope = _symmetric_tail(law, z)
    return _chain(z, value, -hazard, -slope)


@subroutine
def standard_below(law: int, z: float) -> Parts:
    if law != _GUMBEL:
        value, hazard, slope = _symmetric_tail(law, -z)
        return _chain(z, value, hazard, -slope)
    hazard = math.exp(min(z, 7.0))
    if z < -30:
        return _chain(z, z - hazard / 2, 1.0, -hazard / 2)
    slope = hazard / math.expm1(hazard)
    value = math.log(-math.expm1(-hazard)) if z < 0 else math.log1p(-math.exp(-hazard))
    return _chain(z, value, slope, slope * (1 - hazard - slope))


@subroutine
def standard_between(law: int, low: float, high: float, width: float) -> Parts:
    """An interval's probability is its nearer tail less a smaller tail."""
    if high == np.inf:
        return (0.0, 0.0, 0.0, 0.0, 0.0, 0.0) if low == -np.inf else standard_above(law, low)
    if low == -np.inf:
        return standard_below(law, high)
    if width < _NARROW:
        return standard_density(law, (low + high) / 2, math.log(width))
    outer, inner = (
        (standard_above(law, low), standard_above(law, high))
        if low > 0
        else (standard_below(law, high), standard_below(law, low))
    )
    gap = outer[0] - inner[0]
    if gap > 700:
        return outer
    odds = 1 / math.expm1(gap)
    spread, m, s = odds * (1 + odds), outer[1] - inner[1], outer[2] - inner[2]
    return (
        outer[0] - math.log1p(odds),
        outer[1] + odds * m,
        outer[2] + odds * s,
        outer[3] + odds * (outer[3] - inner[3]) - spread * m * m,
        outer[4] + odds * (outer[4] - inner[4]) - spread * m * s,
        outer[5] + odds * (outer[5] - inner[5]) - spread * s * s,
    )


@subroutine
def element(array: FloatArray, problem: int, row: int) -> float:
    """An element of an array that may have only one problem, or only one row."""
    return array[min(problem, array.shape[0] - 1), min(row, array.shape[1] - 1)]


@kernel
def fill_rows(
    law: int,
    log_time: bool,
    lower: FloatMatrix,
    upper: FloatMatrix,
    weight: FloatMatrix,
    entry: FloatMatrix,
    truncated_after: FloatMatrix,
    centre: FloatMatrix,
    shift: FloatMatrix,
    log_scale: FloatMatrix,
    out: Written[FloatCube],
) -> None:
    """Fill `out`, of shape (6, b, n), with each row's weighted parts, now in the location and log scale.

    The arrays broadcast to (b, n). The location is `centre + shift`; they are subtracted in turn, so
    that times far from 0 keep their digits.
    """
    truncated = (
        entry.size + truncated_after.size > 2 or entry[0, 0] > -np.inf or truncated_after[0, 0] < np.inf
    )
    for i in range(out.shape[1]):
        middle, log_sigma = element(centre, i, 0), element(log_scale, i, 0)
        precision = math.exp(-log_sigma)
        for j in range(out.shape[2]):
            w = element(weight, i, j)
            if w == 0:
                out[:, i, j] = 0.0
                continue
            if log_scale.shape[1] > 1:
                log_sigma = element(log_scale, i, j)
                precision = math.exp(-log_sigma)
            a, b, moved = element(lower, i, j), element(upper, i, j), element(shift, i, j)
            low = (a - middle - moved) * precision
            if a == b:
                value, m, s, mm, ms, ss = standard_density(law, low, -log_sigma - (a if log_time else 0.0))
            elif b == np.inf and a > -np.inf:
                value, m, s, mm, ms, ss = standard_above(law, low)
            else:
                high = (b - middle - moved) * precision
                value, m, s, mm, ms, ss = standard_between(law, low, high, (b - a) * precision)
            if truncated:
                a, b = element(entry, i, j), element(truncated_after, i, j)
                low, high = (a - middle - moved) * precision, (b - middle - moved) * precision
                window = standard_between(law, low, high, (b - a) * precision)
                value, m, s = value - window[0], m - window[1], s - window[2]
                mm, ms, ss = mm - window[3], ms - window[4], ss - window[5]
            out[0, i, j], out[1, i, j], out[2, i, j] = w * value, w * m * precision, w * s
            out[3, i, j], out[4, i, j], out[5, i, j] = w * mm * precision**2, w * ms * precision, w * ss
