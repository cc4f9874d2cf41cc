"""Effects that differ by period of follow-up.

Rows are cut at the breaks, and a term with breaks gets its columns once for each of its periods. No risk set
spans two periods, so each period of a stratum is laid out as a stratum of its own. It is then centred on its
own too, which keeps the digits of a covariate far from zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.state import stored_as
from survpipe.formulas.design import Design
from survpipe.formulas.terms import find_term
from survpipe.observations.ties import just_after

MOST_BREAKS = 50
# Cutting multiplies both the rows and the columns. This many numbers take 4 GB.
_MOST_NUMBERS = 500_000_000

Breaks = Mapping[str, Sequence[float]]


def breaks_by_term(formula: str, periods: Breaks) -> Breaks:
    """The option, with each term under the formula's own name for it."""
    breaks: dict[str, Sequence[float]] = {}
    for name, own in periods.items():
        if (term := find_term(formula, name, "periods")) in breaks:
            raise InputError(f"periods: the term {term} is named twice. Give all its breaks in one list.")
        breaks[term] = own
    return breaks


@stored_as("cox_periods")
@dataclass(frozen=True, eq=False)
class Periods:
    """Coefficient k is that of the formula's column `source[k]`, for times in (start[k], end[k]]."""

    source: IntArray
    start: FloatArray
    end: FloatArray

    @classmethod
    def of(cls, design: Design, breaks: Breaks) -> Self:
        coefficients = [
            (column, start, end)
            for term, columns in design.terms.items()
            for column in columns
            for start, end in pairwise([-np.inf, *breaks.get(term, ()), np.inf])
        ]
        return cls(*map(np.array, zip(*coefficients, strict=True)))

    @property
    def ends(self) -> FloatArray:
        """Of the periods between the breaks of all terms together. The last is infinite."""
        return np.unique(self.end)

    @property
    def varying(self) -> BoolArray:
        return np.isfinite(self.start) | np.isfinite(self.end)

    @property
    def active(self) -> BoolArray:
        """For each period, the coefficients that hold in it."""
        return (self.start < self.ends[:, None]) & (self.ends[:, None] <= self.end)

    def at(self, times: FloatArray) -> IntArray:
        """The period of each time. A break is the last moment of the earlier one."""
        return np.searchsorted(just_after(self.ends[:-1]), times)

    def cut(self, entry: FloatArray | None, time: FloatArray) -> tuple[IntArray, IntArray]:
        """A piece for each row in each period in which it is at risk: its row, and its period."""
        last = self.at(time)
        first = 0 if entry is None else np.minimum(np.searchsorted(self.ends, entry, "right"), last)
        pieces = last - first + 1
        if pieces.sum() * len(self.source) > _MOST_NUMBERS:
            raise InputError(
                f"periods: the breaks make {pieces.sum():,} pieces of rows with {len(self.source):,} columns "
                "each, which is too many to hold. Give fewer breaks, or fewer terms."
            )
        row = np.repeat(np.arange(len(time)), pieces)
        return row, np.arange(len(row)) + (last + 1 - np.cumsum(pieces))[row]

    def name(self, coefficient: int) -> str:
        start, end = self.start[coefficient], self.end[coefficient]
        if start == -np.inf:
            return f"up to {end:.15g}"
        return f"after {start:.15g}" if end == np.inf else f"{start:.15g} to {end:.15g}"

    def widen(self, design: Design) -> Design:
        """With the names and positions of the coefficients. Its recipe still makes the formula's columns."""
        columns = [design.columns[column] for column in self.source]
        for k in np.flatnonzero(self.varying).tolist():
            columns[k] += f" (time {self.name(k)})"
        terms = {
            term: np.flatnonzero(np.isin(self.source, own)).tolist() for term, own in design.terms.items()
        }
        return replace(design, columns=columns, terms=terms)
