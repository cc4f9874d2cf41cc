"""The units that may still fail, and the number of them that a fit expects to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.fits.model import Model
from survpipe.observations.data import RIGHT, Observations


@dataclass(frozen=True)
class Fleet:
    """Units that are alike share a row, so a forecast costs what the distinct ages do."""

    rows: pd.DataFrame
    age: FloatArray
    """It is negative for units that are yet to enter service."""
    start: FloatArray
    """The age that they are known to reach."""
    end: FloatArray
    """The age beyond which a failure does not count."""
    count: FloatArray
    group: IntArray

    @classmethod
    def of(
        cls, data: Observations, columns: Sequence[str], end: FloatArray, new_units: Mapping[float, int]
    ) -> Self:
        """`new_units` go with no `columns`, and with one `end` for all. They are in no group."""
        running = (data.kind == RIGHT) & (data.outcomes > 0) & (data.lower < end)
        group = data.labels("group")[0] if data.has("group") else np.zeros(len(data), np.int64)
        rows = data.source.loc[running, list(columns)]
        keys = [data.lower[running], end[running], group[running], *(rows[name] for name in columns)]
        alike = rows.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
        first, new = np.unique(alike, return_index=True)[1], np.ones(len(new_units))
        age = data.lower[running][first]
        return cls(
            rows.iloc[first].reset_index(drop=True).reindex(range(len(first) + len(new))),
            np.r_[age, -np.array(list(new_units), float)],
            np.r_[age, 0 * new],
            np.r_[end[running][first], end[0] * new],
            np.r_[np.bincount(alike, data.count[running]), list(new_units.values())],
            np.r_[group[running][first], -new].astype(np.int64),
        )

    @quietly
    def expected(self, model: Model, times: FloatArray, parts: FloatArray) -> FloatArray:
        """The expected failures, their standard error, and the units that they can come from.

        The shape is (3, 2, parts, times). The second axis is up to each time, then since the time before.
        `parts` marks the rows of each sum.
        """
        found, size = np.zeros((3, 2, len(parts), len(times))), len(self.rows)
        if not size:
            return found
        tripled = self.rows.iloc[np.tile(np.arange(size), 3)].reset_index(drop=True)
        hazard_now, counts = model.cumulative_hazard(self.rows, self.start), parts * self.count
        before, alive_before = self.start, np.zeros(size)
        for position, time in enumerate(times):
            after = np.clip(self.age + time, self.start, self.end)
            # The log of the chance of lasting so long, for a unit that runs now.
            alive = np.minimum(hazard_now - model.cumulative_hazard(self.rows, after), 0.0)
            chances = np.array([-np.expm1(alive), -np.exp(alive_before) * np.expm1(alive - alive_before)])
            chances[1, alive_before == -np.inf] = 0.0
            # Each chance is a ratio of survivals. These are its slopes in the three that it depends on.
            ones, zeros = np.ones(size), np.zeros(size)
            slopes = np.array([[1 - chances[0], zeros, -ones], [-chances[1], ones, -ones]]) * np.exp(
                hazard_now
            )
            exposed = np.array([after > self.start, after > before])
            weights = ((slopes * exposed[:, None])[:, None] * counts[:, None]).reshape(2 * len(parts), -1)
            covariance = model.survival_sums(tripled, np.r_[self.start, before, after], weights)[1]
            found[0, ..., position] = chances @ counts.T
            found[1, ..., position] = np.sqrt(np.maximum(np.diagonal(covariance), 0.0)).reshape(2, -1)
            found[2, ..., position] = exposed @ counts.T
            before, alive_before = after, alive
        return found
