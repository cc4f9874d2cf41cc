"""The nonparametric maximum likelihood estimate under any censoring and truncation, on arrays."""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.nonparametric.npmle.solver import Spans, maximise, starting_masses

MAX_ITERATIONS = 20_000


class Npmle(NamedTuple):
    """Masses on the intervals (left, right], or on a point where the two are equal."""

    left: FloatArray
    right: FloatArray
    mass: FloatArray
    loglik: float
    iterations: int
    optimality_gap: float
    converged: bool
    cut_off: float | None
    """The time past which truncation leaves some rows unlinked to the others, so that they get no mass."""
    blind_spot: float | None
    """A time at which truncation hides how far survival falls."""
    cuts: tuple[IntArray, ...]
    """For each row, how many of the intervals lie before its start, its end, and those of its window."""

    @property
    def survival(self) -> FloatArray:
        """Just after each `right`."""
        return np.minimum(np.append(np.cumsum(self.mass[:0:-1])[::-1], 0.0), 1)


def fit_npmle(
    lower: FloatArray,
    upper: FloatArray,
    count: FloatArray | None = None,
    entry: FloatArray | None = None,
    truncated_after: FloatArray | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Npmle:
    """Each lifetime is in (lower, upper] or equals both, and is seen only in (entry, truncated_after]."""
    count = np.ones(len(lower)) if count is None else count
    # The solver takes a row for one subject at least, and a weight can be less.
    unit = min(count.min(initial=1.0), 1.0)
    count = count / unit
    left, right, (first, stop, opens, closes) = _cells(lower, upper, entry, truncated_after)
    usable, dead_end, blind = _identified(first, stop, opens, closes, len(left))
    position = np.append(0, np.cumsum(usable))
    first, stop, opens, closes = (position[cells] for cells in (first, stop, opens, closes))
    linked = opens < closes
    # A row that could lie anywhere in its window has likelihood 1, and would only slow the search.
    telling = (opens < first) | (stop < closes)
    kept = linked & telling if telling.any() else linked
    seen, windows = (
        _distinct(first[kept], stop[kept], count[kept]),
        _distinct(opens[kept], closes[kept], count[kept]),
    )
    # Rounding in the gradient's running sums grows with the number of cells.
    tolerance = 1e-10 + 1e-15 * position[-1]
    start = starting_masses(seen, windows, position[-1])
    mass, loglik, iterations, gap = maximise(seen, windows, start, tolerance, max_iterations)
    support, held_before = np.flatnonzero(usable)[mass > 0], np.append(0, np.cumsum(mass > 0))
    return Npmle(
        left[support],
        right[support],
        mass[mass > 0],
        unit * loglik if linked.all() else np.nan,
        iterations,
        gap,
        gap <= tolerance,
        None if linked.all() else float(right[dead_end]),
        None if blind is None else float(left[blind]),
        tuple(held_before[cells] for cells in (first, stop, opens, closes)),
    )


def _cells(
    lower: FloatArray, upper: FloatArray, entry: FloatArray | None, truncated_after: FloatArray | None
) -> tuple[FloatArray, FloatArray, list[IntArray]]:
    """The innermost intervals, which alone can hold mass, and the range of them in each row and window.

    Moving mass rightwards past a left end or a truncation time can only raise the likelihood, and so can
    moving it leftwards past a right end or an entry (Frydman 1994).
    """
    exact = lower == upper
    opens = np.array([-np.inf]) if entry is None else entry
    closes = np.array([np.inf]) if truncated_after is None else truncated_after
    ends = [np.where(exact, lower, np.maximum(lower, opens)), np.minimum(upper, closes), opens, closes]
    values, rank = np.unique(np.concatenate(ends), return_inverse=True)
    # Cut 2v lies just before the v-th value, and cut 2v + 1 just after it.
    cuts = np.split(2 * rank + 1, np.cumsum([len(part) for part in ends[:-1]]))
    cuts[0] -= exact
    starts, stops = np.zeros((2, 2 * len(values)), bool)
    starts[cuts[0]] = starts[cuts[3]] = stops[cuts[1]] = stops[cuts[2]] = True
    used = np.flatnonzero(starts | stops)
    innermost = starts[used[:-1]] & stops[used[1:]]
    cell_starts, cell_stops = used[:-1][innermost], used[1:][innermost]
    cells_before = np.cumsum(np.bincount(cell_stops, minlength=len(starts)))
    ranges = [np.broadcast_to(cells_before[cut], lower.shape) for cut in cuts]
    return values[cell_starts // 2], values[cell_stops // 2], ranges


def _identified(
    first: IntArray, stop: IntArray, opens: IntArray, closes: IntArray, cells: int
) -> tuple[BoolArray, int, int | None]:
    """The cells that may hold mass, the one where the curve ends, and one that the data leave open.

    Under late entry the likelihood is a function of each cell's hazard. Only rows that end before the last
    cell gain from a hazard, and only rows known to outlive the cell lose by it. With no losers it is 1 and
    the curve ends, as a product-limit curve does; with no gainers it is 0. Right truncation mirrors this.
    With both kinds, all that is checked is that some window spans each pair of neighbours.
    """
    if not (closes == cells).all():
        if opens.any():
            telling = (opens < first) | (stop < closes)
            apart = np.flatnonzero(~_covered(opens[telling], closes[telling] - 1, cells)[:-1])
            return np.ones(cells, bool), cells - 1, int(apart[0]) if len(apart) else None
        usable, end, blind = _identified(cells - stop, cells - first, cells - closes, cells - opens, cells)
        return usable[::-1], cells - 1 - end, None if blind is None else cells - 1 - blind
    gainers, losers = _covered(first[stop < cells], stop[stop < cells], cells), _covered(opens, first, cells)
    gainers[-1] = True
    end = int(np.argmax(gainers & ~losers))
    gainers[end + 1 :] = False
    open_cells = np.flatnonzero(~(gainers | losers)[:end])
    return gainers, end, int(open_cells[0]) if len(open_cells) else None


def _covered(starts: IntArray, stops: IntArray, cells: int) -> BoolArray:
    changes = np.bincount(starts, minlength=cells + 1) - np.bincount(stops, minlength=cells + 1)
    return np.cumsum(changes[:-1]) > 0


def _distinct(first: IntArray, stop: IntArray, count: FloatArray) -> Spans:
    width = stop.max() + 1
    keys, which = np.unique(first * width + stop, return_inverse=True)
    return Spans(keys // width, keys % width, np.bincount(which, count).astype(float))
