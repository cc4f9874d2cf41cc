"""Weighted log-rank statistics on arrays, for the analysis and for simulation studies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from survpipe.core.arrays import BoolArray, FloatArray, Int32Array, IntArray
from survpipe.core.errors import InputError
from survpipe.core.kernels import kernel, subroutine
from survpipe.inference.hypotheses import ChiSquare
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.sorting import order_in_strata, sort_tagged, stratum_ends


class Weights(NamedTuple):
    """An event time weighs n^size * S^rho * (1 - S)^gamma, with S the pooled curve just before it."""

    size: float = 0.0
    rho: float = 0.0
    gamma: float = 0.0


WEIGHTS = {
    "logrank": Weights(),
    "gehan": Weights(size=1.0),
    "tarone-ware": Weights(size=0.5),
    "peto": Weights(rho=1.0),
}


def chosen_weights(name: str, rho: float | None, gamma: float | None) -> Weights:
    if name == "fleming-harrington":
        # With neither power given, R's and SAS's usual member of the family.
        return Weights(rho=1.0) if rho is None and gamma is None else Weights(0.0, rho or 0.0, gamma or 0.0)
    if rho is not None or gamma is not None:
        raise InputError(f"logrank: `rho` and `gamma` need `weights: fleming-harrington`, not {name}.")
    return WEIGHTS[name]


class RankSums(NamedTuple):
    """By group: subjects, events and expected events, then the weighted sums and their covariance."""

    size: FloatArray
    observed: FloatArray
    expected: FloatArray
    weighted_observed: FloatArray
    weighted_expected: FloatArray
    covariance: FloatArray
    exhausted: bool
    """Whether a pooled curve reached zero before later events, which only late entry allows."""

    @property
    def score(self) -> FloatArray:
        return self.weighted_observed - self.weighted_expected

    def test(self) -> ChiSquare:
        return chi_square(self.score, self.covariance)


def chi_square(score: FloatArray, covariance: FloatArray) -> ChiSquare:
    """The quadratic form, with the covariance's rank as degrees of freedom; NaN if that is zero."""
    varies = np.flatnonzero(np.diag(covariance) > 0)
    if not len(varies):
        return ChiSquare(np.nan, 0, np.nan)
    # On the scale of correlations a small group is not mistaken for rounding error.
    spread = np.sqrt(np.diag(covariance)[varies])
    values, vectors = np.linalg.eigh(covariance[np.ix_(varies, varies)] / np.outer(spread, spread))
    kept = values > 1e-10
    statistic = float(np.sum((score[varies] / spread @ vectors[:, kept]) ** 2 / values[kept]))
    return ChiSquare(statistic, int(kept.sum()), float(chdtrc(kept.sum(), statistic)))


def rank_sums(
    sample: Lifetimes,
    group: IntArray,
    groups: int,
    weights: Weights = WEIGHTS["logrank"],
    strata: IntArray | None = None,
) -> RankSums:
    """`group` and `strata` are codes from 0. With clusters or weights, the covariance is the robust one."""
    if sample.weight is None:
        return _rank_sums(sample, group, groups, weights, strata)
    cluster, per_copy = sample.cluster, None
    if cluster is None:
        # A counted row is that many independent subjects, not one heavy one.
        cluster, per_copy = np.arange(len(group)), 1 / np.sqrt(sample.copies)
    heavy = replace(sample, count=sample.mass, cluster=cluster, weight=None)
    sums = _rank_sums(heavy, group, groups, weights, strata, per_copy)
    counts, scores = (sample.grain * part for part in sums[:3]), sample.grain ** (1 + weights.size)
    return RankSums._make(
        [*counts, *(scores * part for part in sums[3:5]), scores**2 * sums.covariance, sums.exhausted]
    )


def two_group_z(time: FloatArray, event: BoolArray, second: BoolArray, weights: Weights) -> FloatArray:
    """For each row of these arrays, the `second` group's score over its deviation; NaN if that is 0."""
    order = np.argsort(time, axis=1)
    return _two_group_sweeps(time.ravel(), event.ravel(), second.ravel(), order.ravel(), len(time), *weights)


def _rank_sums(
    sample: Lifetimes,
    group: IntArray,
    groups: int,
    weights: Weights,
    strata: IntArray | None,
    factor: FloatArray | None = None,
) -> RankSums:
    """`factor` multiplies each cluster's residual."""
    time, rows, late = sample.time, len(sample.time), sample.entry is not None
    # One small number per move says whose it is, and whether it is a censoring, an event or an entry.
    move = group.astype(np.int32)
    move <<= 2
    move |= sample.event
    if sample.entry is not None:
        time, move = np.concatenate([time, sample.entry]), np.concatenate([move, move & ~3 | _ENTRY])
        strata = None if strata is None else np.tile(strata, 2)
    count, cluster = sample.count, sample.cluster
    if count is None and cluster is None:
        time, move = sort_tagged(time, move, strata)
    else:
        order = order_in_strata(time, strata)
        time, move = time[order], move[order]
        count, cluster = (None if part is None else part[order % rows] for part in (count, cluster))
    ends = stratum_ends(strata, len(time))

    def sweep(cluster: IntArray | None, clusters: int) -> tuple[FloatArray, FloatArray, FloatArray, bool]:
        return _sweep(time, move, count, cluster, clusters, ends, groups, late, *weights)

    sums, products, _, exhausted = sweep(None, 0)
    # Each row of the covariance sums to zero, which gives its diagonal without cancellation.
    np.fill_diagonal(products, 0)
    products = (products + products.T) / 2
    covariance = np.diag(products.sum(axis=1)) - products
    if cluster is not None:
        codes, cluster = np.unique(cluster, return_inverse=True)
        compared, covariance = np.diag(covariance) > 0, np.zeros_like(covariance)
        at_once = _RESIDUALS_AT_ONCE // groups
        for first in range(0, len(codes), at_once):
            residuals = sweep(cluster - first, min(at_once, len(codes) - first))[2]
            residuals *= compared
            if factor is not None:
                residuals *= factor[first : first + at_once, None]
            covariance += residuals.T @ residuals
            del residuals
    return RankSums._make([*sums, covariance, exhausted])


# Every cluster has a residual for every group, so many of both are taken in several sweeps.
_RESIDUALS_AT_ONCE = 1 << 24
_EVENT, _ENTRY = 1, 2
_SIZE, _OBSERVED, _EXPECTED, _WEIGHTED_OBSERVED, _WEIGHTED_EXPECTED = range(5)


@subroutine
def _weight(at_risk: float, survival: float, size: float, rho: float, gamma: float) -> float:
    weight = 1.0
    if size:
        weight *= at_risk if size == 1 else at_risk**size
    if rho:
        weight *= survival if rho == 1 else survival**rho
    return weight * (1 - survival) ** gamma if gamma else weight


@kernel
def _sweep(  # noqa: C901 - calls that pass arrays would cost more than the work of each step
    time: FloatArray,
    move: Int32Array,
    count: IntArray | None,
    cluster: IntArray | None,
    clusters: int,
    ends: IntArray,
    groups: int,
    late: bool,
    size: float,
    rho: float,
    gamma: float,
) -> tuple[FloatArray, FloatArray, FloatArray, bool]:
    """One pass over exits and entries in order of stratum and time, at a cost of `groups` for each.

    products[g, h] sums v * n[g] * n[h] over event times. As n[g] changes only at the moves of g, the
    row is settled then, from the growth of `accrued`, the running sum of v * n. Residuals are kept for
    the clusters from 0 up to `clusters`.
    """
    sums, products, settled = np.zeros((5, groups)), np.zeros((groups, groups)), np.zeros((groups, groups))
    at_risk, accrued, drift = np.zeros(groups), np.zeros(groups), np.zeros(groups)
    residuals = np.zeros((clusters, groups))
    start, exhausted = 0, False
    for end in ends:
        total, survival, drift_total = 0.0, 1.0, 0.0
        drift[:] = 0
        for row in range(start, start if late else end):
            copies = 1 if count is None else count[row]
            at_risk[move[row] >> 2] += copies
            total += copies
            for other in range(groups if row >= ends[0] else 0):
                settled[move[row] >> 2, other] = accrued[other]
        while start < end:
            stop, events = start, 0.0
            while stop < end and time[stop] == time[start]:
                events += (move[stop] & _EVENT) * (1 if count is None else count[stop])
                stop += 1
            weight = 0.0
            if events:
                weight, hazard = _weight(total, survival, size, rho, gamma), events / total
                variance = weight * weight * hazard * (total - events) / (total * max(total - 1, 1.0))
                for other in range(groups):
                    sums[_EXPECTED, other] += hazard * at_risk[other]
                    sums[_WEIGHTED_EXPECTED, other] += weight * hazard * at_risk[other]
                    accrued[other] += variance * at_risk[other]
                exhausted |= survival == 0
                survival *= 1 - hazard
                if cluster is not None:
                    drift_total += weight * hazard
                    for other in range(groups):
                        drift[other] += weight * hazard * at_risk[other] / total
            if cluster is not None:
                for row in range(start, stop):
                    if not 0 <= cluster[row] < clusters:
                        continue
                    copies = (1 if count is None else count[row]) * (-1 if move[row] & _ENTRY else 1)
                    jump = weight * (move[row] & _EVENT)
                    residuals[cluster[row], move[row] >> 2] += copies * (jump - drift_total)
                    for other in range(groups):
                        share = at_risk[other] / max(total, 1.0)
                        residuals[cluster[row], other] -= copies * (jump * share - drift[other])
            for row in range(start, stop):
                own, copies = move[row] >> 2, 1 if count is None else count[row]
                for other in range(groups):
                    products[own, other] += at_risk[own] * (accrued[other] - settled[own, other])
                    settled[own, other] = accrued[other]
                leaving = -copies if move[row] & _ENTRY else copies
                at_risk[own] -= leaving
                total -= leaving
                sums[_SIZE, own] += max(leaving, 0)
                sums[_OBSERVED, own] += copies * (move[row] & _EVENT)
                sums[_WEIGHTED_OBSERVED, own] += weight * copies * (move[row] & _EVENT)
            start = stop
    return sums, products, residuals, exhausted


@kernel
def _two_group_sweeps(
    time: FloatArray,
    event: BoolArray,
    second: BoolArray,
    order: IntArray,
    samples: int,
    size: float,
    rho: float,
    gamma: float,
) -> FloatArray:
    """For small samples, calling `_sweep` on each would cost several times the work."""
    z, rows = np.empty(samples), len(time) // samples
    inverse = np.zeros(rows + 1)
    for count in range(1, rows + 1):
        inverse[count] = 1 / count
    for sample in range(samples):
        start, in_second = sample * rows, 0
        for row in range(start, start + rows):
            in_second += second[row]
        score, variance, survival = 0.0, 0.0, 1.0
        total, at_risk, events, own = rows, in_second, 0, 0
        for place in range(rows):
            row, left = start + order[start + place], rows - place - 1
            events += event[row]
            own += event[row] & second[row]
            in_second -= second[row]
            if left and time[start + order[start + place + 1]] == time[row]:
                continue
            weight, share = _weight(float(total), survival, size, rho, gamma), at_risk * inverse[total]
            score += weight * (own - events * share)
            variance += weight * weight * events * share * (1 - share) * (total - events) * inverse[total - 1]
            survival *= (total - events) * inverse[total]
            total, at_risk, events, own = left, in_second, 0, 0
        z[sample] = score / np.sqrt(variance) if variance > 0 else np.nan
    return z
