"""How the report in progress names and rounds things.

Like matplotlib's settings, these are in force inside a `with` block, so that no section passes them along.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from survpipe.reports.settings import Presentation


@dataclass(frozen=True)
class Conventions:
    settings: Presentation = field(default_factory=Presentation)
    labels: Mapping[str, str] = field(default_factory=dict)
    """What the reader calls each column."""
    unit: str | None = None


_USUAL = Conventions()
_in_force = ContextVar("conventions", default=_USUAL)


def conventions() -> Conventions:
    return _in_force.get()


@contextmanager
def following(chosen: Conventions) -> Iterator[None]:
    token = _in_force.set(chosen)
    try:
        yield
    finally:
        _in_force.reset(token)
