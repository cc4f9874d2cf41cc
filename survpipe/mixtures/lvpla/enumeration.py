"""The exhaustive search. Populations are fitted apart, so each needs one fit for every set of rows.

A set of rows is a count for each region, and so a point of a lattice. With one region that makes k(r + 1)
fits. The best sum over populations is then found by dynamic programming, without listing the sums.
"""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.mixtures.lvpla.ranking import Ranking, Scored
from survpipe.mixtures.shared.problem import Fits, Problem

_SETS_AT_ONCE = 20_000
_MOST_FITS_HELD = 20_000_000
_SUMS_PER_EVALUATION = 10
_SET_OVERHEAD = 150
_LARGEST_EXPONENT = 700.0


def log_assignments(problem: Problem) -> float:
    """The log of the number of assignments, counting those that differ only by identical rows once."""
    return _log_splits(problem.weight, problem.k)


def enumeration_work(problem: Problem) -> float:
    sets, sums = (np.exp(min(_log_splits(problem.weight, parts), _LARGEST_EXPONENT)) for parts in (2, 3))
    if problem.k * sets > _MOST_FITS_HELD:
        return np.inf
    combining = (problem.k - 2) * (float(sums) / _SUMS_PER_EVALUATION + float(sets) * _SET_OVERHEAD)
    return problem.k * float(sets) * problem.fit_work + combining


def enumerate_assignments(ranking: Ranking) -> None:
    """Put the best of all assignments into `ranking`."""
    problem, k = ranking.problem, ranking.problem.k
    shape = tuple(problem.weight.astype(np.int64) + 1)
    sets = np.indices(shape, dtype=np.int32).reshape(len(shape), -1).T
    fits = _fit_every_set(problem, sets)
    ranking.work += round(enumeration_work(problem))
    ranking.unfitted += int((fits.loglik == -np.inf).sum())
    value = fits.loglik + problem.size_term(sets.sum(axis=1), np.arange(k)[:, None])
    # later[i][s] is the most that the populations after i make of the set s.
    later = [value[-1]]
    for i in range(k - 2, 0, -1):
        later.insert(0, _best_division(value[i], later[0], sets, shape))
    for objective, chosen in _leaders(value, later, sets, ranking.runners_up + 1):
        assignment = sets[chosen].astype(np.float64)
        ranking.offer(Scored(assignment, problem.constant + objective, fits.take((np.arange(k), chosen))))


def _log_splits(weight: FloatArray, parts: int) -> float:
    return float(
        (special.gammaln(weight + parts) - special.gammaln(weight + 1) - special.gammaln(parts)).sum()
    )


def _fit_every_set(problem: Problem, sets: np.ndarray) -> Fits:
    """With shape (k, sets)."""
    total, batches = problem.k * len(sets), []
    for first in range(0, total, _SETS_AT_ONCE):
        populations, chosen = np.divmod(np.arange(first, min(first + _SETS_AT_ONCE, total)), len(sets))
        batches.append(problem.fit(populations, sets[chosen].astype(np.float64)))
    return Fits(*map(np.concatenate, zip(*batches, strict=True))).take(
        np.arange(total).reshape(problem.k, -1)
    )


def _best_division(
    own: FloatArray, later: FloatArray, sets: np.ndarray, shape: tuple[int, ...]
) -> FloatArray:
    """For each set, the greatest `own` value of a part plus `later` value of the rest."""
    best, rest = np.full(shape, -np.inf), later.reshape(shape)
    for value, part in zip(own, sets.tolist(), strict=True):
        whole = best[tuple(slice(taken, None) for taken in part)]
        np.maximum(whole, value + rest[tuple(map(slice, whole.shape))], out=whole)
    return best.ravel()


def _leaders(
    value: FloatArray, later: list[FloatArray], sets: np.ndarray, count: int
) -> list[tuple[float, IntArray]]:
    """The `count` best sums, and each population's set. A set's position is linear in its counts."""
    partial: list[tuple[float, float, int, list[int]]] = [(0.0, 0.0, len(sets) - 1, [])]
    for own, rest in zip(value[:-1], later, strict=True):
        longer = []
        for _, so_far, left, chosen in partial:
            parts = np.flatnonzero((sets <= sets[left]).all(axis=1))[::-1]
            reach = so_far + own[parts] + rest[left - parts]
            longer += [
                (reach[n], so_far + own[parts[n]], left - parts[n], [*chosen, parts[n]])
                for n in np.argsort(-reach, kind="stable")[:count]
            ]
        partial = sorted(longer, key=lambda item: -item[0])[:count]
    return [(float(reach), np.array([*chosen, left])) for reach, _, left, chosen in partial]
