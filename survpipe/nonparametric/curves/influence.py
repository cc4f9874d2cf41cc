"""Robust (infinitesimal jackknife) variances: the sum over clusters of the squared influence of each.

Every estimate here moves with a row's weight by `jump` at the row's event, less `drift` at each time
when the row is at risk.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray
from survpipe.core.kernels import kernel
from survpipe.core.result import ResultWarning
from survpipe.nonparametric.lifetimes import Lifetimes, in_group
from survpipe.nonparametric.risk_sets import RiskSets


class Term(NamedTuple):
    """factor(t) times the sum, over times up to t, of weight * (event - at risk * events / all at risk)."""

    weight: FloatArray
    event: BoolArray
    events: IntArray
    factor: FloatArray | float = 1.0


class ByCluster(NamedTuple):
    """The influence on one estimate of each cluster that its sample has."""

    codes: IntArray | None
    """In ascending order. None where each row is on its own, so that no other sample shares any."""
    values: FloatArray

    def divided_by(self, divisor: float) -> "ByCluster":
        return ByCluster(self.codes, self.values / divisor)

    def overlap(self, other: "ByCluster", unit: float) -> float:
        """The covariance of two estimates that comes from shared clusters, in `unit` squared."""
        if self.codes is None or other.codes is None:
            return 0.0
        position = np.minimum(np.searchsorted(other.codes, self.codes), len(other.codes) - 1)
        shared = other.codes[position] == self.codes
        return float((self.values[shared] / unit) @ (other.values[position[shared]] / unit))


class Influence:
    """How the rows of a sample bear on estimates made from its risk sets."""

    def __init__(self, sample: Lifetimes, risk: RiskSets) -> None:
        self.sample, self.risk = sample, risk.mass
        self.last = np.searchsorted(risk.time, sample.time)
        self.first = np.zeros_like(self.last)
        if sample.entry is not None:
            self.first = np.searchsorted(risk.time, sample.entry, "right")

    @cached_property
    def _clusters(self) -> tuple[IntArray, IntArray]:
        """The codes of the sample's clusters, and each row's position among them."""
        assert self.sample.cluster is not None
        return np.unique(self.sample.cluster, return_inverse=True)

    def of_clusters(self, weight: FloatArray) -> ByCluster:
        """Each cluster's influence on the sum over all times of `weight` times the hazard's numerator."""
        at_entry, at_exit, _ = self._changes(Term(weight, self.sample.event, self.risk.events))
        totals = (at_entry + at_exit) * self.sample.mass
        if self.sample.cluster is None:
            return ByCluster(None, totals / np.sqrt(self.sample.copies))
        codes, cluster = self._clusters
        return ByCluster(codes, np.bincount(cluster, totals).astype(float))

    def variance(self, terms: Sequence[Term]) -> FloatArray:
        """The variance of the sum of `terms` at every time, in one pass over the rows.

        Between its own entries and exits, a cluster's influence is a fixed combination of a few series
        that all clusters share. So only the cross products of those combinations need be kept.
        """
        sample, times, rows = self.sample, len(self.risk.time), len(self.last)
        changes, series = np.empty((2 * rows, len(terms) + 1)), np.zeros((times, len(terms) + 1))
        changes[:rows, -1], changes[rows:, -1] = 1, -1
        for position, term in enumerate(terms):
            changes[:rows, position], changes[rows:, position], drift = self._changes(term)
            series[:, position] = term.factor
            series[:, -1] -= term.factor * drift
        if sample.cluster is None:
            # A counted row is that many independent subjects, not one heavy one.
            cluster, copies = np.arange(rows), sample.copies
            if sample.weight is not None:
                changes *= np.tile(sample.mass / copies, 2)[:, None]
        else:
            cluster, copies = self._clusters[1], np.ones(rows, np.int64)
            changes *= np.tile(sample.mass, 2)[:, None]
            if not cluster.any():
                return np.full(times, np.nan)
        step = np.concatenate([self.first, self.last])
        variance = sum_squares(np.argsort(step, kind="stable"), step, cluster, copies, changes, series)
        # Between events the variance is constant, and rounding must not make it seem to step.
        return variance[np.maximum.accumulate(np.arange(times) * (self.risk.events > 0))]

    def _changes(self, term: Term) -> tuple[FloatArray, FloatArray, FloatArray]:
        drift = np.concatenate([[0.0], np.cumsum(term.weight * term.events / self.risk.at_risk)])
        return drift[self.first], term.event * term.weight[self.last] - drift[self.last + 1], drift[1:]


def per_survivor(risk: RiskSets) -> FloatArray:
    """The weight of each time in the influence on log survival; nothing where nobody survives."""
    survivors = risk.mass.at_risk - risk.mass.events
    return np.divide(1.0, survivors, out=np.zeros(len(survivors)), where=survivors > 0)


def single_cluster(sample: Lifetimes, group: str | None) -> list[ResultWarning]:
    if sample.cluster is None or np.ptp(sample.cluster) > 0:
        return []
    message = (
        f"All rows{in_group(group)} are in one cluster, so there is no robust standard error. "
        "If the rows are independent, set `cluster: null`."
    )
    return [ResultWarning("few_clusters", message, group)]


@kernel
def sum_squares(
    order: IntArray,
    step: IntArray,
    cluster: IntArray,
    copies: IntArray,
    changes: FloatMatrix,
    series: FloatMatrix,
) -> FloatArray:
    """At each time, the sum over clusters of the square of `series` times the sum of their changes so far."""
    times, width = series.shape
    state, products, variance = (
        np.zeros((max(cluster) + 1, width)),
        np.zeros((width, width)),
        np.empty(times),
    )
    done = 0
    for now in range(times):
        while done < len(order) and step[order[done]] == now:
            move = order[done]
            row = move % len(cluster)
            held, change = state[cluster[row]], changes[move]
            for i in range(width):
                for j in range(width):
                    products[i, j] += copies[row] * (change[i] * (held[j] + change[j]) + held[i] * change[j])
            for i in range(width):
                held[i] += change[i]
            done += 1
        total = size = 0.0
        for i in range(width):
            for j in range(width):
                part = series[now, i] * products[i, j] * series[now, j]
                total += part
                size += abs(part)
        # What is left of a complete cancellation is rounding error.
        variance[now] = total if total > 1e-13 * size else 0.0
    return variance
