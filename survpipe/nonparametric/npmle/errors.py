"""Standard errors of the estimate, from the observed information in its intervals (Peto 1973).

The parameters are the survival at the cuts between the intervals that hold mass. A row's probability is the
difference at two cuts, and survival is known at the first and the last, so the information is sparse.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.kernels import kernel
from survpipe.core.numerics import quietly
from survpipe.nonparametric.npmle.estimate import Npmle

_MOST_CUTS = 1200
"""Of a full matrix. Beyond it only so many are free, and the others move in proportion."""
_FLAT = 1e8
"""A variance above this, times the weight of all rows, is the rounding error of a singular information."""


class _Ranges(NamedTuple):
    """Rows, with a positive `weight`, and their windows, with a negative one."""

    row: IntArray
    start: IntArray
    stop: IntArray
    weight: FloatArray
    chance: FloatArray


@quietly
def survival_errors(
    fit: Npmle, mass: FloatArray, units: tuple[IntArray, FloatArray] | None = None
) -> FloatArray:
    """Just after each interval, for rows of weight `mass`. All NaN if the likelihood has no single maximum.

    `units` asks for robust errors. It has each row's independent unit, and the copies of each unit.
    """
    survival, size = np.append(1.0, fit.survival), len(fit.mass)
    variance = np.full(size + 1, np.nan)
    if fit.converged and size > 1 and fit.cut_off is None and fit.blind_spot is None:
        ranges = _ranges(fit, survival, mass)
        inner = (ranges.start > 0) & (ranges.stop < size)
        if units is None and (ranges.stop - ranges.start == 1)[inner].all():
            found = _along_a_chain(ranges, size)
            variance[1:-1] = np.nan if _is_flat(found, ranges) else found
        else:
            free = _free_cuts(survival)
            found = np.pad(_in_full(ranges, survival, free, units), 1)
            variance[1:-1] = np.interp(-survival, -survival[free], found)[1:-1]
    return np.sqrt(np.where(variance > 0, variance, np.nan))[1:]


def _ranges(fit: Npmle, survival: FloatArray, mass: FloatArray) -> _Ranges:
    first, stop, opens, closes = fit.cuts
    # A row that fills its window says nothing.
    telling = (first < stop) & ((opens < first) | (stop < closes))
    rows, windows = np.flatnonzero(telling), np.flatnonzero(telling & (closes - opens < len(fit.mass)))
    start, stop = np.append(first[rows], opens[windows]), np.append(stop[rows], closes[windows])
    # A difference of two survivals would lose the digits of a small mass.
    chance = np.where(stop - start == 1, fit.mass[start], survival[start] - survival[stop])
    return _Ranges(np.append(rows, windows), start, stop, np.append(mass[rows], -mass[windows]), chance)


def _is_flat(variance: FloatArray, ranges: _Ranges) -> bool:
    """Only truncation can leave the likelihood level at its maximum."""
    usual = (variance > 0) & (variance * np.abs(ranges.weight).sum() < _FLAT)
    return bool((ranges.weight < 0).any() and not usual.all())


def _along_a_chain(ranges: _Ranges, size: int) -> FloatArray:
    """Without intervals that span others the information is tridiagonal, and any size is cheap."""
    bend, link = ranges.weight / ranges.chance**2, ranges.stop - ranges.start == 1
    links = np.bincount(ranges.start[link], bend[link], size).astype(np.float64)
    ends = np.append(ranges.start[~link], ranges.stop[~link])
    held = np.bincount(ends, np.tile(bend[~link], 2), size + 1).astype(np.float64)[1:-1]
    return 1 / (held + _from_one_side(links, held) + _from_one_side(links[::-1], held[::-1])[::-1])


@kernel
def _from_one_side(links: FloatArray, held: FloatArray) -> FloatArray:
    """The information about each cut that comes through the link before it. It adds as conductance does."""
    through = np.empty(len(held))
    through[0] = links[0]
    for cut in range(1, len(held)):
        behind = through[cut - 1] + held[cut - 1]
        through[cut] = links[cut] * behind / (links[cut] + behind) if links[cut] else 0.0
    return through


def _free_cuts(survival: FloatArray) -> IntArray:
    """All; or of very many, some that are even in rank, even in survival, and crowded in the tails."""
    size, each = len(survival) - 1, _MOST_CUTS // 6
    if size <= _MOST_CUTS:
        return np.arange(size + 1)
    by_level = np.searchsorted(-survival, -np.linspace(0, 1, each))
    tail = np.r_[: each // 2, np.geomspace(each // 2, size, each // 2).astype(np.int64)]
    by_rank = np.linspace(0, size, 2 * each).astype(np.int64)
    return np.unique(np.r_[by_rank, by_level, by_level - 1, tail, size - tail].clip(0, size))


def _in_full(
    ranges: _Ranges, survival: FloatArray, free: IntArray, units: tuple[IntArray, FloatArray] | None
) -> FloatArray:
    """The variances at the `free` cuts, but for the first and the last."""
    size, slopes = len(free), []
    place = np.interp(-survival, -survival[free], np.arange(size))
    for ends, sign in ((ranges.start, 1.0), (ranges.stop, -1.0)):
        if size == len(survival):
            slopes.append((ends, sign / ranges.chance))
        else:
            before = np.minimum(place[ends].astype(np.int64), size - 2)
            share = place[ends] - before
            slopes += [
                (before, sign * (1 - share) / ranges.chance),
                (before + 1, sign * share / ranges.chance),
            ]
    information = np.zeros(size * size)
    for (i, one), (j, other) in product(slopes, repeat=2):
        np.add.at(information, i * size + j, ranges.weight * one * other)
    try:
        covariance = np.linalg.inv(information.reshape(size, size)[1:-1, 1:-1])
    except np.linalg.LinAlgError:
        return np.full(size - 2, np.nan)
    if _is_flat(np.diagonal(covariance), ranges):
        return np.full(size - 2, np.nan)
    if units is None:
        return np.diagonal(covariance)
    from scipy import sparse

    unit, copies = units[0][ranges.row], units[1]
    pull = ranges.weight / np.sqrt(copies[unit])
    parts = [sparse.csr_array((pull * slope, (unit, i)), (len(copies), size)) for i, slope in slopes]
    scores = sum(parts[1:], parts[0])
    return np.vecdot(covariance @ (scores.T @ scores).toarray()[1:-1, 1:-1], covariance)
