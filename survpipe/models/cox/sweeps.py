"""The partial likelihood and its derivatives, in time linear in the rows.

A sweep back through time gives each risk set's total and mean, and from them the hazard. A pass forward
gives each row's expected number of events. The information is then X'diag(expected)X, less the same
product of the risk-set means, both taken in blocks that stay in cache.

Risk scores are held in bands of similar size, each with a unit and running sums of its own. So none
overflows, and a large score that leaves the risk set does not take the digits of small ones with it.

Indices in the innermost loops are unsigned, which spares the test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, Int32Array, IntArray, Written
from survpipe.core.kernels import kernel, prefetch, subroutine, summing_subroutine, wide_kernel
from survpipe.models.cox.risk_sets import Layout

_BAND_WIDTH = 16.0
# A band this far below the highest one, in logs, adds nothing to a sum.
_NEGLIGIBLE = 64.0
# A difference of running sums that is this much smaller than they are is summed afresh.
_CANCELLED = 1e-5
_BLOCK = 256
# How many rows ahead scattered memory is asked for.
_AHEAD = 24
_SMOOTH_RUN = 1 / 64


class Sweep(NamedTuple):
    """What an evaluation leaves behind. Hazards at event time k are for the log risk score `level[k]`."""

    predictor: FloatArray
    """Each row's linear predictor, plus the log of its count."""
    risk: FloatArray
    band: Int32Array
    band_level: FloatArray
    """A row's count times its risk score is `risk * exp(band_level)`."""
    expected: FloatArray
    level: FloatArray
    hazard: FloatArray
    spared: FloatArray
    """The part of the hazard that the tied events escape under Efron's rule."""
    running: FloatArray
    running_level: FloatArray


class Moments(NamedTuple):
    """For residuals and curves, at chosen event times."""

    times: IntArray
    """In ascending order."""
    mean: FloatMatrix
    """Of the covariates over the risk set, averaged over Efron's steps."""
    hazard_variance: FloatArray
    tied: IntArray
    """The positions in `times` with several steps. `tilt` and `share` are kept for these alone."""
    tilt: FloatMatrix
    """Summed over those steps, mean times spared hazard is `mean * spared + tilt`."""
    share: FloatArray
    """The events' share of the risk set. Mean times hazard sums to `mean * hazard + share * tilt`."""


def new_sweep(layout: Layout) -> Sweep:
    rows, times = len(layout.x), len(layout.events)
    per_row = np.empty(rows), np.empty(rows), np.empty(rows, np.int32), np.empty(rows), np.empty(rows)
    return Sweep(*per_row, *(np.empty(times) for _ in range(5)))


def new_moments(layout: Layout, times: IntArray, efron: bool, room: FloatArray | None = None) -> Moments:
    """The means go in the first rows of `room`, if that is given."""
    size, width = len(times), layout.x.shape[1]
    mean = np.zeros((size, width)) if room is None else room[:size]
    tied = np.flatnonzero(efron & (layout.tied[times] > 1))
    return Moments(times, mean, np.zeros(size), tied, np.zeros((len(tied), width)), np.zeros(len(tied)))


@wide_kernel
def evaluate(
    layout: Layout,
    beta: FloatMatrix,
    problems: IntArray,
    strata_each: int,
    efron: bool,
    weight: FloatArray,
    sweep: Written[Sweep],
    moments: Written[Moments],
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Log-likelihood, score, information, and the size of the sums behind the information's diagonal.

    Each event time's part in the derivatives, and in the hazards, is multiplied by its `weight`, if any.
    """
    size, width = beta.shape
    loglik, score = np.zeros(size), np.zeros((size, width))
    information, magnitude = np.zeros((size, width, width)), np.zeros((size, width))
    padded = (width + 3) // 4 * 4
    # Rows of a length that is a power of two would compete for the same lines of the cache.
    block, products = np.zeros((padded, _BLOCK + 8)), np.empty((padded, padded))
    for b in range(size):
        start, end = problems[b] * strata_each, (problems[b] + 1) * strata_each
        low, high = layout.row_edges[start], layout.row_edges[end]
        levels = _score_rows(layout, low, high, beta[b], sweep)
        if not len(levels):
            loglik[b] = -np.inf
            continue
        products.fill(0.0)
        loglik[b] = _sweep_back(layout, start, end, levels, efron, weight, sweep, moments, block, products)
        accumulate(layout, start, end, sweep, sweep.hazard, sweep.spared, sweep.expected)
        for i in range(width):
            magnitude[b, i] = products[i, i]
            for j in range(i + 1):
                products[i, j] = -products[i, j]
        _sum_rows(layout, low, high, weight, sweep.expected, block, score[b], products)
        for i in range(width):
            for j in range(i + 1):
                information[b, i, j] = information[b, j, i] = products[i, j]
    return loglik, score, information, magnitude


@summing_subroutine
def _score_rows(layout: Layout, low: int, high: int, beta: FloatArray, sweep: Sweep) -> FloatArray:
    """Fill in the rows' risk scores. Returns the level of each band, or none if a score is not finite."""
    x, log_weight = layout.x[low:high], layout.log_weight[low:high]
    predictor, risk = sweep.predictor[low:high], sweep.risk[low:high]
    band, band_level = sweep.band[low:high], sweep.band_level[low:high]
    lowest, highest = np.inf, -np.inf
    for i in range(len(x)):
        value = 0.0
        for j in range(len(beta)):
            value += x[i, j] * beta[j]
        predictor[i] = value + log_weight[i]
    for i in range(len(x)):
        if not np.isfinite(predictor[i]):
            return np.empty(0)
        band_level[i] = np.rint(predictor[i] / _BAND_WIDTH) * _BAND_WIDTH
        risk[i] = np.exp(predictor[i] - band_level[i])
        lowest, highest = min(lowest, band_level[i]), max(highest, band_level[i])
    if highest - lowest > _BAND_WIDTH * _BLOCK:
        return _rank_bands(band_level, band)
    for i in range(len(x)):
        band[i] = int((band_level[i] - lowest) / _BAND_WIDTH)
    levels = np.empty(int((highest - lowest) / _BAND_WIDTH) + 1)
    for position in range(len(levels)):
        levels[position] = lowest + position * _BAND_WIDTH
    return levels


@subroutine
def _rank_bands(band_level: FloatArray, band: Int32Array) -> FloatArray:
    """Number only the bands that occur, where they lie far apart."""
    levels, found = np.empty(len(band)), 0
    for i in np.argsort(band_level, kind="mergesort"):
        if not found or band_level[i] > levels[found - 1]:
            levels[found] = band_level[i]
            found += 1
        band[i] = found - 1
    return levels[:found]


@subroutine
def _sweep_back(  # noqa: C901 (calls that pass arrays would cost more than each step's work)
    layout: Layout,
    start: int,
    end: int,
    levels: FloatArray,
    efron: bool,
    weight: FloatArray,
    sweep: Sweep,
    moments: Moments,
    block: FloatArray,
    products: FloatArray,
) -> float:
    """Fill in the hazards, add the risk-set means' `products`, and return the log-likelihood."""
    x, first, late, risk, band = layout.x, layout.first, layout.late, sweep.risk, sweep.band
    width = x.shape[1]
    members, totals = np.zeros(len(levels), np.int64), np.zeros((len(levels), 2))
    sums, of_events, factors = np.zeros((len(levels), width)), np.zeros(width), np.empty(_BLOCK + 1)
    loglik, lost, filled = 0.0, 0.0, 0
    wanted, wanted_tied = len(moments.times) - 1, len(moments.tied) - 1
    for stratum in range(end - 1, start - 1, -1):
        after, top = layout.row_edges[stratum + 1], 0
        for k in range(layout.time_edges[stratum + 1] - 1, layout.time_edges[stratum] - 1, -1):
            # Rows join at their exit and leave at their entry.
            row = layout.event_row[k]
            for joining in range(after - 1, row - 1, -1):
                i = np.uint64(joining)
                for j in range(0, width, 8):
                    prefetch(x, (joining - _AHEAD) * width + j)
                if first[i] <= k:
                    b = np.uint64(band[i])
                    members[b], top = members[b] + 1, max(top, band[i])
                    totals[b, 0], error = _two_sum(totals[b, 0], risk[i])
                    totals[b, 1] += error
                    for j in range(width):
                        sums[b, j] += risk[i] * x[i, j]
            for leaving in range(layout.late_edges[k + 1] - 1, layout.late_edges[k] - 1, -1):
                soon, i = late[max(leaving - _AHEAD, 0)], np.uint64(late[leaving])
                prefetch(risk, soon)
                prefetch(band, soon)
                for j in range(0, width + 7, 8):
                    prefetch(x, soon * width + min(j, width - 1))
                b = np.uint64(band[i])
                members[b] -= 1
                totals[b, 0], error = _two_sum(totals[b, 0], -risk[i])
                totals[b, 1] += error
                # An emptied band starts afresh, free of rounding error.
                kept = 1.0 if members[b] else 0.0
                totals[b, 0], totals[b, 1] = kept * totals[b, 0], kept * totals[b, 1]
                for j in range(width):
                    sums[b, j] = kept * (sums[b, j] - risk[i] * x[i, j])
            while not members[top]:
                top -= 1

            level, total, slot = levels[top], totals[top, 0] + totals[top, 1], np.uint64(filled)
            for j in range(width):
                block[j, slot] = sums[np.uint64(top), j]
            lower = top - 1
            while lower >= 0 and level - levels[lower] <= _NEGLIGIBLE:
                if members[lower]:
                    unit = np.exp(levels[lower] - level)
                    total += unit * (totals[lower, 0] + totals[lower, 1])
                    for j in range(width):
                        block[j, slot] += unit * sums[np.uint64(lower), j]
                lower -= 1

            events, inverse = layout.events[k], 1 / total
            stepped, emphasis = efron and layout.tied[k] > 1, weight[k] if len(weight) else 1.0
            term, share, u_sum, u_squares, unseen = -events * np.log(total), 0.0, 0.0, 0.0, events
            for tied in range(row, after):
                i = np.uint64(tied)
                if layout.event[i]:
                    count = layout.count[i]
                    term += count * (sweep.predictor[i] - level - (np.log(count) if count != 1 else 0.0))
                    if stepped:
                        part = _rescaled(risk[i], sweep.band_level[i] - level)
                        share += part * inverse
                        for j in range(width):
                            of_events[j] += part * x[i, j]
                    unseen -= count
                    if not unseen:
                        break
            factors[filled] = emphasis * events * inverse**2
            if stepped:
                logs, u_sum, u_squares = efron_sums(layout.tied[k], min(share, 1.0))
                mean_weight = events / layout.tied[k]
                logs, u_sum, u_squares = mean_weight * logs, mean_weight * u_sum, mean_weight * u_squares
                term -= logs
                # At step u the mean is that of the whole risk set plus u times the next column.
                for j in range(width):
                    block[j, filled + 1] = share * block[j, filled] - of_events[j]
                    block[j, filled] += u_sum / events * block[j, filled + 1]
                    of_events[j] = 0.0
                factors[filled + 1] = emphasis * (u_squares - u_sum**2 / events) * inverse**2
            loglik, error = _two_sum(loglik, term)
            lost += error
            sweep.level[k] = level
            sweep.hazard[k] = emphasis * (events + share * u_sum) * inverse
            sweep.spared[k] = emphasis * u_sum * inverse
            if wanted >= 0 and moments.times[wanted] == k:
                moments.hazard_variance[wanted] = (
                    events + share * (2 * u_sum + share * u_squares)
                ) * inverse**2
                for j in range(width):
                    moments.mean[wanted, j] = block[j, filled] * inverse
                if stepped:
                    moments.share[wanted_tied] = share
                    for j in range(width):
                        moments.tilt[wanted_tied, j] = block[j, filled + 1] * factors[filled + 1]
                wanted, wanted_tied = wanted - 1, wanted_tied - stepped
            after, filled = row, filled + 1 + stepped
            if filled >= _BLOCK:
                _add_products(products, block, factors[:filled])
                filled = 0
        if stratum > start:
            for used in band[layout.row_edges[stratum] : layout.row_edges[stratum + 1]]:
                if members[used]:
                    members[used], totals[used], sums[used] = 0, 0.0, 0.0
    _add_products(products, block, factors[:filled])
    return loglik + lost


@kernel
def efron_sums(events: float, share: float) -> tuple[float, float, float]:
    """Sums of log(1 - f share), u and u squared over f = 0, 1/events, ..., where u = f / (1 - f share).

    A run of terms that is short beside its distance from the pole is summed by the three-point Gauss
    rule for equally spaced points. That is exact to rounding, and the cost is logarithmic in `events`.
    """
    logs = u_sum = u_squares = 0.0
    left = events
    while left > 0:
        to_pole = events * (1 - share) + left * share
        run = max(1.0, np.floor(min(left, _SMOOTH_RUN * to_pole / share)))
        reach = np.sqrt((3 * run**2 - 7) / 20) if run > 1 else 0.0
        outer = run * (run**2 - 1) / (24 * reach**2) if run > 1 else 0.0
        for side in range(-1, 2):
            mass = outer if side else run - 2 * outer
            if mass:
                remaining = (left - (run - 1) / 2 + side * reach) / events
                denominator = 1 - share + remaining * share
                u = (1 - remaining) / denominator
                logs += mass * np.log(denominator)
                u_sum += mass * u
                u_squares += mass * u * u
        left -= run
    return logs, u_sum, u_squares


@kernel
def accumulate(
    layout: Layout,
    start: int,
    end: int,
    sweep: Written[Sweep],
    steps: FloatArray,
    spared: FloatArray,
    out: Written[FloatArray],
) -> None:
    """Each row's risk score times the sum of `steps` over its time at risk, less `spared` at its event."""
    running, running_level, level = sweep.running, sweep.running_level, sweep.level
    # Memory that is never written costs nothing.
    tree = np.empty((2 * (layout.time_edges[end] - layout.time_edges[start]), 2))
    for stratum in range(start, end):
        planted = False
        origin, times = layout.time_edges[stratum], layout.time_edges[stratum + 1]
        total, unit = 0.0, level[origin] if origin < times else 0.0
        for k in range(origin, times):
            total, unit = _merged(total, unit, steps[k], level[k])
            running[k], running_level[k] = total, unit
        for row in range(layout.row_edges[stratum], layout.row_edges[stratum + 1]):
            i = np.uint64(row)
            first, stop = layout.first[i], layout.stop[i]
            if first >= stop:
                out[i] = 0.0
                continue
            last = np.uint64(stop - 1)
            total, unit = running[last], running_level[last]
            if first > origin:
                soon = layout.first[min(row + _AHEAD, len(out) - 1)] - 1
                prefetch(running, soon)
                prefetch(running_level, soon)
                before = _rescaled(running[first - 1], unit - running_level[first - 1])
                total -= before
                if abs(total) < _CANCELLED * abs(before) or sweep.band_level[i] > unit + _NEGLIGIBLE:
                    if not planted:
                        _fill_tree(tree, steps[origin:times], level[origin:times])
                        planted = True
                    total, unit = _range_sum(tree, first + times - 2 * origin, stop + times - 2 * origin)
            total = _rescaled(total, sweep.band_level[i] - unit)
            total -= _rescaled(spared[last] * layout.event[i], sweep.band_level[i] - level[last])
            out[i] = sweep.risk[i] * total


@subroutine
def _fill_tree(tree: FloatArray, steps: FloatArray, level: FloatArray) -> None:
    """A segment tree of sums with their levels, from which any range is had without subtracting."""
    size = len(steps)
    for k in range(size):
        tree[size + k, 0], tree[size + k, 1] = steps[k], level[k]
    for node in range(size - 1, 0, -1):
        a, b = 2 * node, 2 * node + 1
        tree[node, 0], tree[node, 1] = _merged(tree[a, 0], tree[a, 1], tree[b, 0], tree[b, 1])


@subroutine
def _range_sum(tree: FloatArray, low: int, high: int) -> tuple[float, float]:
    """Over the leaves from `low` up to `high`."""
    total, unit = 0.0, tree[low, 1]
    while low < high:
        if low % 2:
            total, unit = _merged(total, unit, tree[low, 0], tree[low, 1])
        if high % 2:
            total, unit = _merged(total, unit, tree[high - 1, 0], tree[high - 1, 1])
        low, high = (low + 1) // 2, high // 2
    return total, unit


@subroutine
def _merged(a: float, a_level: float, b: float, b_level: float) -> tuple[float, float]:
    """The sum of two hazards, each in units of exp(-level), in the larger unit."""
    level = min(a_level, b_level)
    return _rescaled(a, level - a_level) + _rescaled(b, level - b_level), level


@subroutine
def _rescaled(value: float, log_factor: float) -> float:
    return value if log_factor == 0 else value * np.exp(log_factor)


@subroutine
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """A sum and its rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@summing_subroutine
def _sum_rows(
    layout: Layout,
    low: int,
    high: int,
    weight: FloatArray,
    expected: FloatArray,
    block: FloatArray,
    score: FloatArray,
    products: FloatArray,
) -> None:
    """Add X'(observed - expected) to `score`, and X'diag(expected)X to `products`."""
    residual = np.empty(_BLOCK)
    for start in range(low, high, _BLOCK):
        rows = slice(start, min(start + _BLOCK, high))
        x, count, event, own = layout.x[rows], layout.count[rows], layout.event[rows], expected[rows]
        for i in range(len(x)):
            emphasis = weight[layout.stop[start + i] - 1] if len(weight) else 1.0
            residual[i] = count[i] * event[i] * emphasis - own[i]
            for j in range(len(score)):
                block[j, i] = x[i, j]
        for j in range(len(score)):
            part = 0.0
            for i in range(len(x)):
                part += residual[i] * block[j, i]
            score[j] += part
        _add_products(products, block, own)


@summing_subroutine
def _add_products(total: FloatArray, block: FloatArray, weight: FloatArray) -> None:
    """Add block diag(weight) block' to the lower triangle of `total`.

    Tiles of four by two stay in registers. At the usual widths this takes half the time of BLAS.
    """
    for i in range(0, len(block), 4):
        for j in range(0, i + 4, 2):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
            for k in range(len(weight)):
                u, v = weight[k] * block[j, k], weight[k] * block[j + 1, k]
                a, b, c, d = block[i, k], block[i + 1, k], block[i + 2, k], block[i + 3, k]
                s0, s1, s2, s3 = s0 + u * a, s1 + u * b, s2 + u * c, s3 + u * d
                t0, t1, t2, t3 = t0 + v * a, t1 + v * b, t2 + v * c, t3 + v * d
            for row, (s, t) in enumerate(((s0, t0), (s1, t1), (s2, t2), (s3, t3)), i):
                total[row, j] += s
                total[row, j + 1] += t
