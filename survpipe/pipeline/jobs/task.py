"""What a job takes from the config."""

from dataclasses import dataclass, field
from typing import Any

from survpipe.pipeline.storage.layout import JobName


@dataclass(frozen=True)
class Task:
    name: JobName
    outputs: list[str]
    """As its rule declares them. The first one finds the task."""
    settings: dict[str, Any]
    key: str
    """A hash of the settings and the code. Where the project lies is no part of it."""
    data_files: list[str] = field(default_factory=list)
    modules: dict[str, str] = field(default_factory=dict)
    """The hash of each file of the user's own functions."""
    earlier: list[str] = field(default_factory=list)
    """The batches that show whether this one is needed."""

    @property
    def is_batch(self) -> bool:
        return self.name[0] == "simulate"
