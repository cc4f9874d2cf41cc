"""One variable in one group of subjects, and the standardised difference between two groups."""

from typing import NamedTuple, Self

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly

_ROUNDING = 1e-12


class Spread(NamedTuple):
    """Of a continuous variable."""

    mean: float = np.nan
    sd: float = np.nan
    minimum: float = np.nan
    lower_quartile: float = np.nan
    median: float = np.nan
    upper_quartile: float = np.nan
    maximum: float = np.nan

    @classmethod
    def of(cls, values: FloatArray, count: FloatArray, weight: FloatArray) -> Self:
        """Weights are scaled to add up to the number of subjects, and then serve as counts."""
        if not len(values):
            return cls()
        order, subjects = np.argsort(values), count.sum()
        values, mass = values[order], (count * weight)[order] * (subjects / (count @ weight))
        # About the first value, so that a constant has no spread at all.
        mean = values[0] + mass @ (values - values[0]) / subjects
        sd = np.sqrt(mass @ np.square(values - mean) / (subjects - 1)) if subjects > 1 else np.nan
        lower, median, upper = _quartiles(values, mass, subjects)
        return cls(mean, sd, values[0], lower, median, upper, values[-1])

    @quietly
    def difference_from(self, other: Self) -> float:
        """Austin (2009). NaN between two different constants."""
        gap, scale = self.mean - other.mean, np.hypot(self.sd, other.sd) / np.sqrt(2)
        return 0.0 if gap == scale == 0 else _finite(np.divide(gap, scale))


def _quartiles(values: FloatArray, mass: FloatArray, subjects: float) -> FloatArray:
    """R's default, type 7, from sorted values."""
    rank, beyond = np.divmod(1 + (subjects - 1) * np.array([0.25, 0.5, 0.75]), 1)
    reached = np.cumsum(mass) + min(_ROUNDING * subjects, 0.5)
    below, above = values[np.minimum(np.searchsorted(reached, [rank, rank + 1]), len(values) - 1)]
    return below + beyond * (above - below)


@quietly
def shares_of(codes: IntArray, mass: FloatArray, levels: int) -> FloatArray:
    return np.bincount(codes, mass, levels) / mass.sum()


@quietly
def difference_of_shares(shares: FloatArray, other: FloatArray) -> float:
    """The Mahalanobis distance of Yang and Dalton (2012). With two levels, it has the sign of the second.

    NaN where the groups have no level in common, since it is then infinite.
    """
    if not shares @ other > 0:
        return np.nan
    occurs = np.flatnonzero(shares + other)[1:]
    gap = (shares - other)[occurs]
    covariance = sum(np.diag(p[occurs]) - np.outer(p[occurs], p[occurs]) for p in (shares, other)) / 2
    distance = float(np.sqrt(gap @ np.linalg.solve(covariance, gap)))
    return -distance if len(shares) == 2 and shares[1] < other[1] else distance


def _finite(value: float) -> float:
    return float(value) if np.isfinite(value) else np.nan
