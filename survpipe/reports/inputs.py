"""What the pipeline hands to a report, and what it gets back."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from survpipe.core.result import Result


@dataclass(frozen=True)
class StoredAnalysis:
    """An analysis as it was read back from disk: a `result`, or the `error` that stopped it."""

    name: str
    method: str
    result: Result | None = None
    error: str | None = None
    provenance: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Page:
    """A report, the files that go beside it by relative path, and its entry for the index.

    `files` are the figures and the documents in other formats.
    `tables` are for `write_csv`, since their text may be too large to hold.

    `digest` has `title`, `subtitle`, `findings` (analysis, text, flagged), `warnings` (analysis, code,
    message) and `failures` (analysis, error). `analysis` is None where the data itself is meant. A
    failure to show a result, which is no fault of the input, also has `"rendering": True`.
    """

    html: str
    files: dict[str, bytes]
    digest: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(compare=False)
    remarks: list[str] = field(default_factory=list)
    """For the sender, not the reader: settings that had no effect."""
