"""The log-likelihood of a mixture and its derivatives, for one data set or a batch of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.likelihood.differences import unpack
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.rows import row_parts
from survpipe.likelihood.sample import Sample, part
from survpipe.mixtures.shared.parameters import Parameters
from survpipe.mixtures.shared.problem import covariates_of, membership_of, weight_of

# Starts favour only this many populations, since their number grows as the square and their cost faster.
MOST_FAVOURED = 8
_CELLS_AT_ONCE = 200_000
_ORIGIN = np.zeros((1, 1))


class Rows(NamedTuple):
    """n weighted rows of b data sets, with covariates of shape (b, n, q). Where all share them, b is 1."""

    sample: Sample
    covariates: FloatArray
    membership: FloatArray

    @classmethod
    def of(cls, rows: Sample) -> Self:
        return cls(rows, covariates_of(rows)[None], membership_of(rows)[None])

    @property
    def weight(self) -> FloatArray:
        return np.atleast_2d(weight_of(self.sample))

    def joined(self, *others: "Rows") -> "Rows":
        columns = [
            (*np.atleast_2d(each.sample.lower, each.sample.upper, each.weight), *each[1:])
            for each in (self, *others)
        ]
        lower, upper, weight, covariates, membership = map(np.hstack, zip(*columns, strict=True))
        return Rows(Sample(lower, upper, weight), covariates, membership)


class MixtureObjective(Objective):
    """Of each population's `labelled` rows, and the rows that all populations share.

    `lower_peaks` are the parameters (b, p) at other maxima, once a fit has found them.
    """

    def __init__(
        self,
        parameters: Parameters,
        labelled: Sequence[Rows],
        shared: Rows,
        origin: FloatArray,
        unit: FloatArray,
        lower_peaks: Sequence[FloatArray] = (),
    ) -> None:
        self.lower_peaks = list(lower_peaks)
        self.parameters, self.origin, self.axes = parameters, origin, unit[:, :, None] * np.eye(unit.shape[1])
        self.labelled, self.shared, self._weight = labelled, shared, shared.weight
        self._samples = [
            (rows.sample.prepared(family), replace(shared.sample, weight=None).prepared(family))
            for family, rows in zip(parameters.families, labelled, strict=True)
        ]
        self._covariates = [(rows.covariates, shared.covariates) for rows in labelled]
        self._odds = _OddsRows.of(labelled, shared)
        self.rows = sum(rows.weight.shape[1] + shared.weight.shape[1] for rows in labelled)

    @quietly
    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        unit, together = part(self.unit, problems), max(1, _CELLS_AT_ONCE // self.rows)
        estimate = part(self.origin, problems) + u * unit
        batches = [
            self._derivatives(estimate[n : n + together], problems[n : n + together])
            for n in range(0, len(u), together)
        ]
        loglik, score, hessian = (
            batches[0] if len(batches) == 1 else map(np.concatenate, zip(*batches, strict=True))
        )
        return Derivatives(loglik, score * unit, -hessian * unit[:, :, None] * unit[:, None])

    def other_starts(self, estimate: FloatArray) -> list[FloatArray]:
        """Where a population has no fit of its own, it starts as in `estimate`."""
        favouring = [np.where(np.isnan(start), estimate, start) for start in self._favouring_each[0]]
        return [*favouring, *self.lower_peaks]

    @property
    def determined(self) -> BoolArray:
        """Which problems have a maximum."""
        return self._favouring_each[1]

    @cached_property
    @quietly
    def _favouring_each(self) -> tuple[list[FloatArray], BoolArray]:
        """The fits in which one population has all the unlabelled rows; and `determined`."""
        parameters, labelled, shared = self.parameters, self.labelled, self.shared
        unlabelled = shared._replace(sample=replace(shared.sample, weight=np.maximum(shared.weight, 0.0)))
        sizes = np.column_stack([rows.weight.sum(axis=1) for rows in labelled])
        widest = max(each.stop - each.start for each in parameters.blocks)
        (alone, greedy), determined = np.zeros((2, *sizes.shape, widest)), np.ones(len(sizes), dtype=bool)
        for i, family in enumerate(parameters.families):
            both = labelled[i], labelled[i].joined(unlabelled)
            own, whole = (fit_batch(family, rows.sample, rows.covariates) for rows in both)
            # As in `Problem.undetermined`.
            determined &= np.isfinite(own.loglik) | ((family.size > 2) & (sizes[:, i] > 2) & whole.converged)
            for thetas, fit in ((alone, own), (greedy, whole)):
                thetas[:, i, : fit.free.size] = np.where(fit.converged[:, None], fit.estimate, np.nan)
        extra = unlabelled.weight.sum(axis=1, keepdims=True)
        starts = [
            parameters.pack(np.where(favoured[:, None], greedy, alone), sizes + favoured * extra)
            for favoured in np.eye(sizes.shape[1], dtype=bool)[:MOST_FAVOURED]
        ]
        return starts, determined

    def _parts(self, population: int, which: int, estimate: FloatArray, problems: IntArray) -> FloatArray:
        """`which` is 0 for the population's own rows, and 1 for those that all share."""
        family, sample = self.parameters.families[population], self._samples[population][which]
        theta, slopes = self.parameters.split(estimate, population)
        x = self._covariates[population][which]
        shift = np.matvec(part(x, problems), slopes) if slopes.shape[1] else _ORIGIN
        sample = sample if self.size == 1 else sample.take(problems)
        return row_parts(family, sample, theta[:, :1], shift, theta[:, None, 1:])

    def _derivatives(self, estimate: FloatArray, problems: IntArray) -> tuple[FloatArray, ...]:
        """The information is the complete data's less what the missing labels hold (Louis 1982)."""
        parameters, size, rows = self.parameters, len(estimate), self._odds
        k, weight = len(parameters.families), part(self._weight, problems)
        design, labelled, total = (part(each, problems) for each in rows[:3])
        log_p = parameters.log_odds(estimate) @ design
        log_p -= np.logaddexp.reduce(log_p, axis=1, keepdims=True)
        shared = [self._parts(i, 1, estimate, problems) for i in range(k)]
        joint = np.array([parts[0] for parts in shared]) + log_p[..., rows.shared].swapaxes(0, 1)
        mixed = np.logaddexp.reduce(joint, axis=0)
        member = np.exp(joint - mixed)
        loglik = np.vecdot(mixed, weight) + np.vecdot(log_p, labelled).sum(axis=1)
        # The last population's log odds are parameters too until the end, which keeps the sums symmetric.
        z, each = design[..., rows.shared], design.shape[1]
        width, all_odds, weighted_z = self.width + each, parameters.odds, (z * weight[:, None]).mT
        score, hessian = np.zeros((size, width)), np.zeros((size, width, width))
        row_scores = np.empty((size, width, weight.shape[1]))
        for i, (block, parts) in enumerate(zip(parameters.blocks, shared, strict=True)):
            own = self._parts(i, 0, estimate, problems)
            odds = slice(all_odds.start + i * each, all_odds.start + (i + 1) * each)
            own_x, x = (part(columns, problems) for columns in self._covariates[i])
            parts, count = np.where(member[i] > 0, parts, 0.0), parameters.families[i].size
            scores, expected = parts[1 : count + 1].swapaxes(0, 1), member[i] * weight
            if parameters.slopes:
                scores = np.hstack([scores[:, :1], scores[:, :1] * x.mT, scores[:, 1:]])
            row_scores[:, block], row_scores[:, odds] = scores * member[i][:, None], z * member[i][:, None]
            loglik += own[0].sum(axis=1)
            score[:, block], bend = _sums(count, (own, own_x), (parts * expected, x))
            hessian[:, block, block] = bend + (scores * expected[:, None]) @ scores.mT
            hessian[:, block, odds] = row_scores[:, block] @ weighted_z
            hessian[:, odds, block] = hessian[:, block, odds].mT
            hessian[:, odds, odds] = row_scores[:, odds] @ weighted_z
            score[:, odds] = hessian[:, odds, odds.start] + np.matvec(design, labelled[:, i])
        hessian -= (row_scores * weight[:, None]) @ row_scores.mT
        spread = (np.exp(log_p)[:, :, None] * design[:, None]).reshape(size, k * each, -1)
        score[:, all_odds] -= np.matvec(spread, total)
        alone = np.tile(spread @ (design * total[:, None]).mT, k) * rows.same_population
        hessian[:, all_odds, all_odds] -= alone - (spread * total[:, None]) @ spread.mT
        return loglik, score[:, :-each], hessian[:, :-each, :-each]


class _OddsRows(NamedTuple):
    """The rows as the proportions see them. Without covariates they are all alike, and one stands for all."""

    design: FloatArray
    """Ones over the covariates, with shape (b, 1 + m, n)."""
    labelled: FloatArray
    """The count that is known to be of each population, with shape (b, k, n)."""
    total: FloatArray
    shared: slice
    """Where the regions and windows lie."""
    same_population: FloatArray
    """Marks the pairs of coefficients that belong to one population."""

    @classmethod
    def of(cls, labelled: Sequence[Rows], shared: Rows) -> Self:
        parts, k, columns = [*labelled, shared], len(labelled), 1 + shared.membership.shape[2]
        weights = [rows.weight for rows in parts]
        blocks = np.kron(np.eye(k), np.ones((columns, columns))).astype(np.float64)
        if columns == 1:
            sizes = np.stack([each.sum(axis=1, keepdims=True) for each in weights], axis=1)
            return cls(np.ones((1, 1, 1)), sizes[:, :-1], sizes.sum(axis=1), slice(None), blocks)
        covariates, total = np.hstack([rows.membership for rows in parts]).mT, np.hstack(weights)
        design = np.hstack([np.ones_like(covariates[:, :1]), covariates])
        owner = np.repeat(np.arange(k + 1), [each.shape[1] for each in weights])
        counts = total[:, None] * (owner == np.arange(k)[:, None])
        return cls(design, counts, total, slice(np.count_nonzero(owner < k), None), blocks)


def _sums(size: int, *rows: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """One population's score and Hessian, from sets of rows with their `row_parts` and their covariates."""
    _, score, bend = unpack(reduce(np.add, (np.einsum("pbn->pb", parts) for parts, _ in rows)), size)
    if not rows[0][1].shape[2]:
        return score, bend
    _, slopes, across = unpack(reduce(np.add, (_times(parts, x) for parts, x in rows)), size)
    square = reduce(np.add, ((x.mT * parts[size + 1][:, None]) @ x for parts, x in rows))
    whole = np.block([[bend, across[:, :, 0].mT], [across[:, :, 0], square]])
    order = np.r_[0, size : whole.shape[1], 1:size]
    return np.hstack([score, slopes[..., 0]])[:, order], whole[:, order[:, None], order]


def _times(parts: FloatArray, covariates: FloatArray) -> FloatArray:
    return (parts.swapaxes(0, 1) @ covariates).swapaxes(0, 1)
