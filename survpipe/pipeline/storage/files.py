"""Writing files so that a killed job never leaves half of one, and hashing them."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Readers of a Parquet dataset skip names that start with a dot.
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_json(path: Path, document: Any) -> None:
    write_bytes(path, (json.dumps(document, indent=1) + "\n").encode())


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def read_state(path: Path) -> dict[str, Any]:
    """A file of bookkeeping. One that is missing or damaged only means more work to redo."""
    try:
        return dict(read_json(path))
    except (OSError, ValueError, TypeError):
        return {}


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_key(*parts: Any) -> str:
    """A short name for JSON values. Order counts, as it does in a config's list of analyses."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
