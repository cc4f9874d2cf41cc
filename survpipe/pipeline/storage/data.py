"""Records and observations on disk: Parquet, with all else as JSON under the metadata key `survpipe`."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.errors import InputError
from survpipe.core.result import ResultWarning
from survpipe.observations.account import Account, Dropped, FileAccount, StatusCount
from survpipe.observations.data import Observations
from survpipe.observations.file_values import FileValues
from survpipe.pipeline.storage.files import write_bytes
from survpipe.pipeline.storage.parquet import open_parquet, read_parquet, to_arrow, write_parquet
from survpipe.pipeline.storage.strict_json import decode, encode
from survpipe.records.table import Records

_KEY = b"survpipe"
_ORIGIN_KEY = b"survpipe.input"
_DROPPED = "dropped.parquet"
_LABELS = "labels.json"

Origin = dict[str, Any]
"""The name and SHA-256 of the user's file. Each stage hands it on, for the results' provenance."""


class EarlierFailure(Exception):
    """An input of this job records a failure, which has been reported once already."""


def read_observations(folder: str | os.PathLike[str]) -> Observations:
    """The observations that a run stored in a dataset's `folder`, ready for any analysis."""
    path = Path(folder, "observations.parquet")
    if not path.is_file():
        raise InputError(f"{folder} has no {path.name}. Give the folder of one dataset.")
    try:
        data = read_observations_or_failure(path)
    except EarlierFailure as failure:
        raise InputError(f"{folder} holds no observations, because the data was refused: {failure}") from None
    labels = path.with_name(_LABELS)
    return (
        replace(data, column_labels=decode(labels.read_bytes(), labels)["labels"])
        if labels.is_file()
        else data
    )


def write_labels(folder: Path, data: Observations) -> None:
    """The config's labels lie beside the observations and not in them, so that editing one refits nothing."""
    write_bytes(folder / _LABELS, encode({"labels": dict(data.column_labels)}))


def read_origin(path: Path) -> Origin:
    with open_parquet(path) as file:
        return decode((file.metadata.metadata or {}).get(_ORIGIN_KEY, b""), path)["input"]


def write_failure(path: Path, message: str, origin: Origin) -> None:
    """A file with no rows or columns, in place of data that could not be read."""
    _write(path, pd.DataFrame(), {"status": "failed", "error": message}, origin)


def write_records(path: Path, records: Records, origin: Origin) -> None:
    line_column = "line"
    while line_column in records.frame:
        line_column = f"_{line_column}"
    rest = {field.name: getattr(records, field.name) for field in fields(records)}
    frame = rest.pop("frame").assign(**{line_column: rest.pop("line")})
    _write(path, frame, {"status": "ok", "line_column": line_column, "records": rest}, origin)


def read_records_or_failure(path: Path) -> Records:
    frame, details = _read(path)
    line = frame.pop(details["line_column"]).to_numpy()
    return Records(frame=frame, line=line, **details["records"])


def write_observations(path: Path, data: Observations, origin: Origin) -> None:
    account = data.account
    sizes = [len(dropped.lines) for dropped in account.dropped]
    reasons = pa.array([dropped.reason for dropped in account.dropped], pa.string())
    lines = [line for dropped in account.dropped for line in dropped.lines]
    reason = reasons.take(np.repeat(np.arange(len(sizes)), sizes))
    write_parquet(path.with_name(_DROPPED), pa.table({"line": pa.array(lines, pa.int64()), "reason": reason}))
    details = {
        "status": "ok",
        "roles": dict(data.roles),
        "source_columns": dict(data.source_columns),
        "regions": dict(data.regions),
        "unit": data.unit,
        "text_columns": list(data.text_columns),
        "column_labels": dict(data.column_labels),
        "for_each": list(data.for_each),
        "derived_from": [[name, list(inputs)] for name, inputs in data.derived_from.items()],
        "file_values": vars(data.file_values),
        "warnings": [vars(warning) for warning in data.warnings],
        "source": account.source,
        "rows_read": account.rows_read,
        "dropped": list(zip(reasons.to_pylist(), sizes, strict=True)),
        "statuses": [vars(status) for status in account.statuses],
        "notes": account.notes,
        "further_files": [vars(file) for file in account.further_files],
    }
    _write(path, data.frame, details, origin)


def read_observations_or_failure(path: Path) -> Observations:
    frame, details = _read(path)
    dropped, start = [], 0
    if details["dropped"]:
        lines = read_parquet(path.with_name(_DROPPED), ["line"])["line"].to_numpy()
        for reason, size in details["dropped"]:
            dropped.append(Dropped(reason, lines[start : start + size].tolist()))
            start += size
    statuses = [StatusCount(**status) for status in details["statuses"]]
    further = [FileAccount(**file) for file in details.get("further_files", ())]
    return Observations(
        frame,
        roles=details["roles"],
        source_columns=details["source_columns"],
        regions={name: [(a, b) for a, b in pieces] for name, pieces in details["regions"].items()},
        unit=details["unit"],
        text_columns=tuple(details.get("text_columns", ())),
        column_labels=details.get("column_labels", {}),
        derived_from=dict(details.get("derived_from", ())),
        file_values=FileValues(**details.get("file_values", {})),
        for_each=tuple(details.get("for_each", ())),
        account=Account(
            details["source"], details["rows_read"], dropped, statuses, details["notes"], further
        ),
        warnings=tuple(ResultWarning(**warning) for warning in details["warnings"]),
    )


def _write(path: Path, frame: pd.DataFrame, details: dict[str, Any], origin: Origin) -> None:
    # Parquet keeps neither unused categories nor the order of those that are not text.
    categories = {
        name: column.cat.categories.tolist()
        for name, column in frame.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    table = to_arrow(frame)
    stored = {_KEY: encode({**details, "categories": categories}), _ORIGIN_KEY: encode({"input": origin})}
    write_parquet(path, table.replace_schema_metadata({**table.schema.metadata, **stored}))


def _read(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    with open_parquet(path) as file:
        details = decode((file.schema_arrow.metadata or {}).get(_KEY, b""), path)
        if details["status"] != "ok":
            raise EarlierFailure(details["error"])
        frame = file.read().to_pandas(split_blocks=True, self_destruct=True)
    for name, categories in details["categories"].items():
        frame[name] = frame[name].astype("category").cat.set_categories(categories)
    return frame, details
