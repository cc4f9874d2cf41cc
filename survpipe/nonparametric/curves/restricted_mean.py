"""Areas under a Kaplan-Meier curve, and contrasts between the estimates of two groups."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.kernels import kernel
from survpipe.inference.hypotheses import normal_p_value
from survpipe.nonparametric.curves.estimators import Curve
from survpipe.nonparametric.curves.influence import ByCluster, per_survivor


class Estimate(NamedTuple):
    value: float
    std_error: float
    influence: ByCluster | None = None
    """Each cluster's influence, through which groups that share clusters are correlated."""

    def logarithm(self) -> "Estimate":
        if not self.value > 0:
            return Estimate(np.nan, np.nan)
        influence = None if self.influence is None else self.influence.divided_by(self.value)
        return Estimate(np.log(self.value), self.std_error / self.value, influence)

    def minus(self, other: "Estimate") -> "Estimate":
        std_error = np.hypot(self.std_error, other.std_error)
        if self.influence is not None and other.influence is not None and std_error > 0:
            overlap = self.influence.overlap(other.influence, std_error)
            std_error *= np.sqrt(np.maximum(1 - 2 * overlap, 0))
        return Estimate(self.value - other.value, std_error)

    def p_value(self) -> float:
        z = self.value / self.std_error if self.std_error > 0 else np.nan
        return float(normal_p_value(z, "two-sided"))


def weighted_sum(estimates: Sequence[Estimate], weights: FloatArray) -> Estimate:
    """Of estimates from different rows, which may share clusters."""
    values, errors = (np.array([estimate[part] for estimate in estimates]) * weights for part in (0, 1))
    clustered = [
        (own.codes, weight * own.values)
        for (_, _, own), weight in zip(estimates, weights, strict=True)
        if own is not None and own.codes is not None
    ]
    if clustered and np.isfinite(errors).all():
        errors = np.bincount(*map(np.concatenate, zip(*clustered, strict=True)))
    return Estimate(float(values.sum()), float(np.hypot.reduce(errors)))


def usual_horizon(curves: Collection[Curve]) -> float:
    """The last time when every curve is defined."""
    open_ends = [curve.risk.time[-1] for curve in curves if not curve.complete]
    return float(min(open_ends, default=max(curve.risk.time[-1] for curve in curves)))


def residual_life(curve: Curve, starts: FloatArray, horizon: float, steps: IntArray) -> Iterator[Estimate]:
    """The mean time lived between each of the sorted `starts` and `horizon`, by those alive at the start.

    `steps` is the number of the curve's rows that each start is conditional on having survived. A robust
    estimate holds a number for each cluster, so they are made one at a time.
    """
    risk = curve.risk
    end = int(np.searchsorted(risk.time, horizon))
    steps = np.minimum(steps, end)
    alive = np.where(steps > 0, curve.estimate[steps - 1], 1.0)
    area, std_error = _areas(risk.time[:end], curve.estimate, risk.at_risk, risk.events, horizon, steps)
    area += alive * (np.where(steps < end, risk.time[np.minimum(steps, end - 1)], horizon) - starts)
    alive[alive == 0] = np.nan
    if curve.influence is None:
        return map(Estimate, area / alive, std_error / alive)
    widths = np.diff(np.minimum(risk.time, horizon), append=horizon)
    weight = np.cumsum((widths * curve.estimate)[::-1])[::-1] * per_survivor(risk)
    rows = np.arange(len(weight))
    return (
        _robust(curve, total / share, weight * (rows >= step) / share)
        for total, share, step in zip(area, alive, steps, strict=True)
    )


def restricted_mean(curve: Curve, origin: float, horizon: float) -> Estimate:
    """The area under the curve from `origin` to `horizon`."""
    return next(residual_life(curve, np.array([origin]), horizon, np.zeros(1, np.int64)))


def survival_at(curve: Curve, time: float) -> Estimate:
    (survival,), (std_error,) = curve.at(np.array([time]))
    if curve.influence is None or not std_error > 0:
        return Estimate(survival, std_error)
    reached = np.arange(len(curve.estimate)) < curve.risk.steps_up_to(np.array([time]))
    return _robust(curve, survival, survival * per_survivor(curve.risk) * reached)


def _robust(curve: Curve, value: float, weight: FloatArray) -> Estimate:
    assert curve.influence is not None
    influence = curve.influence.of_clusters(weight)
    # Within a single cluster the influences cancel, which leaves nothing to estimate a variance from.
    if np.isnan(curve.std_error[0]):
        return Estimate(value, np.nan, influence)
    unit = np.abs(influence.values).max() or 1.0
    return Estimate(value, float(np.linalg.norm(influence.values / unit) * unit), influence)


@kernel
def _areas(
    time: FloatArray,
    survival: FloatArray,
    at_risk: IntArray,
    events: IntArray,
    horizon: float,
    rows: IntArray,
) -> tuple[FloatArray, FloatArray]:
    """The area from each of the sorted `rows` to `horizon`, and its standard error, in one pass."""
    areas, std_errors = np.zeros(len(rows)), np.zeros(len(rows))
    area = variance = 0.0
    end, edge = len(time), horizon
    # Squares are taken in units of the whole span, so that no unit of time overflows them.
    per_unit = 1 / (horizon - time[0]) if end else 1.0
    for position in range(len(rows) - 1, -1, -1):
        for row in range(end - 1, rows[position] - 1, -1):
            area += survival[row] * (edge - time[row])
            edge, size = time[row], float(at_risk[row])
            variance += (area * per_unit) ** 2 * events[row] / (size * max(size - events[row], 1.0))
        areas[position], std_errors[position], end = area, np.sqrt(variance) / per_unit, rows[position]
    return areas, std_errors
