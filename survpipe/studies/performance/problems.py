"""Counting why fits failed, and which warnings the others came with."""

import re
from dataclasses import dataclass

import pyarrow as pa

FAILED, FLAGGED = "failed", "flagged"

_KINDS_OF_FAILURE = 10
_NUMBER = re.compile(r"-?\d[\d.e+-]*")


@dataclass
class Problem:
    kind: str
    problem: str
    """The first such error, or the warning's code."""
    example: int
    replicates: int = 0
    last: int = -1


class Problems:
    """The problems of one scenario, in bounded memory."""

    def __init__(self) -> None:
        self._found: dict[str, dict[tuple[str, str], Problem]] = {}

    def add(self, rows: pa.Table) -> None:
        """Take rows of estimates that have an error or a warning, in order of replicate."""
        columns = ["analysis", "replicate", "warnings", "error"]
        distinct = rows.select(columns).to_pandas().drop_duplicates()
        for analysis, replicate, warnings, error in zip(
            *(distinct[name].tolist() for name in columns), strict=True
        ):
            found = self._found.setdefault(analysis, {})
            for kind, text in (
                [(FAILED, error)] if error else [(FLAGGED, code) for code in warnings.split(",")]
            ):
                # Messages differ in their lines and values. Without those they fall into a few kinds.
                key = kind, _NUMBER.sub("#", text)
                if key not in found and (kind == FLAGGED or len(found) < _KINDS_OF_FAILURE):
                    found[key] = Problem(kind, text, replicate)
                if key in found and found[key].last != replicate:
                    found[key].replicates += 1
                    found[key].last = replicate

    def of(self, analysis: str) -> list[Problem]:
        """The commonest first."""
        return sorted(self._found.get(analysis, {}).values(), key=lambda problem: -problem.replicates)

    def commonest_failure(self, analysis: str) -> Problem | None:
        return next((problem for problem in self.of(analysis) if problem.kind == FAILED), None)
