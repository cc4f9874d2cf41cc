"""Logs of the gamma law's density and tails, which stay finite where the values themselves underflow."""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.laws import LOG_ROOT_TWO_PI

_UNDERFLOW = 1e-280
_FRACTION_DEPTH = 60
FAR_TAIL = -600.0
"""Below this log of a tail, a hazard is not taken as a difference of logs, which would lose its digits."""


@quietly
def log_kernel(shape: FloatArray, u: FloatArray) -> FloatArray:
    """The log density of u = log(X / shape), for X gamma with this shape and rate 1."""
    return 0.5 * np.log(shape) - LOG_ROOT_TWO_PI - stirling_error(shape) - shape * u * u * exp_remainder(u)


@quietly
def exp_remainder(u: FloatArray) -> FloatArray:
    """(exp(u) - 1 - u) / u**2, also near 0."""
    series = np.polyval(1 / special.factorial(np.arange(11, 1, -1)), u)
    return np.where(np.abs(u) < 0.1, series, (np.expm1(u) - u) / (u * u))


@quietly
def stirling_error(shape: FloatArray) -> FloatArray:
    """What Stirling's formula leaves of log Gamma(shape)."""
    series = np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], 1 / shape**2) / shape
    direct = special.gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - LOG_ROOT_TWO_PI
    return np.where(shape > 15, series, direct)


@quietly
def log_tail(shape: FloatArray, u: FloatArray, upper: bool | np.ndarray) -> FloatArray:
    """log P(X <= x), or where `upper` log P(X > x), at x = shape * exp(u)."""
    shape, u, upper = np.broadcast_arrays(shape, u, upper)
    x = shape * np.exp(u)
    # Compute the smaller tail. A small shape puts the median far below the mean.
    late = u > -np.minimum(1 / (3 * shape) + 0.03 / shape**2, 0.7 / shape)
    tail = np.empty(u.shape)
    tail[late] = special.gammaincc(shape[late], x[late])
    tail[~late] = special.gammainc(shape[~late], x[~late])
    log_smaller = np.array(np.log(tail))
    tiny = x < _UNDERFLOW
    log_power = shape[tiny] * (np.log(shape[tiny]) + u[tiny]) - special.gammaln(shape[tiny] + 1)
    log_smaller[tiny] = np.where(late[tiny], np.log(-np.expm1(log_power)), log_power)
    far = (tail < _UNDERFLOW) & ~tiny & np.isfinite(x)
    if far.any():
        a, at = shape[far], x[far]
        fraction = np.where(late[far], _upper_fraction(a, at), _lower_fraction(a, at))
        log_smaller[far] = log_kernel(a, u[far]) - np.log(fraction)
    return np.where(late == upper, log_smaller, np.log1p(-np.exp(log_smaller)))


@quietly
def far_log_hazard(shape: FloatArray, u: FloatArray, upper: bool | np.ndarray) -> FloatArray:
    """`log_kernel` less `log_tail`, where that tail is below FAR_TAIL."""
    x = shape * np.exp(u)
    fraction = np.where(upper, _upper_fraction(shape, x), _lower_fraction(shape, x))
    return np.where(x == np.inf, np.log(shape) + u, np.log(fraction))


@quietly
def tail_point(shape: FloatArray, p: FloatArray, upper: bool | np.ndarray) -> FloatArray:
    """The u at which `log_tail` is log p."""
    x = np.where(upper, special.gammainccinv(shape, p), special.gammaincinv(shape, p))
    log_below = np.where(upper, np.log1p(-np.asarray(p)), np.log(p))
    log_x = np.where(x < _UNDERFLOW, (log_below + special.gammaln(shape + 1)) / shape, np.log(x))
    return np.where(x < _UNDERFLOW, log_x - np.log(shape), np.log(x / shape))


def _upper_fraction(a: FloatArray, x: FloatArray) -> FloatArray:
    """Legendre's continued fraction for the kernel over the upper tail."""
    rest = np.zeros_like(x)
    for i in range(_FRACTION_DEPTH, 0, -1):
        rest = i * (a - i) / (x - a + 2 * i + 1 + rest)
    return x - a + 1 + rest


def _lower_fraction(a: FloatArray, x: FloatArray) -> FloatArray:
    """The continued fraction for the kernel over the lower tail."""
    rest = np.zeros_like(x)
    for i in range(_FRACTION_DEPTH, 0, -1):
        rest = i * x / (a - x + i + rest)
    return a - x + rest
