"""Logarithms of times and probabilities that keep their digits in the tails."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly

LOG_HALF = -np.log(2.0)


@quietly
def log_complement(log_p: FloatArray) -> FloatArray:
    """log(1 - p) from log p."""
    return np.where(log_p > LOG_HALF, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


@quietly
def log_of_time(t: FloatArray) -> FloatArray:
    """log t, and -inf for any time up to 0."""
    return np.log(np.maximum(t, 0.0))


@quietly
def cumulative_hazard_at(p: FloatArray, upper: bool) -> FloatArray:
    """-log S where the share p has failed, or with `upper` where it survives."""
    return -np.log(p) if upper else -np.log1p(-np.asarray(p))
