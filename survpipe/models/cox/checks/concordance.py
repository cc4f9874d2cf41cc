"""Harrell's concordance and its infinitesimal-jackknife standard error, in n log n time."""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel, subroutine
from survpipe.inference.sandwich import Units
from survpipe.models.cox.risk_sets import Layout


def concordance(layout: Layout, predictor: FloatArray, units: Units) -> tuple[float, float]:
    """Among pairs of an event and a survivor of it in one stratum, the share where the event scores higher.

    Tied scores count a half. Both values are NaN if there is no such pair.
    """
    rank = np.unique(predictor, return_inverse=True)[1]
    leaving = np.argsort(layout.first, kind="stable")
    # Made by NumPy, the trees get huge pages, which speeds up their scattered reads.
    trees = np.zeros((2, 2 * rank.max() + 3))
    net, pairs = _pair_counts(
        rank, layout.count, layout.event, layout.first, layout.stop, leaving, layout.events, trees
    )
    total = layout.count @ pairs
    if not total:
        return np.nan, np.nan
    # Each pair has been counted from both its ends.
    somers = layout.count @ net / total
    influence = (net - somers * pairs) / total
    return float(1 + somers) / 2, float(np.sqrt(units.products(influence[:, None])[0, 0]))


@kernel
def _pair_counts(
    rank: IntArray,
    count: FloatArray,
    event: BoolArray,
    first: IntArray,
    stop: IntArray,
    leaving: IntArray,
    events: FloatArray,
    trees: Written[FloatMatrix],
) -> tuple[FloatArray, FloatArray]:
    """For one subject of each row: its concordant less its discordant pairs, and all its pairs.

    Going back in time, one tree holds the rows at risk and the other the events passed. A row's pairs as
    a survivor are the events that pass between its joining and its leaving.
    """
    net, pairs = np.zeros(len(rank)), np.zeros(len(rank))
    at_risk, passed = trees[0], trees[1]
    at_risk_total = passed_total = 0.0
    after, to_leave = len(rank), len(rank) - 1
    for k in range(len(events) - 1, -1, -1):
        row = after
        while row > 0 and stop[row - 1] > k:
            row -= 1
        for i in range(row, after):
            if first[i] <= k and not event[i]:
                net[i], pairs[i] = _below(passed, rank[i]) - passed_total, -passed_total
                _add(at_risk, rank[i], count[i])
                at_risk_total += count[i]
        for i in range(row, after):
            if event[i]:
                net[i], pairs[i] = _below(at_risk, rank[i]) - at_risk_total, at_risk_total
                _add(passed, rank[i], count[i])
        passed_total += events[k]
        for i in range(row, after):
            if event[i]:
                net[i] += _below(passed, rank[i]) - passed_total
                pairs[i] -= passed_total
                _add(at_risk, rank[i], count[i])
        at_risk_total += events[k]
        while to_leave >= 0 and first[leaving[to_leave]] >= k:
            i = leaving[to_leave]
            if first[i] < stop[i]:
                net[i] -= _below(passed, rank[i]) - passed_total
                pairs[i] += passed_total
                _add(at_risk, rank[i], -count[i])
                at_risk_total -= count[i]
            to_leave -= 1
        after = row
    return net, pairs


@subroutine
def _add(tree: FloatArray, rank: int, count: float) -> None:
    """The first half of `tree` is a Fenwick tree over the ranks, and the second the count at each."""
    ranks = len(tree) // 2
    tree[ranks + 1 + rank] += count
    node = rank + 1
    while node <= ranks:
        tree[node] += count
        node += node & -node


@subroutine
def _below(tree: FloatArray, rank: int) -> float:
    """Twice the count below `rank`, plus that at it. Less the total, this is below less above."""
    total, node = 0.0, rank
    while node > 0:
        total += tree[node]
        node &= node - 1
    return 2 * total + tree[len(tree) // 2 + 1 + rank]
