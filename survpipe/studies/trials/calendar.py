"""Subjects who are enrolled over time, and what is known of them at a cut-off."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.kernels import kernel
from survpipe.observations.data import Observations
from survpipe.observations.replicates import Replicates
from survpipe.studies.design.censoring import Bounds
from survpipe.studies.design.laws import Law, PiecewiseLaw, law_parameters, make_law
from survpipe.studies.design.sampler import Draws
from survpipe.studies.design.settings import Cutoff, Design, LawSettings
from survpipe.studies.design.simulator import Simulated, Simulator
from survpipe.studies.design.streams import Streams

_PLACE = "censoring.accrual"


class Accrual:
    """The calendar times of enrolment."""

    def __init__(self, settings: LawSettings, size: int) -> None:
        stepped = settings.family in (None, "piecewise") and settings.rates is not None
        if stepped and law_parameters(settings).keys() - {"breaks", "rates"}:
            raise InputError(f"{_PLACE}: `rates` of enrolment go with `breaks`, and nothing else.")
        self._law: Law
        self._subjects: float | None = None
        if stepped:
            try:
                self._law = PiecewiseLaw(settings.breaks or [], settings.rates or [])
            except InputError as error:
                raise InputError(f"{_PLACE}: {error}") from None
            # After a last rate of 0 nobody comes, so the rates can only be relative.
            in_all = float(self._law.cumulative_hazard(np.array(np.inf)))
            self._subjects = in_all if np.isfinite(in_all) else size
            return
        self._law = make_law(settings, _PLACE)
        if not self._law.positive or self._law.may_never_end:
            raise InputError(
                f"{_PLACE}: this law gives negative or infinite times. The calendar starts at 0."
            )

    def times(self, chance: FloatArray) -> FloatArray:
        if self._subjects is None:
            return self._law.outlived_by(chance)
        return self._law.time_at((1 - chance) * self._subjects)


@dataclass(frozen=True)
class Trials(Draws):
    """Replicates of a trial, as they stand at `cutoff`."""

    followed: Simulated
    """As they would be if the trial never ended."""
    enrolment: FloatArray
    cutoff: Cutoff

    def at(self, cutoff: Cutoff) -> "Trials":
        return self if cutoff == self.cutoff else replace(self, cutoff=cutoff)

    @cached_property
    def duration(self) -> FloatArray:
        """The calendar time of the analysis. Where the events never come, that of the last exit."""
        planned = np.full(len(self.followed), self.cutoff.time or np.inf)
        if self.cutoff.events is None:
            return planned
        dates = self.enrolment + self.followed.upper
        dates.partition(self.cutoff.events - 1, axis=1)
        date = np.minimum(dates[:, self.cutoff.events - 1], planned)
        if (never := date == np.inf).any():
            exits = self.enrolment[never] + self.followed.lower[never]
            date[never] = np.where(exits < np.inf, exits, self.enrolment[never]).max(axis=1)
        return date

    @cached_property
    def _known(self) -> tuple[Simulated, IntArray, IntArray]:
        followed, shape = self.followed, self.enrolment.shape
        given = (followed.lower.ravel(), followed.upper.ravel(), self.enrolment.ravel())
        lower, upper, enrolled, events = _cut(*given, self.duration)
        bounds = Bounds(lower.reshape(shape), upper.reshape(shape))
        return Simulated.of(followed.subjects, bounds, followed.populations, []), enrolled, events

    @property
    def enrolled(self) -> IntArray:
        return self._known[1]

    @property
    def events(self) -> IntArray:
        return self._known[2]

    def _without_padding(self, positions: IntArray) -> Simulated:
        padded = self._known[0]
        present = padded.lower[positions] > -np.inf

        def pick(values: np.ndarray) -> np.ndarray:
            return values[positions][present].reshape(len(positions), self.enrolled[positions[0]])

        bounds = Bounds(pick(padded.lower), pick(padded.upper))
        return Simulated.of(padded.subjects.picked(pick), bounds, padded.populations, [])

    def observations(self, position: int) -> Observations:
        return self._without_padding(np.array([position])).observations(0)

    def fault(self, position: int) -> str | None:
        return None if self.enrolled[position] else "Nobody is enrolled by the cut-off."

    def censored_share(self, positions: IntArray) -> FloatArray:
        return 1 - self.events[positions] / self.enrolled[positions].clip(min=1)

    def blocks(self, padded: bool) -> Iterator[tuple[IntArray, Replicates]]:
        if padded or (self.enrolled == self.enrolment.shape[1]).all():
            yield np.arange(len(self.followed)), self._known[0]
            return
        for size in np.unique(self.enrolled[self.enrolled > 1]):
            positions = np.flatnonzero(self.enrolled == size)
            yield positions, self._without_padding(positions)


@kernel
def _cut(
    lower: FloatArray, upper: FloatArray, enrolment: FloatArray, dates: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray, IntArray]:
    """Each trial's bounds, subjects and events at its date. Those still to come are censored at -inf."""
    new_lower, new_upper, size = np.empty(len(lower)), np.empty(len(lower)), len(lower) // len(dates)
    enrolled, events = np.zeros(len(dates), np.int64), np.zeros(len(dates), np.int64)
    for trial in range(len(dates)):
        date, subjects, failures = dates[trial], 0, 0
        for row in range(np.uint64(trial * size), np.uint64((trial + 1) * size)):
            start, low, high = enrolment[row], lower[row], upper[row]
            # Dates are compared, and not times since enrolment, so that rounding cannot hide the last event.
            present, over = start < date, start + low <= date
            followed = low if over else date - start
            new_lower[row] = followed if present else -np.inf
            new_upper[row] = high if over & present else np.inf
            subjects += present
            failures += over & present & (low == high)
        enrolled[trial], events[trial] = subjects, failures
    return new_lower, new_upper, enrolled, events


class TrialSimulator(Simulator):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        accrual, cutoff = design.censoring.accrual, design.censoring.cutoff
        if cutoff is None or (cutoff.time is None and cutoff.events is None):
            raise InputError("censoring.cutoff: give a calendar `time`, or a number of `events`.")
        if cutoff.events and cutoff.events > self.size:
            raise InputError(
                f"censoring.cutoff.events: there are only {self.size:,} subjects. Ask for fewer."
            )
        self.cutoff, self.accrual = cutoff, accrual and Accrual(accrual, self.size)
        if self.accrual and cutoff.time and self.accrual.times(np.array(0.99)) >= cutoff.time:
            raise InputError(
                "censoring.cutoff.time: fewer than 1% of the subjects are enrolled by then. Make it later, "
                "or the accrual faster. Its `rates` are subjects per unit of time."
            )

    def draw(self, seed: int, start: int, stop: int) -> Trials:
        enrolment = np.zeros((stop - start, self.size))
        if self.accrual:
            enrolment = self.accrual.times(
                Streams(seed, self.design).uniforms("accrual", start, stop, self.size)
            )
        return Trials(self.simulate(seed, start, stop), enrolment, self.cutoff)
