"""The likelihood of independent modes in series, for a batch of data sets.

A failure of known mode at a known time censors the other modes, so such rows give each mode an ordinary
likelihood of its own. A *vague* failure, of unknown mode or inside an interval, ties the modes together.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.state import store_by_fields
from survpipe.likelihood.differences import unpack
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.rows import row_parts
from survpipe.likelihood.sample import Sample, part
from survpipe.models.failure_modes.series import Series

UNKNOWN = -1
"""The mode of a masked failure, and of a row that has not failed."""

_NODES_AT_ONCE = 20_000
_NO_SHIFT = np.zeros((1, 1))


class SeriesLikelihood(Objective):
    """`mode` has the shape (n,) or (b, n). The nodes of an interval's integral grow with `fineness`."""

    @quietly
    def __init__(self, series: Series, observed: Sample, mode: IntArray, fineness: int = 4) -> None:
        self.series, self.observed, self.mode, self.fineness = series, observed, mode, fineness
        lower, upper, mode = np.broadcast_arrays(*np.atleast_2d(observed.lower, observed.upper, mode))
        exact, bracketed = lower == upper, (lower < upper) & (upper < np.inf)
        self.separate = [
            Likelihood(
                family, replace(observed, lower=lower, upper=np.where(exact & (mode == k), upper, np.inf))
            )
            for k, family in enumerate(series.families)
        ]
        self.vague = [
            _Vague.of(self, rows, *rule)
            for rows, rule in ((exact & (mode == UNKNOWN), _AT_ONE_TIME), (bracketed, _tanh_sinh(fineness)))
            if rows.any()
        ]
        rough = [self.alone(k) for k in range(len(series.families))] if bracketed.any() else self.separate
        self.origin = np.hstack([each.origin for each in rough])
        self.axes = np.hstack([each.unit for each in rough])[:, :, None] * np.eye(series.size)

    def alone(self, mode: int, with_masked: bool = False) -> Likelihood:
        """A rough likelihood of one mode, in which any other failure censors it when last seen working."""
        own = (self.mode == mode) | (with_masked & (self.mode == UNKNOWN))
        sample = replace(self.observed, upper=np.where(own, self.observed.upper, np.inf))
        return Likelihood(self.series.families[mode], sample)

    @quietly
    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        estimate = self.to_estimate(u, problems)
        loglik, score, information = np.zeros(len(u)), np.zeros(u.shape), np.zeros((*u.shape, self.width))
        for own, block in zip(self.separate, self.series.blocks, strict=True):
            value, score[:, block], information[:, block, block] = own.derivatives(
                estimate[:, block], problems
            )
            loglik += value
        for vague in self.vague:
            together = max(1, _NODES_AT_ONCE // vague.time[0].size)
            for some in (slice(first, first + together) for first in range(0, len(u), together)):
                piece = vague.take(problems[some], slice(None))
                value, slope, bend, _ = piece.derivatives(self.series, estimate[some])
                loglik[some] += np.vecdot(piece.weight, value)
                score[some] += np.vecmat(piece.weight, slope)
                information[some] -= bend
        return Derivatives(loglik, score, information).along(self.axes[problems])

    def row_scores(self, estimate: FloatArray) -> FloatArray:
        pairs = zip(self.separate, self.series.blocks, strict=True)
        scores = np.concatenate([own.row_scores(estimate[:, block]) for own, block in pairs], axis=-1)
        for vague in self.vague:
            slope = vague.derivatives(self.series, estimate)[1]
            scores[np.arange(len(scores))[:, None], vague.row] += slope * (vague.weight > 0)[..., None]
        return scores

    def attribution(self, estimate: FloatArray) -> FloatArray:
        """For a single problem, the chance that each row failed by each mode, with shape (n, modes)."""
        chances = (self.mode[:, None] == np.arange(len(self.separate))).astype(np.float64)
        for vague in self.vague:
            chances[vague.row[0]] = vague.derivatives(self.series, estimate)[3][0]
        return chances

    @quietly
    def quadrature_error(self, estimate: FloatArray) -> float:
        """For a single problem. Summed over the modes, an interval's chance has a closed form."""
        if not self.vague or (vague := self.vague[-1]).time.shape[-1] == 1:
            return 0.0
        value = replace(vague, mode=np.full_like(vague.mode, UNKNOWN)).derivatives(self.series, estimate)[0]
        ends = (self.observed.lower[vague.row], self.observed.upper[vague.row])
        before, after = (self.series.log_survival(time, estimate) for time in ends)
        # The closed form loses the digits of a very narrow interval, which any rule integrates well.
        wide = before - after > -1e-6 * before
        return float(np.abs(value - np.log(-np.expm1(after - before))).max(where=wide, initial=0.0))


store_by_fields(
    SeriesLikelihood, "series_likelihood", ["series", "observed", "mode", "fineness"], SeriesLikelihood
)

_AT_ONE_TIME = (np.zeros(1), np.zeros(1))


def _tanh_sinh(fineness: int) -> tuple[FloatArray, FloatArray]:
    """Nodes in (0, 1) and their log weights. They reach 1e-100, since a density may be infinite at time 0."""
    steps = np.arange(-5 * fineness, 3 * fineness + 1) / fineness
    odds = np.pi * np.sinh(steps)
    log_weight = (
        np.log(np.pi * np.cosh(steps) / fineness) + special.log_expit(odds) + special.log_expit(-odds)
    )
    return special.expit(odds), log_weight


@dataclass(frozen=True)
class _Vague:
    """Failures whose chance, given survival to `start`, is a sum over times and modes.

    Arrays have the shape (b, rows) or (b, rows, nodes). Rows of weight 0 pad the problems to one length.
    """

    row: IntArray
    weight: FloatArray
    mode: IntArray
    start: FloatArray
    time: FloatArray
    log_weight: FloatArray

    @classmethod
    def of(cls, whole: SeriesLikelihood, rows: BoolArray, nodes: FloatArray, log_weight: FloatArray) -> Self:
        sample, order = whole.observed, np.argsort(~rows, axis=1, kind="stable")[:, : rows.sum(axis=1).max()]

        def chosen(values: np.ndarray | float) -> np.ndarray:
            return np.take_along_axis(np.broadcast_to(values, rows.shape), order, axis=1)

        real = chosen(rows)
        start, end = (np.where(real, chosen(ends), 1.0)[..., None] for ends in (sample.lower, sample.upper))
        start = np.maximum(start, 0.0) if whole.series.positive else start
        weight = real * chosen(1.0 if sample.weight is None else sample.weight)
        width = np.log(np.where(end > start, end - start, 1.0))
        return cls(
            order, weight, chosen(whole.mode), start, start + (end - start) * nodes, log_weight + width
        )

    def take(self, problems: IntArray | slice, rows: slice) -> Self:
        return type(self)(*(part(array[:, rows], problems) for array in vars(self).values()))

    def derivatives(self, series: Series, estimate: FloatArray) -> tuple[FloatArray, ...]:
        """Each row's log chance and score; the weighted sum of their Hessians; each mode's share of a row."""
        rows, stride = self.time.shape[1], max(1, _NODES_AT_ONCE // self.time.shape[2])
        blocks = (self.take(slice(None), slice(first, first + stride)) for first in range(0, rows, stride))
        value, score, hessian, share = zip(*(each._block(series, estimate) for each in blocks), strict=True)
        return np.hstack(value), np.hstack(score), np.sum(hessian, axis=0), np.hstack(share)

    @quietly
    def _block(self, series: Series, estimate: FloatArray) -> tuple[FloatArray, ...]:
        shape, modes = (len(estimate), *self.time.shape[1:]), len(series.families)
        time, start = (
            np.broadcast_to(t, self.time.shape).reshape(len(t), -1) for t in (self.time, self.start)
        )
        samples = Sample(time, np.full_like(time, np.inf), entry=start), Sample(time, time, entry=start)
        # The term of a mode is its density times the survival of the others.
        terms = np.zeros((*shape, modes)) + self.log_weight[..., None]
        slopes, bends = np.empty((*shape, modes, series.size)), []
        for k, (family, theta) in enumerate(series.laws(estimate)):
            alive, failed = (
                unpack(
                    row_parts(
                        family, sample.prepared(family), theta[:, :1], _NO_SHIFT, theta[:, None, 1:]
                    ).reshape(-1, *shape),
                    family.size,
                )
                for sample in samples
            )
            own = np.arange(modes) == k
            terms += np.where(own, failed[0][..., None], alive[0][..., None])
            slopes[..., series.blocks[k]] = np.where(
                own[:, None], failed[1][..., None, :], alive[1][..., None, :]
            )
            bends.append((alive[2], failed[2]))
        mode = self.mode[..., None, None]
        terms = np.where((mode == UNKNOWN) | (mode == np.arange(modes)), terms, -np.inf)
        value = np.where(self.weight > 0, np.logaddexp.reduce(terms.reshape(*shape[:2], -1), axis=-1), 0.0)
        share = np.where(self.weight[..., None, None] > 0, np.exp(terms - value[..., None, None]), 0.0)
        slopes[share == 0] = 0.0
        score = np.einsum("brnk,brnkp->brp", share, slopes)
        mass = share * self.weight[..., None, None]
        apart = (slopes - score[:, :, None, None]).reshape(len(estimate), -1, series.size)
        hessian = (apart * mass.reshape(len(estimate), -1, 1)).mT @ apart
        for k, (block, pair) in enumerate(zip(series.blocks, bends, strict=True)):
            for weight, bend in zip(
                (np.delete(mass, k, axis=-1).sum(axis=-1), mass[..., k]), pair, strict=True
            ):
                bend[weight == 0] = 0.0
                hessian[:, block, block] += np.einsum("brn,brnij->bij", weight, bend)
        return value, score, hessian, share.sum(axis=2)
