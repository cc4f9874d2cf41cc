"""A result on disk: `summary.json` and one Parquet file per table."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from survpipe.core.errors import InputError
from survpipe.core.result import Result, ResultWarning
from survpipe.pipeline.storage.files import DamagedFile, file_hash, replacing, write_bytes
from survpipe.pipeline.storage.strict_json import decode, encode
from survpipe.reports.inputs import StoredAnalysis

# The records of a file with millions of blank lines list them all in their metadata.
_METADATA_LIMIT = 2**31 - 1


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a run stored in `folder`, which is an analysis's or a study's.

    Raises InputError if the analysis failed. A stored fit has its tables, but cannot predict.
    """
    stored = read_stored(Path(folder))
    if stored.result is None:
        raise InputError(f"{folder} holds no result, because the analysis failed: {stored.error}")
    return stored.result


def read_stored(folder: Path) -> StoredAnalysis:
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder} has no summary.json. Give the folder of one analysis or study.")
    document = decode(path.read_bytes(), path)
    for name, checksum in document.get("checksums", {}).items():
        if not (folder / name).is_file() or file_hash(folder / name) != checksum:
            raise DamagedFile(folder / name)
    result = None
    if document["status"] == "ok":
        result = Result(
            summary=document["summary"],
            tables={
                name: read_parquet(folder / f"{name}.parquet").to_pandas() for name in document["tables"]
            },
            warnings=[ResultWarning(**warning) for warning in document["warnings"]],
            method=document["method"],
            options=document["provenance"]["options"],
            roles=document["roles"],
            unit=document["unit"],
        )
    return StoredAnalysis(folder.name, document["method"], result, document["error"], document["provenance"])


def write_stored(folder: Path, stored: StoredAnalysis) -> list[Path]:
    """Write the summary last, so that it never names a table that is not there. Returns the files."""
    result = stored.result or Result()
    tables = {folder / f"{name}.parquet": table for name, table in result.tables.items()}
    for path, table in tables.items():
        write_parquet(path, to_arrow(table))
    document: dict[str, Any] = {
        "status": "failed" if stored.result is None else "ok",
        "error": stored.error,
        "method": stored.method,
        "summary": result.summary,
        "warnings": [vars(warning) for warning in result.warnings],
        "tables": list(result.tables),
        "checksums": {path.name: file_hash(path) for path in tables},
        "roles": result.roles,
        "unit": result.unit,
        "provenance": stored.provenance,
    }
    write_bytes(folder / "summary.json", encode(document))
    return [*tables, folder / "summary.json"]


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)


@contextmanager
def open_parquet(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        # Arrow takes a relative path with a colon for a URI.
        with pq.ParquetFile(
            path.absolute(), thrift_string_size_limit=_METADATA_LIMIT, page_checksum_verification=True
        ) as file:
            yield file
    except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError, UnicodeDecodeError) as error:
        # An error from the system has a number. Arrow's own, about the content, have none.
        if getattr(error, "errno", None):
            raise
        raise DamagedFile(path) from None


def read_parquet(path: Path, columns: list[str] | None = None) -> pa.Table:
    with open_parquet(path) as file:
        return file.read(columns)


def write_parquet(path: Path, table: pa.Table) -> None:
    # Dictionaries cost more time than they save space on measured values.
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    with replacing(path) as temporary:
        pq.write_table(table, temporary.absolute(), use_dictionary=repeating, write_page_checksum=True)
