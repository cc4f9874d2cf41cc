"""The user's data files and modules, as inputs of a rule."""

import os
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from snakemake.io import ancient, sourcecache_entry


class SourceFiles:
    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._inputs: dict[str, Any] = {}

    def inputs(self, files: Iterable[str]) -> list[Any]:
        for file in files:
            if file not in self._inputs:
                self._inputs[file] = self.as_output(file) or _unmade(file)
        return [self._inputs[file] for file in files]

    def as_output(self, file: str) -> str | None:
        """The file as a rule that makes it spells it, since Snakemake links rules by the text of a path."""
        for spelling in (_relative(file), file, os.path.relpath(file)):
            if any(rule.is_producer(spelling) for rule in self._workflow.rules):
                return spelling
        return None


def _unmade(file: str) -> Any:
    """Its date is ignored, since receipts go by its content."""
    path = _relative(file)
    # Snakemake would read {} and <> as placeholders, and it fails a job whose input is dated in the future.
    if re.search(r"[{}<>]", path) or Path(file).stat().st_mtime > time.time():
        return ancient(sourcecache_entry(__file__, path))  # A stand-in, shown and recorded as `path`.
    return ancient(path)


def _relative(file: str) -> str:
    """Snakemake reruns a job whose inputs have new names, so they must not change when the project moves."""
    return str(Path(file).relative_to(Path.cwd())) if Path(file).is_relative_to(Path.cwd()) else file
