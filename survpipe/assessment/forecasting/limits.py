"""Prediction limits of a count whose expected value is itself estimated.

Given the truth, the count is binomial with the units' mean chance of failing. Unequal chances would vary a
little less (Hoeffding 1956). The estimate of that chance is taken as normal on the scale log(-log(1 - p)).
"""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.inference.wald import Limits

_NODES, _WEIGHTS = special.roots_hermitenorm(24)
_WEIGHTS /= _WEIGHTS.sum()


@quietly
def prediction_limits(
    expected: FloatArray, std_error: FloatArray, units: FloatArray, limits: Limits
) -> tuple[FloatArray, FloatArray]:
    """Whole numbers, each with at most the limits' `tail` of the predicted count beyond it."""
    chance = expected / units
    hazard = -np.log1p(-chance)
    centre, spread = np.log(hazard), std_error / (units * (1 - chance) * hazard)
    uncertain = np.isfinite(centre + spread)
    goal = np.array([[limits.tail], [1 - limits.tail]])
    below, enough = np.full((2, len(units)), -1.0), np.tile(np.where(uncertain, units, 0.0), (2, 1))
    while (enough - below > 1).any():
        middle = np.ceil((below + enough) / 2)
        reached = (middle == enough) | (_at_most(middle, units, centre, spread) >= goal)
        below, enough = np.where(reached, below, middle), np.where(reached, middle, enough)
    certain = (expected == 0) | (expected == units)
    return limits.keep(*np.where(uncertain, enough, np.where(certain, expected, np.nan)))


def _at_most(count: FloatArray, units: FloatArray, centre: FloatArray, spread: FloatArray) -> FloatArray:
    """A binomial count is at most k when its chance lies below a beta variable.

    That compares two independent variables. The integral runs over the narrower, so its integrand is smooth.
    """
    first, second, centre, spread = np.broadcast_arrays(count + 1, units - count, centre, spread)
    nodes, found = _NODES[:, None], np.empty(count.shape)
    chance = first / (first + second)
    by_fit = spread < np.sqrt(chance / (second * (1 + 1 / (first + second)))) / -np.log1p(-chance)
    chances = -np.expm1(-np.exp(centre[by_fit] + spread[by_fit] * nodes))
    found[by_fit] = 1 - _WEIGHTS @ special.betainc(first[by_fit], second[by_fit], chances)
    edges = special.betaincinv(first[~by_fit], second[~by_fit], special.ndtr(nodes))
    found[~by_fit] = _WEIGHTS @ special.ndtr((np.log(-np.log1p(-edges)) - centre[~by_fit]) / spread[~by_fit])
    return found
