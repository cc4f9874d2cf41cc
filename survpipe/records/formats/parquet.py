"""Parquet files."""

import pyarrow as pa

from survpipe.core.errors import InputError
from survpipe.records import limits
from survpipe.records.formats.frames import LINE_NOTE, records_from_frame
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records


def read_parquet(content: bytes, settings: ReadSettings) -> Records:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Copy or export it again.") from None
    return records_from_frame(frame, settings, line_note=LINE_NOTE)
