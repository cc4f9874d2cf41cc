"""Residuals of one subject of each sorted row, and the robust covariance that is built on them."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy.special import xlogy

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel
from survpipe.models.cox.fit import Fit
from survpipe.models.cox.risk_sets import Layout


def linear_predictor(fit: Fit) -> FloatArray:
    """With the offset, and relative to each stratum's centre. Equal rows get exactly equal values."""
    values = np.einsum("ij,j->i", fit.sets.layout.x, fit.beta)
    return values if fit.sets.offset is None else values + fit.sets.offset


def martingale_and_deviance(fit: Fit) -> tuple[FloatArray, FloatArray]:
    layout = fit.sets.layout
    expected = fit.likelihood.sweep(fit.beta).expected / layout.count
    martingale = layout.event - expected
    squared = -2 * (martingale + xlogy(layout.event, expected))
    # An event whose expectation underflows has a deviance that cannot be had.
    squared[np.isinf(squared)] = np.nan
    return martingale, np.sign(martingale) * np.sqrt(np.maximum(squared, 0))


def schoenfeld(fit: Fit, rows: IntArray) -> FloatArray:
    """For the scaled columns, at sorted rows that end in an event."""
    layout = fit.sets.layout
    times, position = np.unique(layout.stop[rows] - 1, return_inverse=True)
    return layout.x[rows] - fit.likelihood.moments(fit.beta, times).mean[position]


def weighted_schoenfeld_sum(fit: Fit, weight: FloatArray) -> FloatArray:
    """Of all events, with a `weight` for each event time, and without forming any of them."""
    layout, sweep = fit.sets.layout, fit.likelihood.sweep(fit.beta)
    expected = fit.likelihood.over_time_at_risk(fit.beta, sweep.hazard * weight, sweep.spared * weight)
    return (weight[layout.stop - 1] * layout.count * layout.event - expected) @ layout.x


def scaled_schoenfeld(fit: Fit, residuals: FloatArray) -> FloatArray:
    """Grambsch and Therneau's rescaling, to rough estimates of each coefficient at the event's time."""
    return fit.estimate + residuals @ fit.covariance * (fit.sets.layout.events.sum() / fit.scale)


def score_residuals(fit: Fit, beta: FloatArray) -> FloatArray:
    """Each subject's part in the score of the scaled columns at `beta`."""
    layout, likelihood = fit.sets.layout, fit.likelihood
    # Each column of residuals takes the place of that column's means, which saves a matrix.
    residuals = np.zeros(layout.x.shape)
    means, tied, tilts, share = attrgetter("mean", "tied", "tilt", "share")(
        likelihood.moments(beta, room=residuals)
    )
    sweep = likelihood.sweep(beta)
    spared = np.zeros(len(means))
    for column in range(len(beta)):
        mean, tilt = means[:, column].copy(), tilts[:, column]
        steps = mean * sweep.hazard
        steps[tied] += share * tilt
        spared[tied] = mean[tied] * sweep.spared[tied] + tilt
        _fill_column(
            residuals, column, layout, sweep.expected, mean, likelihood.over_time_at_risk(beta, steps, spared)
        )
    return residuals


@kernel
def _fill_column(
    residuals: Written[FloatMatrix],
    column: int,
    layout: Layout,
    expected: FloatArray,
    mean: FloatArray,
    expected_mean: FloatArray,
) -> None:
    for i in range(len(residuals)):
        x = layout.x[i, column]
        observed = x - mean[layout.stop[i] - 1] if layout.event[i] else 0.0
        residuals[i, column] = observed + (expected_mean[i] - x * expected[i]) / layout.count[i]


@dataclass(frozen=True)
class Units:
    """The independent units behind robust errors: clusters of the sorted rows, or else subjects."""

    count: FloatArray
    cluster: IntArray | None

    @classmethod
    def of(cls, fit: Fit, cluster: IntArray | None) -> "Units":
        return cls(fit.sets.layout.count, None if cluster is None else cluster[fit.sets.order])

    @property
    def size(self) -> int:
        return int(self.count.sum() if self.cluster is None else np.count_nonzero(np.bincount(self.cluster)))

    def products(self, values: FloatArray) -> FloatArray:
        """The sum over units of the outer product of their totals; NaN for one unit. Overwrites `values`."""
        if self.cluster is None:
            totals = np.multiply(values, np.sqrt(self.count)[:, None], out=values)
        else:
            totals = values[: self.size]
            occurs = np.bincount(self.cluster) > 0
            for column in range(values.shape[1]):
                totals[:, column] = np.bincount(self.cluster, values[:, column] * self.count)[occurs]
        return totals.T @ totals * (1.0 if self.size > 1 else np.nan)


def robust_covariance(fit: Fit, units: Units) -> FloatArray:
    """Lin and Wei's sandwich."""
    return fit.covariance @ units.products(score_residuals(fit, fit.beta)) @ fit.covariance
