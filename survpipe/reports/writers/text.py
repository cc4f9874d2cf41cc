"""Rules of typesetting that the writers share."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from survpipe.reports.blocks import Table

NO_BREAK = "\N{NO-BREAK SPACE}"
LIMITS = re.compile(r"\([^()]{1,24}\)$")
FLAGGED_GROUND = "FFF6E3"
"""The colour behind a row that a warning concerns."""


def unbroken(text: str) -> str:
    """No line break inside 'p = 0.02' or '95% CI'."""
    return re.sub(r" [=<>] |% CI", lambda match: match[0].replace(" ", NO_BREAK), text)


def printable(text: str) -> str:
    """Without the control characters that XML cannot hold."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def without_backticks(text: str) -> str:
    """In a warning, an error or a note, they mark the names of options."""
    return re.sub(r"`([^`\n]+)`", r"\1", text)


def without_repeats(table: "Table") -> Iterator[list[str]]:
    """The rows, in which only the first of a group has the group's name."""
    for above, row in zip([[], *table.rows], table.rows, strict=False):
        yield [
            "" if column < table.labels - 1 and row[: column + 1] == above[: column + 1] else cell
            for column, cell in enumerate(row)
        ]
