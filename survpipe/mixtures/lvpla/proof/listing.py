"""Listing every assignment that a bound cannot rule out, when they are few.

At each corner, the bound lets a population take just the rows on which it makes a surplus. Any other choice
loses against the bound, as does any corner but the best. An assignment is ruled out once the least losses of
the populations add up to the slack. The corners of population i are `starts[i]:starts[i + 1]`.
"""

import math

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel, subroutine, summing_subroutine
from survpipe.mixtures.lvpla.proof.cells import Bounds
from survpipe.mixtures.lvpla.proof.lagrangian_bound import Choices, Pricing

_MOST_OPEN_ROWS = 96
_MOST_LISTED = 48
_STEPS = 3000


def list_assignments(
    bounds: list[Bounds], pricing: Pricing, choices: Choices, weight: FloatArray, slack: float
) -> tuple[FloatArray, bool]:
    """Assignments among `choices` that lose less than `slack`, and whether those are all of them."""
    unclaimed = weight - choices.least.sum(axis=0)
    if unclaimed.sum() > _MOST_OPEN_ROWS:
        return np.zeros((0, *choices.least.shape)), False
    open_rows = np.repeat(np.arange(len(weight)), unclaimed.astype(np.int64))
    losses, surpluses = [], []
    for i, (corners, least, most) in enumerate(zip(*pricing.choices, strict=True)):
        free = np.flatnonzero(most > least)
        surplus = bounds[i].gains[corners[:, None], free] - pricing.price[free] - pricing.margin[i][:, None]
        # What the bound counted on, less what the population makes on the rows that it is sure of.
        hoped = np.maximum(least[free] * surplus, most[free] * surplus).sum(axis=1)
        hoped -= surplus @ choices.least[i, free]
        on_open = bounds[i].gains[corners[:, None], open_rows] - pricing.price[open_rows]
        on_open = (on_open - pricing.margin[i][:, None]) * (choices.most[i] > choices.least[i])[open_rows]
        # The walk charges for each open row as it is placed, so those charges are left out here.
        losses.append(pricing.deficit[i] + hoped - np.maximum(on_open, 0.0).sum(axis=1))
        surpluses.append(on_open)
    starts = np.cumsum([0, *map(len, losses)])
    loss = np.tile(np.concatenate(losses), (len(open_rows) + 1, 1))
    by_row = np.ascontiguousarray(np.concatenate(surpluses).T)
    bought, margin = np.concatenate(pricing.bought), np.concatenate(pricing.margin)
    x, found = choices.least.copy(), np.empty((_MOST_LISTED, choices.least.size))
    size, complete = _walk(
        by_row, loss, bought, margin, starts, open_rows, x, x.sum(axis=1), choices.most, slack, found
    )
    return found[:size].reshape(size, *x.shape).copy(), complete


@kernel
def _walk(
    surplus: FloatMatrix,
    loss: Written[FloatMatrix],
    bought: FloatArray,
    margin: FloatArray,
    starts: IntArray,
    open_rows: IntArray,
    x: Written[FloatMatrix],
    sizes: Written[FloatArray],
    most: FloatMatrix,
    slack: float,
    found: Written[FloatMatrix],
) -> tuple[int, bool]:
    """Add the open rows to `x`, depth first. `surplus` and `loss` have a line for each depth."""
    taker = np.full(len(open_rows) + 1, -1)
    depth = count = 0
    for _ in range(_STEPS):
        if depth < 0:
            break
        if depth == len(open_rows):
            if _final_loss(loss[depth], starts, sizes, bought, margin) < slack:
                if count == len(found):
                    break
                for position, rows in enumerate(x.flat):
                    found[count, position] = rows
                count += 1
            depth -= 1
            continue
        j = open_rows[depth]
        # Identical rows take their populations in order, so that no assignment is met twice.
        first = taker[depth - 1] if depth > 0 and open_rows[depth - 1] == j else 0
        taker[depth] = _next_taker(x, sizes, most, j, taker[depth], first)
        if taker[depth] < 0:
            depth -= 1
        elif _give(surplus[depth], starts, taker[depth], loss[depth], loss[depth + 1]) < slack:
            depth += 1
    return count, depth < 0


@subroutine
def _next_taker(x: FloatArray, sizes: FloatArray, most: FloatArray, j: int, now: int, first: int) -> int:
    """Move a row of region j on to the next population that may have it; -1 when there is none."""
    if now >= 0:
        x[now, j] -= 1
        sizes[now] -= 1
    for i in range(max(now + 1, first), len(x)):
        if x[i, j] < most[i, j]:
            x[i, j] += 1
            sizes[i] += 1
            return i
    return -1


@summing_subroutine
def _give(surplus: FloatArray, starts: IntArray, taker: int, before: FloatArray, after: FloatArray) -> float:
    """Fill in each corner's loss `after` a row goes to `taker`. Gives the least total loss."""
    total = 0.0
    for i in range(len(starts) - 1):
        sign, least = -1.0 if i == taker else 1.0, np.inf
        for corner in range(starts[i], starts[i + 1]):
            after[corner] = before[corner] + max(sign * surplus[corner], 0.0)
            least = min(least, after[corner])
        total += least
    return total


@subroutine
def _final_loss(
    loss: FloatArray, starts: IntArray, sizes: FloatArray, bought: FloatArray, margin: FloatArray
) -> float:
    """The least total loss, now counting that each population's size may not be the one it would choose."""
    total = 0.0
    for i in range(len(starts) - 1):
        least = np.inf
        for corner in range(starts[i], starts[i + 1]):
            if loss[corner] < least:
                by_size = margin[corner] * (bought[corner] - sizes[i])
                by_size += math.lgamma(sizes[i] + 1) - math.lgamma(bought[corner] + 1)
                least = min(least, loss[corner] + by_size)
        total += least
    return total
