"""Observations as bare arrays, for one problem or a batch of them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.state import stored_as
from survpipe.families import Family, LocationScale
from survpipe.families.cured import Cured
from survpipe.observations.data import REGION, Observations

_PER_ROW = ("lower", "upper", "weight", "entry", "truncated_after", "region")


@stored_as("sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """Lifetimes in (lower, upper], seen only inside (entry, truncated_after].

    Each array has the shape (n,), shared by all problems, or (b, n). A weight of 0 drops a row.
    """

    lower: FloatArray
    upper: FloatArray
    weight: FloatArray | None = None
    entry: FloatArray | None = None
    truncated_after: FloatArray | None = None
    region: IntArray | None = None
    """For a row in a union of intervals, its position in `pieces`; otherwise -1."""
    pieces: FloatArray | None = None
    """The ends of each union's intervals, with shape (unions, most pieces, 2), padded with NaN."""

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes((1, 1), *(array.shape for array in self._arrays().values()))

    @property
    def truncated(self) -> bool:
        return self.entry is not None or self.truncated_after is not None

    def take(self, problems: IntArray | slice | int, rows: slice = slice(None)) -> Self:
        taken: dict[str, Any] = {name: part(array, problems, rows) for name, array in self._arrays().items()}
        return replace(self, **taken)

    def arranged(self, rows: IntArray, kept: BoolArray) -> Self:
        """One problem's `rows`, of shape (b, n), as b problems. Those that are not `kept` only pad them."""
        taken: dict[str, Any] = {name: array[rows] for name, array in self._arrays().items()}
        if not kept.all():
            taken["weight"] = kept * taken.get("weight", 1.0)
        return replace(self, **taken)

    def shifted(self, by: FloatArray) -> Self:
        """The times less `by`, of shape (b, 1). Unions are shared, so they become their hulls."""
        times = {
            name: array - by for name, array in self._arrays().items() if name not in ("weight", "region")
        }
        return replace(self, region=None, pieces=None, **times)

    def merged(self) -> Self:
        """One problem's identical rows as a single row with their total weight."""
        columns = self._arrays()
        weight = pd.Series(columns.pop("weight", np.ones(len(self.lower))))
        totals = weight.groupby(list(columns.values()), sort=False).sum()
        distinct: dict[str, Any] = {
            name: totals.index.get_level_values(i).to_numpy() for i, name in enumerate(columns)
        }
        return replace(self, weight=totals.to_numpy(), **distinct)

    def prepared(self, family: Family) -> "Sample":
        """Two-dimensional, cut to the truncation window, and on the scale on which `family` works."""
        if isinstance(family, Cured):
            return self.prepared(family.uncured)

        def convert(times: Any) -> Any:
            if times is None:
                return None
            times = np.atleast_2d(np.asarray(times, dtype=np.float64))
            if isinstance(family, LocationScale) and family.log_time:
                return np.ascontiguousarray(family.transform(times))
            return np.where(times > 0, times, -np.inf) if family.positive else times.copy()

        lower, upper, entry, after = map(convert, (self.lower, self.upper, self.entry, self.truncated_after))
        if entry is not None:
            lower = np.where(lower == upper, lower, np.maximum(lower, entry))
        if after is not None:
            upper = np.minimum(upper, after)
        weight = None if self.weight is None else np.array(self.weight, dtype=np.float64, ndmin=2, order="C")
        region = None if self.region is None else np.atleast_2d(self.region)
        # Padding becomes an empty piece.
        pieces = None if self.pieces is None else convert(np.where(np.isnan(self.pieces), 0.0, self.pieces))
        return Sample(lower, upper, weight, entry, after, region, pieces)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(array) for name in _PER_ROW if (array := getattr(self, name)) is not None}


def part(array: np.ndarray, problems: IntArray | slice | int, rows: slice = slice(None)) -> np.ndarray:
    """Some problems and rows of an array whose last axis is the rows, and which problems may share."""
    array = array[..., rows]
    return array if array.ndim == 1 or len(array) == 1 else array[problems]


def sample_of(data: Observations, family: Family | None = None) -> Sample:
    """The arrays of `data`. Rows that are impossible under `family` are refused."""
    if family is not None:
        _refuse_impossible(data, family)
    region = pieces = None
    if (in_union := data.kind == REGION).any():
        codes, names = data.labels("region")
        region = np.where(in_union, codes, -1)
        pieces = np.full((len(names), max(len(data.regions[name]) for name in names), 2), np.nan)
        for position, name in enumerate(names):
            pieces[position, : len(data.regions[name])] = data.regions[name]
    weight = data.mass if data.has("count") or data.has("weight") else None
    return Sample(data.lower, data.upper, weight, data.entry, data.truncated_after, region, pieces)


def _refuse_impossible(data: Observations, family: Family) -> None:

    refuse = partial(data.refuse, limit=5)
    whole_line = "a family on the whole line (normal, logistic or gumbel)"
    if family.positive or family.discrete:
        problem = f"the {family.name} family cannot have an event before time 0"
        refuse(data.upper < 0, problem, f"Correct the time, or choose {whole_line}.")
    if family.positive and (data.upper == 0).any():
        times = np.concatenate([data.lower, data.upper])
        first = times[times > 0].min(initial=np.inf)
        example = f" ({first / 2:.3g} is half the least time above 0)" if np.isfinite(first) else ""
        refuse(
            data.upper == 0,
            f"the {family.name} family cannot have an event at time 0",
            f"Set the dataset's `zero_time` to the time that stands for it{example}, or choose {whole_line}.",
        )
    if family.discrete:
        refuse(
            (np.floor(data.upper) <= data.lower) & ~(data.exact & (data.upper == np.floor(data.upper))),
            f"the {family.name} family takes whole numbers only",
            "Choose a continuous family.",
        )
    if data.entry is not None or data.truncated_after is not None:
        start = data.lower if data.entry is None else np.maximum(data.lower, data.entry)
        end = data.upper if data.truncated_after is None else np.minimum(data.upper, data.truncated_after)
        refuse(
            np.where(data.exact, (start > end) | (family.discrete & (start == data.entry)), start >= end),
            "a lifetime lies outside the window in which it could be observed",
            "Correct its entry or truncated_after, or exclude the row.",
        )
