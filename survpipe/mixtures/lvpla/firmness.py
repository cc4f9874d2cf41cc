"""How firmly the data hold the assignment: the tables of what it costs to move a barrier or a row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.lvpla.assignment_tables import by_row, changes_in_time
from survpipe.mixtures.lvpla.latent_intervals import LatentIntervals
from survpipe.mixtures.lvpla.ranking import Ranking
from survpipe.mixtures.shared.problem import Problem, pieces_of, position_in_time
from survpipe.mixtures.shared.reading import Mixture
from survpipe.mixtures.shared.tables import frame, labels, row_table

_MOST_BARRIERS = 6
# Each barrier is tried at as many places on either side as this much work allows, between these numbers.
_WORK, _FEWEST_PLACES, _MOST_PLACES = 2_000_000, 2, 12
# A time is sought on a grid of this many steps, which is refined so many times.
_STEPS, _REFINEMENTS = 128, 5


def firmness_tables(mixture: Mixture, ranking: Ranking) -> dict[str, pd.DataFrame]:
    if isinstance(ranking.problem, LatentIntervals) or not ranking.problem.unlabelled:
        return {}
    if ranking.problem.slopes:
        return {"leads": _leads(mixture, ranking)}
    return {
        "barrier_likelihood": _moved_barriers(mixture, ranking),
        "indifference": _indifference(mixture, ranking),
    }


@quietly
def _losses(ranking: Ranking, rows: Problem, own: IntArray, which: IntArray) -> FloatArray:
    """What the objective loses (k, n) if one of `which` rows leaves its `own` population for each other.

    The parameters stay as they are.
    """
    gains, sizes = rows.gains(ranking.best.fits.theta)[:, which], ranking.best.assignment.sum(axis=1)
    each = np.arange(len(own))
    losses = gains[own, each] - gains + np.log((sizes[:, None] + 1) / sizes[own])
    losses[own, each] = np.inf
    return losses


def _leads(mixture: Mixture, ranking: Ranking) -> pd.DataFrame:
    rows, own = np.nonzero(by_row(mixture, ranking.best.assignment))
    losses = _losses(ranking, ranking.problem, own, mixture.problem.region_of[rows])
    return row_table(
        mixture, rows, own, other=labels(mixture.names, losses.argmin(axis=0)), lead=losses.min(axis=0)
    )


def _moved_barriers(mixture: Mixture, ranking: Ranking) -> pd.DataFrame:
    """Each barrier moves between its neighbours, and the populations are fitted anew."""
    problem, best = ranking.problem, ranking.best
    regions, populations, changes = changes_in_time(best.assignment)
    counts, position = best.assignment[populations, regions], position_in_time(problem.regions)[regions]
    starts, reached = np.r_[0, changes + 1, len(regions)], np.r_[0, np.cumsum(counts)]
    moved = min(len(changes), _MOST_BARRIERS)
    places = int(np.clip(_WORK // (4 * max(moved, 1) * problem.fit_work), _FEWEST_PLACES, _MOST_PLACES))
    columns = [np.zeros((3, 0))]
    for n in range(moved):
        first, now, last = reached[starts[n : n + 3]]
        cuts = np.r_[now - _steps(now - first, places)[::-1], now, now + _steps(last - now, places)]
        run, before, after = slice(starts[n], starts[n + 2]), *populations[changes[n] : changes[n] + 2]
        handed = (
            np.clip(cuts[:, None] - reached[run], 0, counts[run]) - (populations[run] == before) * counts[run]
        )
        trials = np.repeat(best.assignment[None], len(cuts), axis=0)
        for taker, sign in ((before, 1), (after, -1)):
            np.add.at(trials[:, taker].T, regions[run], sign * handed.T)
        objective = Ranking(problem, 0, np.inf).score(trials, best.fits.theta)
        columns.append(np.array([np.full(len(cuts), n), cuts, objective]))
    barrier, cuts, objective = np.concatenate(columns, axis=1)
    at, objective = changes[barrier.astype(np.int64)], np.where(np.isfinite(objective), objective, np.nan)
    beside = np.searchsorted(reached[1:], [cuts, cuts + 1]).clip(max=len(regions) - 1)
    return frame(
        barrier=barrier.astype(np.int64) + 1,
        before=labels(mixture.names, populations[at]),
        after=labels(mixture.names, populations[at + 1]),
        time=np.where(np.isfinite(position), position, np.nan)[beside].mean(axis=0),
        rows_before=cuts.astype(np.int64),
        objective=objective,
        likelihood_ratio=np.exp(objective - best.objective),
    )


def _steps(furthest: float, most: int) -> FloatArray:
    """Whole numbers from 1 to `furthest`: all of them, or `most` that spread out as they go."""
    if furthest <= most:
        return np.arange(1.0, furthest + 1)
    return np.arange(most, dtype=np.float64) + np.rint(np.geomspace(1, furthest - most + 1, most))


def _indifference(mixture: Mixture, ranking: Ranking) -> pd.DataFrame:
    """For the rows beside each barrier, the censoring time at which the other side would serve as well."""
    problem = ranking.problem
    regions, populations, changes = changes_in_time(ranking.best.assignment)
    barrier, side = np.indices((min(len(changes), _MOST_BARRIERS), 2)).reshape(2, -1)
    at, across = changes[barrier] + side, changes[barrier] + 1 - side
    rows = problem.regions
    one_sided = np.isinf(rows.lower) != np.isinf(rows.upper)
    kept = (one_sided if rows.region is None else one_sided & (rows.region < 0))[regions[at]]
    barrier, side, at, other = barrier[kept], side[kept], at[kept], populations[across[kept]]
    right, time = np.isinf(rows.upper[regions[at]]), position_in_time(rows)[regions[at]]
    ends = np.concatenate([end for some in (*problem.labelled, rows) for end in pieces_of(some)[:2]])
    near, far = time, np.where(side, ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max())
    each, found = np.arange(len(at)), np.ones(len(at), dtype=bool)
    for _ in range(_REFINEMENTS if len(at) else 0):
        grid = np.linspace(near, far, _STEPS + 1)
        tried = Sample(np.where(right, grid, -np.inf).ravel(), np.where(right, np.inf, grid).ravel())
        own, cells = np.tile(populations[at], len(grid)), np.arange(grid.size)
        losses = _losses(ranking, replace(problem, regions=tried), own, cells)
        crossed = losses[np.tile(other, len(grid)), cells].reshape(grid.shape) <= 0
        found, step = found & crossed.any(axis=0), crossed.argmax(axis=0)
        near, far = grid[np.maximum(step - 1, 0), each], grid[step, each]
    return frame(
        barrier=barrier + 1,
        population=labels(mixture.names, populations[at]),
        other=labels(mixture.names, other),
        time=time,
        indifferent_at=np.where(found, far, np.nan),
    )
