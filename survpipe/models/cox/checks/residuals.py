"""Residuals of one subject of each sorted row."""

import numpy as np
from scipy.special import xlogy

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.models.cox.fit import CoxFit


def linear_predictor(fit: CoxFit) -> FloatArray:
    """With the offset, and relative to each stratum's centre. Equal rows get exactly equal values."""
    values = np.einsum("ij,j->i", fit.sets.layout.x, fit.beta)
    return values if fit.sets.offset is None else values + fit.sets.offset


def martingale_and_deviance(fit: CoxFit) -> tuple[FloatArray, FloatArray]:
    """In the user's order."""
    sets = fit.sets
    event = sets.unsorted(sets.layout.event.astype(np.float64))
    expected = sets.unsorted(fit.likelihood.sweep(fit.beta).expected / sets.layout.count)
    martingale = event - expected
    squared = -2 * (martingale + xlogy(event, expected))
    # An event whose expectation underflows has a deviance that cannot be had.
    squared[np.isinf(squared)] = np.nan
    return martingale, np.sign(martingale) * np.sqrt(np.maximum(squared, 0))


def schoenfeld(fit: CoxFit, rows: IntArray) -> FloatArray:
    """For the scaled columns, at sorted rows that end in an event."""
    layout = fit.sets.layout
    times, position = np.unique(layout.stop[rows] - 1, return_inverse=True)
    return layout.x[rows] - fit.likelihood.moments(fit.beta, times).mean[position]


def weighted_schoenfeld_sum(fit: CoxFit, weight: FloatArray) -> FloatArray:
    """Of all events, with a `weight` for each event time, and without forming any of them."""
    layout, sweep = fit.sets.layout, fit.likelihood.sweep(fit.beta)
    expected = fit.likelihood.over_time_at_risk(fit.beta, sweep.hazard * weight, sweep.spared * weight)
    return (weight[layout.stop - 1] * layout.count * layout.event - expected) @ layout.x


def scaled_schoenfeld(fit: CoxFit, residuals: FloatArray) -> FloatArray:
    """Grambsch and Therneau's rescaling, to rough estimates of each coefficient at the event's time."""
    return fit.estimate + residuals @ fit.covariance * (fit.sets.layout.events.sum() / fit.scale)
