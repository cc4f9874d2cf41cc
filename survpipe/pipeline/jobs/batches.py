"""Cutting a scenario's replicates into batches, around the ones that are already stored."""

import re
from collections import defaultdict
from pathlib import Path

Span = tuple[int, int]

BATCH_FILE = re.compile(r"([0-9a-f]{16})-(\d+)-(\d+)\.parquet")


def stored_spans(*folders: Path) -> dict[str, list[Span]]:
    """The replicates in each stored batch, by the key of its scenario."""
    spans = defaultdict(list)
    for folder in folders:
        for match in filter(None, (BATCH_FILE.fullmatch(path.name) for path in folder.glob("*.parquet"))):
            spans[match[1]].append((int(match[2]), int(match[3])))
    return spans


def cover(replicates: int, size: int, stored: list[Span], first: int = 0) -> list[Span]:
    """Spans that hold each replicate once: the stored ones that fit, and new ones of at most `size`."""
    spans: list[Span] = []
    reached = first

    def fill(stop: int) -> None:
        spans.extend((start, min(start + size, stop)) for start in range(reached, stop, size))

    for start, stop in sorted(stored, key=lambda span: (span[0], -span[1])):
        if reached <= start < stop <= replicates:
            fill(start)
            spans.append((start, stop))
            reached = stop
    fill(replicates)
    return spans
