"""Parquet files with checksums."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from survpipe.pipeline.storage.files import DamagedFile, replacing

# The records of a file with millions of blank lines list them all in their metadata.
_METADATA_LIMIT = 2**31 - 1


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
