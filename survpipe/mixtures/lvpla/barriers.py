"""The two published short cuts, which try only assignments that seldom change population along the time axis.

A pattern is the order in which populations follow each other, and a barrier stands between two of them.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, combinations_with_replacement, islice, pairwise, product
from math import comb
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, counted
from survpipe.mixtures.lvpla.ranking import Ranking
from survpipe.mixtures.shared.problem import Problem

USE_AUTO = "Use `search: auto`, which proves its optimum without trying every assignment."

_CELLS_AT_ONCE = 2_000_000
_BEST_SHARE = 0.1


class Scenarios(NamedTuple):
    membership: FloatArray
    """Of a row of each region in each population (k, g), averaged over the runs."""
    agreement: float
    """The share of runs that ended at the best assignment of any run."""


def search_barriers(ranking: Ranking, most: int | None) -> int:
    """Try every assignment with at most `most` changes; by default 2(k - 1), or as many as effort allows."""
    problem = ranking.problem
    k, gaps = problem.k, problem.unlabelled - 1

    def work(changes: int) -> int:
        assignments = sum(k * (k - 1) ** n * comb(gaps, n) for n in range(min(changes, gaps) + 1))
        return assignments * k * problem.fit_work

    if most is None:
        most = max([1, *(n for n in range(2 * k - 1) if work(n) <= ranking.effort)])
    if work(most) > ranking.effort:
        raise InputError(
            f"Placing up to {counted(most, 'barrier')} among {counted(problem.unlabelled, 'unlabelled row')} "
            f"takes more work than `effort` allows. {USE_AUTO}"
        )
    for changes in range(min(most, gaps) + 1):
        for pattern in product(range(k), repeat=changes + 1):
            if all(a != b for a, b in pairwise(pattern)):
                _score_cuts(ranking, pattern, combinations(range(1, gaps + 1), changes))
    return most


def search_scenarios(ranking: Ranking, most: int | None, scenarios: int, runs: int, seed: int) -> Scenarios:
    """Weigh random assignments to see where each population lies, then move barriers in that pattern."""
    problem = ranking.problem
    affordable = ranking.effort / (runs * problem.k * problem.fit_work) - scenarios
    wanted = 2 * (problem.k - 1) if most is None else most
    possible = [n for n in range(wanted + 1) if comb(problem.unlabelled + n, n) <= affordable]
    if len(possible) <= (1 if most is None else most):
        raise InputError(
            f"{counted(runs, 'run')} of {counted(scenarios, 'scenario')} and their barriers take more work "
            f"than `effort` allows. {USE_AUTO}"
        )
    by_pattern: dict[tuple[int, ...], float] = {}
    memberships, reached = [], []
    for stream in np.random.default_rng(seed).spawn(runs):
        membership, best_drawn = _weigh_scenarios(ranking, scenarios, stream)
        pattern = _pattern_of(membership, problem.weight, possible[-1])
        if pattern not in by_pattern:
            cuts = combinations_with_replacement(range(problem.unlabelled + 1), len(pattern) - 1)
            by_pattern[pattern] = _score_cuts(ranking, pattern, cuts)
        memberships.append(membership)
        reached.append(max(by_pattern[pattern], best_drawn))
    agreeing = np.array(reached) >= max(reached) - (ranking.tolerance if ranking.top else 0.0)
    return Scenarios(np.mean(memberships, axis=0), float(agreeing.mean()))


def _batch_size(problem: Problem) -> int:
    return max(1, _CELLS_AT_ONCE // (problem.k * max(len(problem.weight), 10)))


def _score_cuts(ranking: Ranking, pattern: Sequence[int], cuts: Iterator[tuple[int, ...]]) -> float:
    """Score the pattern with its barriers after each of the given numbers of rows. Gives the best score."""
    problem, best = ranking.problem, -np.inf
    first_row = np.cumsum(problem.weight) - problem.weight
    while batch := list(islice(cuts, _batch_size(problem))):
        edges = np.array([(0, *cut, problem.unlabelled) for cut in batch], dtype=np.float64)
        runs = np.diff(np.clip(edges[:, :, None] - first_row, 0, problem.weight), axis=1)
        assignments = np.zeros((len(batch), problem.k, len(first_row)))
        for position, population in enumerate(pattern):
            assignments[:, population] += runs[:, position]
        best = max(best, ranking.score(assignments).max())
    return best


def _weigh_scenarios(
    ranking: Ranking, scenarios: int, stream: np.random.Generator
) -> tuple[FloatArray, float]:
    """The likelihood-weighted membership over the best tenth of random assignments, and the best score."""
    problem, kept = ranking.problem, max(1, round(scenarios * _BEST_SHARE))
    leaders, scores = np.zeros((0, problem.k, len(problem.weight))), np.zeros(0)
    for first in range(0, scenarios, _batch_size(problem)):
        size = (min(_batch_size(problem), scenarios - first), len(problem.weight))
        drawn = stream.multinomial(problem.weight.astype(np.int64), [1 / problem.k] * problem.k, size)
        assignments = np.ascontiguousarray(drawn.mT, dtype=np.float64)
        scores = np.r_[scores, ranking.score(assignments)]
        order = np.argsort(-scores, kind="stable")[:kept]
        leaders, scores = np.concatenate([leaders, assignments])[order], scores[order]
    likelihood = np.exp(scores - scores[0]) if scores[0] > -np.inf else np.ones(kept)
    return np.tensordot(likelihood / likelihood.sum(), leaders, 1) / problem.weight, scores[0]


def _pattern_of(membership: FloatArray, weight: FloatArray, most: int) -> tuple[int, ...]:
    """Of the patterns with at most `most` barriers, the one that can agree best with the membership."""
    k = len(membership)
    # Identical rows can be parted by barriers, so they stand in line by population.
    votes = chain.from_iterable(
        [shares] if rows == 1 else np.diag(shares * rows)
        for shares, rows in zip(membership.T, weight, strict=True)
    )
    paths: dict[tuple[int, int], tuple[float, tuple[int, ...]]] = {(0, i): (0.0, (i,)) for i in range(k)}
    for vote in votes:
        longer: dict[tuple[int, int], tuple[float, tuple[int, ...]]] = {}
        for (score, pattern), i in product(paths.values(), range(k)):
            extended = pattern if pattern[-1] == i else (*pattern, i)
            state = (len(extended) - 1, i)
            if state[0] <= most and (state not in longer or score + vote[i] > longer[state][0]):
                longer[state] = (score + vote[i], extended)
        paths = longer
    return max(paths.values(), key=lambda path: (path[0], -len(path[1])))[1]
