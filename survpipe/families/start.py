"""Rough estimates, from which a fit starts."""

from typing import Any, NamedTuple, Self

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families.laws import GUMBEL, StandardLaw
from survpipe.families.logs import log_of_time


class Start(NamedTuple):
    """For each working parameter, a number or one for each problem: its value, and a large change in it."""

    theta: list[Any]
    unit: list[Any]


class Points(NamedTuple):
    """One value that stands for each row, its weight, and its weight as a failure. All have shape (b, n)."""

    value: FloatArray
    weight: FloatArray
    failed: FloatArray
    entry: FloatArray | None

    def total(self, values: FloatArray) -> FloatArray:
        return np.einsum("...n,...n", self.weight, values)

    def mean(self) -> FloatArray:
        return self.total(self.value) / self.weight.sum(axis=1)

    def earliest(self) -> FloatArray:
        return np.where(self.weight > 0, self.value, np.inf).min(axis=1)

    def logged(self, origin: FloatArray | float = 0.0) -> Self:
        return self._replace(value=np.where(self.weight > 0, log_of_time(self.value - origin), 0.0))

    def location_and_scale(self, law: StandardLaw, scale: float | None = None) -> list[FloatArray]:
        mean, failures = self.mean(), np.maximum(self.failed.sum(axis=1), 1e-3)
        apart = (self.value - mean[:, None]) * (self.weight > 0)
        # The failures' distance from the mean of all rows stays near the scale under heavy censoring.
        spread = np.sqrt(np.einsum("...n,...n,...n", self.failed, apart, apart) / failures) / law.deviation
        latest = apart.max(axis=1)
        spread = np.maximum(spread, latest / 10) if scale is None else np.full_like(mean, scale)
        spread = np.where(spread > 0, spread, 1.0)
        if law is GUMBEL:
            exposure = self.total(np.exp((apart - latest[:, None]) / spread[:, None]))
            return [mean + latest + spread * np.log(exposure / failures), spread]
        return [mean - spread * law.quantile(failures / self.weight.sum(axis=1) / 2), spread]
