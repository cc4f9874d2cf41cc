"""Rows laid out for sweeps over time: sorted, centred, scaled, and tied to their event times."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel
from survpipe.models.cox.periods import Periods
from survpipe.nonparametric.sorting import order_in_strata, stratum_ends

# A column whose spread is below this share of its size varies by rounding error alone.
_ROUNDING = 1e-14


class Rows(NamedTuple):
    """The data of a fit, in any order. A `count` of k stands for k identical rows."""

    x: FloatArray
    time: FloatArray
    event: BoolArray
    entry: FloatArray | None = None
    count: FloatArray | None = None  # type: ignore[assignment]
    offset: FloatArray | None = None
    stratum: IntArray | None = None
    weight: FloatArray | None = None

    def take(self, positions: IntArray) -> "Rows":
        return Rows._make(None if part is None else part.take(positions, axis=0) for part in self)


class Layout(NamedTuple):
    """What the kernels read. Rows are sorted by stratum and exit time, and event times likewise."""

    x: FloatMatrix
    count: FloatArray  # type: ignore[assignment]
    """Times the weight, if there is one, as are `events`."""
    log_weight: FloatArray
    """The offset plus the log of the count."""
    event: BoolArray
    first: IntArray
    stop: IntArray
    """Row i is at risk at the event times first[i] <= k < stop[i]."""
    late: IntArray
    """The rows that miss the first event time of their stratum, in order of `first`."""
    late_edges: IntArray
    """Those from late_edges[k] up to late_edges[k + 1] are first at risk at event time k + 1."""
    events: FloatArray
    event_row: IntArray
    """For each event time, the number of events and the first row that exits then."""
    tied: FloatArray
    """The number of events at each time, whatever their weights. Efron's rule takes a step for each."""
    row_edges: IntArray
    time_edges: IntArray
    """Where each stratum starts among the rows and among the event times."""


@dataclass(frozen=True)
class RiskSets:
    """A layout, and the way back from it to the user's rows and units."""

    layout: Layout
    order: IntArray
    time: FloatArray
    offset: FloatArray | None
    centre: FloatArray
    """One row per stratum."""
    scale: FloatArray
    """One row per problem."""
    count: FloatArray
    weight: FloatArray | None
    periods: Periods | None = None
    """With them, rows and strata are pieces of the user's, and `order` has each piece's row."""

    @property
    def period_count(self) -> int:
        return 1 if self.periods is None else len(self.periods.ends)

    @property
    def user_strata(self) -> int:
        return len(self.centre) // self.period_count

    @property
    def exits(self) -> IntArray:
        """The sorted rows with which a user's row ends."""
        return np.flatnonzero(self.time < np.inf)

    @property
    def event_times(self) -> FloatArray:
        return self.time[self.layout.event_row]

    @property
    def stratum(self) -> IntArray:
        return np.repeat(np.arange(len(self.centre)), np.diff(self.layout.row_edges))

    def with_columns(self, x: FloatArray) -> "RiskSets":
        """The same rows with other covariates, which are taken as they are."""
        centre, scale = np.zeros((len(self.centre), x.shape[1])), np.ones((1, x.shape[1]))
        return replace(
            self, layout=self.layout._replace(x=np.ascontiguousarray(x)), centre=centre, scale=scale
        )

    def with_offset(self, extra: FloatArray) -> "RiskSets":
        """With `extra` added to each sorted row's offset."""
        layout = self.layout._replace(log_weight=self.layout.log_weight + extra)
        return replace(self, layout=layout, offset=extra if self.offset is None else self.offset + extra)

    def unsorted(self, values: FloatArray) -> FloatArray:
        """Values for the sorted rows, put back in the user's order. Those of a row's pieces are added up."""
        if self.periods is not None:
            totals = np.zeros((self.order.max() + 1, *values.shape[1:]))
            np.add.at(totals, self.order, values)
            return totals
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored


def arrange(rows: Rows, periods: Periods | None = None) -> RiskSets:
    """Lay out one problem, leaving `rows` as they are."""
    return lay_out(*sort_rows(rows, periods), periods=periods)


def sort_rows(rows: Rows, periods: Periods | None = None) -> tuple[Rows, IntArray, IntArray]:
    """A copy in order of stratum and time, that order, and where each stratum starts."""
    if periods is not None:
        return _sorted_pieces(rows, periods)
    order = order_in_strata(rows.time, rows.stratum)
    return rows.take(order), order, np.append(0, stratum_ends(rows.stratum, len(order)))


def _sorted_pieces(rows: Rows, periods: Periods) -> tuple[Rows, IntArray, IntArray]:
    """A piece that outlasts its period ends at infinity, so no rounding can put it before an event there."""
    (row, period), count = periods.cut(rows.entry, rows.time), len(periods.ends)
    time = np.where(period == periods.at(rows.time)[row], rows.time[row], np.inf)
    stratum = period if rows.stratum is None else rows.stratum[row] * count + period
    order = order_in_strata(time, stratum)
    row, time, stratum = row[order], time[order], stratum[order]
    pieces = rows._replace(x=rows.x[:, periods.source]).take(row)
    pieces.x[~periods.active[stratum % count]] = 0.0
    edges = np.searchsorted(stratum, np.arange((stratum[-1] // count + 1) * count + 1))
    return pieces._replace(time=time, event=pieces.event & (time < np.inf), stratum=stratum), row, edges


def arrange_batch(rows: Rows, problems: int) -> RiskSets:
    """Lay out problems of equal size, which follow each other in `rows`, as one stratum each."""
    edges = np.arange(problems + 1) * (len(rows.time) // problems)
    order = (np.argsort(rows.time.reshape(problems, -1), axis=1) + edges[:-1, None]).ravel()
    return lay_out(rows.take(order), order, edges, problems)


def lay_out(
    rows: Rows, order: IntArray, row_edges: IntArray, problems: int = 1, periods: Periods | None = None
) -> RiskSets:
    """From sorted rows, whose `x` is overwritten."""
    x, time, event = rows.x, rows.time, rows.event
    count = np.ones(len(x)) if rows.count is None else rows.count
    mass = count if rows.weight is None else count * rows.weight
    log_weight = np.zeros(len(x)) if rows.count is None and rows.weight is None else np.log(mass)
    if rows.offset is not None:
        log_weight += rows.offset
    first, stop, events, event_row, time_edges = _index_event_times(time, event, mass, row_edges)
    tied = events if rows.weight is None else _index_event_times(time, event, count, row_edges)[2]
    late, late_edges = np.empty(0, np.int64), np.zeros(len(events) + 1, np.int64)
    if rows.entry is not None and len(events):
        late, late_edges = _delay(first, stop, rows.entry, time[event_row], row_edges, time_edges)
    centre, scale = _standardise(x, first, stop, row_edges, problems)
    layout = Layout(
        x,
        mass,
        log_weight,
        event,
        first,
        stop,
        late,
        late_edges,
        events,
        event_row,
        tied,
        row_edges,
        time_edges,
    )
    return RiskSets(layout, order, time, rows.offset, centre, scale, count, rows.weight, periods)


@kernel
def _index_event_times(
    time: FloatArray, event: BoolArray, count: FloatArray, row_edges: IntArray
) -> tuple[IntArray, IntArray, FloatArray, IntArray, IntArray]:
    first, stop = np.empty(len(time), np.int64), np.empty(len(time), np.int64)
    events, event_row = np.empty(len(time)), np.empty(len(time), np.int64)
    time_edges = np.zeros(len(row_edges), np.int64)
    found = 0
    for stratum in range(len(row_edges) - 1):
        row, end = row_edges[stratum], row_edges[stratum + 1]
        while row < end:
            after, total = row + 1, count[row] * event[row]
            while after < end and time[after] == time[row]:
                total += count[after] * event[after]
                after += 1
            events[found], event_row[found] = total, row
            found += total > 0
            for tied in range(row, after):
                first[tied], stop[tied] = time_edges[stratum], found
            row = after
        time_edges[stratum + 1] = found
    return first, stop, events[:found], event_row[:found], time_edges


def _delay(
    first: IntArray,
    stop: IntArray,
    entry: FloatArray,
    event_times: FloatArray,
    row_edges: IntArray,
    time_edges: IntArray,
) -> tuple[IntArray, IntArray]:
    """Move `first` past the event times up to each entry. Returns `late` and its edges."""
    delayed = np.flatnonzero(entry >= event_times.min())
    stratum = np.repeat(np.arange(len(row_edges) - 1), np.diff(row_edges))[delayed]
    # Sorting within strata leaves `stratum` as it is.
    delayed = delayed[order_in_strata(entry[delayed], stratum if stratum.any() else None)]
    first[delayed] = passed = _times_passed(entry[delayed], stratum, event_times, time_edges)
    is_late = (passed > time_edges[stratum]) & (passed < stop[delayed])
    return delayed[is_late], np.cumsum(np.bincount(passed[is_late], minlength=len(event_times) + 1))


@kernel
def _times_passed(
    entry: FloatArray, stratum: IntArray, event_times: FloatArray, time_edges: IntArray
) -> IntArray:
    """Merge entries and event times, both sorted by stratum and time."""
    passed = np.empty(len(entry), np.int64)
    k = 0
    for i in range(len(entry)):
        k = max(k, time_edges[stratum[i]])
        while k < time_edges[stratum[i] + 1] and event_times[k] <= entry[i]:
            k += 1
        passed[i] = k
    return passed


@kernel
def _standardise(
    x: Written[FloatMatrix], first: IntArray, stop: IntArray, row_edges: IntArray, problems: int
) -> tuple[FloatArray, FloatArray]:
    """Centre each stratum and scale each problem in place, so that rows ever at risk lie in [-1, 1].

    The centre is the median of three rows. Unlike a mean, it is not dragged off by an outlier, and it
    leaves exact zeros in a column that is constant within strata.
    """
    strata, width = len(row_edges) - 1, x.shape[1]
    centre, scale = np.zeros((strata, width)), np.zeros((problems, width))
    size = np.zeros((problems, width))
    each = strata // problems
    for stratum in range(strata):
        low, high, problem = row_edges[stratum], row_edges[stratum + 1], stratum // each
        if low == high:
            continue
        for j in range(width):
            a, b, c = x[(3 * low + high) // 4, j], x[(low + high) // 2, j], x[(low + 3 * high) // 4, j]
            centre[stratum, j] = max(min(a, b), min(max(a, b), c))
            size[problem, j] = max(size[problem, j], abs(centre[stratum, j]))
        for i in range(low, high):
            at_risk = first[i] < stop[i]
            for j in range(width):
                x[i, j] -= centre[stratum, j]
                scale[problem, j] = max(scale[problem, j], abs(x[i, j]) * at_risk)
    factor = np.empty(width)
    for problem in range(problems):
        for j in range(width):
            varies = scale[problem, j] > _ROUNDING * size[problem, j]
            scale[problem, j] = scale[problem, j] if varies else 1.0
            factor[j] = varies / scale[problem, j]
        for i in range(row_edges[problem * each], row_edges[(problem + 1) * each]):
            for j in range(width):
                x[i, j] *= factor[j]
    return centre, scale
