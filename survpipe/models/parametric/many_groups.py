"""Many groups fitted as a batch. Each gets the numbers that it would get alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.families import Family, LocationScale
from survpipe.families.distribution import Distribution
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.wald import Limits
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.sample import sample_of
from survpipe.models.parametric.figures import batch_of_curves, curve_times
from survpipe.models.parametric.fit import GroupFit, criteria_of
from survpipe.models.parametric.model import GroupLaw
from survpipe.models.parametric.positions import points_in_window, positions_by_group
from survpipe.nonparametric.sorting import order_of_codes
from survpipe.observations.data import REGION, RIGHT, Observations
from survpipe.observations.subsets.stacks import Stack, joined_by_name


def can_batch(data: Observations, family: Family, limits: Limits) -> bool:
    plain_rows = not (data.robust or data.links_rows or (data.kind == REGION).any())
    return plain_rows and isinstance(family, LocationScale) and limits.interval == "wald"


@dataclass(frozen=True, eq=False)
class ManyGroups:
    data: Observations
    group: IntArray
    """Each row's position among the `labels`."""
    labels: list[str]
    batches: list[GroupFit]
    """Together they hold every group."""
    fitted: IntArray
    """The groups that have an estimate, in order. The rest of this object is about those alone."""
    inference: Inference
    loglik: FloatArray

    @classmethod
    def fit(cls, data: Observations, family: Family, limits: Limits) -> Self:
        group, labels = data.labels("group")
        sample, sizes = sample_of(data, family), np.bincount(group)
        order, starts = order_of_codes(group, len(labels)), np.cumsum(sizes) - sizes
        # A batch is padded to its largest group, so it holds groups within a factor of two in size.
        batch_of = np.log2(sizes.max() / sizes).astype(np.int64)
        batches = []
        for batch in np.unique(batch_of):
            members = np.flatnonzero(batch_of == batch)
            place, last = np.arange(sizes[members].max()), sizes[members, None] - 1
            rows = order[starts[members, None] + np.minimum(place, last)]
            fit = fit_batch(family, sample.arranged(rows, place <= last))
            own = data.take(batch_of[group] == batch) if batch_of.any() else data
            batches.append(GroupFit(None, own, fit, Inference.of(fit, limits), {}))
        in_batches = np.argsort(np.argsort(batch_of, kind="stable"))
        fitted = np.flatnonzero(np.concatenate([each.fit.converged for each in batches])[in_batches])
        parts = [(b.fit.estimate, b.fit.covariance, b.inference.unit, b.fit.loglik) for b in batches]
        point, covariance, unit, loglik = (
            np.concatenate(part)[in_batches[fitted]] for part in zip(*parts, strict=True)
        )
        return cls(data, group, labels, batches, fitted, Inference(limits, point, covariance, unit), loglik)

    @property
    def family(self) -> Family:
        return self.batches[0].family

    def failed(self) -> Iterator[tuple[int, Observations]]:
        """Each group without an estimate, and its rows."""
        for position in np.setdiff1d(np.arange(len(self.labels)), self.fitted).tolist():
            yield position, self.data.take(self.group == position)

    def law(self, position: int) -> GroupLaw:
        """`position` counts the `fitted` groups."""
        whole, own = self.inference, slice(position, position + 1)
        inference = Inference(whole.limits, whole.point[own], whole.covariance[own], whole.unit[own])
        return GroupLaw(self.family, inference, float(self._span[1][position]), None)

    @cached_property
    def overview(self) -> dict[str, np.ndarray]:
        """The table `groups`."""
        units, events = (
            np.bincount(self.group, counts).astype(np.int64)[self.fitted]
            for counts in (self.data.count, self.data.count * (self.data.kind != RIGHT))
        )
        criteria = criteria_of(self.loglik, np.full(len(units), self.family.size), units)
        return {"n": units, "events": events, **criteria, "converged": np.ones(len(units), dtype=bool)}

    @quietly
    def tables(
        self, probabilities: Sequence[float], times: Sequence[float], details: bool
    ) -> dict[str, Stack]:
        laws, count = Laws(self.inference, self.family), len(self.fitted)
        terms = np.tile([term.name for term in self.family.terms], count)
        shares, quantiles = np.tile(probabilities, count), laws.quantiles(probabilities).columns("time")
        even = {
            "parameters": {"term": terms, **laws.terms().columns()},
            "quantiles": self._flagged({"probability": shares.astype(np.float64), **quantiles}),
        }
        if len(times):
            points = np.tile(np.array(times, np.float64), count)
            even["survival"] = self._flagged({"time": points, **laws.survival(times).columns("survival")})
        even["groups"] = self.overview
        if details:
            even["mean"] = laws.mean().columns("mean")
        found = {name: self._stack(self._spread(self.fitted, each), each) for name, each in even.items()}
        return found | ({"points": self._points(), "fitted": self._curves()} if details else {})

    def among(self, others: dict[str, pd.DataFrame], own: dict[str, Stack]) -> dict[str, pd.DataFrame]:
        """Its `own` tables, with the rows of the groups that `failed` in their places."""
        labels = pd.Index(self._texts)
        stacks = {name: Stack(labels.get_indexer(table["group"]), table) for name, table in others.items()}
        return {name: stack.table for name, stack in joined_by_name([own, stacks]).items()}

    def _spread(self, values: np.ndarray, columns: dict[str, Any]) -> np.ndarray:
        """Each group's value on each of its rows, in a table where all have as many."""
        return np.repeat(values, len(next(iter(columns.values()))) // len(values))

    def _flagged(self, columns: dict[str, Any]) -> dict[str, Any]:
        return columns | {"extrapolated": columns["time"] > self._spread(self._span[1], columns)}

    def _stack(self, owner: IntArray, columns: dict[str, Any]) -> Stack:
        return Stack(owner, pd.DataFrame({"group": self._texts.take(owner), **columns}, copy=False))

    @cached_property
    def _texts(self) -> Any:
        return pd.array(self.labels, dtype="str")

    def _extreme(self, choose: np.ufunc, values: FloatArray | None, start: float) -> FloatArray:
        """Over each group's rows. NaN is skipped."""
        found = np.full(len(self.labels), start if values is None else np.nan)
        if values is not None:
            choose.at(found, self.group, values)
        return found

    @cached_property
    def _span(self) -> tuple[FloatArray, FloatArray]:
        """As `time_span`."""
        floor = 0.0 if self.family.positive else -np.inf
        lower, upper = (
            np.where((ends > floor) & (ends < np.inf), ends, np.nan)
            for ends in (self.data.lower, self.data.upper)
        )
        first = self._extreme(np.fmin, np.fmin(lower, upper), np.inf)
        return first[self.fitted], self._extreme(np.fmax, np.fmax(lower, upper), -np.inf)[self.fitted]

    def _points(self) -> Stack:
        owner, (times, failed) = positions_by_group(self.data, self.group)
        kept = np.isin(owner, self.fitted)
        place, law = (
            np.searchsorted(self.fitted, owner[kept]),
            Distribution(self.family, self.inference.point),
        )
        start = self._extreme(np.fmin, self.data.entry, -np.inf)[self.fitted]
        end = self._extreme(np.fmax, self.data.truncated_after, np.inf)[self.fitted]
        window = law.cdf(start)[place], law.probability(start, end)[place]
        own = Distribution(self.family, law.theta[place])
        return self._stack(owner[kept], points_in_window((times[kept], failed[kept]), own, *window))

    def _curves(self) -> Stack:
        times = curve_times(self.family, *self._span)
        assert isinstance(self.family, LocationScale)
        columns = batch_of_curves(self.inference, self.family, times)
        distinct = (np.diff(times, prepend=-np.inf) > 0).ravel()
        rows = slice(None) if distinct.all() else distinct
        owner = self._spread(self.fitted, columns)[rows]
        return self._stack(owner, {name: values[rows] for name, values in columns.items()})
