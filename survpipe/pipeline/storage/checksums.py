"""Hashes of files, without reading one again that cannot have changed."""

import os
from pathlib import Path
from typing import Any

from survpipe.pipeline.storage.files import file_hash


def signature(path: str | Path) -> list[int] | None:
    """What any write changes, even one that puts the file's date back. None if there is no file."""
    try:
        stat = os.stat(path)  # noqa: PTH116 (a Path for each of many files would double the time)
    except OSError:
        return None
    return [stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns]


class Checksums:
    def __init__(self, earlier: dict[str, Any] | None = None) -> None:
        self.earlier = earlier or {}
        self.current: dict[str, Any] = {}
        """The signature and hash of each file that was asked for."""

    def of(self, path: str) -> str | None:
        """None if there is no file."""
        if (now := signature(path)) is None:
            return None
        entry = self.current.get(path) or self.earlier.get(path)
        if not isinstance(entry, dict) or entry.get("signature") != now or "hash" not in entry:
            entry = {"signature": now, "hash": file_hash(Path(path))}
        self.current[path] = entry
        return entry["hash"]
