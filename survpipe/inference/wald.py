"""Estimates with their limits, and the limits that follow from a standard error alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.core.options import DRAWS, PROFILED
from survpipe.core.state import stored_as


@stored_as("limits")
@dataclass(frozen=True)
class Limits:
    """The options of the same names."""

    level: float = 0.95
    sides: str = "two"
    interval: str = "wald"
    draws: int = DRAWS
    seed: int = 0

    def __post_init__(self) -> None:
        if self.interval == "calibrated" and critical_rank(self.draws, self.level) > self.draws:
            raise InputError(
                f"{self.draws:,} draws are too few for {100 * self.level:g}% limits. Set `draws` to at least "
                f"{np.ceil(self.level / (1 - self.level) - 1e-9):,.0f}, and better to 100 times that."
            )

    @property
    def profiled(self) -> bool:
        """Whether the limits invert the likelihood ratio."""
        return self.interval in PROFILED

    @property
    def tail(self) -> float:
        """The chance that is left beyond a limit."""
        return (1 - self.level) / (2 if self.sides == "two" else 1)

    @property
    def z(self) -> float:
        """How many standard errors a limit lies from its estimate."""
        return float(-special.ndtri(self.tail))

    def keep(self, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
        """NaN on a side that was not asked for."""
        return np.where(self.sides == "upper", np.nan, lower), np.where(self.sides == "lower", np.nan, upper)

    def require_wald(self, switch_off: str = "cluster: null") -> None:
        """Where errors are robust. `switch_off` is the option that would make them not so."""
        if self.interval != "wald":
            raise InputError(
                f"`interval: {self.interval}` assumes independent rows, so it cannot go with robust errors, "
                "and cannot allow for clusters or weights. Use `interval: wald`; or if those do not matter, "
                f"set `{switch_off}`."
            )


class Estimates(NamedTuple):
    """Arrays of one shape. A limit that was not asked for, or does not exist, is NaN."""

    estimate: FloatArray
    std_error: FloatArray
    lower: FloatArray
    upper: FloatArray

    @property
    @quietly
    def statistic(self) -> FloatArray:
        """Wald's z, for the value 0."""
        return self.estimate / self.std_error

    @property
    def p_value(self) -> FloatArray:
        return 2 * special.ndtr(-np.abs(self.statistic))

    @quietly
    def exp(self, where: Sequence[bool] | BoolArray | bool = True) -> "Estimates":
        """From the log scale: the limits carry over, and the standard error grows with the estimate."""
        estimate, lower, upper = np.exp(self.estimate), np.exp(self.lower), np.exp(self.upper)
        grown = (estimate, estimate * self.std_error, lower, upper)
        return Estimates(*finite_or_nan(np.where(where, grown, self)))

    def expit(self) -> "Estimates":
        """From log odds to shares."""
        share, lower, upper = special.expit([self.estimate, self.lower, self.upper])
        return Estimates(share, self.std_error * share * special.expit(-self.estimate), lower, upper)

    def among(self, estimated: BoolArray) -> "Estimates":
        """Those of a single problem, in their places among all its terms. The rest are NaN."""
        values = np.full((4, len(estimated)), np.nan)
        values[:, estimated] = np.array(self)[:, 0]
        return Estimates(*values)

    def blank(self, where: Sequence[bool] | BoolArray) -> "Estimates":
        return Estimates(*np.where(where, np.nan, self))

    def numbers(self, tested: bool = False) -> FloatArray:
        """With a last axis of the estimate, its error, its limits, and a p-value if it is `tested`."""
        return np.stack([*self, self.p_value if tested else np.full_like(self.estimate, np.nan)], axis=-1)

    def complete(self, limits: Limits) -> BoolArray:
        """The problems that have every number that was asked for."""
        unwanted = {"two": (), "lower": ("upper",), "upper": ("lower",)}[limits.sides]
        wanted = [values for name, values in self._asdict().items() if name not in unwanted]
        return np.all(np.isfinite(wanted), axis=(0, -1))

    def columns(self, name: str = "estimate") -> dict[str, FloatArray]:
        """One problem's values as the columns of a table. `name` heads the estimates."""
        names = (name, *self._fields[1:])
        return {key: finite_or_nan(np.ravel(values)) for key, values in zip(names, self, strict=True)}


def critical_rank(draws: IntArray | int, level: float) -> IntArray:
    """From 1. The data's own ratio is as likely to have any place among those of the draws."""
    return np.ceil((draws + 1) * level - 1e-9).astype(np.int64)


def normal_point(level: float) -> float:
    """How many standard errors a two-sided limit lies from its estimate."""
    return Limits(level).z


@quietly
def wald(estimate: FloatArray, std_error: FloatArray, limits: Limits) -> Estimates:
    margin = limits.z * std_error
    return Estimates(estimate, std_error, *limits.keep(estimate - margin, estimate + margin))
