"""An updating file: which columns it updates, and their values at each of a subject's times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, counted, listing
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.times import column_texts
from survpipe.observations.further.files import chosen_columns, filtered
from survpipe.observations.further.keys import Keys, match_keys
from survpipe.observations.settings import Update
from survpipe.records.names import find_column, find_columns
from survpipe.records.table import Records


@dataclass(frozen=True)
class Measurements:
    entry: Update
    further: Disposition
    dataset_keys: Keys
    keys: Keys
    time: str
    columns: dict[str, str]
    """The file's column behind each updated one."""
    baseline: list[str]


@dataclass(frozen=True)
class Moments:
    """The distinct times at which each key was measured, in order of key and then of time."""

    stamps: FloatArray
    edges: IntArray
    """The moments of the key k are those from edges[k] up to edges[k + 1]."""
    in_force: dict[str, IntArray]
    """For each column, the row of the file whose value holds from each moment on, or -1."""
    of_row: IntArray
    """The moment of each row of the file, or -1."""


def open_measurements(dataset: Disposition, records: Records, entry: Update, fixed: set[str]) -> Measurements:
    """`fixed` are the dataset's columns that cannot change over time, such as its status."""
    further = filtered(records, entry, dataset.settings)
    dataset_keys, keys = match_keys(dataset, further, entry.on)
    with further.placing():
        time = find_column(entry.time, further.names, "time")
        columns = chosen_columns(further, entry, [time, *keys.columns])
        columns = {new: name for new, name in columns.items() if name not in keys.columns}
        held = [new for new in columns if new in fixed or new in dataset_keys.columns]
        if held and entry.columns is not None:
            raise InputError(
                f"`columns` names {held[0]!r}, which has a role in {dataset.records.source} and cannot be "
                f"updated. Give a new name, as in `columns: {{new_name: {columns[held[0]]}}}`."
            )
        if held:
            further.notes.append(
                f"Not updated, as they have a role in the dataset: {listing(list(map(repr, held)))}."
            )
        columns = {new: name for new, name in columns.items() if new not in held}
        if not columns:
            raise InputError("there is no column of values beside the key and the time.")
        baseline = find_columns(entry.baseline, list(columns), "baseline")
        if absent := [name for name in baseline if name not in dataset.names]:
            raise InputError(
                f"`baseline` names {absent[0]!r}, which {dataset.records.source} lacks. "
                f"To start every row at one value, add it, as in `derive: {{{absent[0]}: 0}}`."
            )
    return Measurements(entry, further, dataset_keys, keys, time, columns, baseline)


def filled_cells(measurements: Measurements) -> dict[str, BoolArray]:
    """The rows in which each updated column has a value."""

    def filled(column: pd.Series) -> BoolArray:
        return column_texts(column)[0] >= 0 if column.dtype.kind == "O" else column.notna().to_numpy()

    return {new: filled(measurements.further.frame[name]) for new, name in measurements.columns.items()}


def find_moments(measurements: Measurements, stamps: FloatArray, filled: dict[str, BoolArray]) -> Moments:
    """Of the kept rows, each of which has a key and a time."""
    further, keys = measurements.further, measurements.keys
    rows = np.flatnonzero(further.kept)
    # One sort of whole numbers is several times faster than a sort by two columns.
    ranks, distinct = _ranks(stamps[rows])
    slots = keys.codes[rows] * distinct + ranks
    order = np.argsort(slots, kind="stable" if measurements.entry.keep_last else None)
    rows, slots = rows[order], slots[order]
    is_last = np.append(slots[1:] != slots[:-1], True)
    ends, subjects = np.flatnonzero(is_last), keys.codes[rows]

    in_force = {}
    for name, cells in filled.items():
        has_value = cells[rows]
        if len(ends) < len(rows):
            _check_repeats(measurements, name, rows[has_value], slots[has_value])
        latest = np.maximum.accumulate(np.where(has_value, np.arange(len(rows)), -1))[ends]
        in_force[name] = np.where((latest >= 0) & (subjects[latest] == subjects[ends]), rows[latest], -1)
    further.raise_problems()
    of_row = np.full(len(stamps), -1)
    of_row[rows] = np.cumsum(is_last) - is_last
    edges = np.append(0, np.cumsum(np.bincount(subjects[ends], minlength=keys.size)))
    return Moments(stamps[rows[ends]], edges, in_force, of_row)


def _ranks(values: FloatArray) -> tuple[IntArray, int]:
    """Whole numbers from 0 in the order of the values, and a bound on them."""
    shifted = values - values.min()
    if shifted.max() < 2**30 and (values == np.rint(values)).all():
        return shifted.astype(np.int64), int(shifted.max()) + 1
    distinct, ranks = np.unique(values, return_inverse=True)
    return ranks, len(distinct)


def _check_repeats(measurements: Measurements, name: str, rows: IntArray, slots: IntArray) -> None:
    """`rows` are those with a value, in the order of their `slots`."""
    further, is_repeat = measurements.further, slots[1:] == slots[:-1]
    if not is_repeat.any():
        return
    marked = np.zeros(len(further.kept), dtype=bool)
    if measurements.entry.keep_last:
        marked[rows[:-1][is_repeat]] = True
        further.note(marked, f"A value of {name!r} gave way to a later line with the same key and time")
    elif not further.problems:
        marked[rows[slots == slots[is_repeat.argmax()]]] = True
        others = len(np.unique(slots[1:][is_repeat])) - 1
        further.refuse(
            marked,
            [*measurements.keys.columns, measurements.time, measurements.columns[name]],
            f"column {measurements.columns[name]!r} has two values for one key and time",
            (f"So it has at {counted(others, 'other time')}. " if others else "")
            + "Correct them, choose the file's rows with `include`, or set `keep_last: true`.",
        )
