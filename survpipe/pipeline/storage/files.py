"""Writing files so that a crash never leaves half of one, and hashing them."""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError

TEMPORARY = ".survpipe-*.tmp"
"""Readers of a Parquet dataset skip names that start with a dot."""

DISK_FULL = "The disk is full, or a quota is used up. Free some space, then run again to resume."


class DamagedFile(InputError):
    def __init__(self, path: object) -> None:
        super().__init__(
            f"{path} is damaged, or was not written by survpipe. Run survpipe again to rebuild it."
        )


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def temporary_in(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return folder / TEMPORARY.replace("*", os.urandom(4).hex())


@contextmanager
def replacing(path: Path, sync: bool = True) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` if the block succeeds."""
    temporary = temporary_in(path.parent)
    try:
        yield temporary
        if sync:
            # Otherwise a power cut could leave the new name on an empty file.
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_state(path: Path, document: dict[str, Any]) -> None:
    with replacing(path, sync=False) as temporary:
        temporary.write_text(json.dumps(document))


def read_state(path: Path) -> dict[str, Any]:
    """A file of bookkeeping. One that is missing or damaged only means more work to redo."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.replace(target)
    except OSError as error:
        # A folder of the results may be a link to another disk.
        if error.errno != errno.EXDEV:
            raise
        with replacing(target) as temporary:
            shutil.copyfile(path, temporary)
        path.unlink()


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_key(*parts: Any) -> str:
    """A short name for JSON values. Order counts, as it does in a config's list of analyses."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
