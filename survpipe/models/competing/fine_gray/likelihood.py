"""The weighted partial likelihood, in time linear in the rows.

A weight is a factor of the row times a factor of the time. So a risk set's total is a running sum back over
those still at risk, plus K times a running sum forward over those who had a competing event.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray
from survpipe.core.kernels import kernel
from survpipe.core.numerics import quietly
from survpipe.likelihood.newton import Derivatives
from survpipe.models.competing.fine_gray.weights import Exits, Weights
from survpipe.models.cox.likelihood import PartialLikelihood
from survpipe.models.cox.model import running_sums
from survpipe.models.cox.risk_sets import RiskSets
from survpipe.models.cox.sweeps import Moments

# A total below this share of what was taken from it, for rows yet to enter, has lost its digits.
_CANCELLED = 1e-9


class Stratum:
    """What no coefficient changes."""

    def __init__(
        self, rows: slice, x: FloatArray, log_weight: FloatArray, exits: Exits, weights: Weights
    ) -> None:
        self.rows, self.x, self.log_weight, self.exits, self.weights = rows, x, log_weight, exits, weights
        self.competing, self.late = np.flatnonzero(exits.competing), np.flatnonzero(weights.first > 0)
        self.failing = exits.mass * exits.event
        self.events = np.bincount(weights.last, self.failing, len(weights.times))


@dataclass(frozen=True)
class Risks:
    """A stratum at some coefficients. Sums at a grid point are in units of its `level`, so none overflows."""

    stratum: Stratum
    predictor: FloatArray
    level: FloatArray
    own: FloatArray
    """Each row's risk score, in the unit of its last grid point."""
    late: FloatArray
    """That of each late row, in the unit of the grid point before its first."""
    carried: FloatArray
    """That of each competing row over K at its exit, in the unit of the very last grid point."""

    @classmethod
    def of(cls, stratum: Stratum, beta: FloatArray) -> "Risks":
        weights, competing, late = stratum.weights, stratum.competing, stratum.late
        predictor = stratum.x @ beta + stratum.log_weight
        level = np.full(len(weights.times), predictor[competing].max(initial=-np.inf))
        np.maximum.at(level, weights.last, predictor)
        level = np.maximum.accumulate(level[::-1])[::-1]
        return cls(
            stratum,
            predictor,
            level,
            np.exp(predictor - level[weights.last]),
            np.exp(predictor[late] - level[weights.first[late] - 1]),
            np.exp(predictor[competing] - level[-1]) / weights.observed[weights.last[competing]],
        )

    @cached_property
    def _decay(self) -> FloatArray:
        return np.exp(np.diff(self.level))

    @cached_property
    def reach(self) -> FloatArray:
        """What turns `carried` into a weighted risk score at each grid point."""
        return self.stratum.weights.observed * np.exp(self.level[-1] - self.level)

    @cached_property
    def departed(self) -> FloatArray:
        """The sums of `carried` times (1, x) over those who left before each grid point."""
        stratum = self.stratum
        rows = stratum.competing
        return running_sums(
            _totals(stratum.x, rows, stratum.weights.last[rows], self.carried, len(self.level))
        )[:-1]

    @cached_property
    def sums(self) -> FloatArray:
        """Of the risk score times (1, x) over each risk set."""
        stratum, weights, size = self.stratum, self.stratum.weights, len(self.level)
        changes = _totals(stratum.x, np.arange(len(self.own)), weights.last, self.own, size)
        if not len(stratum.late):
            return _decayed(changes, self._decay, True) + self.reach[:, None] * self.departed
        gross = _decayed(changes[:, :1], self._decay, True)
        changes -= _totals(stratum.x, stratum.late, weights.first[stratum.late] - 1, self.late, size)
        sums = _decayed(changes, self._decay, True) + self.reach[:, None] * self.departed
        return np.where(sums[:, :1] > _CANCELLED * gross, sums, np.nan)

    @cached_property
    def hazard(self) -> FloatArray:
        return self.stratum.events / self.sums[:, 0]

    @cached_property
    def mean(self) -> FloatArray:
        return self.sums[:, 1:] / self.sums[:, :1]

    def ahead(self, steps: FloatArray) -> FloatArray:
        """The sums of `steps` (grid, m) times `reach` from each grid point on, and a last line of zeros."""
        return running_sums((steps * self.reach[:, None])[::-1])[::-1]

    def exposure(self, steps: FloatArray) -> FloatArray:
        """For each row, the sum over time of its weighted risk score times `steps` (grid, m)."""
        stratum, weights, sums = self.stratum, self.stratum.weights, _decayed(steps, self._decay, False)
        found = self.own[:, None] * sums.take(weights.last, axis=0)
        found[stratum.late] -= self.late[:, None] * sums[weights.first[stratum.late] - 1]
        later = self.ahead(steps).take(weights.last[stratum.competing] + 1, axis=0)
        found[stratum.competing] += self.carried[:, None] * later
        return found

    def derivatives(self, emphasis: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """The log-likelihood, the score, and the two sums whose difference is the information."""
        stratum, x, steps = self.stratum, self.stratum.x, np.flatnonzero(self.stratum.events)
        events, totals = stratum.events[steps], self.sums.take(steps, axis=0)
        logs = self.predictor - self.level[stratum.weights.last]
        loglik = stratum.failing @ (logs - np.log(stratum.exits.mass)) - events @ np.log(totals[:, 0])
        expected, mean = self.exposure((self.hazard * emphasis)[:, None]), totals[:, 1:] / totals[:, :1]
        score = (stratum.failing * emphasis[stratum.weights.last] - expected[:, 0]) @ x
        return loglik, score, (x * expected).T @ x, (mean.T * (events * emphasis[steps])) @ mean

    def scores(self, emphasis: FloatArray) -> FloatArray:
        """Of one subject of each row, with its part through the estimated weights (Fine and Gray 1999)."""
        stratum, x, last = self.stratum, self.stratum.x, self.stratum.weights.last
        steps = self.sums * (self.hazard * emphasis / self.sums[:, 0])[:, None]
        exposure, ahead = self.exposure(steps), self.ahead(steps)[:-1]
        scores = (x - self.mean.take(last, axis=0)) * (stratum.exits.event * emphasis[last])[:, None]
        scores -= (x * exposure[:, :1] - exposure[:, 1:]) / stratum.exits.mass[:, None]
        slopes = self.departed[:, :1] * ahead[:, 1:] - self.departed[:, 1:] * ahead[:, :1]
        return scores + stratum.weights.influence(slopes)


class SubdistributionLikelihood(PartialLikelihood):
    """In `sets` a competing row never leaves, which is who is at risk, if not with what weight."""

    def __init__(self, sets: RiskSets, strata: Sequence[Stratum]) -> None:
        super().__init__(sets, "breslow")
        self.strata = strata

    @quietly
    def standard(
        self,
        u: FloatArray,
        problems: IntArray,
        weight: FloatArray | None = None,
        moments: Moments | None = None,
    ) -> Derivatives:
        found = []
        for beta in u:
            parts = [Risks.of(stratum, beta).derivatives(own) for stratum, own in self._emphases(weight)]
            loglik, score, gross, of_means = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
            self.magnitude[0] = np.diagonal(of_means)
            found.append((loglik, score, gross - of_means))
        return Derivatives(*map(np.array, zip(*found, strict=True)))

    @quietly
    def row_scores(self, estimate: FloatArray, weight: FloatArray | None = None) -> FloatArray:
        parts = [Risks.of(stratum, estimate[0]).scores(own) for stratum, own in self._emphases(weight)]
        return np.concatenate(parts)[None]

    def _emphases(self, weight: FloatArray | None) -> list[tuple[Stratum, FloatArray]]:
        """A `weight` for each event time, on each stratum's grid."""
        found, edges = [], self.layout.time_edges
        for position, stratum in enumerate(self.strata):
            own = np.ones(len(stratum.events))
            if weight is not None:
                own[stratum.events > 0] = weight[edges[position] : edges[position + 1]]
            found.append((stratum, own))
        return found


@kernel
def _totals(x: FloatMatrix, rows: IntArray, places: IntArray, factor: FloatArray, size: int) -> FloatArray:
    """Of `factor` times (1, x) over the `rows` at each place."""
    totals = np.zeros((size, x.shape[1] + 1))
    for i in range(len(rows)):
        totals[places[i], 0] += factor[i]
        for j in range(x.shape[1]):
            totals[places[i], j + 1] += factor[i] * x[rows[i], j]
    return totals


@kernel
def _decayed(values: FloatMatrix, decay: FloatArray, backward: bool) -> FloatArray:
    """Running sums that shrink by `decay[k]` between the lines k and k + 1."""
    size, width = values.shape
    sums = np.empty((size, width))
    for step in range(size):
        k = size - 1 - step if backward else step
        before, between = (k + 1, k) if backward else (k - 1, k - 1)
        for j in range(width):
            sums[k, j] = values[k, j] + (decay[between] * sums[before, j] if step else 0.0)
    return sums
