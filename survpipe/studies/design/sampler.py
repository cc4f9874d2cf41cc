"""Where a scenario's replicates come from. Running and measuring a study need no more than this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.estimates import EVERYONE
from survpipe.observations.data import Observations
from survpipe.observations.replicates import Pattern, Replicates
from survpipe.studies.design.settings import Design

if TYPE_CHECKING:
    from survpipe.studies.running.analyses import Analysis


class Draws(ABC):
    """Consecutive replicates. A position counts from the first of them."""

    @abstractmethod
    def observations(self, position: int) -> Observations: ...

    @abstractmethod
    def censored_share(self, positions: IntArray) -> FloatArray: ...

    def fault(self, position: int) -> str | None:
        """Why this replicate cannot be analysed."""
        return None

    def blocks(self, padded: bool) -> Iterator[tuple[IntArray, Replicates]]:
        """For batched fits: the positions of replicates that have one size, and their arrays.

        If the fit allows it, they may be `padded` to one size.
        """
        return iter(())


@dataclass(frozen=True)
class ArrayDraws(Draws):
    """Replicates of one size."""

    replicates: Replicates
    censored: BoolArray
    """The rows that count towards the censored share."""

    def observations(self, position: int) -> Observations:
        return self.replicates.observations(position)

    def censored_share(self, positions: IntArray) -> FloatArray:
        return self.censored.mean(axis=1)[positions]

    def fault(self, position: int) -> str | None:
        return None if self.replicates.representable[position] else "A lifetime is too large to compute."

    def blocks(self, padded: bool) -> Iterator[tuple[IntArray, Replicates]]:
        yield np.arange(len(self.replicates)), self.replicates


class SeparateDraws(Draws):
    """Replicates that are made one at a time, when they are first needed."""

    def __init__(self, make: Callable[[int], Observations]) -> None:
        self._make = cache(make)

    def observations(self, position: int) -> Observations:
        return self._make(position)

    def censored_share(self, positions: IntArray) -> FloatArray:
        each = map(self.observations, positions.tolist())
        return np.array([data.outcomes @ ~data.exact / data.outcomes.sum() for data in each])


class Sampler(ABC):
    """A source of replicates, checked when it is made. `samplers.sampler_for` chooses a design's."""

    design: Design
    size: int
    """The subjects in a replicate."""
    populations: Sequence[str] = (EVERYONE,)
    covariates = 0
    """How many there are. Like `seconds`, it only sizes the batches."""
    seconds = 0.0
    """To draw one replicate, if that is not negligible."""
    solved: tuple[str, float] = ("", np.nan)
    """What was moved to reach a censored share, and to which value."""

    @property
    @abstractmethod
    def pattern(self) -> Pattern:
        """What the analyses are checked against."""

    @abstractmethod
    def draw(self, seed: int, start: int, stop: int) -> Draws:
        """Each replicate must depend only on the seed, the design and its own number. See `Streams`."""

    def truth(self, analysis: "Analysis", population: str, term: str) -> float | None:
        """The true value of an estimate, where the source knows it."""
        return None
