"""Gray's (1988) test that groups have the same cumulative incidence of one cause."""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.likelihood.hypotheses import ChiSquare
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.rank_tests.rank_sums import chi_square
from survpipe.nonparametric.sorting import order_in_strata, stratum_ends


def gray_test(
    sample: Lifetimes, of_cause: BoolArray, group: IntArray, strata: IntArray | None, rho: float
) -> ChiSquare:
    """`of_cause` marks the events of the cause under test; the other events compete with it."""
    groups = group.max() + 1
    score, covariance = np.zeros(groups), np.zeros((groups, groups))
    for rows in np.split(order_in_strata(sample.time, strata), stratum_ends(strata, len(group))[:-1]):
        present, local = np.unique(group[rows], return_inverse=True)
        if len(present) > 1 and of_cause[rows].any():
            part, variance = _stratum(*_counts(sample.take(rows), of_cause[rows], local), rho)
            score[present] += part
            covariance[np.ix_(present, present)] += variance
    return chi_square(score, covariance)


def _counts(
    sample: Lifetimes, of_cause: BoolArray, group: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """At risk, events of the cause and competing events, by event time and group."""
    times, groups = np.unique(sample.time[sample.event]), group.max() + 1
    cell = np.searchsorted(times, sample.time, "right") * groups + group

    def total(rows: BoolArray | bool) -> np.ndarray:
        return np.bincount(cell, sample.weight * rows, (len(times) + 1) * groups).reshape(-1, groups)[1:]

    return np.cumsum(total(True)[::-1], axis=0)[::-1], total(of_cause), total(sample.event & ~of_cause)


def _stratum(
    at_risk: FloatArray, events: FloatArray, competing: FloatArray, rho: float
) -> tuple[FloatArray, FloatArray]:
    """The score and its covariance. Arrays are by time and group; those of one column are pooled."""
    survival = np.cumprod(1 - _ratio(events + competing, at_risk), axis=0)
    survival_before = _before(survival, 1.0)
    incidence_before = _before(np.cumsum(survival_before * _ratio(events, at_risk), axis=0), 0.0)
    # The size that each group would have if censoring alone had thinned it.
    followed = _ratio(at_risk, survival_before)
    all_followed, all_events = followed.sum(axis=1, keepdims=True), events.sum(axis=1, keepdims=True)
    pooled_step = all_events / all_followed
    pooled_free = 1 - np.cumsum(pooled_step, axis=0)
    free_before = _before(pooled_free, 1.0)
    weight = np.abs(free_before) ** rho
    unfailed = followed * (1 - incidence_before)
    score = np.sum(weight * (events - all_events * unfailed / unfailed.sum(axis=1, keepdims=True)), axis=0)

    # The variance of each group's two counting processes under the null, allowing for ties.
    ties = np.where(all_events > 1, 1 - _ratio(all_events - 1, all_followed * survival_before - 1), 1)
    own_variance = ties * _ratio(pooled_step, followed)
    competing_variance = (1 - _ratio(competing - 1, at_risk - 1)) * _ratio(competing, followed**2)
    odds = _ratio(pooled_free, survival)
    covariance = np.zeros((len(score), len(score)))
    for source in range(len(score)):
        direct = (
            weight * followed[:, [source]] * ((np.arange(len(score)) == source) - followed / all_followed)
        )
        accrued = np.cumsum(direct * _ratio(pooled_step, free_before), axis=0)
        later = accrued[-1] - accrued
        own, other = direct + (1 - odds[:, [source]]) * later, odds[:, [source]] * later
        covariance += own.T @ (own * own_variance[:, [source]])
        covariance += other.T @ (other * competing_variance[:, [source]])
    return score, covariance


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> FloatArray:
    """Zero where the denominator is: a group that has run out adds nothing."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator != 0)


def _before(values: np.ndarray, initial: float) -> FloatArray:
    return np.vstack([np.full(values.shape[1], initial), values[:-1]])
