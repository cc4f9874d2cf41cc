"""Durations from dates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import reduce

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.observations.derive.clock_readings import holds_readings, read_clock
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import (
    SHORT_YEARS,
    Instants,
    instant_of,
    is_bare_date,
    read_instants,
)
from survpipe.observations.derive.placeholders import doubt_placeholder_dates
from survpipe.observations.derive.times import Times, read_times
from survpipe.records.cells.dates import DAY

_LAST_INSTANT = instant_of("2500-01-01")[0]
_HOUR = DAY / 24


def read_durations(disposition: Disposition, columns: Mapping[str, Sequence[str]]) -> dict[str, Times]:
    """Each role's time since `start_date`, in the dataset's unit; under "cutoff", the time to the cut-off."""
    settings, frame, start_name = disposition.settings, disposition.frame, columns["start_date"][0]
    # Beside true dates, a column of plain numbers is already a duration.
    given = {
        role: read_times(disposition, names[0])
        for role, names in columns.items()
        if role in ("entry", "truncated_after")
        and holds_readings(frame[names[0]])
        and not holds_readings(frame[start_name])
    }
    dated = {role: names for role, names in columns.items() if role not in given}
    names = [name for names in dated.values() for name in names]
    is_clock = any(holds_readings(frame[name]) for name in names)
    read = read_clock(disposition, names) if is_clock else read_instants(disposition, names)
    dates = {
        role: reduce(Instants.filled_from, map(read.__getitem__, names)) for role, names in dated.items()
    }
    disposition.refuse_empty(dates["start_date"].empty, f"the start date (column {start_name!r})")
    far = {role: (column.local > _LAST_INSTANT) & (not is_clock) for role, column in dates.items()}
    for role, rows in far.items():
        if settings.cutoff is None or role in ("start_date", "entry", "lower"):
            _refuse_far_ahead(disposition, role, dates[role].columns, rows)

    elapsed = _since_start(disposition, _with_offsets(disposition, dates))
    if not is_clock:
        doubt_placeholder_dates(disposition, dates, _LAST_INSTANT)
    unit = settings.unit or settings.time_unit or "days"
    durations = {}
    for role, values in elapsed.items():
        end = dates.get(role, dates["start_date"])
        if not settings.allow_negative:
            fault = f"the date in column {end.columns[0]!r} is before the start date (column {start_name!r})"
            advice = f"Correct one of the two. {SHORT_YEARS if SHORT_YEARS in disposition.notes else ''}"
            disposition.refuse(values < 0, [*end.columns, start_name], fault, advice.rstrip())
            values[values < 0] = np.nan
        # A row is at risk from the beginning of its day of entry.
        if settings.add_one_day and role != "entry":
            values += DAY
        values /= settings.seconds_in(unit) * 1e6
        durations[role] = Times(
            end.columns, values, end.empty, far_ahead=far.get(role), start=dates["start_date"]
        )
    disposition.notes.append(_duration_note(disposition, start_name, unit))
    return durations | given


def _refuse_far_ahead(disposition: Disposition, role: str, names: Sequence[str], rows: np.ndarray) -> None:
    advice = "Correct it, or leave the row out with `exclude`."
    if role == "end_date":
        advice += " If it marks a row that was still followed at the end of the study, set `cutoff`."
    elif role in ("upper", "truncated_after"):
        advice += " If it marks an open end, list it in `missing_values`."
    disposition.refuse(rows, names, f"column {names[0]!r} is centuries ahead", advice)


def _since_start(disposition: Disposition, dates: Mapping[str, Instants]) -> dict[str, FloatArray]:
    """Microseconds. Where either date has no offset, both are taken to be on one local clock."""
    start, timed = dates["start_date"], any(column.timed for column in dates.values())
    # Between local midnights lie whole days, even where the clocks change.
    elapsed = {
        role: end.local - start.local - (np.nan_to_num(end.offset - start.offset) if timed else 0)
        for role, end in dates.items()
        if role != "start_date"
    }
    if (text := disposition.settings.cutoff) is None:
        return elapsed

    local, stated = instant_of(text)
    # Among times of day, a bare date lasts until midnight.
    lasts = timed and is_bare_date(text)
    local, is_later = (local + DAY, np.greater_equal) if lasts else (local, np.greater)
    cutoff = local - start.local
    if timed or np.isfinite(stated):
        offset = stated if np.isfinite(stated) else _offset_at(local, list(dates.values()))
        cutoff -= np.nan_to_num(offset - start.offset)
    disposition.drop(is_later(0, cutoff), f"the start date is after the cut-off, {text}")
    # Later dates are put well past the cut-off, where the tie rule cannot draw them back to it.
    return {
        role: values
        if role == "truncated_after"
        else np.where(is_later(values, cutoff), cutoff + DAY, values)
        for role, values in elapsed.items()
    } | {"cutoff": cutoff}


def _offset_at(local: float, columns: Sequence[Instants]) -> float | FloatArray:
    """The offset of a cut-off that states none: that of the data's own clock at the time."""
    if zones := [column.zone for column in columns if column.zone]:
        moment: datetime = np.datetime64(int(min(local, _LAST_INSTANT)), "us").item()
        if (offset := zones[-1].utcoffset(moment)) is not None:
            return offset.total_seconds() * 1e6
    offsets = np.concatenate([column.offset for column in columns])
    distances = np.abs(np.concatenate([column.local for column in columns]) - local)
    if not (known := np.isfinite(offsets + distances)).any():
        return np.nan
    if np.ptp(offsets[known]) <= _HOUR:
        return offsets[known][distances[known].argmin()]
    # The rows come from several zones, so each ends by its own clock.
    return reduce(lambda first, later: np.where(np.isnan(later), first, later), (c.offset for c in columns))


def _with_offsets(disposition: Disposition, dates: dict[str, Instants]) -> dict[str, Instants]:
    """Beside dates with an offset, a time of day with none is taken as UTC. A bare date stays local."""
    if not any(np.isfinite(column.offset).any() for column in dates.values()):
        return dates
    for role, column in dates.items():
        rows = np.isnan(column.offset) & (np.mod(column.local, DAY) > 0) & disposition.kept
        if rows.any():
            dates[role] = replace(column, offset=np.nan_to_num(column.offset))
            places = disposition.places(rows, column.columns, 3)
            disposition.warn(
                "dates_doubtful",
                f"Column {column.columns[0]!r} has no UTC offset at {places}, though other dates have one. "
                "Its times were read as UTC. If they are local times, add their offset.",
            )
    return dates


def _duration_note(disposition: Disposition, start_name: str, unit: str) -> str:
    settings = disposition.settings
    days = settings.seconds_in(unit) / 86400
    length = f" of {days:g} days" if days > 7 else ""
    plus = "plus one day" if settings.add_one_day else "with no day added"
    return f"Times are {unit}{length} since the date in column {start_name!r}, {plus}."
