"""What joined and updating files share: their reading, their filters and their account."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, name_lines
from survpipe.observations.account import FileAccount
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.retyping import retype_kept_rows
from survpipe.observations.derive.selection import apply_filters
from survpipe.observations.settings import DatasetSettings, FurtherFile
from survpipe.records.formats.frames import records_from_frame
from survpipe.records.names import find_column
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records


def read_further_files(settings: DatasetSettings, folder: Path) -> dict[str, Records]:
    """By their place in the settings. Paths are relative to `folder`."""
    return {place: _read(place, entry, folder) for place, entry in settings.further_files.items()}


def _read(place: str, entry: FurtherFile, folder: Path) -> Records:
    if not isinstance(entry.file, pd.DataFrame):
        # Path.expanduser would raise for a user that does not exist.
        return read_records(folder / os.path.expanduser(entry.file), entry)  # noqa: PTH111
    source = f"the table in {place}"
    try:
        return replace(records_from_frame(entry.file, entry), source=source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def filtered(records: Records, entry: FurtherFile, dataset: DatasetSettings) -> Disposition:
    """The file's own disposition, so that its faults are reported under its name and at its lines."""
    own = {key: getattr(entry, key) for key in (*ReadSettings.model_fields, "include", "exclude")}
    own["date_order"] = entry.date_order or dataset.date_order
    further = Disposition(records, dataset.model_copy(update=own))
    apply_filters(further)
    further.raise_problems()
    retype_kept_rows(further)
    return further


def chosen_columns(further: Disposition, entry: FurtherFile, others: Collection[str]) -> dict[str, str]:
    """The file's column behind each new name. By default, all but `others`."""
    if entry.columns is None:
        return {name: name for name in further.names if name not in others}
    found = {new: find_column(written, further.names, "columns") for new, written in entry.columns.items()}
    return {name if new == entry.columns[new] else new: name for new, name in found.items()}


def values_at(column: pd.Series, rows: IntArray) -> pd.Series:
    """Missing where the row is -1, in a type that can be stored."""
    if column.dtype.kind in "biu" and (rows < 0).any():
        # Long identifiers would lose their last digits as floats.
        is_long = np.abs(column.to_numpy(np.float64)).max() >= 2**53
        column = column.astype("str" if is_long else np.float64)
    return pd.Series(column.array.take(rows, allow_fill=True), copy=False)


def take_descriptions(disposition: Disposition, further: Disposition, columns: Mapping[str, str]) -> None:
    """The labels, codes and units of the columns come along with them."""
    described: dict[str, Any] = {}
    for field in ("labels", "codes", "units"):
        own, theirs = getattr(disposition.records, field), getattr(further.records, field)
        # A column that is replaced may keep its label, but its codes and unit went with its values.
        own = {name: each for name, each in own.items() if field == "labels" or name not in columns}
        described[field] = own | {new: theirs[name] for new, name in columns.items() if name in theirs}
    disposition.records = replace(disposition.records, **described)
    disposition.verbatim += [new for new, name in columns.items() if name in further.verbatim]


def account_for(disposition: Disposition, further: Disposition, fates: Mapping[str, int]) -> None:
    """`fates` covers the rows that `further` has kept."""
    records = further.records
    if records.short_lines:
        further.warn(
            "short_rows",
            f"There are fewer values than column names at {name_lines(records.short_lines)}. "
            "The last were read as empty.",
        )
    disposition.notes += [f"{records.source}: {note}" for note in further.notes]
    for warning in further.warnings:
        disposition.warn(warning.code, f"{records.source}: {warning.message}")
    left_out = {
        f"Left out because {each.reason} ({name_lines(each.lines, limit=3)})": len(each.lines)
        for each in further.dropped
    }
    counts = {fate: int(rows) for fate, rows in (left_out | dict(fates)).items() if rows}
    disposition.further_files.append(FileAccount(records.source, sum(counts.values()), counts))
