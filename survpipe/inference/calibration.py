"""Critical values of the likelihood ratio, simulated from the fit (Jeng and Meeker 2000)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import product
from typing import Any, Self

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.inference.profile import outermost_points
from survpipe.inference.quantities import Quantity, select
from survpipe.inference.ratios import Refits
from survpipe.inference.wald import Limits, critical_rank
from survpipe.likelihood.solve import Fit

# In normal points: about where the critical value lies when it matters.
_REACH = 1.3


class Calibration(ABC):
    """Data sets drawn from each problem of a fit, and their fits. `resampling` makes them."""

    fit: Fit[Any]

    @abstractmethod
    def at(self, parameters: FloatArray) -> Self:
        """With the draws made from these parameters (b, p), and not from the estimates."""

    @abstractmethod
    def refits(self) -> Iterable[Refits]:
        """The same at every call. Each part has equally many draws of every problem, one problem's first."""

    @property
    @abstractmethod
    def rule(self) -> str:
        """How the first problem's draws were censored."""

    @property
    @abstractmethod
    def fitted(self) -> IntArray:
        """How many of each problem's draws have a fit."""

    def critical_roots(self, quantity: Quantity, limits: Limits) -> FloatArray:
        """The signed roots of the deviance at the lower and upper limits, with shape (b, m, 2)."""
        parts = [np.split(part.signed_roots(quantity), len(self.fitted)) for part in self.refits()]
        roots = np.concatenate(parts, axis=1)
        turned = {"two": np.abs(roots), "lower": -roots, "upper": roots}[limits.sides]
        critical = order_statistic(turned, limits.level)
        return np.stack(limits.keep(-critical, critical), axis=-1)

    def redrawn_interval(self, quantity: Quantity, limits: Limits) -> FloatArray:
        """Limits (b, m, 2) for a ratio whose law changes much between the estimate and the limit.

        Each has its own draws, from the best fit at a value near it, on whichever branch lies furthest out.
        Where most of those have no fit, the draws from the estimate serve.
        """
        sides = np.array(limits.keep(np.array(-1.0), np.array(1.0)))
        places = outermost_points(self.fit, quantity, sides * _REACH * limits.z)[1]
        sizes = self.critical_roots(quantity, limits) * sides
        done: list[tuple[FloatArray, FloatArray]] = []
        for column, side in product(range(places.shape[1]), np.flatnonzero(np.isfinite(sides))):
            place = places[:, column, side]
            place = np.where(np.isnan(place), self.fit.stopped_at, place)
            # The lower limit of one of two proportions is the upper limit of the other.
            size = next((size for other, size in done if np.allclose(place, other, 0, 1e-6, True)), None)
            if size is None or limits.sides != "two":
                near = self.at(place)
                roots = near.critical_roots(select(quantity, np.array([column])), limits)[:, 0, side]
                size = np.where(2 * near.fitted >= self.fitted, roots * sides[side], np.nan)
                done.append((place, size))
            sizes[:, column, side] = np.where(np.isnan(size), sizes[:, column, side], size)
        return outermost_points(self.fit, quantity, sizes * sides)[0]


def order_statistic(values: FloatArray, level: float) -> FloatArray:
    """Of the values (b, draws, m) that are not NaN. It is NaN where they are too few for the level."""
    rank = critical_rank((~np.isnan(values)).sum(axis=1, keepdims=True), level)
    ordered = np.concatenate([np.sort(values, axis=1), np.full(rank.shape, np.nan)], axis=1)
    return np.take_along_axis(ordered, np.maximum(rank - 1, 0), axis=1)[:, 0]
