"""Right-censored lifetimes as plain arrays, which are cheaper to split and slice than a DataFrame."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, in_part
from survpipe.core.positions import rows_by_code
from survpipe.core.result import ResultWarning
from survpipe.observations.data import Observations
from survpipe.observations.record import Cost
from survpipe.observations.ties import just_before

CURVE_COST = Cost(2e-3, 1e-7)
# Sums of whole numbers are exact in floats up to one bit more.
_EXACT_BITS = 52


@dataclass(frozen=True)
class Lifetimes:
    """Each row is at risk during (entry, time], and stands for `count` subjects."""

    time: FloatArray
    event: BoolArray
    entry: FloatArray | None = None
    count: IntArray | None = None
    cluster: IntArray | None = None
    cause: IntArray | None = None
    """Like `cluster`, a code from 0."""
    weight: FloatArray | None = None
    subject: IntArray | None = None
    """A code from 0, where some subject has several rows."""

    @classmethod
    def of(cls, data: Observations) -> Self:
        late = data.entry is not None and data.entry.max() > origin_of(data)
        return cls(
            time=data.lower,
            event=data.exact,
            entry=data.entry if late else None,
            count=data.count.astype(np.int64) if data.has("count") else None,
            cluster=data.labels("cluster")[0] if data.has("cluster") else None,
            weight=data.weight,
            subject=data.codes("id") if data.has("id") and data.subjects < len(data) else None,
        )

    @property
    def copies(self) -> IntArray:
        return np.ones(len(self.time), np.int64) if self.count is None else self.count

    @property
    def robust(self) -> bool:
        return self.cluster is not None or self.weight is not None

    @property
    def subjects(self) -> int:
        if self.subject is not None:
            return len(np.unique(self.subject))
        return len(self.time) if self.count is None else int(self.count.sum())

    @property
    def censored_subjects(self) -> int:
        """Those whose last row ends in no event."""
        if self.subject is None:
            return int(np.count_nonzero(~self.event) if self.count is None else self.count @ ~self.event)
        latest_first = np.argsort(-self.time)
        last = latest_first[np.unique(self.subject[latest_first], return_index=True)[1]]
        return int(np.count_nonzero(~self.event[last]))

    @cached_property
    def grain(self) -> float:
        """The unit in which weights are whole numbers. It is a power of two, near 1e-16 of their total."""
        if self.weight is None:
            return 1.0
        return float(np.ldexp(1.0, np.frexp(self.weight @ self.copies)[1] - _EXACT_BITS))

    @cached_property
    def mass(self) -> IntArray:
        """Each row's count times its weight, in grains. Whole numbers leave nothing in an empty risk set."""
        if self.weight is None:
            return self.copies
        return np.maximum(np.rint(self.weight / self.grain * self.copies), 1).astype(np.int64)

    def take(self, rows: BoolArray | IntArray) -> Self:
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    def in_time_order(self) -> Self:
        """Work on each row's place in the risk sets is several times faster in this order."""
        return self.take(np.argsort(self.time))

    def by_group(self, data: Observations) -> Iterator[tuple[str | None, Self]]:
        """Split by the groups of `data`, whose rows these are."""
        if not data.has("group"):
            yield None, self
            return
        codes, names = data.labels("group")
        for name, rows in zip(names, rows_by_code(codes, len(names)), strict=True):
            yield name, self.take(rows)

    def surviving(self, start_time: float | None, group: str | None) -> Self:
        """The rows still under observation at `start_time`. An event at that very time counts, as in R."""
        if start_time is None:
            return self
        kept = self.time >= just_before(start_time)
        if not kept.any():
            raise InputError(
                f"start_time: nobody{in_group(group)} is observed at or after {start_time:g}; "
                f"the last time is {self.time.max():g}. Choose an earlier one."
            )
        return self.take(kept)


def subjects_from(data: Observations, start_time: float | None) -> int:
    """Those who are still observed at `start_time`. One who changes group counts once."""
    return data.subjects if start_time is None else data.subjects_among(data.lower >= just_before(start_time))


def origin_of(data: Observations) -> float:
    """Where curves start: at 0, or at the first time if that is negative."""
    first = data.lower.min()
    if first == -np.inf:
        first = np.where(np.isfinite(data.lower), data.lower, data.upper).min()
    if data.entry is not None:
        first = data.entry.min(where=np.isfinite(data.entry), initial=first)
    return min(0.0, float(first))


def in_group(group: str | None) -> str:
    return in_part("group", group)


def cluster_ignored(data: Observations, what: str, instead: str, caveat: str = "") -> list[ResultWarning]:
    if not data.has("cluster"):
        return []
    message = (
        f"{what} treats rows as independent, although they come in clusters "
        f"({data.roles.get('cluster', 'cluster')}). For robust errors use `{instead}`{caveat}."
    )
    return [ResultWarning("cluster_ignored", message)]
