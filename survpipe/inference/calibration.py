"""Critical values of the likelihood ratio, simulated from the fit (Jeng and Meeker 2000)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.inference.quantities import Quantity
from survpipe.inference.ratios import Refits
from survpipe.inference.wald import Limits, critical_rank


class Calibration(ABC):
    """Data sets drawn from each problem of a fit, and their fits. `resampling` makes them."""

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


def order_statistic(values: FloatArray, level: float) -> FloatArray:
    """Of the values (b, draws, m) that are not NaN. It is NaN where they are too few for the level."""
    rank = critical_rank((~np.isnan(values)).sum(axis=1, keepdims=True), level)
    ordered = np.concatenate([np.sort(values, axis=1), np.full(rank.shape, np.nan)], axis=1)
    return np.take_along_axis(ordered, np.maximum(rank - 1, 0), axis=1)[:, 0]
