"""Quantiles of a survival curve, or of one of its confidence limits, by the rules of R's survival."""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.kernels import kernel

# A product of fractions that is one half on paper can miss it by rounding.
PLATEAU_TOLERANCE = float(np.sqrt(np.finfo(float).eps))


def curve_quantiles(time: FloatArray, survival: FloatArray, probabilities: Sequence[float]) -> FloatArray:
    """When `survival` falls to 1 - p: the middle of a plateau at that level, and NaN if it never does.

    A confidence limit may rise again. Then the time of its highest value at or below the level is taken.
    """
    level = 1 - np.asarray(probabilities, dtype=float)
    # A level within rounding of 1 must not be met before the first event.
    bounds = np.minimum(np.concatenate([level + PLATEAU_TOLERANCE, level - PLATEAU_TOLERANCE]), 1 - 1e-16)
    ordered, position = np.unique(bounds, return_inverse=True)
    reached, passed = _highest_at_or_below(survival, ordered)[position].reshape(2, -1)
    # A plateau that lasts to the end of the curve ends at the last time.
    ends = (passed >= 0) | (survival[-1] == survival[reached])
    return np.where((reached >= 0) & ends, time[reached] / 2 + time[passed] / 2, np.nan)


@kernel
def median_follow_up(time: FloatArray, at_risk: IntArray, censored: IntArray) -> float:
    """The median of the reverse Kaplan-Meier curve, found without storing that curve."""
    followed, reached = 1.0, np.nan
    for row in range(len(time)):
        followed *= 1 - censored[row] / at_risk[row]
        if followed <= 0.5 + PLATEAU_TOLERANCE:
            reached = time[row] if np.isnan(reached) else reached
            if followed <= 0.5 - PLATEAU_TOLERANCE:
                break
    return reached / 2 + time[row] / 2


@kernel
def _highest_at_or_below(values: FloatArray, bounds: FloatArray) -> IntArray:
    """For each of the sorted `bounds`, the first row with the highest value not above it, or -1."""
    rows, highest = np.full(len(bounds), -1), np.full(len(bounds), -np.inf)
    floor = ceiling = np.inf
    for row in range(len(values)):
        value = values[row]
        # Nearly every value lies between the same bounds as the last, and no higher than their best.
        if floor < value <= ceiling or np.isnan(value):
            continue
        slot = np.searchsorted(bounds, value)
        floor, ceiling = bounds[slot - 1] if slot else -np.inf, np.inf
        if slot < len(bounds):
            if value > highest[slot]:
                rows[slot], highest[slot] = row, value
            ceiling = highest[slot]
    for slot in range(1, len(bounds)):
        if rows[slot] < 0:
            rows[slot] = rows[slot - 1]
    return rows
