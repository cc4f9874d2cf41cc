"""Each row's lifetime as (lower, upper], from its times, its status or its region."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.regions import Pieces
from survpipe.observations.derive.status import Statuses
from survpipe.observations.derive.times import Times


@dataclass
class Bounds:
    lower: FloatArray
    upper: FloatArray
    columns: list[str]
    """The source columns to show when a row's bounds are at fault."""
    union: BoolArray | None = None


def bounds_from_time(
    disposition: Disposition, time: Times, status: Statuses | None, needed: BoolArray, cutoff: Times | None
) -> Bounds:
    name, values, empty = time.column, time.values, time.empty
    disposition.refuse(
        np.isinf(values), [name], f"the time (column {name!r}) is infinite", "Give the last time seen."
    )
    right = status.censored if status else np.zeros(len(values), dtype=bool)
    left = status.left if status else right
    if time.below is not None and time.above is not None:
        if status:
            fault = f"the sign in column {name!r} contradicts the status (column {status.levels.name!r})"
            advice = "Correct it, leave out `status`, or list the status in `left_censored_values`."
            contrary = (time.above & status.event) | (time.below & status.censored)
            disposition.refuse(contrary, [name, status.levels.name], fault, advice)
        disposition.note(time.below, "A time written as <t was read as left-censored at t")
        disposition.note(time.above, "A time written as >t or t+ was read as right-censored at t")
        right, left = right | time.above, left | time.below
    advice = ""
    if cutoff is not None:
        ongoing = empty & needed & (right if status else True)
        disposition.note(ongoing, "A row with no end date was censored at the cut-off")
        values, right, empty = np.where(ongoing, cutoff.values, values), right | ongoing, empty & ~ongoing
    elif "end_date" in disposition.roles:
        advice = "If the row was still followed at the end of the study, set `cutoff`."
    disposition.refuse_empty(
        empty & needed,
        f"the {'end date' if 'end_date' in disposition.roles else 'time'} (column {name!r})",
        advice,
    )
    # Adding 0 or infinity is several times faster than a choice that the processor cannot predict.
    with np.errstate(divide="ignore", invalid="ignore"):
        upper = np.divide(right, ~right, dtype=np.float64)
        upper += values
    return Bounds(np.where(left, -np.inf, values) if left.any() else values, upper, [name])


def bounds_from_interval(
    disposition: Disposition, first: Times, last: Times, status: Statuses | None, needed: BoolArray
) -> Bounds:
    names = [first.column, last.column]
    lower, upper = np.where(first.empty, -np.inf, first.values), np.where(last.empty, np.inf, last.values)
    both = f"{names[0]!r} and {names[1]!r}"
    unbounded = (lower == -np.inf) & (upper == np.inf)
    disposition.refuse_empty(unbounded & needed, f"the interval (columns {both})")
    impossible = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    disposition.refuse(
        impossible, names, f"the bounds (columns {both}) hold no time", "The lower must come first."
    )
    if status:
        open_ended = upper == np.inf
        contrary = (status.censored & ~open_ended & (lower < upper)) | (
            status.event & open_ended & ~unbounded
        )
        fault = f"the status (column {status.levels.name!r}) contradicts the bounds (columns {both})"
        advice = (
            "An event has an upper bound, and a censored row has none. For start and stop times, use the "
            "roles `entry` and `time`; for inspection intervals, `status` may be left out."
        )
        disposition.refuse(contrary & needed, [status.levels.name, *names], fault, advice)
        lower[status.left & (lower == upper)] = -np.inf
        upper[status.censored] = np.inf
    return Bounds(lower, upper, names)


def place_in_regions(
    disposition: Disposition, bounds: Bounds, codes: IntArray, regions: Mapping[str, Pieces]
) -> Bounds:
    """`codes` is each row's position in `regions`, or negative."""
    name, placed = disposition.roles["region"][0], codes >= 0
    ends = np.array([(pieces[0][0], pieces[-1][1]) for pieces in regions.values()])
    lower, upper = ends[np.maximum(codes, 0)].T
    outside = np.zeros(len(codes), dtype=bool)
    for given in (bounds.lower, bounds.upper):
        outside |= placed & np.isfinite(given) & ((given < lower) | (given > upper))
    fault = f"the time lies outside the row's region (column {name!r})"
    disposition.refuse(outside, [*bounds.columns, name], fault, "Leave one of the two empty.")
    if not disposition.settings.allow_negative:
        negative = placed & ((upper < 0) | (np.isfinite(lower) & (lower < 0)))
        fault = f"the region (column {name!r}) has a negative end"
        disposition.refuse(
            negative, [name], fault, "If values below zero are real, set `allow_negative: true`."
        )
    union = placed & np.array([len(pieces) > 1 for pieces in regions.values()])[np.maximum(codes, 0)]
    lower, upper = np.where(placed, lower, bounds.lower), np.where(placed, upper, bounds.upper)
    return Bounds(lower, upper, [*bounds.columns, name], union)


def replace_zero(disposition: Disposition, bounds: Bounds, time: float) -> None:
    at_zero = bounds.upper == 0
    disposition.note(at_zero, f"An event at time 0 was moved to {time:g}")
    bounds.lower = np.where(at_zero & (bounds.lower == 0), time, bounds.lower)
    bounds.upper = np.where(at_zero, time, bounds.upper)


def apply_cutoff(disposition: Disposition, bounds: Bounds, cutoff: FloatArray, entry: Times | None) -> None:
    """Nothing that was learnt after the cut-off is used."""
    date = disposition.settings.cutoff
    if entry is not None:
        disposition.drop(entry.values > cutoff, f"the entry is after the cut-off, {date}")
    later = (bounds.lower > cutoff) | (np.isfinite(bounds.upper) & (bounds.upper > cutoff))
    disposition.drop(later & (bounds.lower == -np.inf), f"the first inspection is after the cut-off, {date}")
    disposition.note(later & np.isfinite(bounds.upper), f"An event after the cut-off, {date}, was censored")
    disposition.note(
        later & np.isinf(bounds.upper), f"Censored follow-up was cut back to the cut-off, {date}"
    )
    bounds.lower = np.where(later, np.minimum(bounds.lower, cutoff), bounds.lower)
    bounds.upper = np.where(later, np.inf, bounds.upper)


def apply_entry(disposition: Disposition, bounds: Bounds, entry: Times) -> FloatArray:
    """A row is at risk in (entry, exit], and is known to have outlived its entry."""
    times, name = np.where(entry.empty, -np.inf, entry.values), entry.column
    disposition.note(entry.empty, "An empty entry was read as no late entry")
    exits = np.where(bounds.upper == np.inf, bounds.lower, bounds.upper)
    if bounds.union is not None:
        fault = f"the entry (column {name!r}) is inside the row's region"
        disposition.refuse(
            bounds.union & (times > bounds.lower), [name, *bounds.columns], fault, "Correct it."
        )
        exits[bounds.union] = np.inf
    late = (times > exits) & (exits > -np.inf)
    exit_columns = " or ".join(map(repr, bounds.columns))
    fault = f"the entry (column {name!r}) is after the exit (column {exit_columns})"
    advice = "Both are measured from the same origin: the time is not the length of follow-up."
    disposition.refuse(late, [name, *bounds.columns], fault, advice)
    disposition.drop(
        (times == exits) & np.isfinite(times),
        "the entry equals the exit, which leaves no time at risk",
        "no_time_at_risk",
    )
    if (inside := (times > bounds.lower) & (times < exits)).any():
        disposition.note(inside, "An interval that began before the row's entry now begins there")
        bounds.lower = np.where(inside, times, bounds.lower)
    return times


def apply_right_truncation(disposition: Disposition, bounds: Bounds, limit: Times) -> FloatArray:
    """A row is in the data only because its event came by the limit."""
    times, name = np.where(limit.empty, np.inf, limit.values), limit.column
    beyond = bounds.upper > times
    impossible = beyond & ((bounds.lower >= times) | (False if bounds.union is None else bounds.union))
    fault = f"the lifetime (column {bounds.columns[0]!r}) passes its truncation time (column {name!r})"
    disposition.refuse(
        impossible, [*bounds.columns, name], fault, "Such a row could not be seen. Correct it."
    )
    if beyond.any():
        disposition.note(beyond, "An interval that went past the row's truncation time now ends there")
        bounds.upper = np.minimum(bounds.upper, times)
    return times
