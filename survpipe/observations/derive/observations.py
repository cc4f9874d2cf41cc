"""Records to observations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import name_lines
from survpipe.observations.account import Account
from survpipe.observations.column_labels import with_column_labels
from survpipe.observations.computed.columns import add_derived_columns
from survpipe.observations.data import KIND_TYPE, RIGHT, Observations, place_of
from survpipe.observations.derive import bounds as rules
from survpipe.observations.derive.bounds import Bounds
from survpipe.observations.derive.calendar import read_durations
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.placeholders import (
    doubt_missing_codes,
    doubt_placeholder_numbers,
    note_labelled_unknowns,
)
from survpipe.observations.derive.regions import Pieces, parse_region
from survpipe.observations.derive.retyping import retype_kept_rows
from survpipe.observations.derive.roles import (
    find_roles,
    label_columns,
    read_counts,
    read_weights,
    region_codes,
)
from survpipe.observations.derive.selection import apply_filters, apply_labels
from survpipe.observations.derive.stated_units import doubt_units
from survpipe.observations.derive.status import Statuses, read_statuses
from survpipe.observations.derive.times import Times, code_advice, read_times
from survpipe.observations.file_values import FileValues
from survpipe.observations.further.join import join_table
from survpipe.observations.further.measurements import Measurements
from survpipe.observations.further.update_roles import open_updates, require_subjects
from survpipe.observations.further.updates import apply_updates
from survpipe.observations.kinds import kinds_of
from survpipe.observations.schemes import censor
from survpipe.observations.settings import DatasetSettings, Join
from survpipe.observations.ties import merge_ties
from survpipe.records.settings import NEVADA_COLUMNS
from survpipe.records.table import Records

_TIME_ROLES = ("start_date", "end_date", "time", "lower", "upper", "entry", "truncated_after")


def derive_observations(
    records: Records, settings: DatasetSettings, further: Mapping[str, Records] | None = None
) -> Observations:
    """Raises one InputError that lists the problems of every row.

    `further` holds the records of `settings.further_files`, under the same keys.
    """
    disposition = Disposition(records, settings)
    updates = _prepare(disposition, further or {})
    count = read_counts(disposition) if "count" in disposition.roles else None
    regions = {name: parse_region(region) for name, region in settings.regions.items()}
    region = region_codes(disposition, list(regions)) if regions else None
    needs_time = np.ones(len(disposition.kept), dtype=bool) if region is None else region == -1
    statuses, times = None, None
    with disposition.collecting():
        times = _read_times(disposition)
    if "status" in disposition.roles:
        with disposition.collecting():
            statuses = read_statuses(disposition, disposition.roles["status"][0], needs_time)
    if times is None:
        raise disposition.error()

    times, regions, zero_time = _tied(disposition, times, regions)
    bounds = _bounds(disposition, times, statuses, needs_time)
    if region is not None:
        bounds = rules.place_in_regions(disposition, bounds, region, regions)
    window = _window(disposition, bounds, times, zero_time)

    kind = kinds_of(bounds.lower, bounds.upper, bounds.union)
    own: dict[str, Any] = {"line": records.line, "lower": bounds.lower, "upper": bounds.upper}
    own |= {"kind": pd.Categorical.from_codes(kind, dtype=KIND_TYPE, validate=False), **window}
    if count is not None:
        own["count"] = count
    if "weight" in disposition.roles:
        own[place_of("weight")] = read_weights(disposition)
    own |= label_columns(disposition, kind)
    disposition.raise_problems()
    if statuses:
        own["cause"] = _causes(statuses, kind)
    if region is not None:
        own["region"] = pd.Categorical.from_codes(
            np.maximum(region, -1), pd.Index(list(regions), dtype="str")
        )
    if "entry" in window and "cluster" in own and not settings.for_each:
        rules.note_overlaps(disposition, bounds, window["entry"], own["cluster"].codes)
    note_labelled_unknowns(disposition)
    retype_kept_rows(disposition)
    file_values = _file_values(disposition)
    own |= {place: disposition.records.frame[name].array for name, place in file_values.before_recode.items()}
    unit, sources = _unit(disposition, times), disposition.frame
    if updates:
        start = next(filter(None, (column.start for column in times.values())), None)
        own, sources = apply_updates(disposition, updates, own, start, unit)
    elif not (kept := disposition.kept).all():
        own, sources = (
            {name: values[kept] for name, values in own.items()},
            sources[kept].reset_index(drop=True),
        )
    data = _assemble(disposition, own, sources, regions, statuses, unit)
    data = replace(
        with_column_labels(data, settings.labels),
        for_each=data.find(settings.for_each, "for_each"),
        derived_from=disposition.derived_from,
        file_values=file_values,
    )
    if settings.censoring is None:
        return data
    scheme = settings.censoring.model_dump(exclude_none=True)
    return censor(data, censored_populations_known=settings.censored_populations_known, **scheme)


def _prepare(disposition: Disposition, further: Mapping[str, Records]) -> list[Measurements]:
    """Complete the columns, choose the rows, and recode. The updating files are opened for later."""
    for place, entry in disposition.settings.further_files.items():
        if isinstance(entry, Join):
            join_table(disposition, further[place], entry)
    add_derived_columns(disposition)
    updates = open_updates(disposition, further) if disposition.settings.updates else []
    find_roles(disposition)
    disposition.raise_problems()
    apply_filters(disposition)
    apply_labels(disposition)
    # A filter that failed leaves in rows whose faults the user does not care about.
    disposition.raise_problems()
    require_subjects(disposition, updates)
    return updates


def _read_times(disposition: Disposition) -> dict[str, Times]:
    columns = {role: disposition.roles[role] for role in _TIME_ROLES if role in disposition.roles}
    doubt_missing_codes(disposition)
    if "start_date" in columns:
        return read_durations(disposition, columns)
    times = {
        role: reduce(Times.filled_from, (read_times(disposition, name, role == "time") for name in names))
        for role, names in columns.items()
    }
    numbers = [name for column in times.values() if not column.has_own_unit for name in column.columns]
    doubt_units(disposition, numbers)
    for name in numbers:
        doubt_placeholder_numbers(disposition, name)
    if not disposition.settings.allow_negative:
        for role, column in times.items():
            negative = column.values < 0
            if role in ("lower", "entry"):
                negative &= column.values > -np.inf
            advice = (
                f"Correct it. {code_advice(disposition, column.column)} "
                "If values below zero are real, set `allow_negative: true`."
            )
            disposition.refuse(negative, column.columns, f"column {column.column!r} is negative", advice)
    return times


def _tied(
    disposition: Disposition, times: dict[str, Times], regions: dict[str, Pieces]
) -> tuple[dict[str, Times], dict[str, Pieces], float]:
    """The tie rule, over every time that is compared with another. Dropped rows take no part."""
    everyone = disposition.kept.all()
    columns = [t.values if everyone else np.where(disposition.kept, t.values, np.nan) for t in times.values()]
    ends = [np.ravel(pieces) for pieces in regions.values()]
    *merged, zero_time = merge_ties([*columns, *ends, np.array([disposition.settings.zero_time or np.nan])])
    times = {
        role: replace(t, values=values) for (role, t), values in zip(times.items(), merged, strict=False)
    }
    regions = {
        name: [(start, end) for start, end in values.reshape(-1, 2).tolist()]
        for name, values in zip(regions, merged[len(times) :], strict=True)
    }
    return times, regions, float(zero_time[0])


def _bounds(
    disposition: Disposition, times: dict[str, Times], statuses: Statuses | None, needed: BoolArray
) -> Bounds:
    if "lower" in times:
        return rules.bounds_from_interval(disposition, times["lower"], times["upper"], statuses, needed)
    if time := times.get("time") or times.get("end_date"):
        return rules.bounds_from_time(disposition, time, statuses, needed, times.get("cutoff"))
    disposition.refuse_empty(needed, f"the region (column {disposition.roles['region'][0]!r})")
    return Bounds(np.full(len(needed), np.nan), np.full(len(needed), np.nan), [])


def _window(
    disposition: Disposition, bounds: Bounds, times: dict[str, Times], zero_time: float
) -> dict[str, Any]:
    """Fit the bounds into the time in which each row was watched, and return the truncation columns."""
    window = {}
    if "cutoff" in times:
        rules.apply_cutoff(disposition, bounds, times["cutoff"].values, times.get("entry"))
    if disposition.settings.zero_time:
        rules.replace_zero(disposition, bounds, zero_time)
    if "entry" in times:
        window["entry"] = rules.apply_entry(disposition, bounds, times["entry"])
    if "truncated_after" in times:
        window["truncated_after"] = rules.apply_right_truncation(
            disposition, bounds, times["truncated_after"]
        )
    return window


def _causes(statuses: Statuses, kind: np.ndarray) -> pd.Categorical:
    """A sign, a cut-off or a region can overrule the status, so the kind has the last word."""
    right, names = kind == RIGHT, statuses.causes
    codes = -right.view(np.int8) if len(names) == 1 else np.where(right, -1, np.maximum(statuses.by_row, -1))
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype="str"), validate=False)


def _file_values(disposition: Disposition) -> FileValues:
    records, settings = disposition.records, disposition.settings
    return FileValues(
        {name: f"{name}_before_recode" for name in disposition.recoded},
        {key: getattr(records, key) for key in ("codes", "missing_codes", "decimal", "separator")},
        {"date_order": settings.date_order, "decimal": settings.decimal},
    )


def _unit(disposition: Disposition, times: dict[str, Times]) -> str | None:
    in_days = "start_date" in disposition.roles or any(column.has_own_unit for column in times.values())
    settings = disposition.settings
    own = disposition.records.units.get(NEVADA_COLUMNS["lower"]) if settings.nevada else None
    return settings.unit or settings.time_unit or ("days" if in_days else own)


def _assemble(
    disposition: Disposition,
    own: dict[str, Any],
    sources: pd.DataFrame,
    regions: dict[str, Pieces],
    statuses: Statuses | None,
    unit: str | None,
) -> Observations:
    """`own` and `sources` hold the rows of the observations."""
    records, kept = disposition.records, disposition.kept
    places, taken = {}, {*own, *sources.columns}
    for name in sources.columns:
        places[name] = name
        while name in own and places[name] in taken:
            places[name] = f"source_{places[name]}"
        taken.add(places[name])
    if any(name != place for name, place in places.items()):
        sources = sources.set_axis(list(places.values()), axis=1)
    frame = pd.concat([pd.DataFrame(own, copy=False), sources], axis=1)
    if not kept.all() or disposition.settings.updates:
        for name in frame.columns[frame.dtypes == "category"].drop(["kind", "cause"], errors="ignore"):
            frame[name] = frame[name].cat.remove_unused_categories()

    if short := np.intersect1d(records.short_lines, frame["line"]).tolist() if records.short_lines else []:
        message = (
            f"There are fewer values than column names at {name_lines(short)}. The last were read as empty."
        )
        disposition.warn("short_rows", f"{message} Check that none is missing from the middle of a row.")
    account = Account(
        source=records.source,
        rows_read=len(kept) + sum(map(len, records.dropped.values())),
        dropped=disposition.dropped,
        statuses=statuses.counts(kept) if statuses else [],
        notes=list(dict.fromkeys(disposition.notes)),
        further_files=disposition.further_files,
    )
    roles = {role: ", ".join(names) for role, names in disposition.roles.items()}
    warnings = tuple(dict.fromkeys(disposition.warnings))
    labels = {name: label for name, label in records.labels.items() if name in places}
    verbatim = tuple(disposition.verbatim)
    return Observations(
        frame, roles, places, regions, unit, account, warnings, verbatim, column_labels=labels
    )
