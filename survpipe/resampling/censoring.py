"""How the rows of a dataset came to be censored, so that new lifetimes can be censored in the same way."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, name_lines
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.fits.model import Window
from survpipe.likelihood.sample import Sample, sample_of
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.risk_sets import tabulate
from survpipe.observations.data import Observations
from survpipe.observations.schemes import censor_at_time
from survpipe.observations.ties import TOLERANCE

# A step of the cumulative hazard that nobody outlasts. A finite one leaves later entrants a curve.
_CERTAIN = 50.0
_UNKNOWN = (
    "The times of such other kinds of censoring cannot be told from the rows, so no data like these can be "
    "drawn from a fit. Limits by `interval: profile` or `bootstrap` need none."
)


class _Ends(NamedTuple):
    """When the observation of each row was to end."""

    rule: str
    times: FloatArray | None
    """None where they are drawn from the reverse Kaplan-Meier curve."""
    stops: tuple[tuple[BoolArray, int], ...] = ()
    """The rows of each test that ended at a failure, and its number."""


@stored_as("censoring")
@dataclass(frozen=True, eq=False)
class Censoring:
    """Of one problem. Draws have a column for each subject, so a row's count is written out."""

    sample: Sample
    cell: IntArray | None = None
    """Rows with the same covariates share a number. Each cell may have been a test with its own end."""
    planned: FloatArray | None = None
    """Each row's stated end of observation."""
    labelled: BoolArray | None = None
    """In a mixture, the rows that show their population."""

    @classmethod
    def of(
        cls, data: Observations, cell: IntArray | None = None, censoring_time: float | str | None = None
    ) -> Self:
        """Refuses rows that independent draws cannot stand for."""
        require_independent(data)
        planned = None if censoring_time is None else planned_ends(data, censoring_time)
        labelled = data.codes("population") >= 0 if data.has("population") else None
        censoring = cls(sample_of(data), cell, planned, labelled)
        if not censoring.is_known:
            problem = (
                "the rows' intervals overlap, as when each subject had its own inspections"
                if censoring.sample.region is None
                else "some rows lie in a union of intervals"
            )
            raise InputError(f"{data.account.source}: {problem}. {_UNKNOWN}")
        return censoring

    @cached_property
    def rows(self) -> IntArray:
        """Each subject's row."""
        return np.arange(len(self._count)).repeat(self._count)

    @cached_property
    def window(self) -> Window:
        ever, entry, after = np.full(len(self.rows), np.inf), self.sample.entry, self.sample.truncated_after
        return -ever if entry is None else entry[self.rows], ever if after is None else after[self.rows]

    @property
    def is_known(self) -> bool:
        return self.sample.region is None and (self._inspected_once or self._regions is not None)

    @property
    def rule(self) -> str:
        if self._inspected_once:
            return "one_inspection"
        if not self._bracketed.any():
            return self._ends.rule
        return f"{'regions' if self._exact.any() else 'inspections'}+{self._ends.rule}"

    def apply(self, time: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """What would be seen of lifetimes of shape (draws, subjects)."""
        if self._inspected_once:
            seen = self._last_seen[self.rows]
            return np.where(time > seen, seen, -np.inf), np.where(time > seen, np.inf, seen)
        assert self._regions is not None
        starts, stops = self._regions
        ends, last = self._draw_ends(time, rng), self._last_seen.max()
        # A fit may give a subject no event at all, who is then last seen when anyone was.
        ends = np.where(np.isinf(time) & np.isinf(ends), last, ends)
        if not len(stops):
            return censor_at_time(time, ends)
        if not self._exact.any():
            ends = np.append(-np.inf, stops)[np.searchsorted(stops, ends, "right")]
        lower, upper = censor_at_time(time, ends)
        region = np.minimum(np.searchsorted(stops, upper), len(stops) - 1)
        inside = (starts[region] < upper) & (upper <= stops[region])
        return np.where(inside, starts[region], lower), np.where(inside, stops[region], upper)

    def shown(
        self,
        population: IntArray,
        lower: FloatArray,
        upper: FloatArray,
        rng: np.random.Generator,
        causes: bool,
    ) -> IntArray:
        """-1 for a hidden population. A row shows its own as often as those of its kind did."""
        if causes:
            return np.where(upper < np.inf, population, -1)
        chance = (lower == upper).astype(np.float64)
        exact, alive = lower == upper, upper == np.inf
        for kind, like in ((self._exact, exact), (~self._failed, alive), (self._bracketed, ~exact & ~alive)):
            if self.labelled is not None and kind.any():
                chance[like] = np.average(self.labelled[kind], weights=self._count[kind])
        uniforms = rng.random(chance.shape) if (chance % 1).any() else 0.5
        return np.where(uniforms < chance, population, -1)

    @cached_property
    def _count(self) -> IntArray:
        weight = self.sample.weight
        return np.ones(len(self.sample.lower), np.int64) if weight is None else weight.astype(np.int64)

    @cached_property
    def _exact(self) -> BoolArray:
        return self.sample.lower == self.sample.upper

    @cached_property
    def _failed(self) -> BoolArray:
        return self.sample.upper < np.inf

    @cached_property
    def _bracketed(self) -> BoolArray:
        return self._failed & ~self._exact

    @cached_property
    def _last_seen(self) -> FloatArray:
        return np.where(self._failed, self.sample.upper, self.sample.lower)

    @cached_property
    def _starts(self) -> FloatArray:
        """Of the bracketed rows. Where no time is below 0, an interval from 0 is open."""
        starts = self.sample.lower[self._bracketed]
        return np.where((starts == 0) & (self.sample.upper > 0).all(), -np.inf, starts)

    @cached_property
    def _inspected_once(self) -> bool:
        return bool(self._failed.any() and not self._exact.any() and (self._starts == -np.inf).all())

    @cached_property
    def _regions(self) -> tuple[FloatArray, FloatArray] | None:
        """The starts and ends of the intervals that hide any failure in them. None if the rows disagree."""
        lower, upper = self.sample.lower, self.sample.upper
        if not self._bracketed.any():
            return np.empty(0), np.empty(0)
        edges = np.unique(np.concatenate([self._starts, upper[self._bracketed], lower[~self._bracketed]]))
        first = np.searchsorted(edges, self._starts)
        if (edges[first + 1] != upper[self._bracketed]).any():
            return None
        if self._exact.any():
            return edges[np.unique(first)], edges[np.unique(first) + 1]
        # Nothing is seen exactly, so a gap is an interval in which nobody happened to fail.
        edges = np.union1d(edges, [-np.inf])
        return edges[:-1], edges[1:]

    @cached_property
    def _ends(self) -> _Ends:
        if self.planned is not None:
            return _Ends("stated", self.planned)
        everyone = np.ones(len(self._count), dtype=bool)
        if self._failed.all():
            return _Ends("none", np.inf * everyone)
        if (ends := self._common_ends([everyone])) is not None:
            return ends
        if (
            self.cell is not None
            and 1 < len(sizes := np.bincount(self.cell, self._count)) <= sizes.min() ** 2
        ):
            # A lone censored row is the last of a small cell by chance, and says nothing of a plan.
            censored = np.bincount(self.cell, self._count * ~self._failed)
            ends = self._common_ends([self.cell == each for each in range(len(sizes))])
            if ends is not None and censored.max() > 1:
                return ends._replace(rule=f"{ends.rule}_by_level")
        return _Ends("reverse_kaplan_meier", None)

    def _common_ends(self, tests: list[BoolArray]) -> _Ends | None:
        """Where all the survivors of each test left at one time, after which none of its rows failed."""
        times, stops, entry = np.full(len(self._count), np.inf), [], self.sample.entry
        together = not self._bracketed.any() and (entry is None or (entry == entry[0]).all())
        for rows in tests:
            left, end = self.sample.lower[rows & ~self._failed], self._last_seen[rows].max()
            if (left < end).any():
                return None
            if left.size and together and (self.sample.upper[rows] == end).any():
                stops.append((rows, int(self._count @ (rows & self._failed))))
            elif left.size:
                times[rows] = end
        return _Ends("failure_count" if stops else "common_end", times, tuple(stops))

    def _draw_ends(self, time: FloatArray, rng: np.random.Generator) -> FloatArray:
        _, times, stops = self._ends
        if times is None:
            return self._reverse_kaplan_meier(rng, len(time))
        ends = np.tile(times[self.rows], (len(time), 1))
        for rows, failures in stops:
            subjects = rows[self.rows]
            ends[:, subjects] = np.partition(time[:, subjects], failures - 1)[:, failures - 1, None]
        return ends

    @quietly
    def _reverse_kaplan_meier(self, rng: np.random.Generator, size: int) -> FloatArray:
        """A censored row keeps its time. Any other draws a later one from the curve of censoring.

        This is the conditional bootstrap of Davison and Hinkley (1997, section 3.5).
        """
        seen, entry = self._last_seen, self.sample.entry
        lifetimes = Lifetimes(seen, ~self._failed, count=self._count)
        late = entry is not None and entry.max() > min(seen.min(), 0.0)
        risk = tabulate(replace(lifetimes, entry=entry) if late else lifetimes)
        hazard = np.cumsum(np.minimum(-np.log1p(-risk.events / risk.at_risk), _CERTAIN))
        before = np.append(0.0, hazard)[np.searchsorted(risk.time, seen)]
        step = np.searchsorted(hazard, before[self.rows] + rng.standard_exponential((size, len(self.rows))))
        beyond = risk.time[-1] if risk.events[-1] else np.inf
        return np.where(self._failed[self.rows], np.append(risk.time, beyond)[step], seen[self.rows])


def require_independent(data: Observations) -> None:
    if data.has("cluster"):
        raise InputError("Draws from a fit are independent, so they cannot stand for rows in clusters.")
    if data.has("weight") or data.subjects < data.count.sum():
        raise InputError(
            "Draws from a fit cannot stand for weighted rows, or for several rows of one subject."
        )


def cells_of(*columns: np.ndarray | None) -> IntArray | None:
    """A number for each distinct row of these arrays, which have shape (n,) or (n, q)."""
    given = [each for each in columns if each is not None and each.size]
    return np.unique(np.column_stack(given), axis=0, return_inverse=True)[1] if given else None


def planned_ends(data: Observations, censoring_time: float | str, instead: str = "") -> FloatArray:
    if isinstance(censoring_time, str):
        ends = pd.to_numeric(data.source_column(censoring_time), errors="coerce").to_numpy(np.float64)
    else:
        ends = np.full(len(data), float(censoring_time))
    seen = data.last_seen
    at_end = np.isclose(seen, ends, rtol=TOLERANCE, atol=0)
    if (wrong := ~(at_end | (data.upper < ends))).any():
        raise InputError(
            f"{data.account.source}: `censoring_time` must equal the time of each censored row, and must not "
            f"be missing or precede a failure ({name_lines(data.line[wrong].tolist(), limit=3)}). "
            f"{instead or 'Correct it, or leave it out.'}"
        )
    return np.where(at_end, seen, ends)
