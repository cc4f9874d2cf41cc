"""A mixture as bare arrays: each population's own rows, and the regions that hold the unlabelled rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import lgamma
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import special

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.families import Family, LocationScale
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.lvpla.transport import IMPOSSIBLE

WIDTH = 3
"""A population's parameters are in the solver's order: the location, its q slopes, and the family's others.
They are padded with zeros to the length WIDTH + q, so that populations of any families share an array."""

_CELLS_AT_ONCE = 1_000_000
# The work of a fit, in evaluations of its rows. Families outside location-scale use finite differences.
_ANALYTIC_FIT, _DIFFERENCED_FIT, _FIT_OVERHEAD = 10, 500, 400


class Fits(NamedTuple):
    """b fits of single populations. One that has no estimate has the log-likelihood -inf."""

    theta: FloatArray
    covariance: FloatArray
    loglik: FloatArray

    def take(self, which: Any) -> "Fits":
        return Fits(self.theta[which], self.covariance[which], self.loglik[which])

    def scale(self, sizes: FloatArray) -> FloatArray:
        """A large change in each parameter: its standard error if there were one row, and not `sizes`."""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2) * sizes[:, None])


@stored_as("mixture_rows")
@dataclass(frozen=True, eq=False, kw_only=True)
class CovariateRows(Sample):
    """One sample with standardised columns: (n, q) for the location, and (n, m) for the membership."""

    covariates: FloatArray
    membership: FloatArray


@stored_as("mixture_problem")
@dataclass(frozen=True, eq=False)
class Problem:
    """k populations and the g distinct regions of the unlabelled rows, in order of time.

    Rows with different covariates are in different regions. Under PLA a region may be an exact time.
    An assignment is an array of shape (k, g): how many rows of each region go to each population.
    """

    families: tuple[Family, ...]
    labelled: tuple[Sample, ...]
    regions: Sample
    region_of: IntArray
    """The region of each unlabelled row, in the order given."""
    log_proportions: FloatArray
    """What each row adds to the objective for the population it is in; 0 as published."""

    @classmethod
    def of(cls, families: Sequence[Family], sample: Sample, population: IntArray) -> Self:
        """From rows of shape (n,) and each one's population, which is -1 where it is unknown."""
        if sample.weight is None:
            sample = replace(sample, weight=np.ones(len(population)))
        labelled = tuple(rows_of(sample, population == i) for i in range(len(families)))
        rows = rows_of(sample, population < 0)
        keys: list[np.ndarray] = [rows.upper, rows.lower, position_in_time(rows)]
        keys = keys if rows.region is None else [rows.region, *keys]
        keys = [*membership_of(rows).T, *covariates_of(rows).T, *keys]
        order = np.lexsort(keys)
        first = np.ones(len(order), dtype=bool)
        first[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
        region_of = np.empty(len(order), dtype=np.int64)
        region_of[order] = np.cumsum(first) - 1
        weight = np.bincount(region_of, rows.weight).astype(np.float64)
        regions = replace(rows_of(rows, order[first]), weight=weight)
        return cls(tuple(families), labelled, regions, region_of, np.zeros(len(families)))

    @property
    def k(self) -> int:
        return len(self.families)

    @property
    def slopes(self) -> int:
        """Of each population's location."""
        return covariates_of(self.regions).shape[1]

    @property
    def width(self) -> int:
        """Of one population's padded parameters."""
        return WIDTH + self.slopes

    @cached_property
    def weight(self) -> FloatArray:
        return weight_of(self.regions)

    @cached_property
    def unlabelled(self) -> int:
        return int(self.weight.sum())

    @cached_property
    def labelled_sizes(self) -> FloatArray:
        return np.array([weight_of(rows).sum() for rows in self.labelled])

    @cached_property
    def constant(self) -> float:
        """The part of the objective that depends on neither the assignment nor the parameters."""
        return lgamma(self.unlabelled + 1) + float(self.labelled_sizes @ self.log_proportions)

    @cached_property
    def concave(self) -> bool:
        """Whether every fit has a single local maximum, whatever the assignment."""
        return self.regions.region is None and all(
            isinstance(family, LocationScale) and rows.region is None
            for family, rows in zip(self.families, self.labelled, strict=True)
        )

    @cached_property
    def fit_work(self) -> int:
        analytic = all(isinstance(family, LocationScale) for family in self.families)
        by_rows = self._table.shape[1] * (_ANALYTIC_FIT if analytic else _DIFFERENCED_FIT)
        return (by_rows * (4 + self.slopes) + _FIT_OVERHEAD * (2 + self.slopes) ** 2) // 4

    def size_term(self, sizes: FloatArray, population: Any) -> FloatArray:
        """What the number of rows that it is given adds to the objective for a population."""
        return sizes * self.log_proportions[population] - special.gammaln(sizes + 1)

    def gains(self, theta: FloatArray) -> FloatArray:
        """What a row of each region adds to the objective in each population, with shape (k, g)."""
        chances = [
            log_chance(family, self.regions, at) for family, at in zip(self.families, theta, strict=True)
        ]
        return np.fmax(chances, IMPOSSIBLE) + self.log_proportions[:, None]

    def fit(self, populations: IntArray, weights: FloatArray, start: FloatArray | None = None) -> Fits:
        """Fit each of b populations to its own rows and to `weights` (b, g) rows of each region."""
        size, width, slopes = len(populations), self.width, self.slopes
        fits = Fits(np.zeros((size, width)), np.zeros((size, width, width)), np.zeros(size))
        together = max(1, _CELLS_AT_ONCE // (self._table.shape[1] * (1 + slopes)))
        for family in dict.fromkeys(self.families):
            own = np.flatnonzero(np.array([other is family for other in self.families])[populations])
            used = slice(family.size + slopes)
            for first in range(0, len(own), together):
                batch = own[first : first + together]
                sample = self.sample(populations[batch], weights[batch])
                covariates = self._covariates[populations[batch]] if slopes else None
                fit = fit_batch(
                    family, sample, covariates, start=None if start is None else start[batch, used]
                )
                fits.theta[batch, used], fits.covariance[batch, used, used] = fit.estimate, fit.covariance
                fits.loglik[batch] = np.where(fit.converged, fit.loglik, -np.inf)
        if start is not None and (failed := fits.loglik == -np.inf).any():
            for part, afresh in zip(
                fits, Problem.fit(self, populations[failed], weights[failed]), strict=True
            ):
                part[failed] = afresh
        return fits

    def sample(self, populations: IntArray, weights: FloatArray) -> Sample:
        """A batch of the labelled rows of each of b populations, followed by the regions."""
        sample = self._table.take(populations)
        weight_of(sample)[:, sample.shape[1] - len(self.weight) :] = weights
        return sample

    def completed(self, assignment: FloatArray) -> "Problem":
        """The problem in which every row is labelled with the population that it was assigned to."""
        batch, regions = self.sample(np.arange(self.k), assignment), rows_of(self.regions, np.arange(0))
        lines = (with_covariates(batch.take(i), self._covariates[i]) for i in range(self.k))
        labelled = tuple(rows_of(line, weight_of(line) > 0) for line in lines)
        return Problem(self.families, labelled, regions, np.arange(0), np.zeros(self.k))

    @cached_property
    def rough_fits(self) -> Fits:
        """With shape (2, k): each population alone, and with an equal share of the unlabelled rows."""
        weights = np.repeat([0.0, 1 / self.k], self.k)[:, None] * self.weight
        fits = Problem.fit(self, np.tile(np.arange(self.k), 2), weights)
        return fits.take(np.arange(2 * self.k).reshape(2, self.k))

    @cached_property
    def rough_start(self) -> Fits:
        """Each population's fit with an equal share of the unlabelled rows, or failing that alone."""
        return self.rough_fits.take(((self.rough_fits.loglik[1] > -np.inf).astype(int), np.arange(self.k)))

    @cached_property
    def undetermined(self) -> BoolArray:
        """The populations whose labelled rows alone have no estimate.

        The others can take every unlabelled row, so the mixture then has none either. The generalised gamma
        often has no estimate from a few rows although its likelihood is bounded, so it gets a second chance.
        """
        alone, shared = self.rough_fits.loglik == -np.inf
        for i in np.flatnonzero(alone & ~shared):
            alone[i] = self.families[i].size < 3 or not _spans_a_law(self.labelled[i])
        return alone

    @cached_property
    def _table(self) -> Sample:
        """One line for each population: its labelled rows, padded to a common length, and the regions."""
        longest, regions = max(len(rows.lower) for rows in self.labelled), self.regions

        def lines(name: str, padding: float) -> np.ndarray:
            table = np.full((self.k, longest + len(self.weight)), padding)
            for line, rows in zip(table, self.labelled, strict=True):
                if getattr(rows, name) is not None:
                    line[: len(rows.lower)] = getattr(rows, name)
            if getattr(regions, name) is not None:
                table[:, longest:] = getattr(regions, name)
            return table

        table = Sample(lines("lower", -np.inf), lines("upper", np.inf), lines("weight", 0.0))
        pieces = next((rows.pieces for rows in (regions, *self.labelled) if rows.pieces is not None), None)
        return table if pieces is None else replace(table, region=lines("region", -1), pieces=pieces)

    @cached_property
    def _covariates(self) -> FloatArray:
        """Those of `_table`, with shape (k, n, q)."""
        table = np.zeros((*self._table.shape, self.slopes))
        for line, rows in zip(table, self.labelled, strict=True):
            line[: len(rows.lower)] = covariates_of(rows)
        table[:, table.shape[1] - len(self.weight) :] = covariates_of(self.regions)
        return table


def covariates_of(rows: Sample) -> FloatArray:
    return rows.covariates if isinstance(rows, CovariateRows) else np.zeros((len(rows.lower), 0))


def membership_of(rows: Sample) -> FloatArray:
    return rows.membership if isinstance(rows, CovariateRows) else np.zeros((len(rows.lower), 0))


def with_covariates(rows: Sample, covariates: FloatArray, membership: FloatArray | None = None) -> Sample:
    membership = covariates[:, :0] if membership is None else membership
    if not covariates.shape[1] + membership.shape[1]:
        return rows
    own = {part.name: getattr(rows, part.name) for part in fields(Sample)}
    return CovariateRows(**own, covariates=covariates, membership=membership)


def _spans_a_law(rows: Sample) -> bool:
    """Whether the exact rows leave two degrees of freedom about a regression through them."""
    exact, x = rows.lower == rows.upper, covariates_of(rows)
    design = np.column_stack([np.ones(len(x)), x])[exact]
    enough = distinct_exact_values(rows) >= WIDTH + x.shape[1]
    return bool(enough and np.linalg.matrix_rank(design) == design.shape[1])


def weight_of(rows: Sample) -> FloatArray:
    assert rows.weight is not None
    return rows.weight


def distinct_exact_values(rows: Sample) -> int:
    return len(np.unique(rows.lower[rows.lower == rows.upper]))


def rows_of(sample: Sample, which: BoolArray | IntArray) -> Sample:
    """Some rows of a single sample, without their truncation."""
    rows = Sample(sample.lower[which], sample.upper[which], weight_of(sample)[which])
    if isinstance(sample, CovariateRows):
        rows = with_covariates(rows, sample.covariates[which], sample.membership[which])
    if sample.region is None or not (sample.region[which] >= 0).any():
        return rows
    return replace(rows, region=sample.region[which], pieces=sample.pieces)


def pieces_of(rows: Sample) -> tuple[FloatArray, FloatArray, IntArray]:
    """The ends of every interval of every row, and the row that each belongs to, in order of rows."""
    owner = np.arange(len(rows.lower))
    if rows.region is None or rows.pieces is None:
        return rows.lower, rows.upper, owner
    ends = np.where((rows.region >= 0)[:, None, None], rows.pieces[rows.region], np.nan)
    ends[rows.region < 0, 0] = np.column_stack([rows.lower, rows.upper])[rows.region < 0]
    real = ~np.isnan(ends[..., 0])
    return ends[real][:, 0], ends[real][:, 1], np.repeat(owner, real.sum(axis=1))


def add_pieces(log_chances: FloatArray, owner: IntArray) -> FloatArray:
    """From the log probabilities of intervals, on the last axis, to those of the rows that own them."""
    if len(owner) == 0 or owner[-1] == len(owner) - 1:
        return log_chances
    return np.logaddexp.reduceat(log_chances, np.flatnonzero(np.diff(owner, prepend=-1)), axis=-1)


def split_slopes(family: Family, theta: FloatArray, slopes: int) -> tuple[FloatArray, FloatArray]:
    """One population's parameters as the family's own, at the mean covariates, and the slopes."""
    if not slopes:
        return theta[..., : family.size], theta[..., :0]
    return theta[..., np.r_[0, 1 + slopes : family.size + slopes]], theta[..., 1 : 1 + slopes]


def at_covariates(family: Family, theta: FloatArray, covariates: FloatArray) -> FloatArray:
    """From one population's parameters to the family's in each of n rows, with shape (..., n, size)."""
    own, slopes = split_slopes(family, theta, covariates.shape[1])
    rows = np.repeat(own[..., None, :], len(covariates), axis=-2)
    rows[..., 0] += slopes @ covariates.T
    return rows


def log_chance(family: Family, rows: Sample, theta: FloatArray) -> FloatArray:
    """The log probability of each row, or an exact row's log density, at one population's padded `theta`."""
    lower, upper, owner = pieces_of(rows)
    covariates = covariates_of(rows)
    at = at_covariates(family, theta, covariates[owner]) if covariates.shape[1] else theta[: family.size]
    return add_pieces(log_intervals(family, lower, upper, at), owner)


def log_intervals(family: Family, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
    """As `family.log_interval`, but a row with an open end costs one tail and not four."""
    right, left, exact = upper == np.inf, (lower == -np.inf) & (upper < np.inf), lower == upper
    result = np.empty(np.broadcast_shapes(lower.shape, theta.shape[:-1]))
    by_row = theta.ndim > 1 and theta.shape[-2] > 1
    for rows, function, ends in (
        (right, family.log_survival, [lower]),
        (left, family.log_cdf, [upper]),
        (exact & ~(right | left), family.log_density, [lower]),
        (~(right | left | exact), family.log_interval, [lower, upper]),
    ):
        if rows.any():
            at = theta[..., rows, :] if by_row else theta
            result[..., rows] = cast(Any, function)(*(end[rows] for end in ends), at)
    return result


@quietly
def position_in_time(rows: Sample) -> FloatArray:
    """Where each row stands on the time axis: its one finite end, or the middle of two."""
    lower, upper = rows.lower, rows.upper
    return np.where(upper == np.inf, lower, np.where(lower == -np.inf, upper, (lower + upper) / 2))
