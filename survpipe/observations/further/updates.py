"""Covariates that change over time: start-stop rows, as R's `tmerge` makes them with `tdc`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.core.errors import InputError, counted, listing, name_lines
from survpipe.observations.data import KINDS, RIGHT, place_of
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.instants import Instants
from survpipe.observations.further.files import account_for, take_descriptions, values_at
from survpipe.observations.further.intervals import Intervals
from survpipe.observations.further.measurements import Measurements, Moments, filled_cells, find_moments
from survpipe.observations.further.timeline import read_timeline
from survpipe.observations.further.update_roles import CHANGING_ROLES
from survpipe.observations.labels import as_labels, crossed_labels

# With more measurements than this after the end of follow-up for each one within it, the units may differ.
_MOST_LATE = 9
_FEW_LATE = 20


def apply_updates(
    dataset: Disposition,
    files: Sequence[Measurements],
    own: dict[str, Any],
    start: Instants | None,
    unit: str | None,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """`own`, the observations' own columns, and the source columns, for each interval of each kept row."""
    intervals = _follow_up(dataset, own)
    schedules = []
    for file in files:
        filled = filled_cells(file)
        _keep_usable(dataset, file, filled)
        timeline = read_timeline(dataset, file.further, file.entry, file.time, start, unit)
        schedules.append(find_moments(file, timeline.stamps, filled))
        intervals = intervals.cut_at(schedules[-1], timeline, file.dataset_keys.codes)
    intervals = intervals.tied()

    has_value = np.zeros(len(intervals.row), dtype=bool)
    updated = {}
    for file, moments, moment in zip(files, schedules, intervals.moments, strict=True):
        in_force = {name: np.append(rows, -1)[moment] for name, rows in moments.in_force.items()}
        _account_for_file(dataset, file, moments, intervals, moment, in_force)
        for name, rows in in_force.items():
            updated[name] = _values(dataset, file, name, rows, intervals.row)
            has_value |= updated[name].notna().to_numpy()
        take_descriptions(dataset, file.further, file.columns)
    _account_for_time_lost(dataset, files, intervals, has_value, unit)

    intervals = intervals.take(has_value)
    updated = {name: values[has_value].reset_index(drop=True) for name, values in updated.items()}
    _account_for_intervals(dataset, intervals, updated)
    sources = dataset.frame.take(intervals.row).reset_index(drop=True)
    for name, values in updated.items():
        sources[name] = values
    own = _own_columns(dataset, own, intervals)
    for role in CHANGING_ROLES:
        if updated.keys() & (names := dataset.roles.get(role, [])):
            own[role] = crossed_labels([sources[name] for name in names])
    return own, sources


def _follow_up(dataset: Disposition, own: dict[str, Any]) -> Intervals:
    entry = own.get("entry", np.full(len(dataset.kept), -np.inf))
    dataset.refuse(
        (own["kind"].codes > RIGHT) | np.isinf(own["lower"]),
        [],
        "`updates` needs exact or right-censored times, and the time is neither",
        "Leave those rows out, or `join` one value for each subject.",
    )
    dataset.refuse(
        (own["lower"] < 0) & np.isinf(entry) & np.isfinite(own["lower"]),
        [],
        "`updates` follows a row from time zero, and the time is negative",
        "Give each row an `entry`.",
    )
    dataset.raise_problems()
    rows = np.flatnonzero(dataset.kept)
    return Intervals(rows, np.where(np.isinf(entry), 0.0, entry)[rows], own["lower"][rows])


def _keep_usable(dataset: Disposition, file: Measurements, filled: dict[str, BoolArray]) -> None:
    further, keys = file.further, file.keys
    further.drop(~np.logical_or.reduce(list(filled.values())), "it has no value")
    further.refuse_empty(keys.codes < 0, keys.described)
    further.raise_problems()
    source, everyone = dataset.records.source, np.ones_like(dataset.kept)
    strangers = further.kept & ~keys.among(file.dataset_keys, everyone)
    unmeasured = dataset.kept & ~file.dataset_keys.among(keys, np.ones_like(further.kept))
    # Either alone is usual. Together they may be one subject, whose baseline would hide the slip.
    if file.baseline and strangers.any() and unmeasured.any() and not file.entry.allow_unmatched:
        further.warn(
            "rows_unmatched",
            f"The key at {further.places(strangers, keys.columns, 3)} is not in {source}, whose "
            f"{dataset.places(unmeasured, file.dataset_keys.columns, 3)} kept the baseline throughout. "
            "If those are different subjects, set `allow_unmatched: true`.",
        )
    further.drop(strangers, f"its key is not in {source}")
    further.drop(~keys.among(file.dataset_keys, dataset.kept), f"its key is in no kept row of {source}")
    further.raise_problems()


def _values(
    dataset: Disposition, file: Measurements, name: str, in_force: IntArray, rows: IntArray
) -> pd.Series:
    measured = file.further.frame[file.columns[name]]
    if name not in file.baseline:
        return values_at(measured, in_force)
    parts = [measured, dataset.frame[name]]
    if parts[0].dtype != parts[1].dtype:
        kinds = {"n" if part.dtype.kind in "biuf" else part.dtype.kind for part in parts}
        if kinds not in ({"n"}, {"O"}):
            raise InputError(
                f"column {name!r} is of one type in {dataset.records.source} and of another in "
                f"{file.further.records.source}, so `baseline` cannot join them. "
                "Look for text among its numbers."
            )
        parts = [part.astype(np.float64 if kinds == {"n"} else "str") for part in parts]
    return values_at(
        pd.concat(parts, ignore_index=True), np.where(in_force >= 0, in_force, len(measured) + rows)
    )


def _own_columns(dataset: Disposition, own: dict[str, Any], intervals: Intervals) -> dict[str, Any]:
    """Only a row's last interval can end in its event."""
    own = {name: values[intervals.row] for name, values in own.items()}
    if "id" not in dataset.roles:
        own[place_of("id")] = as_labels(pd.Series(own["line"]))
    is_last, entry = intervals.is_last, intervals.start
    if (intervals.stop == 0).any():
        # A row that enters at 0 is not at risk at 0, and an event there must not have the risk set to itself.
        from_the_start = intervals.is_first & (entry == 0) & np.isinf(own.get("entry", np.inf))
        entry = np.where(from_the_start, -np.inf, entry)
    kind = np.where(is_last, own["kind"].codes, RIGHT)
    own |= {"lower": intervals.stop, "upper": np.where(kind == RIGHT, np.inf, intervals.stop), "entry": entry}
    own["kind"] = pd.Categorical.from_codes(kind, KINDS, validate=False)
    for role in ("cause", *(() if dataset.settings.censored_populations_known else ("population",))):
        if role in own:
            own[role] = pd.Categorical.from_codes(
                np.where(is_last, own[role].codes, -1), dtype=own[role].dtype
            )
    return own


def _account_for_file(
    dataset: Disposition,
    file: Measurements,
    moments: Moments,
    intervals: Intervals,
    moment: IntArray,
    in_force: dict[str, IntArray],
) -> None:
    further = file.further
    used = np.zeros(len(further.kept) + 1, dtype=bool)
    for rows in in_force.values():
        used[rows] = True
    is_cut = np.zeros(len(moments.stamps) + 1, dtype=bool)
    is_cut[moment[~intervals.is_first & (moment != np.roll(moment, 1))]] = True
    latest, is_last = np.full(file.keys.size + 1, -1), intervals.is_last
    np.maximum.at(latest, file.dataset_keys.codes[intervals.row[is_last]], moment[is_last])
    used, within = used[:-1], used[:-1] & is_cut[moments.of_row]
    late = further.kept & (moments.of_row > latest[file.keys.codes])
    counts = [int(rows.sum()) for rows in (used & ~within, within, late, further.kept & ~used & ~late)]
    _, n_within, n_late, n_replaced = counts
    if (not n_within and n_replaced > n_late) or n_late > max(_MOST_LATE * n_within, _FEW_LATE):
        further.warn(
            "updates_doubtful",
            f"Only {n_within:,} of {counted(sum(counts), 'measurement')} fall within the follow-up. "
            f"Check that column {file.time!r} has the origin and the unit of the dataset's times, "
            "or set its `time_unit`.",
        )
    fates = (
        "Used from the start of follow-up",
        "Used from a time within follow-up",
        "Not used, as follow-up had ended",
        "Not used, as a later value was in force by then",
    )
    account_for(dataset, further, dict(zip(fates, counts, strict=True)))
    source, names = further.records.source, listing(list(map(repr, file.columns)))
    dataset.notes.append(f"{source} updates {names}, by the times in its column {file.time!r}.")
    dataset.note(~file.dataset_keys.among(file.keys, further.kept), f"{source} has no value for the key")


def _account_for_time_lost(
    dataset: Disposition,
    files: Sequence[Measurements],
    intervals: Intervals,
    has_value: BoolArray,
    unit: str | None,
) -> None:
    """A value is never unset, so what is lost is the beginning of a row, or the whole of it."""
    if has_value.all():
        return
    sources = " or ".join(dict.fromkeys(file.further.records.source for file in files))
    advice = "To start from a value in the dataset, list its column in `baseline`."
    never = _marked(dataset, intervals.row[intervals.is_last & ~has_value])
    dataset.drop(never, f"{sources} has no value before the end of follow-up", "rows_dropped", advice)
    dataset.raise_problems()
    if (lost := ~has_value & ~never[intervals.row]).any():
        total = f"{(intervals.stop - intervals.start)[lost].sum():,.6g} {unit or ''}".rstrip()
        rows = _marked(dataset, intervals.row[lost])
        what = f"The time before a first value in {sources} was dropped, {total} in all"
        dataset.note(rows, what)
        lines = dataset.lines(rows)
        dataset.warn(
            "time_dropped", f"{what}, from {counted(len(lines), 'row')}: {name_lines(lines)}. {advice}"
        )


def _account_for_intervals(dataset: Disposition, intervals: Intervals, updated: dict[str, pd.Series]) -> None:
    for name, values in updated.items():
        rows = _marked(dataset, intervals.row[values.isna().to_numpy()])
        dataset.note(rows, f"Column {name!r} is missing until its first value")
    before, after = counted(dataset.kept.sum(), "row"), counted(len(intervals.row), "interval")
    dataset.notes.append(f"The updates split {before} into {after}.")


def _marked(dataset: Disposition, rows: IntArray) -> BoolArray:
    marked = np.zeros(len(dataset.kept), dtype=bool)
    marked[rows] = True
    return marked
