"""Where machine code is kept: in the package, or with the user if the package cannot be written."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from survpipe.core.kernels.machine_code import MachineCode

IN_PACKAGE = Path(__file__).with_name("compiled")
_CHECKSUM_BYTES = 32


def find(name: str) -> Path | None:
    """A damaged file counts as missing, since running it could give any result."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:_CHECKSUM_BYTES] == hashlib.sha256(content[_CHECKSUM_BYTES:]).digest():
                return folder / name
    return None


def read(name: str) -> MachineCode | None:
    path = find(name)
    return None if path is None else MachineCode.from_bytes(path.read_bytes()[_CHECKSUM_BYTES:])


def write(name: str, code: MachineCode) -> None:
    content = code.to_bytes()
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Nodes of a cluster may write the same file at once.
            partial = folder / f"{os.urandom(8).hex()}.partial"
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(folder / name)
            if folder == IN_PACKAGE:
                _remove_earlier_builds(folder / name)
            return
    raise OSError("No folder for compiled kernels can be written. Point XDG_CACHE_HOME at one that can.")


def _remove_earlier_builds(path: Path) -> None:
    for other in path.parent.glob(f"{path.stem}.*"):
        if other != path:
            other.unlink(missing_ok=True)


def _folders() -> Iterator[Path]:
    yield IN_PACKAGE
    with suppress(RuntimeError):  # The user may have no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "survpipe" / "kernels"
    with suppress(OSError):
        temporary = Path(tempfile.gettempdir()) / f"survpipe-kernels-{os.getuid()}"
        temporary.mkdir(mode=0o700, exist_ok=True)
        # What is kept here is executed, so a folder that someone else made cannot be trusted.
        if temporary.lstat().st_uid == os.getuid():
            yield temporary
