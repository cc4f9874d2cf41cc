"""Python's garbage collector. Its passes over the libraries' objects take a fifth of a short run."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_PASSES = 50_000


def collect_garbage_seldom() -> None:
    """For a process that is survpipe's own. There is no pass at its exit either."""
    gc.set_threshold(_OBJECTS_BETWEEN_PASSES, 2, 10)
    atexit.register(gc.freeze)


@contextmanager
def without_collecting() -> Iterator[None]:
    """For imports in a user's process, which leave next to no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
