"""The tables that describe LVPLA's assignment."""

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import counted, listing, name_lines
from survpipe.mixtures.lvpla.latent_intervals import LatentIntervals
from survpipe.mixtures.lvpla.search import Outcome
from survpipe.mixtures.shared.problem import position_in_time
from survpipe.mixtures.shared.reading import Mixture
from survpipe.mixtures.shared.tables import frame, labels, row_table

_LINES_NAMED = 3


def by_row(mixture: Mixture, assignment: FloatArray) -> IntArray:
    """How many of each unlabelled row's count go to each population, with shape (rows, k).

    Among identical rows, the earlier lines go to the earlier populations.
    """
    problem, count = mixture.problem, mixture.data.count[mixture.unlabelled]
    order = np.argsort(problem.region_of, kind="stable")
    before = np.empty(len(order))
    before[order] = np.cumsum(count[order]) - count[order]
    before -= (np.cumsum(problem.weight) - problem.weight)[problem.region_of]
    reached = np.cumsum(assignment, axis=0).T[problem.region_of] - before[:, None]
    return np.diff(np.clip(reached, 0, count[:, None]), axis=1, prepend=0).astype(np.int64)


def assignment_table(mixture: Mixture, assignment: FloatArray) -> pd.DataFrame:
    counts = by_row(mixture, assignment)
    rows, populations = np.nonzero(counts)
    return row_table(mixture, rows, populations, count=counts[rows, populations])


def changes_in_time(assignment: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """Regions and populations in the order that changes population least, and where it then changes."""
    regions, populations = np.nonzero(assignment.T)
    # Identical rows may stand in any order, so a shared region starts and ends as its neighbours do.
    for region in np.flatnonzero((assignment > 0).sum(axis=0) > 1):
        first, last = np.searchsorted(regions, [region, region + 1])
        own, following = populations[first:last], populations[last : np.searchsorted(regions, region + 2)]
        rank = np.isin(own, following) - 2 * (own == (populations[first - 1] if first else -1))
        populations[first:last] = own[np.argsort(rank, kind="stable")]
    return regions, populations, np.flatnonzero(np.diff(populations))


def barrier_table(mixture: Mixture, assignment: FloatArray) -> pd.DataFrame:
    regions, populations, changes = changes_in_time(assignment)
    position = position_in_time(mixture.problem.regions)
    position = np.where(np.isfinite(position), position, np.nan)[regions]
    return frame(
        time=(position[changes] + position[changes + 1]) / 2,
        before=labels(mixture.names, populations[changes]),
        after=labels(mixture.names, populations[changes + 1]),
    )


def runner_up_table(mixture: Mixture, outcome: Outcome, count: int) -> pd.DataFrame:
    best, others = outcome.ranking.best, outcome.ranking.top[1 : count + 1]
    objective = np.array([other.objective for other in others])
    moved = [np.maximum(other.assignment - best.assignment, 0).sum() for other in others]
    own = by_row(mixture, best.assignment)
    changes = [_describe(mixture, by_row(mixture, other.assignment) - own) for other in others]
    return frame(
        rank=np.arange(2, len(others) + 2),
        objective=objective,
        likelihood_ratio=np.exp(objective - best.objective),
        rows_moved=np.array(moved, dtype=np.int64),
        changes=pd.array(changes, dtype="str"),
        proven=objective >= outcome.verdict.unmet,
    )


def interval_table(mixture: Mixture, problem: LatentIntervals, assignment: FloatArray) -> pd.DataFrame:
    """How each population's rows of each union are divided among its intervals."""
    assert problem.regions.region is not None
    divisions = problem.divide(np.arange(problem.k), assignment)[1]
    union, intervals = problem.regions.region[problem.owner], problem.by_interval.regions
    pieces, populations = np.nonzero(np.broadcast_to(union >= 0, divisions.shape).T)
    return frame(
        region=labels(mixture.data.labels("region")[1], union[pieces]),
        lower=intervals.lower[pieces],
        upper=intervals.upper[pieces],
        population=labels(mixture.names, populations),
        count=divisions[populations, pieces].astype(np.int64),
    )


def _describe(mixture: Mixture, difference: IntArray) -> str:
    """'line 4, line 9 to b; 3 rows of line 5 to a'."""
    lines, count, parts = mixture.data.line[mixture.unlabelled], mixture.data.count[mixture.unlabelled], []
    for name, gained in zip(mixture.names, difference.T, strict=True):
        rows = np.flatnonzero(gained > 0)
        if len(rows) and (count[rows] == 1).all():
            parts.append(f"{name_lines(lines[rows].tolist(), _LINES_NAMED)} to {name}")
        elif len(rows):
            shares = [f"{counted(gained[row], 'row')} of line {lines[row]}" for row in rows]
            parts.append(f"{listing(shares, _LINES_NAMED)} to {name}")
    return "; ".join(parts)
