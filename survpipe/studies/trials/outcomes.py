"""How long trials took, and at which looks they stopped."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.studies.performance.measures import Moments
from survpipe.studies.running.analyses import Analysis
from survpipe.studies.trials.schedule import COURSE

COLUMNS = ("look", "p_value", "p_bound", *COURSE)
"""Of the estimates."""


class Outcomes:
    """What is known so far of the trials that one term of one analysis ended."""

    def __init__(self, analysis: Analysis) -> None:
        assert analysis.schedule
        self._schedule, self._boundary = analysis.schedule, analysis.boundary
        self._course = {name: Moments() for name in COURSE}
        self._stops = [Moments() for _ in self._schedule.cutoffs]

    def add(self, columns: Mapping[str, FloatArray]) -> None:
        for name, moments in self._course.items():
            moments.add(columns[name])
        tested, crossed = np.isfinite(columns["p_value"]), columns["p_value"] < columns["p_bound"]
        for number, stops in enumerate(self._stops, 1):
            stops.add((crossed & (columns["look"] == number))[tested])

    def measures(self) -> dict[str, float]:
        return {
            name + suffix: value
            for name, moments in self._course.items()
            for suffix, value in zip(("", "_mcse"), moments.average(), strict=True)
        }

    def looks(self) -> Iterator[dict[str, Any]]:
        """None where the term has no test, or the trial no interim look."""
        so_far = 0.0
        for index, stops in enumerate(self._stops if len(self._stops) > 1 and self._stops[0].count else ()):
            share, error = stops.share()
            so_far += share
            yield {
                "look": index + 1,
                "information": self._schedule.information[index],
                **dict(zip(COURSE, self._schedule.expected[index], strict=True)),
                "bound": self._boundary.z[index],
                "p_bound": self._boundary.p_value[index],
                "alpha_spent": self._boundary.spent[index],
                "crossed": share,
                "crossed_mcse": error,
                "crossed_so_far": so_far,
            }
