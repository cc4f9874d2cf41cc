"""Each row's lifetime as (lower, upper], from its times, its status or its region."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import holds_dates
from survpipe.observations.derive.regions import Pieces
from survpipe.observations.derive.status import Statuses
from survpipe.observations.derive.times import Times, filled_rows, holds_numbers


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
        np.isinf(values), time.columns, f"the time (column {name!r}) is infinite", "Give the last time seen."
    )
    right = status.censored if status else np.zeros(len(values), dtype=bool)
    left = status.left if status else right
    if time.below is not None and time.above is not None:
        if status:
            fault = f"the sign in column {name!r} contradicts the status (column {status.levels.name!r})"
            advice = "Correct one of them. List a status that goes with < in `left_censored_values`."
            contrary = (time.above & status.event) | (time.below & status.censored)
            disposition.refuse(contrary, [*time.columns, status.levels.name], fault, advice)
        disposition.note(time.below, "A time written as <t was read as left-censored at t")
        disposition.note(time.above, "A time written as >t or t+ was read as right-censored at t")
        right, left = right | time.above, left | time.below
    _refuse_undated_events(disposition, time, status)
    role = "end_date" if "end_date" in disposition.roles else "time"
    advice = _where_else(disposition, role, empty & needed, status)
    if cutoff is not None:
        ongoing = empty & needed & (right if status else True)
        disposition.note(ongoing, "A row with no end date was censored at the cut-off")
        values, right, empty = np.where(ongoing, cutoff.values, values), right | ongoing, empty & ~ongoing
    elif role == "end_date" and (not status or (empty & right).any()):
        advice += " If the row was still followed at the end of the study, set `cutoff`."
    what = f"the {role.replace('_', ' ')} (column {' or '.join(map(repr, disposition.roles[role]))})"
    disposition.refuse_empty(empty & needed, what, advice.lstrip())
    # Adding 0 or infinity is several times faster than a choice that the processor cannot predict.
    with np.errstate(divide="ignore", invalid="ignore"):
        upper = np.divide(right, ~right, dtype=np.float64)
        upper += values
    return Bounds(np.where(left, -np.inf, values) if left.any() else values, upper, list(time.columns))


def _refuse_undated_events(disposition: Disposition, end: Times, status: Statuses | None) -> None:
    """A cut-off would take an event on 9999-09-09 for a late one, and the row for event-free until then."""
    if status and end.far_ahead is not None and disposition.settings.cutoff is not None:
        what = f"the true date of the event (column {end.column!r})"
        disposition.refuse_empty(end.far_ahead & status.event, what, shown=end.columns)


def _where_else(disposition: Disposition, role: str, empty: BoolArray, status: Statuses | None) -> str:
    """Advice where the events have their time in one column, and the censored rows in another."""
    empty = empty & disposition.kept
    if not status or not empty.any():
        return ""
    alike = status.event if status.event[empty].any() else status.censored
    alike = alike & disposition.kept
    if not alike[empty].all() or empty.sum() < 0.8 * alike.sum():
        return ""
    taken = {name for names in disposition.roles.values() for name in names}
    fits = holds_dates if role == "end_date" else holds_numbers
    free = [name for name in disposition.names if name not in taken and fits(disposition.frame[name])]
    filled = {name: filled_rows(disposition.frame[name]) for name in free}
    others = [name for name in free if filled[name][empty].mean() >= 0.8]
    # A column that is filled in just those rows is the likeliest. One that is always filled needs its name.
    others = [name for name in others if not filled[name][disposition.kept].all()] + [
        name for name in others if re.search("last|follow|fu_|contact|cens", name.lower())
    ]
    are_events = bool(status.event[empty].any())
    lacking = "events" if are_events else "censored rows"
    advice = f"Only {lacking} lack it, so leaving them out would bias the results."
    if not others:
        return f"{advice} If another column has it, list both columns as `{role}`, that of the events first."
    own = disposition.roles[role]
    listed = ", ".join([others[0], *own] if are_events else [*own, others[0]])
    return f"{advice} If column {others[0]!r} has it, write `{role}: [{listed}]`."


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
    bounds = Bounds(lower, upper, names)
    if status:
        _refuse_undated_events(disposition, last, status)
        _apply_status(disposition, bounds, status, needed & ~unbounded)
    return bounds


def _apply_status(disposition: Disposition, bounds: Bounds, status: Statuses, needed: BoolArray) -> None:
    lower, upper, (first, last) = bounds.lower, bounds.upper, bounds.columns
    # In a reliability worksheet every row has an end time, and only a failure has an inspection before it.
    is_worksheet = (status.event & (lower < upper) & disposition.kept).any()
    if is_worksheet:
        suspended = status.surely_censored & (lower == -np.inf) & np.isfinite(upper)
        disposition.note(suspended, f"A censored row with no {first!r} was censored at its {last!r}")
        lower[suspended] = upper[suspended]
    shown = [status.levels.name, first, last]
    fault = f"the status (column {shown[0]!r}) contradicts the bounds (columns {first!r} and {last!r})"
    advice = (
        "A censored row has no upper bound. For start and stop times, use the roles `entry` and `time`. "
        f"If the event lies within these bounds, list the status in `event_values`. If it had not come by "
        f"{last!r}, put that time in {first!r} too."
    )
    bounded = status.censored & (lower < upper) & (upper < np.inf) & needed
    if is_worksheet and (lower[bounded] == -np.inf).all():
        advice += " Listing the status in `censored_values` does the same."
    disposition.refuse(bounded, shown, fault, advice)
    advice = f"An event has an upper bound. If it came at {first!r}, put that time in {last!r} too."
    disposition.refuse(status.event & (upper == np.inf) & needed, shown, fault, advice)
    lower[status.left & (lower == upper)] = -np.inf
    upper[status.censored] = np.inf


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
    passed = (bounds.upper > 0) & (bounds.upper < time) & disposition.kept
    if (at_zero & disposition.kept).any() and passed.any():
        first, settings = bounds.upper[passed].min(), disposition.settings
        unit = f", in {settings.unit} as `unit` says" if settings.unit else ""
        disposition.warn(
            "zero_time_doubtful",
            f"`zero_time` is {time:g}{unit}, so the events at 0 now come after the event at {first:.4g}. "
            f"To keep them first, set a smaller time, such as {first / 2:.3g}.",
        )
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
    instant = (times == exits) & np.isfinite(times)
    further = _further_events(disposition, bounds, instant)
    disposition.note(
        further, "An entry equal to the exit was read as one more event of its `id` at that time"
    )
    disposition.drop(
        instant & ~further,
        "the entry equals the exit, which leaves no time at risk",
        "no_time_at_risk",
    )
    if (inside := (times > bounds.lower) & (times < exits)).any():
        disposition.note(inside, "An interval that began before the row's entry now begins there")
        bounds.lower = np.where(inside, times, bounds.lower)
    return times


def _further_events(disposition: Disposition, bounds: Bounds, instant: BoolArray) -> BoolArray:
    """Those of the `instant` rows that are an event at the time of another event of their subject."""
    if "id" not in disposition.roles or disposition.settings.updates or not instant.any():
        return np.zeros_like(instant)
    event = disposition.kept & (bounds.lower == bounds.upper)
    keys = [*(disposition.frame[name].array for name in disposition.roles["id"]), bounds.upper]
    moment = pd.MultiIndex.from_arrays(keys)
    return instant & event & moment.isin(moment[event & ~instant])


def note_overlaps(disposition: Disposition, bounds: Bounds, entry: FloatArray, clusters: np.ndarray) -> None:
    """Only a note, since a cluster may rightly hold parallel rows, such as a patient's two eyes."""
    rows = np.flatnonzero(disposition.kept & (clusters >= 0))
    rows = rows[np.lexsort((entry[rows], clusters[rows]))]
    before, after = rows[:-1], rows[1:]
    exits = np.where(bounds.upper == np.inf, bounds.lower, bounds.upper)
    overlaps = np.zeros(len(entry), dtype=bool)
    overlaps[after] = (clusters[before] == clusters[after]) & (entry[after] < exits[before])
    cluster = ", ".join(disposition.roles["cluster"])
    disposition.note(overlaps, f"Rows of one cluster ({cluster}) overlap in time, so it is at risk twice")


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
