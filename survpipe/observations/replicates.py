"""Many data sets of one size, and fits that take them all at once. Studies and resampling share these."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.estimates import EVERYONE, NUMBERS, Term
from survpipe.observations.data import Observations


@dataclass(frozen=True)
class Pattern:
    """What the replicates will have in common, known before any is drawn."""

    probe: Observations
    """Rows that have every level and population."""
    kinds: frozenset[str]
    late_entry: bool
    everyone: str = EVERYONE

    @property
    def plainly_right_censored(self) -> bool:
        return self.kinds <= {"exact", "right"} and not self.late_entry


@dataclass(frozen=True)
class Replicates(ABC):
    """Arrays of shape (replicates, rows)."""

    lower: FloatArray
    upper: FloatArray
    entry: FloatArray | None
    population: IntArray | None
    """Each row's true population, although only the exact rows show theirs."""
    columns: Mapping[str, np.ndarray]
    """The source columns that are at hand as arrays, with labels as their positions."""
    streams: IntArray | None = field(default=None, kw_only=True)
    """A random number of each replicate's own, for analyses that draw."""

    def __len__(self) -> int:
        return len(self.lower)

    def seed_of(self, position: int, seed: int) -> int:
        """With one seed for all, the replicates would share the simulation error of their limits."""
        return seed if self.streams is None else seed + int(self.streams[position])

    @abstractmethod
    def observations(self, which: int | slice) -> Observations:
        """One replicate as any analysis takes it; or several, end to end."""

    @cached_property
    def representable(self) -> BoolArray:
        """The replicates in which no time overflowed."""
        return np.all(self.lower < np.inf, axis=1)


def draws_its_limits(options: Mapping[str, object]) -> bool:
    """Whether an analysis needs a seed of each replicate's own."""
    return options.get("interval") in ("calibrated", "bootstrap")


Fitted = tuple[FloatArray, BoolArray]
"""The NUMBERS of each replicate and term, and which replicates are sound."""


@dataclass(frozen=True)
class BatchedFit:
    """A method on bare arrays. Replicates that are not sound go to the public function for its diagnosis."""

    terms: list[Term]
    _fit: Callable[[Replicates, IntArray], Fitted]
    padded: bool = False
    """Whether rows that are censored at -inf change nothing, so that they can pad a smaller replicate."""

    def fit(self, replicates: Replicates, wanted: IntArray) -> Fitted:
        """Of the replicates at these positions."""
        try:
            with np.errstate(all="ignore"):
                numbers, sound = self._fit(replicates, wanted)
        except InputError:
            return np.empty((len(wanted), len(self.terms), len(NUMBERS))), np.zeros(len(wanted), dtype=bool)
        return numbers, sound & replicates.representable[wanted]


def all_at_once(terms: list[Term], fit: Callable[[Replicates], Fitted]) -> BatchedFit:
    """Every replicate is fitted, so that no rounding depends on which are wanted."""

    def fit_wanted(replicates: Replicates, wanted: IntArray) -> Fitted:
        numbers, sound = fit(replicates)
        return numbers[wanted], sound[wanted]

    return BatchedFit(terms, fit_wanted)


def one_by_one(terms: list[Term], fit: Callable[[Replicates, int], FloatArray | None]) -> BatchedFit:
    """`fit` gives a row for each of the first NUMBERS, or None if the replicate is not sound."""

    def fit_wanted(replicates: Replicates, wanted: IntArray) -> Fitted:
        numbers = np.full((len(wanted), len(terms), len(NUMBERS)), np.nan)
        sound = np.zeros(len(wanted), dtype=bool)
        for row, position in enumerate(wanted.tolist()):
            if replicates.representable[position] and (found := fit(replicates, position)) is not None:
                numbers[row, :, : len(found)], sound[row] = found.T, True
        return numbers, sound

    return BatchedFit(terms, fit_wanted)
