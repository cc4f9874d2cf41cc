"""Inverse probability of censoring weights, and the errors of means that use them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.observations.ties import just_after


@dataclass(frozen=True)
class Censoring:
    """The reverse Kaplan-Meier curve, in which an event leaves before a censoring at the same time."""

    time: FloatArray
    place: IntArray
    """Each row's position among the distinct times."""
    censored: BoolArray
    mass: FloatArray
    hazard: FloatArray
    beyond: FloatArray
    """The mass of the rows that are followed past each time."""

    @classmethod
    @quietly
    def of(cls, time: FloatArray, censored: BoolArray, mass: FloatArray) -> Self:
        times, place = np.unique(time, return_inverse=True)
        beyond, lost = _later(np.bincount(place, mass)), np.bincount(place, mass * censored)
        return cls(times, place, censored, mass, np.where(lost > 0, lost / (lost + beyond), 0.0), beyond)

    def at(self, time: float) -> "Weights":
        return Weights(self, int(np.searchsorted(self.time, just_after(time), "right")))


@dataclass(frozen=True)
class Weights:
    """The rows whose state at one time is known stand in for those who were censored by then."""

    censoring: Censoring
    passed: int
    """How many of the distinct times lie at or before it."""

    @property
    def known(self) -> bool:
        """Whether those who were censored have anyone to stand in for them."""
        return bool((self.censoring.hazard[: self.passed] < 1).all())

    @cached_property
    def survivor(self) -> BoolArray:
        return self.censoring.place >= self.passed

    @cached_property
    def _steps(self) -> IntArray:
        """How many steps of the curve each row has outlasted."""
        return np.minimum(self.censoring.place, self.passed)

    @cached_property
    @quietly
    def each(self) -> FloatArray:
        followed = np.append(1.0, np.cumprod(1 - self.censoring.hazard))[self._steps]
        return np.where(self.censoring.censored & ~self.survivor, 0.0, 1 / followed)

    @cached_property
    def mass(self) -> FloatArray:
        return self.censoring.mass * self.each

    def mean(self, values: np.ndarray) -> tuple[float, FloatArray]:
        """And each row's influence on it."""
        total = self.mass.sum()
        mean = float(self.mass @ values / total)
        return mean, self.influence((values - mean) / total)

    @quietly
    def influence(self, slopes: FloatArray) -> FloatArray:
        """A statistic's slope in each row's mass, from its slopes in `self.mass`.

        A row acts through its own weight, and through the curve on those of the others.
        """
        curve = self.censoring
        reached = _later(np.bincount(self._steps, self.mass * slopes, len(curve.time) + 1))[:-1]
        per_step = np.where(curve.beyond > 0, reached / curve.beyond, 0.0)
        expected = np.append(0.0, np.cumsum(per_step * curve.hazard))[curve.place + curve.censored]
        return self.each * slopes + per_step[curve.place] * curve.censored - expected


def _later(totals: np.ndarray) -> FloatArray:
    """The sum of all after each."""
    return np.append(np.cumsum(totals[:0:-1])[::-1], 0.0)
