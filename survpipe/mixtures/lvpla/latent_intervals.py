"""LVPLA in which a row in a union of intervals has a latent interval as well as a latent population.

The m rows of a union that go to one population are divided among its intervals, m_s to interval s. They add
log(m! / prod m_s!) + sum m_s log P(interval s) to the objective. That is one term in the expansion of
P(union) ** m, so a bound on the objective with unions bounds this one too.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import combinations, product
from math import comb, prod
from typing import Self

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.lvpla.transport import IMPOSSIBLE, best_assignment
from survpipe.mixtures.shared.problem import Fits, Problem, pieces_of

_ALTERNATIONS = 50


@dataclass(frozen=True, eq=False)
class LatentIntervals(Problem):
    """Fits of this problem also choose the best division of each union's rows."""

    exhaustive: bool = True
    """Whether every division is tried. Otherwise divisions alternate with fits."""

    @classmethod
    def over(cls, problem: Problem, exhaustive: bool) -> Self:
        return cls(
            **{part.name: getattr(problem, part.name) for part in fields(Problem)}, exhaustive=exhaustive
        )

    @cached_property
    def owner(self) -> IntArray:
        """The region of each interval."""
        return pieces_of(self.regions)[2]

    @cached_property
    def by_interval(self) -> Problem:
        """The problem in which each interval is a region of its own."""
        lower, upper, owner = pieces_of(self.regions)
        intervals = Sample(lower, upper, self.weight[owner])
        return Problem(self.families, self.labelled, intervals, self.region_of, self.log_proportions)

    @cached_property
    def fit_work(self) -> int:
        """On average over the sets of rows that a population can be given."""
        if not self.exhaustive:
            return 4 * self.by_interval.fit_work
        unions = [(int(rows), n) for rows, n in zip(self.weight, self._pieces.tolist(), strict=True) if n > 1]
        divisions = prod(comb(rows + n, n) for rows, n in unions) // prod(rows + 1 for rows, _ in unions)
        return min(divisions + 1, 10**18) * self.by_interval.fit_work

    @cached_property
    def _pieces(self) -> IntArray:
        return np.bincount(self.owner)

    def fit(self, populations: IntArray, weights: FloatArray, start: FloatArray | None = None) -> Fits:
        return self.divide(populations, weights)[0]

    def completed(self, assignment: FloatArray) -> Problem:
        return self.by_interval.completed(self.divide(np.arange(self.k), assignment)[1])

    def divide(self, populations: IntArray, weights: FloatArray) -> tuple[Fits, FloatArray]:
        """The fits, and the number of rows that each puts in every interval."""
        if not self.exhaustive:
            return self._alternate(populations, weights)
        options = [self._divisions(rows) for rows in weights]
        sizes, divisions = [len(some) for some in options], np.concatenate(options)
        fits = self._fit_divisions(
            np.repeat(populations, sizes), np.repeat(weights, sizes, axis=0), divisions
        )
        starts = np.cumsum([0, *sizes[:-1]])
        # A fit that failed might have been the best, so it stands for all.
        loglik = np.where(fits.loglik == -np.inf, np.inf, fits.loglik)
        best = [
            first + loglik[first : first + size].argmax() for first, size in zip(starts, sizes, strict=True)
        ]
        return fits.take(best), divisions[best]

    def _fit_divisions(self, populations: IntArray, weights: FloatArray, divisions: FloatArray) -> Fits:
        fits = self.by_interval.fit(populations, divisions)
        ways = special.gammaln(weights + 1).sum(axis=1) - special.gammaln(divisions + 1).sum(axis=1)
        return fits._replace(loglik=fits.loglik + ways)

    def _divisions(self, weights: FloatArray) -> FloatArray:
        each = [_compositions(int(rows), pieces) for rows, pieces in zip(weights, self._pieces, strict=True)]
        return np.array([np.concatenate(parts) for parts in product(*each)], dtype=np.float64)

    def _alternate(self, populations: IntArray, weights: FloatArray) -> tuple[Fits, FloatArray]:
        fits, divisions = Problem.fit(self, populations, weights), weights[:, self.owner]
        intervals = self.by_interval.regions
        for _ in range(_ALTERNATIONS):
            previous, divisions = divisions, weights[:, self.owner]
            for n, region in product(range(len(populations)), np.flatnonzero(self._pieces > 1)):
                family, own = self.families[populations[n]], self.owner == region
                if weights[n, region] > 0:
                    chances = family.log_interval(
                        intervals.lower[own], intervals.upper[own], fits.theta[n, : family.size]
                    )
                    gains = np.fmax(chances, IMPOSSIBLE)[:, None]
                    divisions[n, own] = best_assignment(gains, weights[n, [region]])[0][:, 0]
            fits = self._fit_divisions(populations, weights, divisions)
            if np.array_equal(previous, divisions):
                break
        return fits, divisions


def _compositions(rows: int, parts: int) -> IntArray:
    """Every way to write `rows` as a sum of `parts` counts."""
    if parts == 1:
        return np.array([[rows]])
    bars = np.array(list(combinations(range(rows + parts - 1), parts - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=rows + parts - 1) - 1
