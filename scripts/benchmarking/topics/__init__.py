"""Each module here may have `WORKS`, which race the peers, and `PARTS`, which print tables of their own.

A part is a function of a scratch folder.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any


def gathered(kind: str) -> dict[str, Any]:
    topics = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {name: entry for topic in topics for name, entry in getattr(topic, kind, {}).items()}
