"""The times of measurements, on the time scale of the dataset's rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.derive.clock_readings import holds_readings, month_counts
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import Clock, Instants, holds_dates, instant_of, read_instants
from survpipe.observations.derive.placeholders import doubt_placeholder_dates
from survpipe.observations.derive.stated_units import doubt_units
from survpipe.observations.derive.times import holds_numbers, read_numbers, read_times
from survpipe.observations.settings import Update
from survpipe.observations.ties import merge_ties

_LAST_INSTANT = instant_of("9999-12-31")[0]


@dataclass(frozen=True)
class Timeline:
    """One date is a different time for each start date, so it is converted only for a given row."""

    stamps: FloatArray
    """Of each measurement. NaN where it has no time."""
    origins: FloatArray
    """The stamp at which each row of the dataset has its time zero."""
    per_unit: float = 1.0

    def times(self, stamps: FloatArray, rows: IntArray) -> FloatArray:
        return (stamps - self.origins[rows]) / self.per_unit


def read_timeline(
    dataset: Disposition,
    further: Disposition,
    entry: Update,
    name: str,
    start: Instants | None,
    unit: str | None,
) -> Timeline:
    """`start` holds the dataset's start dates, if it has them, and `unit` is that of its observations."""
    time_unit = entry.time_unit or dataset.settings.time_unit
    further.settings = further.settings.model_copy(update={"unit": unit, "time_unit": time_unit})
    column, seconds = further.frame[name], further.settings.seconds_in
    may_be_dates = entry.time_unit is None and column.dtype.kind != "m"
    with further.placing():
        if start and may_be_dates and start.clock:
            timeline = _from_readings(further, name, start.clock, seconds(unit or "days"))
        elif (
            start
            and (holds_dates(column) or (may_be_dates and not _holds_durations(column)))
            and not start.clock
        ):
            timeline = _from_dates(further, name, start, seconds(unit or "days"))
        else:
            timeline = Timeline(_durations(further, name, start is not None), np.zeros(len(dataset.kept)))
    further.refuse(np.isinf(timeline.stamps), [name], f"column {name!r} is not finite", "Correct it.")
    further.raise_problems()
    further.refuse_empty(np.isnan(timeline.stamps), f"the time (column {name!r})")
    further.raise_problems()
    return timeline


def _holds_durations(column: pd.Series) -> bool:
    return holds_numbers(column) if column.dtype == "str" else holds_readings(column)


def _durations(further: Disposition, name: str, beside_dates: bool) -> FloatArray:
    settings, times = further.settings, read_times(further, name)
    if times.has_own_unit and settings.unit is None:
        raise InputError(f"column {name!r} holds durations. Set the dataset's `unit`, to convert them to.")
    if not times.has_own_unit:
        doubt_units(further, [name])
        if (
            beside_dates
            and settings.time_unit is None
            and settings.seconds_in(settings.unit or "days") != 86400
        ):
            further.warn(
                "unit_doubtful",
                f"The numbers in column {name!r} were read as {settings.unit} since the start date. "
                "Set this file's `time_unit` to say so, or to name their true unit.",
            )
    return merge_ties([times.values])[0]


def _from_readings(further: Disposition, name: str, clock: Clock, unit_seconds: float) -> Timeline:
    readings = read_numbers(further, name).values
    if clock.in_months:
        readings = month_counts(further, name, readings)
    further.notes.append(f"Column {name!r} was read on the same clock as the start date.")
    return Timeline(readings, clock.start, unit_seconds / clock.seconds)


def _from_dates(further: Disposition, name: str, start: Instants, unit_seconds: float) -> Timeline:
    dates = read_instants(further, [name])[name]
    doubt_placeholder_dates(further, {"time": dates}, _LAST_INSTANT)
    stamps, origins = dates.local, start.local
    # As between the dataset's own dates, whole days lie between local midnights.
    if dates.timed or start.timed:
        stated = np.concatenate([np.isfinite(each.offset[~each.empty]) for each in (dates, start)])
        if stated.all():
            stamps, origins = stamps - dates.offset, origins - start.offset
        elif stated.any() and dates.timed and start.timed:
            further.warn(
                "dates_doubtful",
                f"Only some of the dates in column {name!r} and of the start dates have a UTC offset, so all "
                "were read as one local time.",
            )
    return Timeline(stamps, origins, unit_seconds * 1e6)
