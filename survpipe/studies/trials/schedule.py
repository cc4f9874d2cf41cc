"""When a trial's looks fall, and what can be expected at each."""

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.studies.design.sampler import Sampler
from survpipe.studies.design.settings import Cutoff, Looks
from survpipe.studies.trials.calendar import Trials, TrialSimulator
from survpipe.studies.trials.spending import Boundary, boundary

COURSE = ("duration", "events", "enrolled")
"""What is recorded of a trial at a look."""

_PILOT_SUBJECTS = 500_000
# Looks that are closer than this would need a finer quadrature.
_LEAST_STEP = 0.005


def course_of(trials: Trials) -> FloatArray:
    """A row for each of COURSE, and a column for each replicate."""
    return np.array([getattr(trials, name) for name in COURSE])


class Schedule:
    """A trial with no interim looks has one look."""

    def __init__(self, simulator: TrialSimulator, looks: Looks) -> None:
        self._simulator, self._spending, final = simulator, looks.spending, simulator.cutoff
        if [looks.count, looks.fractions, looks.times].count(None) != 2:
            raise InputError("looks: give one of `count`, `fractions` or `times`.")
        self.cutoffs = [*(_by_events(looks, final) if final.events else _by_time(looks, final)), final]
        events = np.array([cutoff.events for cutoff in self.cutoffs] if final.events else [1])
        if not final.events and len(self.cutoffs) > 1:
            events = self.expected[:, COURSE.index("events")]
        self.information: list[float] = (events / max(events[-1], 1e-9)).tolist()
        if any(later - earlier < _LEAST_STEP for earlier, later in pairwise([0, *self.information])):
            raise InputError(
                f"looks: they must be in order, and each must add at least {_LEAST_STEP:.1%} of the events. "
                f"These have {', '.join(f'{share:.1%}' for share in self.information)}."
            )
        self._boundaries: dict[tuple[float, int], Boundary] = {}

    def boundary(self, alpha: float, sides: int) -> Boundary:
        if (alpha, sides) not in self._boundaries:
            self._boundaries[alpha, sides] = boundary(self.information, alpha, sides, self._spending)
        return self._boundaries[alpha, sides]

    @cached_property
    def _pilot(self) -> FloatArray:
        """Trials that never stop early. They are the same for every seed, so the bounds are too."""
        trials = self._simulator.draw(0, 0, min(max(_PILOT_SUBJECTS // self._simulator.size, 1), 5000))
        return np.array([course_of(trials.at(cutoff)) for cutoff in self.cutoffs])

    @property
    def expected(self) -> FloatArray:
        """A row for each look, and a column for each of COURSE."""
        return self._pilot.mean(axis=2)

    @property
    def share_short_of_events(self) -> float:
        """Of the trials that have nothing else to end them."""
        final = self.cutoffs[-1]
        if final.time or not final.events:
            return 0.0
        return float((self._pilot[-1, COURSE.index("events")] < final.events).mean())


def schedule_for(sampler: Sampler, looks: Looks | None) -> Schedule | None:
    """None unless the design is a trial."""
    if isinstance(sampler, TrialSimulator):
        return _schedule(sampler, (looks or Looks(count=1)).model_dump_json())
    if looks:
        raise InputError("looks: interim looks need a `censoring.cutoff`, which is the last of them.")
    return None


@lru_cache(maxsize=64)
def _schedule(simulator: TrialSimulator, looks: str) -> Schedule:
    return Schedule(simulator, Looks.model_validate_json(looks))


def _by_events(looks: Looks, final: Cutoff) -> list[Cutoff]:
    if looks.times:
        raise InputError(
            "looks.times: the cut-off counts events, so give `fractions` of those, or a `count`."
        )
    fractions = _interim(looks.fractions, looks.count, 1.0)
    return [Cutoff(time=final.time, events=max(round(share * (final.events or 0)), 1)) for share in fractions]


def _by_time(looks: Looks, final: Cutoff) -> list[Cutoff]:
    if looks.fractions:
        raise InputError("looks.fractions: the cut-off is a time, so give the looks' `times`, or a `count`.")
    times = _interim(looks.times, looks.count, final.time or 0.0)
    if max(times, default=0) >= (final.time or 0.0):
        raise InputError(f"looks.times: they must come before the cut-off at {final.time:g}.")
    return [Cutoff(time=time) for time in times]


def _interim(given: list[float] | None, count: int | None, end: float) -> list[float]:
    """The last look may be listed or not."""
    if given:
        return given[:-1] if given[-1] == end else given
    assert count
    return [end * number / count for number in range(1, count)]
