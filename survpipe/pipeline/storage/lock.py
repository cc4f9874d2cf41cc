"""One run at a time in a results folder."""

import fcntl
import os
import socket
from pathlib import Path
from typing import IO

from survpipe.core.errors import InputError, ResultsInUse
from survpipe.pipeline.storage.layout import Layout

_held: dict[Path, IO[str]] = {}


def lock_results(layout: Layout) -> None:
    """Hold the folder until this process ends. The system lets go even after a kill."""
    path = layout.state("lock").resolve()
    if path in _held:
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+")
    except OSError as error:
        raise InputError(
            f"Cannot write results to {layout.root}: {error.strerror}. Choose another folder with --results."
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with file:
            file.seek(0)
            raise ResultsInUse(
                f"The results in {layout.root} are in use by another run ({file.read().strip()}). "
                "Wait for it to end, or choose another folder with --results."
            ) from None
    file.truncate(0)
    print(f"process {os.getpid()} on {socket.gethostname()}", file=file, flush=True)
    _held[path] = file
