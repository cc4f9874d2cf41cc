"""Censored lifetime data: load records once, then pass them to any analysis."""

from importlib import import_module
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.garbage import without_collecting
from survpipe.core.registry import METHODS

__version__ = "0.2.0"

# Names resolve on first use, so that the command line and each job import only what they need.
_HOMES = {
    "load": "survpipe.observations.load",
    "censor": "survpipe.observations.schemes",
    "distribution": "survpipe.families.distribution",
    "mixed_distribution": "survpipe.families.mixed",
    "plan_demonstration": "survpipe.studies.demonstration",
    "plot": "survpipe.reports.plot",
    "read_observations": "survpipe.pipeline.storage.data",
    "read_result": "survpipe.pipeline.storage.results",
    "snakefile": "survpipe.pipeline.location",
    "Observations": "survpipe.observations.data",
    "Result": "survpipe.core.result",
    **METHODS,
}

__all__ = ["InputError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'survpipe' has no attribute {name!r}")
    with without_collecting():
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
