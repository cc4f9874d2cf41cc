"""Drawing whole subjects or clusters with replacement, within strata."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, counted
from survpipe.observations.data import Observations, place_of

# Resamples of m units have (m - 1) / m of the variance that they should.
_FEWEST = 5
_SHARE_IN_SMALL_STRATA = 0.1


@dataclass(frozen=True)
class Resampler:
    data: Observations
    by: str
    """The role whose labels are drawn, or `row`."""
    unit: IntArray
    size: IntArray
    """How many subjects each unit stands for. Only a counted row has more than one."""
    within: list[str]
    stratum: IntArray
    """Each unit's."""
    nested: list[str]
    """The roles whose labels lie inside units, so that each copy of a unit needs its own."""

    @classmethod
    def of(cls, data: Observations) -> Self:
        by = next(filter(data.has, ("cluster", "id")), "row")
        if by == "row":
            labels = data.line if data.links_rows else np.arange(len(data))
        elif ((labels := data.codes(by)) < 0).any():
            raise InputError(
                f"{data.account.source}: the bootstrap needs every row's {by} ({data.roles[by]})."
            )
        _, first, unit = np.unique(labels, return_index=True, return_inverse=True)
        size = data.count[first].astype(np.int64) if by == "row" else np.ones(len(first), np.int64)
        nested = [role for role in ("cluster", "id") if data.has(role) and by != "row"]
        if data.has("strata") and by != "row" and _is_constant(unit, data.codes("strata") + 1):
            nested.append("strata")
        within, stratum = [], np.zeros(len(first), np.int64)
        for role in filter(data.has, ("group", "strata")):
            if role not in nested and _is_constant(codes := data.codes(role) + 1, unit):
                within.append(role)
                stratum = np.unique(stratum * (codes.max() + 1) + codes[first], return_inverse=True)[1]
        resampler = cls(data, by, unit, size, within, stratum, nested)
        resampler._require_enough()
        return resampler

    def draw(self, rng: np.random.Generator) -> Observations:
        data, copies = self.data, self._copies(rng)[self.unit]
        if self.by == "row" and data.has("count"):
            return replace(data, frame=data.frame.assign(count=copies)).take(copies > 0)
        rows = np.arange(len(data)).repeat(copies)
        drawn, copy = data.take(rows), np.arange(len(rows)) - np.searchsorted(rows, rows)
        fresh = {}
        for role in self.nested:
            codes, labels = pd.factorize(drawn.codes(role) * copies.max() + copy)
            fresh[place_of(role)] = pd.Categorical.from_codes(codes, labels.astype(str))
        return replace(drawn, frame=drawn.frame.assign(**fresh)) if fresh else drawn

    def _copies(self, rng: np.random.Generator) -> IntArray:
        copies = np.empty_like(self.size)
        for units in pd.Series(self.stratum).groupby(self.stratum).indices.values():
            total = self.size[units].sum()
            copies[units] = rng.multinomial(total, self.size[units] / total)
        return copies

    def _require_enough(self) -> None:
        data, sizes = self.data, np.bincount(self.stratum, self.size)
        noun = "cluster" if self.by == "cluster" else "subject"
        if sizes.sum() < _FEWEST:
            raise InputError(f"{data.account.source}: {counted(sizes.sum(), noun)} cannot be bootstrapped.")
        if sizes[sizes < _FEWEST].sum() > _SHARE_IN_SMALL_STRATA * sizes.sum():
            raise InputError(
                f"{data.account.source}: the bootstrap resamples within "
                f"{' and '.join(data.roles[role] for role in self.within)}, where many levels have under "
                f"{_FEWEST} {noun}s, so its limits would be too narrow. Merge levels; or to draw matched "
                "sets whole, give their column as `cluster` too."
            )


def _is_constant(values: IntArray, within: IntArray) -> bool:
    some = np.zeros(within.max() + 1, np.int64)
    some[within] = values
    return bool((some[within] == values).all())
