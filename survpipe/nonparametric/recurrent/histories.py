"""From rows to each unit's windows of observation, and the events inside them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import counted, name_lines
from survpipe.core.positions import rows_by_code
from survpipe.core.result import ResultWarning
from survpipe.nonparametric.lifetimes import Lifetimes, in_group
from survpipe.nonparametric.risk_sets import RiskSets, tabulate
from survpipe.observations.data import Observations

CountedCause = Annotated[
    str | int | float | None,
    Field(description="Count only the events of this value. Other events do not end a unit's observation."),
]


class Windows(NamedTuple):
    """A unit is watched in (start, end]. One that is watched from age 0 also shows its events at 0."""

    start: FloatArray
    end: FloatArray
    unit: IntArray
    cluster: IntArray
    ends_in_event: BoolArray
    """Whether the window stops at an event, with no row for the end of observation."""


class Events(NamedTuple):
    time: FloatArray
    number: FloatArray
    amount: FloatArray
    """The number, or its cost."""
    window: IntArray


@dataclass(frozen=True)
class Histories:
    """Of one group."""

    windows: Windows
    events: Events

    @property
    def units(self) -> int:
        return len(np.unique(self.windows.unit))

    @property
    def clusters(self) -> int:
        return len(np.unique(self.windows.cluster))

    @cached_property
    def risk(self) -> RiskSets:
        """At every event and end. An event does not take its unit out of the risk set."""
        windows, events = self.windows, self.events
        entry = np.where(windows.start > 0, windows.start, -np.inf)
        ends = tabulate(
            Lifetimes(windows.end, np.zeros(len(entry), bool), entry if entry.max() > 0 else None)
        )
        time = np.union1d(ends.time, events.time)
        censored = np.zeros(len(time), np.int64)
        censored[np.searchsorted(time, ends.time)] = ends.censored
        happened = np.bincount(np.searchsorted(time, events.time), events.number, len(time))
        return RiskSets(time, ends.at_risk_at(time), happened.astype(np.int64), censored, ends.entries)

    @property
    def gaps(self) -> tuple[FloatArray, FloatArray]:
        """The starts and ends of the spans of age, before the last end, in which no unit is watched."""
        order = np.argsort(self.windows.start)
        start = self.windows.start[order]
        reached = np.append(0.0, np.maximum.accumulate(self.windows.end[order])[:-1])
        return reached[start > reached], start[start > reached]

    def amounts(self, times: FloatArray) -> FloatArray:
        """The total at each of `times`, which include those of all the events."""
        places = np.searchsorted(times, self.events.time)
        return np.bincount(places, self.events.amount, len(times)).astype(np.float64)

    def spans(self, times: FloatArray) -> tuple[IntArray, IntArray]:
        """Each window holds the `times` from its first position up to, but without, its second."""
        start = self.windows.start
        first = np.where(start > 0, np.searchsorted(times, start, "right"), 0)
        return first, np.searchsorted(times, self.windows.end, "right")

    def watched(self, times: FloatArray) -> IntArray:
        first, stop = self.spans(times)
        size = len(times) + 1
        return np.cumsum(np.bincount(first, minlength=size) - np.bincount(stop, minlength=size))[:-1]

    def take(self, windows: IntArray, events: IntArray) -> Self:
        """`windows` are in ascending order, and hold all these `events`."""
        own = Events._make(part[events] for part in self.events)
        own = own._replace(window=np.searchsorted(windows, own.window))
        return replace(self, windows=Windows._make(part[windows] for part in self.windows), events=own)


@dataclass(frozen=True)
class Fleet:
    """The histories of all the units."""

    everyone: Histories
    groups: dict[str | None, Histories]
    warnings: list[ResultWarning]

    @classmethod
    def of(cls, data: Observations, counts: BoolArray, cost: FloatArray | float = 1.0) -> Self:
        """`counts` marks the rows whose events count. Without `id`, all the rows of a group are one unit."""
        group, names = data.labels("group") if data.has("group") else (np.zeros(len(data), np.int64), [None])
        unit = data.labels("id")[0] if data.has("id") else group
        cluster = data.labels("cluster")[0] if data.has("cluster") else unit
        start = np.zeros(len(data)) if data.entry is None else np.maximum(data.entry, 0.0)
        window, firsts = _windows(data, unit, start, [group, cluster])
        end = np.zeros(len(firsts))
        np.maximum.at(end, window, data.lower)
        closed = np.bincount(window, ~data.exact & (data.lower == end[window])) > 0
        _check_rows(data, window, end, firsts, {"group": group, "cluster": cluster})
        windows = Windows(start[firsts], end, unit[firsts], cluster[firsts], ~closed)
        events = Events(data.lower[counts], data.count[counts], (data.count * cost)[counts], window[counts])
        everyone = Histories(windows, events)
        parts = zip(
            rows_by_code(group[firsts], len(names)), rows_by_code(group[counts], len(names)), strict=True
        )
        groups = {
            name: everyone.take(np.sort(own), theirs)
            for name, (own, theirs) in zip(names, parts, strict=True)
        }
        return cls(everyone, groups, list(_open_ends(data, window, windows)))


def counted_events(data: Observations, cause: object) -> BoolArray:
    """An event of another cause neither counts nor ends its unit's observation."""
    return data.exact if cause is None else data.for_cause(cause).exact


def unwatched(histories: Histories, group: str | None) -> Iterator[ResultWarning]:
    """Of the first span of ages that no unit covers."""
    start, end = histories.gaps
    if len(start):
        message = (
            f"No unit{in_group(group)} is observed between {start[0]:g} and {end[0]:g}"
            f"{', nor in later gaps' if len(start) > 1 else ''}. The mean leaves out whatever happens then, "
            "so read only its rises. `nhpp` can bridge a gap with a model."
        )
        yield ResultWarning("empty_risk_set", message, group)


def _windows(
    data: Observations, unit: IntArray, start: FloatArray, labels: list[IntArray]
) -> tuple[IntArray, IntArray]:
    """Each row's window, and each window's first row. Rows share one if they overlap, or carry on."""
    order = np.lexsort((data.lower, start, unit))
    before, after = order[:-1], order[1:]
    reached = pd.Series(data.lower[order]).groupby(unit[order]).cummax().to_numpy()[:-1]
    alike = np.all([codes[before] == codes[after] for codes in labels], axis=0)
    # A row of no length is one more event at the end of the row before it.
    touches = (start[after] == reached) & (alike | (start[after] == data.lower[after]) | (reached == 0))
    opens = np.append(True, (unit[before] != unit[after]) | ~((start[after] < reached) | touches))
    window = np.empty(len(order), np.int64)
    window[order] = np.cumsum(opens) - 1
    return window, order[opens]


def _check_rows(
    data: Observations, window: IntArray, end: FloatArray, firsts: IntArray, labels: dict[str, IntArray]
) -> None:

    negative = (data.lower < 0) | (_entries(data) < 0) & np.isfinite(_entries(data))
    data.refuse(
        negative, "the age of a unit cannot be negative", "Measure time from the start of its service."
    )
    if (several := ~data.exact & (data.count > 1)).any():
        advice = "Here a `count` is a number of events at one time. Give each unit an `id` and a last row."
        data.refuse(several, "a row that ends a unit's observation has a `count` above 1", advice)
    for role, codes in labels.items():
        if len(odd := np.flatnonzero(codes != codes[firsts][window])):
            advice = (
                "A unit is in one at a time. For kinds of event, list them in `event_values` and "
                "choose a `cause`."
            )
            data.refuse(
                np.sort([odd[0], firsts[window[odd[0]]]]),
                f"rows of one unit differ in their {role} ({data.roles[role]})",
                advice,
            )
    # A censored row may be carried on by a later one, but no row may run across its end.
    for row in _overrun(data, window, end)[:1]:
        later = np.flatnonzero(
            (window == window[row]) & (data.lower > data.lower[row]) & (_entries(data) < data.lower[row])
        )
        whose = (
            "Each unit needs an `id` of its own." if data.has("id") else "Name the units with the role `id`."
        )
        data.refuse(
            np.sort([row, later[0]]),
            f"a unit's observation ends at {data.lower[row]:g}, but it has a row at {data.lower[later[0]]:g}",
            f"A time is the unit's age, not the time since its last event. {whose}",
        )


def _entries(data: Observations) -> FloatArray:
    return np.full(len(data), -np.inf) if data.entry is None else data.entry


def _overrun(data: Observations, window: IntArray, end: FloatArray) -> IntArray:
    """The censored rows whose exit lies inside another row of their unit."""
    if not (early := ~data.exact & (data.lower < end[window])).any():
        return np.arange(0)
    latest_first = np.lexsort((~data.exact, -data.lower, window))
    own, time = window[latest_first], data.lower[latest_first]
    earliest_entry = pd.Series(_entries(data)[latest_first]).groupby(own).cummin().to_numpy()
    new_time = np.append(True, (own[1:] != own[:-1]) | (time[1:] != time[:-1]))
    next_later = np.maximum.accumulate(np.where(new_time, np.arange(len(own)), 0)) - 1
    return latest_first[early[latest_first] & (earliest_entry[next_later] < time)]


def _open_ends(data: Observations, window: IntArray, windows: Windows) -> Iterator[ResultWarning]:
    """Start-stop rows state their windows, and one system is often run until a set failure."""
    stated = data.entry is not None and len(np.unique(np.column_stack([window, data.entry]), axis=0)) > len(
        windows.end
    )
    if stated or len(windows.end) == 1 or not windows.ends_in_event.any():
        return
    rows = windows.ends_in_event[window] & (data.lower == windows.end[window])
    yield ResultWarning(
        "no_end_of_observation",
        f"For {counted(windows.ends_in_event.sum(), 'unit')} no row gives the end of observation, which was "
        f"taken to be the last event ({name_lines(data.line[rows].tolist(), limit=3)}). If they were watched "
        "for longer, or if units without events are missing, the rate is overstated. Add a censored row "
        "at each unit's last known age.",
    )
