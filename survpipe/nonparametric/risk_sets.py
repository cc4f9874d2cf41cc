"""The one tabulation behind every curve: who is at risk, fails and is censored at each distinct time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray, Written
from survpipe.core.kernels import kernel
from survpipe.core.result import ResultWarning
from survpipe.nonparametric.lifetimes import Lifetimes, in_group
from survpipe.nonparametric.sorting import sort_tagged
from survpipe.observations.ties import just_after, just_before


class Entries(NamedTuple):
    """Distinct entry times, and how many had entered before each; one more total closes the list."""

    time: FloatArray
    earlier: IntArray

    def before(self, times: FloatArray) -> IntArray:
        return self.earlier[np.searchsorted(self.time, times)]

    def up_to(self, times: FloatArray) -> IntArray:
        return self.earlier[np.searchsorted(self.time, times, "right")]


@dataclass(frozen=True)
class RiskSets:
    """One row for each distinct time of an event or a censoring."""

    time: FloatArray
    at_risk: IntArray
    events: IntArray
    censored: IntArray
    entries: Entries | None = None
    weighted: "RiskSets | None" = None
    """The same with weights, in units of `grain`. The fields above count subjects."""
    grain: float = 1.0

    @property
    def mass(self) -> "RiskSets":
        """What estimates are made from."""
        return self.weighted or self

    @property
    def size(self) -> int:
        return int(self.at_risk[0] if self.entries is None else self.entries.earlier[-1])

    def columns(self) -> dict[str, np.ndarray]:
        columns = {
            "time": self.time,
            "at_risk": self.at_risk,
            "events": self.events,
            "censored": self.censored,
        }
        if self.weighted is None:
            return columns
        sums = {"weighted_at_risk": self.weighted.at_risk, "weighted_events": self.weighted.events}
        return columns | {name: grains * self.grain for name, grains in sums.items()}

    def steps_up_to(self, times: FloatArray) -> IntArray:
        """The number of rows at or before each of `times`."""
        return np.searchsorted(self.time, just_after(times), "right")

    def at_risk_at(self, times: FloatArray, origin: float = -np.inf) -> IntArray:
        """The number with entry < t <= exit. At `origin`, those who enter right then count too."""
        following = np.searchsorted(self.time, just_before(times))
        row = np.minimum(following, len(self.time) - 1)
        at_risk = self.at_risk[row]
        if self.entries is not None:
            entered = np.where(
                times == origin, self.entries.up_to(times), self.entries.before(just_before(times))
            )
            at_risk = at_risk - self.entries.before(self.time[row]) + entered
        return np.where(following < len(self.time), at_risk, 0)

    def interruptions(self) -> tuple[FloatArray, FloatArray]:
        """The times, before the last, when all at risk fail; and those after which nobody is at risk."""
        time, survivors = self.time[:-1], (self.at_risk - self.events)[:-1]
        arriving = 0 if self.entries is None else self.entries.up_to(time) - self.entries.before(time)
        return time[survivors == 0], time[survivors - self.censored[:-1] + arriving == 0]

    def totals_up_to(self, column: IntArray, times: FloatArray) -> IntArray:
        """The running total of `events` or `censored` at each of the sorted `times`."""
        pieces = np.split(column, self.steps_up_to(times))[:-1]
        return np.cumsum([piece.sum() for piece in pieces], dtype=np.int64)


def tabulate(sample: Lifetimes) -> RiskSets:
    if sample.weight is not None:
        plain = replace(sample, weight=None)
        return replace(
            tabulate(plain), weighted=tabulate(replace(plain, count=sample.mass)), grain=sample.grain
        )
    time, at_risk, events, censored = _count_ties(*_in_time_order(sample.time, sample.event, sample.count))
    if sample.entry is None:
        return RiskSets(time, at_risk, events, censored)
    entry, yet_to_enter, _, _ = _count_ties(*_in_time_order(sample.entry, sample.event, sample.count))
    total = at_risk[0]
    entries = Entries(entry, np.append(total - yet_to_enter, total))
    at_risk -= total - entries.before(time)
    return RiskSets(time, at_risk, events, censored, entries)


def _in_time_order(
    time: FloatArray, event: BoolArray, count: IntArray | None
) -> tuple[FloatArray, BoolArray, IntArray | None]:
    if count is None:
        return *sort_tagged(time, event), None
    order = np.argsort(time)
    return time[order], event[order], count[order]


def _count_ties(
    time: FloatArray, event: BoolArray, count: IntArray | None
) -> tuple[FloatArray, IntArray, IntArray, IntArray]:
    """Distinct times, the number left at each, events and censorings. Overwrites the sorted `time`."""
    distinct = 1 + np.count_nonzero(time[1:] != time[:-1])
    # NumPy asks for huge pages and numba does not, so large arrays fill three times as fast if made here.
    left, events, censored = (np.empty(distinct, np.int64) for _ in range(3))
    _fill_counts(time, event, count, left, events, censored)
    return time[:distinct] if 2 * distinct > len(time) else time[:distinct].copy(), left, events, censored


@kernel
def _fill_counts(
    time: Written[FloatArray],
    event: BoolArray,
    count: IntArray | None,
    left: Written[IntArray],
    events: Written[IntArray],
    censored: Written[IntArray],
) -> None:
    remaining = len(time) if count is None else count.sum()
    step = failed = gone = 0
    for row in range(len(time)):
        weight = 1 if count is None else count[row]
        failed += weight * event[row]
        gone += weight
        if row + 1 == len(time) or time[row + 1] != time[row]:
            time[step], left[step], events[step], censored[step] = time[row], remaining, failed, gone - failed
            remaining -= gone
            step += 1
            failed = gone = 0


def emptied_risk_sets(
    risk: RiskSets, group: str | None, later: str = "Set `start_time` to a time"
) -> list[ResultWarning]:
    """Late entry can leave nobody at risk for a while, or let everybody at risk fail before others enter."""
    if risk.entries is None:
        return []
    exhausted, empty = risk.interruptions()
    if len(exhausted):
        message = (
            f"Everybody at risk{in_group(group)} fails at {exhausted[0]:g}, before others enter. A "
            "product-limit curve is zero from there on, and says nothing of the later entries. "
            f"{later} after {exhausted[0]:.15g}, when more are at risk."
        )
    elif len(empty):
        refilled = risk.entries.time[np.searchsorted(risk.entries.time, empty[0], "right")]
        message = (
            f"Nobody{in_group(group)} is at risk between {empty[0]:g} and {refilled:g}"
            f"{', nor in later gaps' if len(empty) > 1 else ''}. Estimates stay level over a gap, as if "
            f"nobody could fail in it. {later} after it."
        )
    else:
        return []
    return [ResultWarning("empty_risk_set", message, group)]
