"""What each job read and wrote, and how it went.

Snakemake keeps such records too, but they lie outside the results, name only a rule's declared outputs, and
trust dates. Receipts move with the results, and go by content.
"""

from dataclasses import dataclass, field
from typing import Any

from survpipe.pipeline.storage.files import read_state, write_state
from survpipe.pipeline.storage.layout import JobName, Layout


@dataclass
class Receipt:
    key: str | None = None
    """The key of the job's task. None while the job is unfinished."""
    files: dict[str, str | None] = field(default_factory=dict)
    """The hash of each file that the job wrote, by its path in the results."""
    inputs: dict[str, str | None] = field(default_factory=dict)
    """Likewise, of each stored file that it read."""
    data: list[str | None] = field(default_factory=list)
    """The hashes of the user's data files."""
    failures: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[dict[str, str]] = field(default_factory=list)
    digest: dict[str, Any] | None = None
    """What the index says of a page."""


def read_receipt(layout: Layout, job: JobName) -> Receipt:
    try:
        receipt = Receipt(**read_state(layout.receipt(*job)))
    except TypeError:
        return Receipt()
    # Version 0.1 kept a list of names, with no hashes.
    files = receipt.files if isinstance(receipt.files, dict) else dict.fromkeys(receipt.files)
    receipt.files = {name: digest for name, digest in files.items() if _lies_inside(name)}
    return receipt


def write_receipt(layout: Layout, job: JobName, receipt: Receipt) -> None:
    write_state(layout.receipt(*job), vars(receipt))


def _lies_inside(name: str) -> bool:
    return not {"", ".."} & set(name.split("/"))
