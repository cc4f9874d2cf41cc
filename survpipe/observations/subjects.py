"""Subjects that have several rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, name_lines
from survpipe.observations.data import RIGHT, Observations, place_of
from survpipe.observations.record import Record


def overlapping_pair(data: Observations, rows: IntArray, subject: IntArray) -> IntArray | None:
    """Two of `rows` in which one subject is at risk twice at once. `subject` has a code for each row."""
    entry = np.full(len(rows), -np.inf) if data.entry is None else data.entry[rows]
    order = _by_subject_and_entry(subject, entry)
    rows, subject, entry = rows[order], subject[order], entry[order]
    exits = data.last_seen[rows]
    overlaps = np.flatnonzero((subject[1:] == subject[:-1]) & (entry[1:] < exits[:-1]))
    return rows[overlaps[0] : overlaps[0] + 2] if len(overlaps) else None


def _by_subject_and_entry(subject: IntArray, entry: FloatArray) -> IntArray:
    """An order with each subject's rows together, the earliest first. Most files are in one already."""
    same = subject[1:] == subject[:-1]
    if (entry[1:] >= entry[:-1])[same].all() and pd.Index(subject[np.append(True, ~same)]).is_unique:
        return np.arange(len(subject))
    return np.lexsort((entry, subject))


def by_subject(
    method: str, record: Record, data: Observations, covariates: Sequence[str] = ()
) -> Observations:
    """The rows as `method` is to see them, given who they belong to.

    Where errors must be robust and no `cluster` is named, the subjects become the clusters.
    """
    if data.links_rows and data.entry is not None and "entry" not in data.roles:
        # `updates` starts a row at 0. That is no truncation, also for a family with mass below 0.
        data = replace(data, frame=data.frame.assign(entry=np.where(data.entry == 0, -np.inf, data.entry)))
    if record.counts_events:
        return data
    if data.entry is not None:
        # `load` keeps a subject's further events at one time, for the methods that count them.
        reason = "the entry equals the exit, which leaves no time at risk"
        data = data.without(data.entry == data.upper, reason, "no_time_at_risk")
    if not data.has("id"):
        return _by_line(method, record, data, covariates) if data.links_rows else data
    if (copies := data.count > 1).any():
        raise InputError(
            f"{data.account.source}: a row with a `count` above 1 stands for several subjects, so it cannot "
            f"have one `id` ({name_lines(data.line[copies].tolist(), limit=3)}). If {data.roles['id']} names "
            "batches, give it the role `cluster` instead."
        )
    if data.subjects == len(data):
        return data
    parallel = not record.allows_overlap and _in_parallel_strata(method, record, data)
    data = _joined(record, data, covariates)
    weighted = data.has("weight") and data.subjects < len(data)
    return data.with_subjects_as_clusters() if parallel or weighted or has_recurrences(data) else data


def _by_line(method: str, record: Record, data: Observations, covariates: Sequence[str]) -> Observations:
    """For split rows with a count. Their intervals are not independent, yet their subjects are."""
    data = _joined(record, data, covariates)
    needs_clusters = data.has("weight") and "cluster" in record.uses and not data.has("cluster")
    if needs_clusters and not pd.Index(data.line).is_unique:
        raise InputError(
            f"{data.account.source}: {method} has no robust errors for rows with a `count` and a `weight` "
            "that `updates` has split. Give each subject a row and an `id` in place of the count."
        )
    return data


def has_recurrences(data: Observations, within: str | None = None) -> bool:
    """Whether some subject has several events; with `within`, under one label of that role."""
    failed = (data.codes("id") if within is None else _subjects_within(data, within))[data.kind != RIGHT]
    return not pd.Index(failed).is_unique


def _subjects_within(data: Observations, role: str) -> IntArray:
    labels = data.codes(role)
    return data.codes("id") * (labels.max() + 1) + labels


def _in_parallel_strata(method: str, record: Record, data: Observations) -> bool:
    """Whether a subject is at risk in several strata at once, as in a marginal model of several endpoints.

    Refuses a subject who is at risk twice in one.
    """
    rows, subject = np.arange(len(data)), data.codes("id")
    pair = overlapping_pair(data, rows, subject)
    parallel = pair is not None
    if parallel and "strata" in record.uses and data.has("strata"):
        pair = overlapping_pair(data, rows, _subjects_within(data, "strata"))
    if pair is None:
        return parallel
    advice = "If they are different endpoints, choose one with `include`, or run each with `for_each`."
    if data.entry is None:
        advice += " If they follow each other, give each row's start as `entry`."
        advice += " If they are a unit's repairs, use `mcf` or `nhpp`."
    if "cluster" in record.uses:
        advice += (
            f" If they are parallel, such as two eyes, set `id: null` and `cluster: {data.roles['id']}`."
        )
    raise InputError(
        f"{data.account.source}: {method} needs each subject to be at risk once at a time, but the rows of "
        f"{data.roles['id']} {data.frame[place_of('id')].iloc[pair[0]]} overlap "
        f"({name_lines(sorted(data.line[pair].tolist()))}). {advice}"
    )


def _joined(record: Record, data: Observations, covariates: Sequence[str]) -> Observations:
    """A run of rows that are alike in what the method reads becomes its last, with the entry of its first."""
    if data.entry is None or not record.joins_rows or record.allows_overlap:
        return data
    roles = filter(data.has, (*record.uses, *record.partly_uses))
    order = _by_subject_and_entry(data.codes("id"), data.entry)
    before, after = order[:-1], order[1:]
    carries_on = (data.kind[before] == RIGHT) & (data.lower[before] == data.entry[after])
    columns = (pd.factorize(data.source_column(name))[0] for name in covariates)
    for values in (*map(data.codes, ("id", *roles)), *columns, data.weight, data.truncated_after):
        if values is not None:
            carries_on &= values[before] == values[after]
    first, last = order[np.append(True, ~carries_on)], order[np.append(~carries_on, True)]
    in_file_order = np.argsort(last)
    joined = data.take(last[in_file_order])
    return replace(joined, frame=joined.frame.assign(entry=data.entry[first[in_file_order]]))
