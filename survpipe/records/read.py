"""A file of any supported format, as records."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError, did_you_mean
from survpipe.records import limits
from survpipe.records.formats.delimited import read_delimited
from survpipe.records.formats.parquet import read_parquet
from survpipe.records.formats.statistical.read import read_statistical, statistical_format
from survpipe.records.formats.workbook.read import read_workbook
from survpipe.records.nevada.read import nevada_of_frame
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BLOCK_BYTES = 2**24


def read_records(path: str | PathLike[str], settings: ReadSettings) -> Records:
    """The format is known from the content, since exports often carry the wrong extension."""
    path = Path(path)
    try:
        records = _read_content(_decompressed(_stored_bytes(path)), settings)
    except InputError as error:
        raise InputError(f"{path.name or path}: {error}") from None
    return replace(records, source=path.name)


def _read_content(content: bytes, settings: ReadSettings) -> Records:
    if content.startswith(_WORKBOOKS):
        return read_workbook(content, settings)
    kind = statistical_format(content)
    if settings.sheet is not None and kind != "xport":
        raise InputError("`sheet` is given, but the file is not a workbook. Leave `sheet` out.")
    if content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        records = read_parquet(content, settings)
    elif kind:
        records = read_statistical(content, kind, settings)
    else:
        return read_delimited(content, settings)
    return nevada_of_frame(records.frame, settings) if settings.nevada else records


def _stored_bytes(path: Path) -> bytes:
    try:
        path = path.expanduser()
        if not path.exists():
            near = did_you_mean(path.name, (other.name for other in path.parent.glob(f"*{path.suffix}")))
            advice = near if near.startswith("Did") else "Check the path."
            raise InputError(f"there is no file at {path}. {advice}")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of one file of records.")
        limits.check_bytes(path.stat().st_size)
        return path.read_bytes()
    except (OSError, RuntimeError) as error:
        raise InputError(f"the file cannot be opened ({error}). Check its path and permissions.") from None


def _decompressed(content: bytes) -> bytes:
    opener = next((opener for magic, opener in _DECOMPRESSORS.items() if content.startswith(magic)), None)
    if opener is None:
        return content
    try:
        with opener(BytesIO(content)) as stream:
            # Measured before any of it is kept, as a small file can expand past the machine's memory.
            size = 0
            while block := stream.read(_BLOCK_BYTES):
                size += len(block)
                limits.check_bytes(size, " once decompressed")
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the compressed file is damaged ({error}). Copy or export it again.") from None
