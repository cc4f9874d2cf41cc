"""One distribution, with the functions that describe a lifetime."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.families import Family, get_family

# Tanh-sinh quadrature over probabilities: each node's distance from 0 and from 1, and its weight.
_GRID = np.arange(-5.5, 5.51, 1 / 32)
_FROM_START, _FROM_END = special.expit(np.pi * np.sinh(_GRID)), special.expit(-np.pi * np.sinh(_GRID))
_WEIGHTS = np.pi * np.cosh(_GRID) * _FROM_START * _FROM_END / 32
# The same idea over the log of the time that remains, far enough for any power-law tail.
_TAIL_GRID = np.arange(-10.0, 42.0, 1 / 20)
_LOG_REMAINING, _TAIL_WEIGHTS = 3 * np.sinh(_TAIL_GRID / 3), np.cosh(_TAIL_GRID / 3) / 20
_LOG_LARGEST = 690.0
_TIMES_AT_ONCE = 256


class Lifetime(ABC):
    """Each function takes a number or an array, and returns the same."""

    @abstractmethod
    def cumulative_hazard(self, t: ArrayLike) -> Any:
        """The integral of the hazard, to which an atom adds its own hazard. Without atoms it is -log S."""

    @abstractmethod
    def log_survival(self, t: ArrayLike) -> Any: ...

    @abstractmethod
    def cdf(self, t: ArrayLike) -> Any:
        """P(T <= t)."""

    @abstractmethod
    def density(self, t: ArrayLike) -> Any:
        """At an atom, its probability."""

    @abstractmethod
    def hazard(self, t: ArrayLike) -> Any:
        """At an atom, P(T = t) / P(T >= t)."""

    @abstractmethod
    def quantile(self, p: ArrayLike, upper: bool = False) -> Any:
        """The first time by which the share p has failed; with `upper`, at which at most p survives."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[T ** order], which may be infinite."""

    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def mean_residual_life(self, t: ArrayLike) -> Any:
        """E[T - t | T > t]."""

    @abstractmethod
    def restricted_mean(self, t: ArrayLike) -> Any:
        """E[min(T, t)]: for a positive lifetime, the area under S up to t."""

    def survival(self, t: ArrayLike) -> Any:
        """P(T > t)."""
        return np.exp(self.log_survival(t))

    def mean(self) -> float:
        return self.moment(1)

    def draw(self, size: int | tuple[int, ...], seed: int | np.random.Generator | None = None) -> FloatArray:
        """Random lifetimes; inf for one who never fails."""
        return self.quantile(np.maximum(np.random.default_rng(seed).random(size), 2.0**-54), upper=True)


class Distribution(Lifetime):
    """A member of a family."""

    def __init__(self, family: Family, theta: FloatArray) -> None:
        self.family, self.theta = family, theta

    @property
    def parameters(self) -> dict[str, float]:
        values = self.family.report(self.theta).tolist()
        return {term.name: value for term, value in zip(self.family.terms, values, strict=True)}

    def __repr__(self) -> str:
        return f"{self.family.name}({', '.join(f'{k}={v:.6g}' for k, v in self.parameters.items())})"

    def log_survival(self, t: ArrayLike) -> Any:
        return self.family.log_survival(as_floats(t), self.theta)[()]

    def cumulative_hazard(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        if not self.family.discrete:
            return 0.0 - self.log_survival(t)
        atoms = np.arange(self.quantile(1e-300), t[np.isfinite(t)].max(initial=0.0) + 1)
        total = np.append(0.0, np.cumsum(self.hazard(atoms)))[np.searchsorted(atoms, t, side="right")]
        return np.where(t < np.inf, total, t)[()]

    def probability(self, start: ArrayLike, end: ArrayLike) -> Any:
        """P(start < T <= end)."""
        return np.exp(self.family.log_interval(as_floats(start), as_floats(end), self.theta))

    def cdf(self, t: ArrayLike) -> Any:
        return np.exp(self.family.log_cdf(as_floats(t), self.theta))

    @quietly
    def density(self, t: ArrayLike) -> Any:
        return np.exp(self.family.log_density(as_floats(t), self.theta))

    @quietly
    def hazard(self, t: ArrayLike) -> Any:
        return np.exp(self.family.log_hazard(as_floats(t), self.theta))

    def quantile(self, p: ArrayLike, upper: bool = False) -> Any:
        return self.family.quantile(as_probabilities(p), self.theta, upper)[()]

    @quietly
    def moment(self, order: int) -> float:
        check_order(order)
        if order and order >= self.family.moment_limit(self.theta):
            return np.inf
        closed = self.family.log_moment(order, self.theta) if order else 0.0
        return float(self.integrate(lambda t: t**order) if closed is None else np.exp(closed))

    @quietly
    def variance(self) -> float:
        mean, square = np.float64(self.mean()), self.moment(2)
        if square == np.inf:
            return np.inf
        # For a narrow law the difference of moments cancels, but its tail is light enough to integrate.
        return float(
            square - mean**2 if square > 1.01 * mean**2 else self.integrate(lambda t: (t - mean) ** 2)
        )

    @quietly
    def mean_residual_life(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        if self.mean() == np.inf:
            return np.where(np.isnan(t), np.nan, np.inf)[()]
        if self.family.discrete:
            return self.mean() * np.exp(self.log_survival(t - 1) - self.log_survival(t)) - t
        return in_chunks(self._residual_life, t)

    @quietly
    def restricted_mean(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        if self.family.discrete:
            failed = self.mean() * self.cdf(t - 1)
        else:
            failed = in_chunks(lambda end: self.integrate(lambda time: time, end=end), t)
        return np.where(t == np.inf, self.mean(), failed + t * self.survival(t))[()]

    @quietly
    def integrate(
        self,
        function: Callable[[FloatArray], FloatArray],
        start: ArrayLike = -np.inf,
        end: ArrayLike = np.inf,
    ) -> FloatArray:
        """E[function(T); start < T <= end]. `function` gets the nodes on a new last axis."""
        start, end = as_floats(start)[..., None], as_floats(end)[..., None]
        if self.family.discrete:
            atoms = self.atoms()
            return (function(atoms) * self.density(atoms) * ((atoms > start) & (atoms <= end))).sum(axis=-1)
        mass = self.probability(start, end)
        failed, surviving = self.cdf(start) + mass * _FROM_START, self.survival(end) + mass * _FROM_END
        early = self.family.quantile(failed, self.theta)
        times = np.where(failed < 0.5, early, self.family.quantile(surviving, self.theta, upper=True))
        terms = function(times) * _WEIGHTS * mass
        return np.where(np.isinf(times) | (mass == 0), 0.0, terms).sum(axis=-1)

    def atoms(self) -> FloatArray:
        """The values of a discrete law, but for its remotest tails."""
        return np.arange(self.quantile(1e-100), self.quantile(1e-100, upper=True) + 1)

    def _residual_life(self, t: FloatArray) -> FloatArray:
        """Up to the median, integrate over probabilities; beyond it, integrate the survival."""
        start = np.maximum(t, self.quantile(0.5))
        spent, log_unit = -self.log_survival(start), -self.family.log_hazard(start, self.theta)
        log_remaining = log_unit[:, None] + _LOG_REMAINING
        later = -self.log_survival(start[:, None] + np.exp(np.minimum(log_remaining, _LOG_LARGEST)))
        overshoot = log_remaining - _LOG_LARGEST
        later += np.where(overshoot > 0, overshoot * self.family.moment_limit(self.theta), 0.0)
        beyond = np.exp(log_remaining + spent[:, None] - later) @ _TAIL_WEIGHTS
        # So far out that differences of log S have no digits left, the hazard has no time to change.
        beyond = np.where(spent > 1e8, np.exp(log_unit), beyond)
        before = self.integrate(lambda time: time - t[:, None], t, start)
        return np.where(
            t < start, (before + np.exp(-spent) * (start - t + beyond)) / self.survival(t), beyond
        )


def distribution(family: str, **parameters: float) -> Distribution:
    """For example `distribution("weibull", shape=2, characteristic_life=1000)`.

    `location` and `scale` always mean mu and sigma. A Weibull, gamma or exponential may have a `threshold`.
    """
    chosen = get_family(family)
    if "threshold" in parameters and chosen.with_threshold:
        chosen = get_family(chosen.with_threshold)
    return Distribution(chosen, chosen.parse(parameters))


def as_floats(values: ArrayLike) -> FloatArray:
    return np.asarray(values, dtype=np.float64)


def as_probabilities(values: ArrayLike) -> FloatArray:
    p = as_floats(values)
    if (outside := (p < 0) | (p > 1)).any():
        raise InputError(f"A probability must lie between 0 and 1, not {p[outside][0]:g}. B10 is 0.1.")
    return p


def check_order(order: int) -> None:
    if order < 0 or order != int(order):
        raise InputError(f"The order of a moment must be a whole number, 0 or more, not {order!r}.")


def in_chunks(function: Callable[[FloatArray], FloatArray], t: FloatArray) -> Any:
    """Quadrature takes hundreds of nodes for each time, so many times are taken a few at once."""
    chunks = np.array_split(t.ravel(), 1 + t.size // _TIMES_AT_ONCE)
    return np.concatenate([function(chunk) for chunk in chunks]).reshape(t.shape)[()]
