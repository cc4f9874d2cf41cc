"""The best assignment when the parameters are given, and prices that bound it.

`gains[i, j]` is the log probability of region j under population i, and `weight[j]` rows lie in region j.
An assignment x scores sum(x * gains) - sum_i log(m_i!), where m_i is the number of rows of population i.
That is a transport problem with convex costs.
"""

import math

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray
from survpipe.core.kernels import kernel, subroutine, summing_kernel, summing_subroutine

IMPOSSIBLE = -1e12
"""Stands for the log of 0, so that differences of gains stay finite."""

_ROUNDING = 1e-11
_SWEEPS = 6
_CYCLES = 10_000
# How far below the price of its first row an empty population's price may lie.
_EMPTY_PRICE = 3.0


@subroutine
def _unit_cost(m: float, total: float) -> float:
    """What a population pays for its m-th row; with a finite `total`, less what its one rival saves."""
    if m <= 0:
        return -np.inf
    if m > total:
        return np.inf
    return math.log(m) if total == np.inf else math.log(m / (total - m + 1))


@summing_subroutine
def _worthwhile(
    gain: FloatArray, weight: FloatArray, size: int, taken: float, total: float
) -> tuple[float, float]:
    """`taken` plus the rows that repay their cost, and a price that parts those from the rest.

    Overwrites its arrays.
    """
    low, high = -np.inf, np.inf
    while size > 0:
        pivot = gain[size // 3]
        above = tied = 0.0
        for j in range(size):
            above += weight[j] * (gain[j] > pivot)
            tied += weight[j] * (gain[j] == pivot)
        if _unit_cost(taken + above + 1, total) > pivot:
            low, side = pivot, 1.0
        elif _unit_cost(taken + above + tied, total) <= pivot:
            high, side = pivot, -1.0
            taken += above + tied
        else:
            even = math.exp(pivot) if total == np.inf else (total + 1) / (1 + math.exp(-pivot))
            return min(max(np.floor(even), taken + above + 1), taken + above + tied - 1), pivot
        kept = 0
        for j in range(size):
            value = gain[j]
            gain[kept], weight[kept] = value, weight[j]
            kept += side * (value - pivot) > 0
        size = kept
    low, high = max(low, _unit_cost(taken, total)), min(high, _unit_cost(taken + 1, total))
    if taken == 0:
        low = max(low, high - _EMPTY_PRICE)
    return taken, (low + high) / 2


@subroutine
def _share_out(gains: FloatArray, x: FloatArray, first: int, second: int) -> None:
    """Divide the rows of two populations between them in the best way."""
    regions = x.shape[1]
    gain, weight = np.empty(regions), np.empty(regions)
    size, total = 0, 0.0
    for j in range(regions):
        gain[size], weight[size] = gains[first, j] - gains[second, j], x[first, j] + x[second, j]
        total += weight[size]
        size += weight[size] > 0
    if size == 0:
        return
    wanted, price = _worthwhile(gain, weight, size, 0.0, total)
    for tied in (False, True):
        for j in range(regions):
            lead = gains[first, j] - gains[second, j]
            if (lead == price) == tied:
                both = x[first, j] + x[second, j]
                x[first, j] = min(both, wanted) if lead >= price else 0.0
                x[second, j] = both - x[first, j]
                wanted -= x[first, j]


@subroutine
def _exchange_costs(gains: FloatArray, x: FloatArray) -> tuple[FloatArray, IntArray]:
    """The least loss in passing a row from one population to another, and that row's region.

    The last node stands for the counts: a path through it makes one population smaller and another larger.
    """
    k, regions = x.shape
    cost, region = np.full((k + 1, k + 1), np.inf), np.zeros((k + 1, k + 1), np.int64)
    for giver in range(k):
        size = 0.0
        for j in range(regions):
            if x[giver, j] > 0:
                size += x[giver, j]
                for taker in range(k):
                    if gains[giver, j] - gains[taker, j] < cost[giver, taker]:
                        cost[giver, taker], region[giver, taker] = gains[giver, j] - gains[taker, j], j
        cost[giver, giver] = 0.0
        cost[giver, k] = math.log(size + 1)
        cost[k, giver] = -math.log(size) if size > 0 else _EMPTY_PRICE
    cost[k, k] = 0.0
    return cost, region


@subroutine
def _gainful_cycle(cost: FloatArray, previous: IntArray) -> int:
    """A node on a cycle of negative cost, or -1 (Bellman and Ford). Fills in each node's predecessor."""
    nodes = len(cost)
    distance = np.zeros(nodes)
    last = -1
    for _ in range(nodes + 1):
        last = -1
        for a in range(nodes):
            for b in range(nodes):
                if distance[a] + cost[a, b] < distance[b] - _ROUNDING * (1 - distance[b]):
                    distance[b], previous[b], last = distance[a] + cost[a, b], a, b
        if last < 0:
            return -1
    for _ in range(nodes):
        last = previous[last]
    return last


@subroutine
def _pass_round(x: FloatArray, cost: FloatArray, region: IntArray, previous: IntArray, node: int) -> bool:
    """Move as many rows round the cycle as gain by it. Says whether any did."""
    k = len(x)
    amount, loss, shrinking, growing = np.inf, 0.0, -1.0, 0.0
    taker = node
    for _ in range(k + 1):
        giver = previous[taker]
        if giver == k:
            shrinking = np.rint(math.exp(-cost[k, taker]))
        elif taker == k:
            growing = np.rint(math.exp(cost[giver, k])) - 1
        else:
            amount, loss = min(amount, x[giver, region[giver, taker]]), loss + cost[giver, taker]
        taker = giver
        if taker == node:
            break
    if shrinking >= 0:
        amount = min(amount, np.floor((shrinking + 1 + growing) / (1 + math.exp(loss)) - growing))
    if taker != node or not 1 <= amount < np.inf:
        return False
    while True:
        giver = previous[taker]
        if giver < k and taker < k:
            x[giver, region[giver, taker]] -= amount
            x[taker, region[giver, taker]] += amount
        taker = giver
        if taker == node:
            return True


@subroutine
def _central_prices(distance: FloatArray) -> FloatArray:
    """Prices well inside the set at which no row would rather move. Overwrites the exchange costs."""
    nodes = len(distance)
    for via in range(nodes):
        for a in range(nodes):
            for b in range(nodes):
                distance[a, b] = min(distance[a, b], distance[a, via] + distance[via, b])
    prices = np.zeros(nodes - 1)
    for i in range(nodes - 1):
        for root in range(nodes):
            lead = distance[i, root] - distance[root, i] - distance[-1, root] + distance[root, -1]
            prices[i] += lead / (2 * nodes)
    return prices


@kernel
def best_assignment(gains: FloatMatrix, weight: FloatArray) -> tuple[FloatArray, float, FloatArray]:
    """The best assignment, its score, and a price for each population. Needs at least one row."""
    k, regions = gains.shape
    x = np.zeros((k, regions))
    for j in range(regions):
        x[j % k, j] = weight[j]
    for _ in range(1 if k == 2 else _SWEEPS):
        for first in range(k):
            for second in range(first + 1, k):
                _share_out(gains, x, first, second)
    previous = np.zeros(k + 1, np.int64)
    cost, region = _exchange_costs(gains, x)
    for _ in range(_CYCLES):
        node = _gainful_cycle(cost, previous)
        if node < 0 or not _pass_round(x, cost, region, previous, node):
            break
        cost, region = _exchange_costs(gains, x)
    score = 0.0
    for i in range(k):
        size = 0.0
        for j in range(regions):
            score += x[i, j] * gains[i, j]
            size += x[i, j]
        score -= math.lgamma(size + 1)
    return x, score, _central_prices(cost)


@summing_kernel
def best_profits(
    gains: FloatMatrix, chosen: IntArray, least: FloatArray, most: FloatArray, price: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The most that a population makes by buying rows at `price`, under the `chosen` lines of `gains`.

    It must buy between `least` and `most` rows of each region. Also gives the number of rows bought, and
    the margin over its price that a row needs to be bought freely.
    """
    profit, bought, margin = np.empty(len(chosen)), np.empty(len(chosen)), np.empty(len(chosen))
    scratch_gain, scratch_weight = np.empty(len(price)), np.empty(len(price))
    free, choices, bound_to = np.empty(len(price), np.int64), 0, 0.0
    for j in range(len(price)):
        free[choices] = j
        choices += most[j] > least[j]
        bound_to += least[j]
    for position in range(len(chosen)):
        gain = gains[chosen[position]]
        for n in range(choices):
            j = free[n]
            scratch_gain[n], scratch_weight[n] = gain[j] - price[j], most[j] - least[j]
        size, needed = _worthwhile(scratch_gain, scratch_weight, choices, bound_to, np.inf)
        total = 0.0
        for j in range(len(price)):
            surplus = gain[j] - price[j] - needed
            total += max(least[j] * surplus, most[j] * surplus)
        profit[position] = total + needed * size - math.lgamma(size + 1)
        bought[position], margin[position] = size, needed
    return profit, bought, margin
