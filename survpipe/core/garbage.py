"""Python's garbage collector, in the processes that are survpipe's own."""

import atexit
import gc

_OBJECTS_BETWEEN_PASSES = 50_000


def collect_garbage_seldom() -> None:
    """Its passes over the libraries' objects take a fifth of a short run, while they load and at exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_PASSES, 2, 10)
    atexit.register(gc.freeze)
