"""The table of estimates: one row per scenario, replicate, analysis, population and term."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.estimates import EVERYONE, NUMBERS, Term

NO_TERM: Term = (EVERYONE, "none")
"""Stands for the terms of an analysis that has never succeeded."""

NO_ESTIMATE = "The estimate does not exist in this replicate."

SCHEMA = pa.schema(
    [
        ("scenario", pa.string()),
        ("replicate", pa.int64()),
        ("analysis", pa.string()),
        ("population", pa.string()),
        ("term", pa.string()),
        *((name, pa.float64()) for name in NUMBERS),
        ("failed", pa.bool_()),
        ("warnings", pa.string()),
        ("error", pa.string()),
        ("censored_share", pa.float64()),
    ]
)


def has_estimate(numbers: FloatArray) -> BoolArray:
    """Whether there is an estimate or, for a test, a p-value. NUMBERS are on the last axis."""
    return np.isfinite(numbers[..., 0]) | (np.isnan(numbers[..., 0]) & np.isfinite(numbers[..., -1]))


class Verdict(NamedTuple):
    """What went wrong with one estimate, if anything."""

    warnings: str = ""
    """The codes of its warnings, joined by commas."""
    error: str = ""
    """Why it failed."""


class Rows(NamedTuple):
    """Estimates of one analysis. Text is kept once, and each row has its position."""

    replicate: IntArray
    numbers: FloatArray
    """One column for each of NUMBERS."""
    term: IntArray
    terms: Sequence[Term]
    verdict: IntArray
    verdicts: Sequence[Verdict]
    further: Mapping[str, np.ndarray] = MappingProxyType({})
    """The columns that only a trial has."""

    @property
    def failed(self) -> BoolArray:
        return np.array([bool(verdict.error) for verdict in self.verdicts], bool)[self.verdict]

    def take(self, kept: BoolArray) -> "Rows":
        arrays = {name: getattr(self, name)[kept] for name in ("replicate", "numbers", "term", "verdict")}
        return self._replace(**arrays)

    def table(self, scenario: str, analysis: str, censored_share: FloatArray) -> pa.Table:
        def text(values: Sequence[str], positions: IntArray) -> pa.Array:
            return pa.array(values, pa.string()).take(positions)

        failed = self.failed
        columns = [
            pa.repeat(scenario, len(failed)),
            self.replicate,
            pa.repeat(analysis, len(failed)),
            text([population for population, _ in self.terms], self.term),
            text([name for _, name in self.terms], self.term),
            *np.ascontiguousarray(self.numbers.T),
            failed,
            text([verdict.warnings for verdict in self.verdicts], self.verdict),
            text([verdict.error for verdict in self.verdicts], self.verdict),
            censored_share,
        ]
        return pa.table([*columns, *self.further.values()], names=[*SCHEMA.names, *self.further])
