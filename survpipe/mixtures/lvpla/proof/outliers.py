"""Unlabelled rows that lie far beyond every population's own rows.

Such a row stretches whichever population takes it, so that no one frame of cells suits the population both
with and without it. The proof therefore takes each way of placing these rows in turn.
"""

from dataclasses import replace
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.shared.problem import Fits, Problem, covariates_of, weight_of, with_covariates

# A row is outlying when its log probability is below minus the rows per population, and below this too.
# It would then about triple the variance of a normal population.
_OUTLYING = -8.0
_MOST_PLACINGS = 32


def outlying_regions(problem: Problem, peaks: Fits) -> IntArray:
    """Those least likely at the fits to the labelled rows, as many as have few enough placings."""
    gain = problem.gains(peaks.theta).max(axis=0)
    size = (problem.labelled_sizes.sum() + problem.unlabelled) / problem.k
    regions, ways = np.flatnonzero(gain < min(_OUTLYING, -size)), 1
    regions = regions[np.argsort(gain[regions], kind="stable")]
    for n, rows in enumerate(problem.weight[regions]):
        if (ways := ways * comb(int(rows) + problem.k - 1, problem.k - 1)) > _MOST_PLACINGS:
            return regions[:n]
    return regions


def placings(problem: Problem, regions: IntArray) -> FloatArray:
    """Every assignment of the rows of `regions`, with shape (placings, k, regions)."""
    k = problem.k
    splits = [
        [np.bincount(takers, minlength=k) for takers in combinations_with_replacement(range(k), int(rows))]
        for rows in problem.weight[regions]
    ]
    return np.array(list(product(*splits)), dtype=np.float64).mT


def with_placing(problem: Problem, regions: IntArray, placing: FloatArray) -> Problem:
    """The placed rows join the labelled ones, and their regions become the whole axis.

    They so keep their part in the multinomial term, while their probability counts once.
    """
    lower, upper = problem.regions.lower.copy(), problem.regions.upper.copy()
    labelled = []
    for rows, counts in zip(problem.labelled, placing, strict=True):
        taken = regions[counts > 0]
        ends = np.r_[rows.lower, lower[taken]], np.r_[rows.upper, upper[taken]]
        covariates = np.concatenate([covariates_of(rows), covariates_of(problem.regions)[taken]])
        labelled.append(
            with_covariates(Sample(*ends, np.r_[weight_of(rows), counts[counts > 0]]), covariates)
        )
    lower[regions], upper[regions] = -np.inf, np.inf
    return replace(
        problem, labelled=tuple(labelled), regions=replace(problem.regions, lower=lower, upper=upper)
    )
