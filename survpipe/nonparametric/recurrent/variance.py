"""Variances that assume nothing about how a unit's events depend on each other (Lawless and Nadeau 1995)."""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.inference.hypotheses import ChiSquare, chi_square, score_test
from survpipe.nonparametric.curves.influence import sum_squares
from survpipe.nonparametric.recurrent.histories import Histories


def mean_and_variance(
    parts: Sequence[tuple[float, Histories]], times: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Of a sum of mean cumulative functions, each with a sign, at `times` that include all their events.

    A cluster's influence is a constant, less the drift of each function for each unit that it has in view.
    """
    mean, series = np.zeros(len(times)), np.ones((len(times), len(parts) + 1))
    steps, clusters, changes = [], [], []
    for column, (sign, part) in enumerate(parts, 1):
        windows, events = part.windows, part.events
        share = sign / np.maximum(part.watched(times), 1)
        rises = part.amounts(times) * share
        mean += np.cumsum(rises)
        drift = np.append(0.0, np.cumsum(rises * np.abs(share)))
        series[:, column] = -drift[1:]
        (first, stop), place = part.spans(times), np.searchsorted(times, events.time)
        change = np.zeros((2 * len(first) + len(place), len(parts) + 1))
        change[:, 0] = np.concatenate([drift[first], -drift[stop], events.amount * share[place]])
        change[:, column] = np.repeat([1.0, -1.0, 0.0], [len(first), len(first), len(place)])
        steps += [first, stop, place]
        clusters += [windows.cluster, windows.cluster, windows.cluster[events.window]]
        changes.append(change)
    step, cluster = np.concatenate(steps), np.unique(np.concatenate(clusters), return_inverse=True)[1]
    order, once = np.argsort(step, kind="stable"), np.ones(len(step), np.int64)
    variance = sum_squares(order, step, cluster, once, np.concatenate(changes), series)
    # Between events the variance is constant, and rounding must not make it seem to step.
    moved = np.isin(times, np.concatenate([part.events.time for _, part in parts]))
    variance = variance[np.maximum.accumulate(np.arange(len(times)) * moved)]
    return mean, variance * (1.0 if all(part.clusters > 1 for _, part in parts) else np.nan)


def same_mean_test(everyone: Histories, groups: Sequence[Histories]) -> ChiSquare:
    """The log-rank score of the amounts, with a robust variance (Cook, Lawless and Nadeau 1996)."""
    if any(part.clusters < 2 for part in groups):
        return chi_square(np.nan, len(groups) - 1)
    times = np.unique(everyone.events.time)
    watched = everyone.watched(times)
    rate, clusters = everyone.amounts(times) / watched, everyone.windows.cluster.max() + 1

    def residuals(part: Histories, weight: FloatArray) -> FloatArray:
        """Each cluster's amounts less those expected, summed over time by `weight`."""
        (first, stop), expected = part.spans(times), np.append(0.0, np.cumsum(weight * rate))
        seen = part.events.amount * weight[np.searchsorted(times, part.events.time)]
        by_window = np.bincount(part.events.window, seen, len(first)) - (expected[stop] - expected[first])
        return np.bincount(part.windows.cluster, by_window, clusters).astype(np.float64)

    scores = np.column_stack(
        [
            residuals(part, np.ones(len(times))) - residuals(everyone, part.watched(times) / watched)
            for part in groups[1:]
        ]
    )
    variance, size = scores.T @ scores, np.square(everyone.events.amount).sum()
    # Groups that are never watched together leave only rounding error.
    informed = np.diagonal(variance).min() > 1e-20 * size
    return score_test(scores.sum(axis=0), variance * (1.0 if informed else np.nan), len(groups) - 1)
