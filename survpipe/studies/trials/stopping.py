"""Running an analysis at each look, until its tests have stopped the trial."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.estimates import Term
from survpipe.studies.design.settings import Cutoff
from survpipe.studies.running.estimates import Rows
from survpipe.studies.trials.calendar import Trials
from survpipe.studies.trials.schedule import COURSE, course_of

Analyse = Callable[[Trials, int, IntArray], Iterable[Rows]]
"""Of the replicates at some positions. It is also told the number of the first replicate."""


def until_stopped(
    analyse: Analyse, looks: list[tuple[Cutoff, float]], trials: Trials, first: int, wanted: IntArray
) -> Iterator[Rows]:
    """Each term's row is from the first look at which its p-value is below the bound, or else the last."""
    stopped: dict[Term, BoolArray] = defaultdict(lambda: np.zeros(len(trials.followed), dtype=bool))
    for number, (cutoff, bound) in enumerate(looks, 1):
        known, going_on = trials.at(cutoff), [wanted[:0]]
        for rows in analyse(known, first, wanted):
            position = rows.replicate - first
            is_open = ~np.array([stopped[term] for term in rows.terms])[rows.term, position]
            ends = is_open & (((rows.numbers[:, -1] < bound) & ~rows.failed) | (number == len(looks)))
            for index, term in enumerate(rows.terms):
                stopped[term][position[ends & (rows.term == index)]] = True
            going_on.append(position[is_open & ~ends])
            course: dict[str, FloatArray] = dict(
                zip(COURSE, course_of(known)[:, position[ends]], strict=True)
            )
            look = {"look": np.full(ends.sum(), number), "p_bound": np.full(ends.sum(), bound)}
            yield rows.take(ends)._replace(further=look | course)
        if not (wanted := np.unique(np.concatenate(going_on))).size:
            return
