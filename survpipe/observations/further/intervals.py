"""Follow-up, cut into intervals at the moments of measurement."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.observations.further.measurements import Moments
from survpipe.observations.further.timeline import Timeline
from survpipe.observations.ties import TOLERANCE, merge_ties


@dataclass(frozen=True)
class Intervals:
    """Each is (start, stop]. Those of one row of the dataset lie together, in order of time."""

    row: IntArray
    start: FloatArray
    stop: FloatArray
    moments: tuple[IntArray, ...] = ()
    """For each file that has cut them, its latest moment at each start, or -1."""

    @property
    def is_first(self) -> BoolArray:
        return np.append(True, self.row[1:] != self.row[:-1])

    @property
    def is_last(self) -> BoolArray:
        return np.append(self.row[1:] != self.row[:-1], True)

    def take(self, chosen: BoolArray) -> Self:
        if chosen.all():
            return self
        moments = tuple(each[chosen] for each in self.moments)
        return type(self)(self.row[chosen], self.start[chosen], self.stop[chosen], moments)

    def cut_at(self, moments: Moments, timeline: Timeline, keys: IntArray) -> Self:
        """`keys` has each row's key. A moment at a start holds from there; one at a stop is too late."""
        low, high = moments.edges[keys[self.row]], moments.edges[keys[self.row] + 1]
        # What the tie rule would merge with an end is taken to be at that end.
        after_start = self.start + 2 * TOLERANCE * np.abs(self.start)
        before_stop = np.nextafter(self.stop - 2 * TOLERANCE * np.abs(self.stop), -np.inf)
        first = _first_later(moments, timeline, self.row, after_start, low, high)
        pieces = _first_later(moments, timeline, self.row, before_stop, first, high) - first + 1

        parent = np.repeat(np.arange(len(pieces)), pieces)
        heads = np.cumsum(pieces) - pieces
        row, moment = self.row[parent], np.arange(len(parent)) + (first - 1 - heads)[parent]
        start = timeline.times(moments.stamps[moment], row)
        start[heads] = self.start
        stop = np.append(start[1:], 0.0)
        stop[heads + pieces - 1] = self.stop
        moment[heads[first == low]] = -1
        return type(self)(row, start, stop, (*(each[parent] for each in self.moments), moment))

    def tied(self) -> Self:
        """Under the tie rule, which may leave an interval with no length."""
        is_last = self.is_last
        start, exits = merge_ties([self.start, self.stop[is_last]])
        stop = np.append(start[1:], 0.0)
        stop[is_last] = exits
        return replace(self, start=start, stop=stop).take((start < stop) | is_last)


def _first_later(
    moments: Moments, timeline: Timeline, rows: IntArray, limits: FloatArray, low: IntArray, high: IntArray
) -> IntArray:
    """A binary search for each row's first moment, from `low` up to `high`, that is past its limit."""
    while (searching := low < high).any():
        middle = (low + high) // 2
        later = timeline.times(moments.stamps.take(middle, mode="clip"), rows) > limits
        low, high = np.where(searching & ~later, middle + 1, low), np.where(searching & later, middle, high)
    return low
