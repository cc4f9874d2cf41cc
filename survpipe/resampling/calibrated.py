"""The draws behind `interval: calibrated`: made from a fit, censored as its rows were, fitted together."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.fits.model import Draws, draw_within
from survpipe.inference.calibration import Calibration
from survpipe.inference.inference import Inference
from survpipe.inference.ratios import Refits
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample
from survpipe.observations.data import Observations
from survpipe.resampling.censoring import Censoring, cells_of

_LIFETIMES_AT_ONCE = 500_000
# Beyond this many values the draws are made afresh for each table, and not kept.
_KEPT_VALUES = 20_000_000
_MOST_LIFETIMES = 1_000_000_000
_WORTH_MERGING = 0.7


class Batch(NamedTuple):
    """c data sets of n rows. A row may stand for several subjects, or with a weight of 0 for none."""

    parent: IntArray
    """The problem that each was drawn from."""
    sample: Sample
    row: IntArray
    """The parent's row whose covariates each row has, with shape (c or 1, n)."""
    population: IntArray | None
    """-1 where a row does not show it."""

    def take(self, values: FloatArray, own: bool) -> FloatArray:
        """From a value for each of the parents' rows, with a first axis of problems if each has its `own`."""
        return values[self.parent[:, None], self.row] if own else values[self.row]


@dataclass(frozen=True, eq=False)
class Redrawn(Calibration):
    """A model says how to draw and how to refit. It is stored without the draws, which its seeds repeat."""

    fit: Fit[Any]
    censoring: list[Censoring]
    seeds: list[int]
    """Like `censoring`, one for each problem."""
    draws: int
    labels_causes: ClassVar[bool] = False
    """Whether the population of a draw is its cause of failure."""

    @abstractmethod
    def lifetimes(self, problem: int, rng: np.random.Generator, size: int) -> Draws:
        """For each subject of the problem's `censoring`, inside its window."""

    @abstractmethod
    def refit(self, batch: Batch) -> Fit[Any]:
        """With the parameters of `fit`. A data set that has no maximum has no log-likelihood."""

    def at(self, parameters: FloatArray) -> Self:
        return replace(self, fit=replace(self.fit, estimate=parameters, stopped_at=parameters))

    def refits(self) -> Iterable[Refits]:
        return self._first_pass[1] or (part for part, _ in self._drawn())

    @property
    def rule(self) -> str:
        return self.censoring[0].rule

    @property
    def fitted(self) -> IntArray:
        return self._first_pass[0]

    @cached_property
    def _first_pass(self) -> tuple[IntArray, list[Refits]]:
        kept: list[Refits] = []
        fitted, values = np.zeros(len(self.seeds), dtype=np.int64), 0
        for part, rows in self._drawn():
            fitted += np.isfinite(part.fit.loglik).reshape(len(fitted), -1).sum(axis=1)
            values += part.fit.estimate.size * rows
            kept = [*kept, part] if values <= _KEPT_VALUES else []
        return fitted, kept

    def _drawn(self) -> Iterator[tuple[Refits, int]]:
        """Each part, and the rows in one of its data sets."""
        streams = list(map(np.random.default_rng, self.seeds))
        together = max(_LIFETIMES_AT_ONCE // len(self.censoring[0].rows), 1)
        for first in range(0, self.draws, together):
            batch = self._batch(streams, min(together, self.draws - first))
            yield Refits(self.fit, batch.parent, self.refit(batch)), batch.sample.shape[1]

    @quietly
    def _batch(self, streams: Sequence[np.random.Generator], size: int) -> Batch:
        seen, labels = [], []
        for problem, (censoring, rng) in enumerate(zip(self.censoring, streams, strict=True)):
            draws = self.lifetimes(problem, rng, size)
            seen.append(censoring.apply(draws.time, rng))
            if draws.population is not None:
                labels.append(censoring.shown(draws.population, *seen[-1], rng, self.labels_causes))
        lower, upper = np.concatenate(seen, axis=1)
        parent, rows = np.arange(len(streams)).repeat(size), self.censoring[0].rows
        batch = Batch(parent, Sample(lower, upper), rows[None], np.concatenate(labels) if labels else None)
        if len(self.censoring) == 1 or all(
            each.cell is None and not each.sample.truncated for each in self.censoring
        ):
            own = self.censoring[0]
            alike = cells_of(own.cell, own.sample.entry, own.sample.truncated_after)
            batch = merged(batch, 0 * rows if alike is None else alike[rows])
        windows: dict[str, Any] = {
            name: batch.take(np.array([getattr(each.sample, name) for each in self.censoring]), own=True)
            for name in ("entry", "truncated_after")
            if getattr(self.censoring[0].sample, name) is not None
        }
        return batch._replace(sample=replace(batch.sample, **windows))


@stored_as("redrawn_lifetimes")
@dataclass(frozen=True, eq=False)
class RedrawnLifetimes(Redrawn):
    """For any fit that `fit_batch` made."""

    fit: Fit[Likelihood]

    def lifetimes(self, problem: int, rng: np.random.Generator, size: int) -> Draws:
        likelihood, censoring = self.fit.likelihood, self.censoring[problem]
        theta = likelihood.row_parameters(self.fit.stopped_at[problem], problem)
        uniforms = rng.random((size, len(censoring.rows)))
        theta = theta[censoring.rows] if len(theta) > 1 else theta
        return Draws(draw_within(likelihood.family, theta, censoring.window, uniforms))

    def refit(self, batch: Batch) -> Fit[Likelihood]:
        own, truth = self.fit.likelihood, self.fit.stopped_at[batch.parent]
        designs = {0: own.covariates, **own.other_covariates}
        columns = {k: batch.take(x, x.ndim == 3) for k, x in designs.items() if x is not None and x.size}
        offset = own.offset
        if offset is not None:
            offset = batch.take(offset, True) if len(offset) > 1 else batch.take(offset[0], False)
        fixed = {int(position): truth[:, position] for position in np.flatnonzero(~self.fit.free)}
        # A parameter that has run off in the parent would start on a plateau.
        start = self.fit.estimate[batch.parent]
        return fit_batch(own.family, batch.sample, columns.pop(0, None), offset, fixed, start, columns)


def calibrated(
    inference: Inference,
    data: Observations,
    censoring_time: float | str | None = None,
    kind: Callable[..., Redrawn] = RedrawnLifetimes,
    covariates: Sequence[FloatArray | None] = (),
) -> Inference:
    """`inference`, ready for calibrated limits if those are its kind. Its fit is of the rows of `data`.

    `covariates` are those of a likelihood that `fit_batch` did not make.
    """
    limits, fit = inference.limits, inference.fit
    if limits.interval != "calibrated" or fit is None:
        return inference
    if isinstance(own := fit.likelihood, Likelihood):
        offset = None if own.offset is None else own.offset[0]
        covariates = [own.covariates, offset, *own.other_covariates.values()]
    censoring = Censoring.of(data, cells_of(*covariates), censoring_time)
    if data.subjects * limits.draws > _MOST_LIFETIMES:
        raise InputError(
            f"`interval: calibrated` draws up to {_MOST_LIFETIMES:,} lifetimes, and {limits.draws:,} draws "
            f"of {data.subjects:,} subjects are more. Lower `draws`, or use `interval: profile`."
        )
    if not np.isfinite(fit.loglik[0]):
        return inference
    return replace(inference, calibration=kind(fit, [censoring], [limits.seed], limits.draws))


def merged(batch: Batch, alike: IntArray) -> Batch:
    """Each data set's identical rows as one, where that saves much. Subjects that are `alike` may merge."""
    lower, upper, population = batch.sample.lower, batch.sample.upper, batch.population
    keys: list[np.ndarray] = [lower, upper, np.broadcast_to(alike, lower.shape)]
    keys += [] if population is None else [population]

    def runs(draws: slice) -> tuple[IntArray, np.ndarray]:
        order = np.lexsort([key[draws] for key in keys])
        first = np.zeros(order.shape, dtype=bool)
        for key in keys:
            ordered = np.take_along_axis(key[draws], order, axis=1)
            first[:, 1:] |= ordered[:, 1:] != ordered[:, :-1]
        first[:, 0] = True
        return order, first

    if runs(slice(5))[1].mean() > _WORTH_MERGING:
        return batch
    order, first = runs(slice(None))
    draw, start = np.nonzero(first)
    place = np.arange(len(draw)) - np.searchsorted(draw, draw)
    subject, weight = np.tile(order[:, :1], place.max() + 1), np.zeros((len(order), place.max() + 1))
    subject[draw, place] = order[draw, start]
    weight[draw, place] = np.diff(np.flatnonzero(first), append=first.size)
    lower, upper, _, *shown = (np.take_along_axis(key, subject, axis=1) for key in keys)
    return Batch(batch.parent, Sample(lower, upper, weight), batch.row[0, subject], next(iter(shown), None))
