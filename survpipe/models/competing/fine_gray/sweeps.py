"""The weighted partial likelihood and its scores, in time linear in the rows.

A weight is a factor of the row times a factor of the time. So a risk set's total is a running sum back over
those still at risk, plus K times a running sum forward over those who had a competing event.
"""

from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel, subroutine, summing_kernel
from survpipe.models.competing.fine_gray.weights import Weights

# Levels are multiples of this, so that few differ.
LEVEL_STEP = 64.0
# A total below this share of what was taken from it, for rows yet to enter, has lost its digits.
_CANCELLED = 1e-9
_BLOCK = 200


class Stratum(NamedTuple):
    """What no coefficient changes. Its grid is a point before the first event, and then the event times."""

    x: FloatMatrix
    log_weight: FloatArray
    mass: FloatArray
    event: BoolArray
    competing: BoolArray
    events: FloatArray
    first: IntArray
    last: IntArray
    """A row is at risk from its first grid point to its last."""
    observed: FloatArray
    observed_at_exit: FloatArray
    """K at each grid point, and at each row's exit."""


class Risks(NamedTuple):
    """At some coefficients. Values at a grid point are in units of its `level`, so none overflows."""

    predictor: FloatArray
    risk: FloatArray
    """Each row's mass times its risk score, in the unit of its last grid point."""
    level: FloatArray
    sums: FloatMatrix
    """Of the weighted risk times (x, 1) over each risk set."""
    departed: FloatMatrix
    """Of risk / K times (x, 1) over the competing rows that left earlier, in the unit of the last level."""
    hazard: FloatArray
    ahead: FloatMatrix
    """Running sums, which `fill_scores` leaves for `add_influence`."""
    spare: FloatMatrix
    """Room for either to work in, with a line for each exit time and one more."""

    @classmethod
    def room_for(cls, stratum: Stratum, exit_times: int) -> "Risks":
        """In one block, which the allocator can keep for the next fit. Fresh pages cost a seventh of one."""
        (rows, width), size = stratum.x.shape, len(stratum.events)
        grid, lines = (size, width + 1), [(size + 1, width + 1), (exit_times + 1, width + 1)]
        shapes: list[tuple[int, ...]] = [(rows,), (rows,), (size,), grid, grid, (size,), *lines]
        ends = list(accumulate(map(prod, shapes)))
        return cls._make(map(np.reshape, np.split(np.empty(ends[-1]), ends[:-1]), shapes))


@subroutine
def _factor(difference: float) -> float:
    return np.exp(difference) if difference else 1.0


@subroutine
def _add(totals: FloatMatrix, k: int, factor: float, x: FloatMatrix, row: int) -> None:
    width = np.uint64(x.shape[1])
    for j in range(width):
        totals[np.uint64(k), j] += factor * x[np.uint64(row), j]
    totals[np.uint64(k), width] += factor


@subroutine
def _carried(stratum: Stratum, risks: Risks, row: int) -> float:
    last, unit = stratum.last[row], risks.level[-1]
    risk = risks.risk[row] if risks.level[last] == unit else np.exp(risks.predictor[row] - unit)
    return risk / stratum.observed_at_exit[row]


@subroutine
def _before_entry(stratum: Stratum, risks: Risks, row: int) -> float:
    """A late row's risk, in the unit of the grid point before its first."""
    return risks.risk[row] * _factor(risks.level[stratum.last[row]] - risks.level[stratum.first[row] - 1])


@kernel
def find_levels(stratum: Stratum, risks: Written[Risks]) -> None:
    """From `predictor`. It leaves the log of each row's risk in `risk`."""
    predictor, level, size = risks.predictor, risks.level, len(risks.level)
    level.fill(-np.inf)
    for i in range(len(predictor)):
        until = size - 1 if stratum.competing[i] else stratum.last[i]
        level[until] = max(level[until], predictor[i])
    highest = -np.inf
    for k in range(size - 1, -1, -1):
        highest = max(highest, level[k])
        level[k] = np.rint(highest / LEVEL_STEP) * LEVEL_STEP
    for i in range(len(predictor)):
        risks.risk[i] = predictor[i] - level[stratum.last[i]]


@kernel
def sum_risk_sets(stratum: Stratum, risks: Written[Risks]) -> None:
    """From `risk` and `level`, the rest."""
    sums, departed, level, (size, width) = risks.sums, risks.departed, risks.level, risks.sums.shape
    sums.fill(0.0)
    departed.fill(0.0)
    # Until the last loop, `hazard` holds what was taken out for rows yet to enter.
    risks.hazard.fill(0.0)
    for i in range(len(stratum.x)):
        first, last = stratum.first[i], stratum.last[i]
        _add(sums, last, risks.risk[i], stratum.x, i)
        if first > 0:
            absent = _before_entry(stratum, risks, i)
            _add(sums, first - 1, -absent, stratum.x, i)
            risks.hazard[first - 1] += absent
        if stratum.competing[i] and last + 1 < size:
            _add(departed, last + 1, _carried(stratum, risks, i), stratum.x, i)
    for k in range(1, size):
        for j in range(width):
            departed[k, j] += departed[k - 1, j]
    present, taken = np.zeros(width), 0.0
    for k in range(size - 1, -1, -1):
        decay = _factor(level[min(k + 1, size - 1)] - level[k])
        reach = stratum.observed[k] * _factor(level[-1] - level[k])
        for j in range(width):
            present[j] = present[j] * decay + sums[k, j]
            sums[k, j] = present[j] + reach * departed[k, j]
        taken, total = taken * decay + risks.hazard[k], sums[k, width - 1]
        risks.hazard[k] = 0.0
        if stratum.events[k] > 0:
            risks.hazard[k] = stratum.events[k] / total if total > _CANCELLED * taken else np.nan


@subroutine
def _accumulate(
    stratum: Stratum, risks: Risks, emphasis: FloatArray, behind: FloatMatrix, ahead: FloatMatrix
) -> None:
    """Running sums of the hazard times (mean x, 1), or of the hazard alone if they have one column.

    `behind` runs up to each grid point. `ahead` runs from it on, with K, in the unit of the last level.
    """
    level, (size, width), whole = risks.level, behind.shape, risks.sums.shape[1]
    for k in range(size):
        decay = _factor(level[k] - level[max(k - 1, 0)])
        step = risks.hazard[k] * emphasis[k] / risks.sums[k, whole - 1] if stratum.events[k] > 0 else 0.0
        for j in range(width):
            ahead[k, j] = step * risks.sums[k, whole - width + j]
            behind[k, j] = ahead[k, j] + (decay * behind[k - 1, j] if k else 0.0)
    for j in range(width):
        ahead[size, j] = 0.0
    for k in range(size - 1, -1, -1):
        reach = stratum.observed[k] * _factor(level[-1] - level[k])
        for j in range(width):
            ahead[k, j] = reach * ahead[k, j] + ahead[k + 1, j]


@kernel
def expected_events(stratum: Stratum, risks: Risks, emphasis: FloatArray) -> FloatArray:
    """Of each row, with each grid point's part multiplied by its `emphasis`."""
    size, expected = len(emphasis), np.empty(len(stratum.x))
    behind, ahead = np.empty((size, 1)), np.empty((size + 1, 1))
    _accumulate(stratum, risks, emphasis, behind, ahead)
    for i in range(len(expected)):
        first, last = stratum.first[i], stratum.last[i]
        expected[i] = risks.risk[i] * behind[last, 0]
        if first > 0:
            expected[i] -= _before_entry(stratum, risks, i) * behind[first - 1, 0]
        if stratum.competing[i]:
            expected[i] += _carried(stratum, risks, i) * ahead[last + 1, 0]
    return expected


@kernel
def fill_scores(
    stratum: Stratum, risks: Written[Risks], emphasis: FloatArray, scores: Written[FloatMatrix]
) -> None:
    """Of one subject of each row, for known weights."""
    x, sums, width = stratum.x, risks.sums, scores.shape[1]
    behind, ahead = risks.spare[: len(emphasis)], risks.ahead
    _accumulate(stratum, risks, emphasis, behind, ahead)
    scores.fill(0.0)
    for i in range(len(x)):
        first, last, each = stratum.first[i], stratum.last[i], 1 / stratum.mass[i]
        _take_expected(scores, x, i, each * risks.risk[i], behind, last)
        if first > 0:
            _take_expected(scores, x, i, -each * _before_entry(stratum, risks, i), behind, first - 1)
        if stratum.competing[i]:
            _take_expected(scores, x, i, each * _carried(stratum, risks, i), ahead, last + 1)
        if stratum.event[i]:
            _take_expected(scores, x, i, -emphasis[last] / sums[last, width], sums, last)


@subroutine
def _take_expected(
    scores: FloatMatrix, x: FloatMatrix, row: int, factor: float, sums: FloatMatrix, k: int
) -> None:
    width, own, at = np.uint64(x.shape[1]), np.uint64(row), np.uint64(k)
    for j in range(width):
        scores[own, j] -= factor * (x[own, j] * sums[at, width] - sums[at, j])


@kernel
def add_influence(
    stratum: Stratum,
    risks: Written[Risks],
    weights: Weights,
    earlier: IntArray,
    scores: Written[FloatMatrix],
) -> None:
    """Add each row's part through the estimated weights (Fine and Gray 1999).

    `earlier` counts the event times before each exit time of `weights`.
    """
    size, width = len(weights.times), scores.shape[1]
    # A line holds the competing rows that have just left, and later the score's slope in that step of log K.
    slopes, ahead, departed = risks.spare, risks.ahead, np.zeros(width + 1)
    slopes.fill(0.0)
    for i in range(len(scores)):
        if stratum.competing[i]:
            _add(slopes, weights.last[i] + 1, _carried(stratum, risks, i), stratum.x, i)
    for k in range(size):
        upcoming = earlier[k] + 1
        departed[width] += slopes[k, width]
        for j in range(width):
            departed[j] += slopes[k, j]
            slopes[k, j] = departed[width] * ahead[upcoming, j] - departed[j] * ahead[upcoming, width]
    for jump in range(len(weights.jumping)):
        for j in range(width):
            scores[weights.jumping[jump], j] += weights.jump[jump] * slopes[weights.jump_at[jump], j]
    for k in range(size):
        for j in range(width):
            slopes[k, j] = weights.drift[k] * slopes[k, j] + (slopes[k - 1, j] if k else 0.0)
    for i in range(len(scores)):
        first, last = weights.first[i], weights.last[i]
        for j in range(width):
            scores[i, j] += slopes[last, j] - (slopes[first - 1, j] if first else 0.0)


@summing_kernel
def weighted_products(x: FloatMatrix, weight: FloatArray) -> FloatArray:
    """x' diag(weight) x. Blocks of rows are turned on their side, so that the sums vectorise."""
    rows, width = x.shape
    products, block = np.zeros((width, width)), np.empty((width, _BLOCK))
    for start in range(0, rows, _BLOCK):
        size, own = min(_BLOCK, rows - start), weight[start:]
        for row in range(size):
            for j in range(width):
                block[j, row] = x[start + row, j]
        for i in range(width):
            for j in range(i + 1):
                total = 0.0
                for row in range(size):
                    total += own[row] * block[i, row] * block[j, row]
                products[i, j] += total
                products[j, i] = products[i, j]
    return products
