"""Performance measures and their Monte Carlo errors (Morris, White and Crowther 2019, table 6)."""

from dataclasses import dataclass, field
from math import nan, sqrt

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray


@dataclass
class Moments:
    """The count, mean and spread of values that arrive in blocks."""

    count: int = 0
    mean: float = nan
    squares: float = 0.0

    def add(self, values: FloatArray | BoolArray) -> None:
        if not len(values):
            return
        mean = float(values.mean())
        self.squares += float(np.square(values - mean).sum())
        if self.count:
            # Merging deviations, unlike sums of squares, loses nothing when the mean is large.
            gap, weight = mean - self.mean, len(values) / (self.count + len(values))
            self.squares += gap * gap * self.count * weight
            mean = self.mean + gap * weight
        self.count, self.mean = self.count + len(values), mean

    @property
    def deviation(self) -> float:
        return sqrt(self.squares / (self.count - 1)) if self.count > 1 else nan

    def average(self) -> tuple[float, float]:
        return self.mean, self.deviation / sqrt(max(self.count, 1))

    def root(self) -> tuple[float, float]:
        """The root of the mean, with its error by the delta method."""
        mean, error = self.average()
        return sqrt(mean), error / (2 * sqrt(mean)) if mean else error

    def share(self) -> tuple[float, float]:
        return self.mean, sqrt(max(self.mean * (1 - self.mean), 0.0) / self.count) if self.count else nan


def covers(lower: FloatArray, upper: FloatArray, truth: float) -> BoolArray:
    """A limit that does not exist leaves that side open."""
    return ~(lower > truth) & ~(upper < truth)


def has_interval(lower: FloatArray, upper: FloatArray) -> BoolArray:
    return ~(np.isnan(lower) & np.isnan(upper))


def has_only_limits(estimate: FloatArray, lower: FloatArray, upper: FloatArray) -> BoolArray:
    """As a life test with no failures has. Such fits are often the misses, so coverage must count them."""
    return ~np.isfinite(estimate) & (np.isfinite(lower) | np.isfinite(upper))


@dataclass
class Cell:
    """What is known so far of one term of one analysis in one scenario."""

    truth: float
    level: float
    used: int = 0
    flagged: int = 0
    intervals: int = 0
    limits_only: int = 0
    estimate: Moments = field(default_factory=Moments)
    variance: Moments = field(default_factory=Moments)
    squared_error: Moments = field(default_factory=Moments)
    covered: Moments = field(default_factory=Moments)
    width: Moments = field(default_factory=Moments)
    rejected: Moments = field(default_factory=Moments)

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, numbers: list[FloatArray], flagged: BoolArray, p_bound: FloatArray | None = None) -> None:
        """Take the fits that did not fail. In a trial, each has the bound of the look at which it ended."""
        estimate, std_error, lower, upper, p_value = numbers
        given = has_interval(lower, upper)
        self.used += len(estimate)
        self.flagged += int(flagged.sum())
        self.intervals += int(given.sum())
        self.estimate.add(_finite(estimate))
        self.variance.add(np.square(_finite(std_error)))
        self.width.add(_finite(upper - lower))
        self.rejected.add((p_value < (1 - self.level if p_bound is None else p_bound))[np.isfinite(p_value)])
        if np.isfinite(self.truth):
            self.squared_error.add(np.square(_finite(estimate) - self.truth))
            self.covered.add(covers(lower, upper, self.truth)[given])

    def add_limits(self, lower: FloatArray, upper: FloatArray) -> None:
        """Take the fits that have a limit, but no estimate."""
        self.intervals += len(lower)
        self.limits_only += len(lower)
        if np.isfinite(self.truth):
            self.covered.add(covers(lower, upper, self.truth))

    def row(self, replicates: int) -> dict[str, float]:
        mean, error = self.estimate.average()
        spread = self.estimate.deviation
        measures = {
            "mean": (mean, error),
            "bias": (mean - self.truth, error if np.isfinite(self.truth) else nan),
            "empirical_se": (spread, spread / sqrt(2 * max(self.estimate.count - 1, 1))),
            "model_se": self.variance.root(),
            "rmse": self.squared_error.root(),
            "coverage": self.covered.share(),
            "width": self.width.average(),
            "power": self.rejected.share(),
        }
        row = {"truth": self.truth, "replicates": replicates, "failed": replicates - self.used}
        row |= {"flagged": self.flagged, "used": self.used, "intervals": self.intervals}
        row |= {"limits_only": self.limits_only, "level": self.level}
        for name, (value, monte_carlo_error) in measures.items():
            row |= {name: value, f"{name}_mcse": monte_carlo_error}
        return {name: value if np.isfinite(value) else nan for name, value in row.items()}


def _finite(values: FloatArray) -> FloatArray:
    return values[np.isfinite(values)]
