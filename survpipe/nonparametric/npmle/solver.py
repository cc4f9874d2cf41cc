"""Maximises sum(w log P(row)) - sum(w log P(window)) over the masses of ordered cells.

Each iteration costs one pass over the distinct rows and cells. An EM step sets the size of small masses
well; an iterative convex minorant step moves mass far and empties cells exactly (Wellner and Zhan 1997).
Exact times and narrow intervals tie neighbouring cuts together, which slows both, so a tridiagonal Newton
step follows. All three improve the concave bound in which -log P(window) is replaced by its tangent.
"""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.kernels import kernel, summing_kernel

# A cell that is expected to hold less than this share of one subject is on its way to being empty.
_VANISHING = 1e-7
# Where truncation leaves the likelihood no maximum, some rows' probabilities shrink without end.
_UNDERFLOWING = 1e-100


class Spans(NamedTuple):
    """Ranges of cells, from `first` up to but without `stop`, and how many subjects have each."""

    first: IntArray
    stop: IntArray
    weight: FloatArray


def starting_masses(seen: Spans, windows: Spans, cells: int) -> FloatArray:
    """A product-limit curve with each event spread over its cells: the answer, for right-censored data."""
    spread = seen.weight / (seen.stop - seen.first)
    if (windows.stop < cells).any():
        mass = _over_cells(seen, spread, cells)
        return mass / mass.sum()
    censored = seen.stop == cells
    events = _over_cells(seen, spread * ~censored, cells)
    arrivals = np.bincount(windows.first, windows.weight, cells) - np.bincount(
        seen.first, seen.weight * censored, cells
    )
    survivors = np.maximum(np.cumsum(arrivals - events), 0.5)
    at_risk = survivors + events
    reaching = np.cumprod(np.append(1.0, (survivors / at_risk)[:-1]))
    return reaching * np.append((events / at_risk)[:-1], 1.0)


def maximise(
    seen: Spans, windows: Spans, mass: FloatArray, tolerance: float, max_iterations: int
) -> tuple[FloatArray, float, int, float]:
    """From a starting `mass`: the best masses, the log-likelihood, iterations and optimality gap.

    At the maximum no cell gains more from the rows than it loses from the windows: the gap is the
    largest ratio of the two, less one.
    """
    cells, iterations = len(mass), 0
    inside = _sums(seen, mass)
    while True:
        observable = _sums(windows, mass)
        gain = _over_cells(seen, seen.weight / inside, cells)
        loss = _over_cells(windows, windows.weight / observable, cells)
        ratio = np.divide(gain, loss, out=np.zeros(cells), where=loss > 0).clip(0)
        gap = max(ratio.max() - 1, 0.0)
        if gap <= tolerance or iterations >= max_iterations or inside.min() < _UNDERFLOWING:
            break
        iterations += 1
        trial = mass * ratio * ((ratio >= 1) | (mass * gain >= _VANISHING))
        with np.errstate(divide="ignore", invalid="ignore"):
            trial = _tridiagonal_step(seen, windows, _minorant_step(seen, windows, trial / trial.sum()))
        trial_inside = _sums(seen, trial)
        # A shrinking probability can be lost to rounding long before it underflows.
        if not trial_inside.min() > 0:
            break
        mass, inside = trial, trial_inside
    loglik = np.sum(seen.weight * np.log(inside)) - np.sum(windows.weight * np.log(observable))
    return mass, loglik, iterations, gap


@kernel
def _sums(spans: Spans, values: FloatArray) -> FloatArray:
    """The sum of `values` over each span. The running sum's rounding error is carried beside it."""
    running, error = np.zeros(len(values) + 1), np.zeros(len(values) + 1)
    for cell in range(len(values)):
        running[cell + 1] = running[cell] + values[cell]
        error[cell + 1] = error[cell] + (values[cell] - (running[cell + 1] - running[cell]))
    sums = np.empty(len(spans.first))
    for row in range(len(sums)):
        first, stop = spans.first[row], spans.stop[row]
        sums[row] = (running[stop] - running[first]) + (error[stop] - error[first])
    return sums


@kernel
def _over_cells(spans: Spans, values: FloatArray, cells: int) -> FloatArray:
    """For each cell, the sum of `values` over the spans that hold it."""
    totals, open_spans = np.zeros(cells + 1), np.zeros(cells + 1, np.int64)
    for row in range(len(values)):
        totals[spans.first[row]] += values[row]
        totals[spans.stop[row]] -= values[row]
        open_spans[spans.first[row]] += 1
        open_spans[spans.stop[row]] -= 1
    total, holding = 0.0, 0
    for cell in range(cells):
        holding += open_spans[cell]
        total = total + totals[cell] if holding else 0.0
        totals[cell] = total
    return totals[:cells]


def _minorant_step(seen: Spans, windows: Spans, mass: FloatArray) -> FloatArray:
    """A diagonal Newton step on the distribution function, projected so that it does not decrease."""
    inside, observable = _sums(seen, mass), _sums(windows, mass)
    change = _project(mass, *_derivatives(seen, inside, windows, observable, len(mass)))
    return _advance(seen, inside, windows, observable, mass, change)


def _tridiagonal_step(seen: Spans, windows: Spans, mass: FloatArray) -> FloatArray:
    """A Newton step among the cells that have mass, exact for the rows that hold just one of them."""
    held = mass > 0
    position, support = np.append(0, np.cumsum(held)), mass[held]
    seen, windows = (
        Spans(position[part.first], position[part.stop], part.weight) for part in (seen, windows)
    )
    inside, observable = _sums(seen, support), _sums(windows, support)
    narrow = np.flatnonzero(seen.stop - seen.first == 1)
    coupling = np.bincount(seen.first[narrow], seen.weight[narrow] / inside[narrow] ** 2, len(support))
    slope, curvature = _derivatives(seen, inside, windows, observable, len(support))
    change = np.maximum(np.diff(_solve_chain(slope, curvature, coupling.astype(float))), -support)
    moved = np.zeros(len(mass))
    moved[held] = _advance(seen, inside, windows, observable, support, change)
    return moved / moved.sum()


@kernel
def _solve_chain(slope: FloatArray, curvature: FloatArray, coupling: FloatArray) -> FloatArray:
    """How far each cut moves, where cell k couples the cuts k and k + 1. The first and last do not move."""
    move, follows = np.zeros(len(slope)), np.zeros(len(slope))
    for cut in range(1, len(coupling)):
        pivot = curvature[cut] - coupling[cut - 1] * follows[cut - 1]
        # A cut whose curvature is lost to rounding stays where it is.
        if pivot > 1e-12 * curvature[cut]:
            move[cut] = (slope[cut] + coupling[cut - 1] * move[cut - 1]) / pivot
            follows[cut] = coupling[cut] / pivot
    for cut in range(len(coupling) - 1, 0, -1):
        move[cut] += follows[cut] * move[cut + 1]
    return move


def _advance(
    seen: Spans,
    inside: FloatArray,
    windows: Spans,
    observable: FloatArray,
    mass: FloatArray,
    change: FloatArray,
) -> FloatArray:
    """The masses after as much of `change` as raises the bound."""
    lost = windows.weight @ (_sums(windows, change) / observable)
    growth = _sums(seen, change) / inside
    # No row may lose nearly all its probability in one step.
    longest = 0.9 / max(-growth.min(), 0.9)
    length = _step_length(seen.weight, growth, float(seen.weight @ growth - lost), longest)
    return np.maximum(mass + length * change, 0)


@kernel
def _derivatives(
    seen: Spans, inside: FloatArray, windows: Spans, observable: FloatArray, cells: int
) -> tuple[FloatArray, FloatArray]:
    """The slope and curvature of the log-likelihood in the distribution function at each cut."""
    slope, curvature = np.zeros(cells + 1), np.zeros(cells + 1)
    for row in range(len(inside)):
        first, stop, pull = seen.first[row], seen.stop[row], seen.weight[row] / inside[row]
        slope[first] -= pull
        slope[stop] += pull
        curvature[first] += pull / inside[row]
        curvature[stop] += pull / inside[row]
    for row in range(len(observable)):
        first, stop, pull = windows.first[row], windows.stop[row], windows.weight[row] / observable[row]
        slope[first] += pull
        slope[stop] -= pull
        # Some cuts end no row, and need a scale of their own.
        for cut in (first, stop):
            if curvature[cut] == 0:
                curvature[cut] = pull / observable[row]
    return slope, curvature


@kernel
def _project(mass: FloatArray, slope: FloatArray, curvature: FloatArray) -> FloatArray:
    """The change in each mass, by pooling adjacent violators. The first and last cuts do not move.

    A block of cuts is held by how far its first and last cuts move, never by their level, so that tiny
    masses keep their digits.
    """
    cells = len(mass)
    starts, weights = np.zeros(cells + 1, np.int64), np.empty(cells + 1)
    heads, tails = np.zeros(cells + 1), np.zeros(cells + 1)
    top, weights[0] = 0, np.inf
    for cut in range(1, cells + 1):
        start, weight = cut, curvature[cut] if cut < cells else np.inf
        head = tail = slope[cut] / weight if weight > 0 else 0.0
        while top >= 0:
            overlap = tails[top] - head - mass[start - 1]
            if overlap <= 0:
                break
            share = 1.0 if weight == np.inf else weight / (weights[top] + weight)
            start, weight = starts[top], weights[top] + weight
            head, tail = heads[top] - overlap * share, tail + overlap * (1 - share)
            top -= 1
        top += 1
        starts[top], weights[top], heads[top], tails[top] = start, weight, head, tail
    change = -mass
    for block in range(1, top + 1):
        change[starts[block] - 1] = heads[block] - tails[block - 1]
    return change


@summing_kernel
def _step_length(weight: FloatArray, growth: FloatArray, at_start: float, length: float) -> float:
    """A step, up to `length`, that raises the bound, whose slope is `at_start` before it.

    It is judged by slopes, which keep their digits near the maximum where the values do not.
    """
    if not at_start > 0:
        return 0.0
    for _ in range(30):
        fall = 0.0
        for row in range(len(growth)):
            fall += weight[row] * growth[row] ** 2 * length / (1 + length * growth[row])
        if fall <= 1.2 * at_start:
            return length
        length *= max(at_start / fall, 0.2)
    return 0.0
