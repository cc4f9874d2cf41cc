"""Gray's (1988) test that groups have the same cumulative incidence of one cause.

An event in one group moves the score of every group, both at once and through all later times. A first
pass over a stratum adds up the later moves. A second takes them off again as it sums the variances.
"""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray
from survpipe.core.kernels import kernel, subroutine
from survpipe.inference.hypotheses import ChiSquare
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.rank_tests.rank_sums import chi_square
from survpipe.nonparametric.sorting import order_in_strata, stratum_ends


class Rows(NamedTuple):
    """In order of stratum and time."""

    time: FloatArray
    event: BoolArray
    of_cause: BoolArray
    weight: IntArray
    group: IntArray


class Groups(NamedTuple):
    """Each group at one time. Survival and incidence are those just before it."""

    at_risk: FloatArray
    events: FloatArray
    competing: FloatArray
    survival: FloatArray
    incidence: FloatArray
    followed: FloatArray
    """The size that the group would have if censoring alone had thinned it."""


class Pooled(NamedTuple):
    """All groups together at one time."""

    events: float
    followed: float
    unfailed: float
    """The part of `followed` that has not failed from the cause."""
    weight: float
    free: float
    """One less the incidence, just after this time."""


def gray_test(
    sample: Lifetimes, of_cause: BoolArray, group: IntArray, strata: IntArray | None, rho: float
) -> ChiSquare:
    """`of_cause` marks the events of the cause under test; the other events compete with it."""
    order = order_in_strata(sample.time, strata)
    rows = Rows._make(part[order] for part in (sample.time, sample.event, of_cause, sample.copies, group))
    return chi_square(*_score(rows, stratum_ends(strata, len(order)), group.max() + 1, rho))


@kernel
def _score(rows: Rows, ends: IntArray, size: int, rho: float) -> tuple[FloatArray, FloatMatrix]:
    """The score of each of `size` groups, and its covariance."""
    score, covariance, start = np.zeros(size), np.zeros((size, size)), 0
    for end in ends:
        later = np.zeros((size, size))
        for second_pass in (False, True):
            groups, row, free = _at_the_start(rows, start, end, size), start, 1.0
            while row < end:
                stop = _count_events(rows, row, end, groups)
                pooled = _pool(groups, free, rho)
                share = pooled.weight * _ratio(pooled.events / pooled.followed, free)
                for source in range(size):
                    if share and groups.at_risk[source]:
                        _add_move(later[source], groups, pooled, source, -share if second_pass else share)
                    if second_pass and groups.at_risk[source] and (pooled.events or groups.competing[source]):
                        _add_group(score, covariance, later[source], groups, pooled, source)
                _advance(rows, row, stop, groups)
                row, free = stop, pooled.free
        start = end
    return score, covariance


@subroutine
def _at_the_start(rows: Rows, start: int, end: int, size: int) -> Groups:
    at_risk = np.zeros(size)
    for row in range(start, end):
        at_risk[rows.group[row]] += rows.weight[row]
    return Groups(at_risk, np.zeros(size), np.zeros(size), np.ones(size), np.zeros(size), np.zeros(size))


@subroutine
def _count_events(rows: Rows, start: int, end: int, groups: Groups) -> int:
    """Count those at the time of row `start`, and return the first row after that time."""
    groups.events.fill(0.0)
    groups.competing.fill(0.0)
    row = start
    while row < end and rows.time[row] == rows.time[start]:
        if rows.of_cause[row]:
            groups.events[rows.group[row]] += rows.weight[row]
        elif rows.event[row]:
            groups.competing[rows.group[row]] += rows.weight[row]
        row += 1
    return row


@subroutine
def _pool(groups: Groups, free_before: float, rho: float) -> Pooled:
    """Also fills in each group's `followed`."""
    events = followed = unfailed = 0.0
    for group in range(len(groups.at_risk)):
        groups.followed[group] = _ratio(groups.at_risk[group], groups.survival[group])
        events += groups.events[group]
        followed += groups.followed[group]
        unfailed += groups.followed[group] * (1 - groups.incidence[group])
    weight = abs(free_before) ** rho if events else 0.0
    return Pooled(events, followed, unfailed, weight, free_before - events / followed)


@subroutine
def _add_move(move: FloatArray, groups: Groups, pooled: Pooled, source: int, factor: float) -> None:
    """Add `factor` times how each group's score moves at once with the incidence of group `source`."""
    for group in range(len(move)):
        move[group] += (
            factor * groups.followed[source] * ((group == source) - groups.followed[group] / pooled.followed)
        )


@subroutine
def _add_group(
    score: FloatArray, covariance: FloatMatrix, later: FloatArray, groups: Groups, pooled: Pooled, source: int
) -> None:
    """Add the score of group `source`, and the variance of its two counting processes under the null."""
    at_risk, events, competing = groups.at_risk[source], groups.events[source], groups.competing[source]
    followed, survival = groups.followed[source], groups.survival[source]
    odds = _ratio(pooled.free, survival * (1 - (events + competing) / at_risk))
    if pooled.events:
        share = followed * (1 - groups.incidence[source]) / pooled.unfailed
        score[source] += pooled.weight * (events - pooled.events * share)
        move = (1 - odds) * later
        _add_move(move, groups, pooled, source, pooled.weight)
        ties = 1 - _ratio(pooled.events - 1, pooled.followed * survival - 1)
        _add_square(covariance, move, ties * pooled.events / pooled.followed / followed)
    if competing:
        ties = 1 - _ratio(competing - 1, at_risk - 1)
        _add_square(covariance, later, ties * competing * (odds / followed) ** 2)


@subroutine
def _advance(rows: Rows, start: int, stop: int, groups: Groups) -> None:
    """Pass the time of the rows from `start` up to `stop`."""
    for group in range(len(groups.at_risk)):
        at_risk, events = groups.at_risk[group], groups.events[group]
        groups.incidence[group] += groups.survival[group] * _ratio(events, at_risk)
        groups.survival[group] *= 1 - _ratio(events + groups.competing[group], at_risk)
    for row in range(start, stop):
        groups.at_risk[rows.group[row]] -= rows.weight[row]


@subroutine
def _add_square(total: FloatMatrix, vector: FloatArray, factor: float) -> None:
    for i in range(len(vector)):
        scaled = factor * vector[i]
        for j in range(len(vector)):
            total[i, j] += scaled * vector[j]


@subroutine
def _ratio(numerator: float, denominator: float) -> float:
    """Zero where the denominator is: a group that has run out adds nothing."""
    return numerator / denominator if denominator else 0.0
