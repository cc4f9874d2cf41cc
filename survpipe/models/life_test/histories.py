"""The stresses that each unit has been through, from its start-stop rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.result import ResultWarning
from survpipe.core.state import stored_as
from survpipe.formulas.design import Design
from survpipe.observations.data import RIGHT


@stored_as("stress_histories")
@dataclass(frozen=True, eq=False)
class Histories:
    """Steps at constant stress. A unit's steps lie together in order of time, from time 0."""

    row: IntArray
    """Each step's position in the data."""
    first: IntArray
    """Each unit's first step."""
    start: FloatArray
    lower: FloatArray
    upper: FloatArray
    """A step lasts to `lower` at least. The unit fails by a finite `upper`."""

    @classmethod
    def of(cls, design: Design) -> Self | None:
        """None if no unit's stress changes."""
        data = design.data
        if not data.links_rows or data.entry is None:
            return None
        row = np.lexsort((data.entry, data.codes("id")))
        opens = np.diff(data.codes("id")[row], prepend=-1) != 0
        if not np.diff(design.matrix[row], axis=0)[~opens[1:]].any():
            return None
        instead = "Give each failure one time or one interval."
        data.require(
            "life_test under changing stress", ("exact", "right", "left", "interval"), instead=instead
        )
        start, lower = np.maximum(data.entry[row], 0.0), np.maximum(data.lower[row], 0.0)

        data.refuse(
            row[(data.kind[row] != RIGHT) & ~np.append(opens[1:], True)],
            "a unit goes on after it has failed",
            "Give a repaired or replaced unit an `id` of its own, and start its times from 0.",
        )
        data.refuse(
            row[start != np.where(opens, 0.0, np.roll(lower, 1))],
            "a unit's stress is not known for all the time since 0, so neither is its exposure",
            "Add the missing steps. Time at rest does not count: take it off the clock.",
        )
        return cls(row, np.flatnonzero(opens), start, lower, data.upper[row])

    @property
    def last(self) -> IntArray:
        return np.append(self.first[1:], len(self.row)) - 1

    @property
    def unit(self) -> IntArray:
        return np.repeat(np.arange(len(self.first)), self.last - self.first + 1)

    @property
    def durations(self) -> FloatArray:
        """Of each step, up to the lower and the upper end of its unit's life."""
        return np.array([self.lower, np.where(self.upper < np.inf, self.upper, self.lower)]) - self.start


def unlinked_steps(design: Design) -> Iterator[ResultWarning]:
    """Rows with no `id` that mostly begin where rows at another stress were censored."""
    data = design.data
    if data.links_rows or data.entry is None or not (late := data.entry > 0).any():
        return
    level, censored = np.unique(design.matrix, axis=0, return_inverse=True)[1], data.kind == RIGHT
    ended = pd.Series(level[censored]).groupby(data.lower[censored]).agg(["min", "max"])
    before = ended.reindex(data.entry[late]).to_numpy(np.float64)
    if (np.abs(before - level[late, None]) > 0).any(axis=1).mean() > 0.5:
        yield ResultWarning(
            "unlinked_steps",
            "Rows begin where rows at another stress end, as the steps of a step-stress test do. They were "
            "fitted as separate units that had one stress all their lives, which gives a wrong law for such "
            "a test. Give the unit's column the role `id`.",
        )
