"""What every family of distributions supplies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.numerics import quietly
from survpipe.families.laws import GUMBEL, StandardLaw
from survpipe.families.logs import LOG_HALF, log_complement
from survpipe.families.start import Points, Start

# Below this share of the tail, a difference of two tail probabilities has lost five digits.
NARROW = 1e-5
_SAME = 1e-12


class Term(NamedTuple):
    """A reported parameter: a weighted sum of the working parameters, or with `log` its exponential."""

    name: str
    weights: tuple[float, ...]
    log: bool = False


def exponential_forms(log_mean: float, departure: float = 0.0) -> dict[str, list[float]]:
    """An exponential law in each family that contains it; none if the shape has a `departure` from it."""
    if abs(departure) >= _SAME:
        return {}
    return {
        "exponential": [log_mean],
        "weibull": [log_mean, 0.0],
        "threshold_weibull": [log_mean, 0.0, 0.0],
        "threshold_gamma": [log_mean, 0.0, 0.0],
        "threshold_exponential": [0.0, -log_mean],
        "gamma": [log_mean, 0.0],
        "gompertz": [-log_mean, 0.0],
        "generalized_gamma": [log_mean, 0.0, 1.0],
    }


class Family(ABC):
    """A family's functions, of times and of `theta`.

    `theta` holds the unconstrained working parameters on its last axis, and its other axes broadcast
    against the times. The first is the location, on which covariates usually act.
    """

    name: str
    title: str
    """The name in a sentence."""
    note: str = ""
    """What a report says to pin down the parameters."""
    parameters: tuple[str, ...]
    """The names of the working parameters."""
    terms: tuple[Term, ...]
    """What results report. The first `size` determine the distribution."""
    aliases: tuple[Term, ...] = ()
    """Other parameters that users may give."""
    aft_terms: tuple[Term, ...] = ()
    """The intercept and the other terms of an AFT model, as other programs print them."""
    hazard_terms: tuple[Term, ...] = ()
    """What a proportional hazards model reports beside its intercept and coefficients."""

    positive = True
    """Whether lifetimes must be above 0."""
    discrete = False
    location_shifts: Literal["log_time", "time", "log_hazard", "log_odds", "probit"] | None = None
    """What a change in the location adds to, if it does no more than that."""
    has_scale = False
    """Whether the second parameter is the log of the scale by which the location is divided."""
    has_spread = False
    """Whether the second parameter is a log that can shrink the law to a single point."""
    may_run_off: tuple[int, ...] = ()
    """The parameters, besides the location, that can be infinite while the others keep their meaning."""
    power_hazard = False
    """Whether the hazard is a power of time, so that the `shape` tells early failures from wear."""
    peaks_at_edge = False
    """Whether the location is the least lifetime (if `positive`, its log), where the likelihood peaks."""
    excess: "Family | None" = None
    """Where the last parameter is a threshold, the family of the time beyond it."""
    with_threshold: str | None = None
    """This family, with lifetimes that start at a threshold."""
    special_cases: tuple[str, ...] = ()
    """The families that this one becomes when one parameter is fixed."""
    law: StandardLaw = GUMBEL
    """The law of what `standardise` gives."""
    paper = "weibull"
    """The location-scale family on whose probability paper this one is straightest."""

    def __repr__(self) -> str:
        return f"<{self.name} family>"

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def has_threshold(self) -> bool:
        """Whether lifetimes start at one of the parameters."""
        return self.peaks_at_edge or self.excess is not None

    @abstractmethod
    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray: ...

    @abstractmethod
    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray: ...

    @abstractmethod
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        """The time by which the share p has failed, or with `upper` the time that the share p outlives."""

    @abstractmethod
    def start(self, points: Points) -> Start: ...

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return log_complement(self.log_survival(t, theta))

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.log_density(t, theta) - self.log_survival(t, theta)

    @quietly
    def standardise(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        """Time on a scale that is free of the parameters. Limits of survival are symmetric on it."""
        return np.log(-self.log_survival(t, theta))

    def residual(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        """The error of a regression that a lifetime of `t` stands for."""
        return self.standardise(t, theta)

    @quietly
    def time_at(self, cumulative_hazard: FloatArray, theta: FloatArray) -> FloatArray:
        """When the cumulative hazard reaches this value; NaN where that is beyond the range of a float."""
        share = np.exp(-cumulative_hazard)
        late = np.where(share > 0, self.quantile(share, theta, upper=True), np.nan)
        return np.where(share > 0.5, self.quantile(-np.expm1(-cumulative_hazard), theta), late)

    def hazard_slope(self, theta: FloatArray) -> FloatArray | float | None:
        """What 1 more in the location adds to the log hazard; None unless it is the same at all times.

        It is a float where it does not depend on `theta`.
        """
        return None

    def other_forms(self, theta: FloatArray) -> dict[str, list[float]]:
        """The working parameters of this law in the other families that contain it."""
        return {}

    def moment_limit(self, theta: FloatArray) -> float:
        """The order from which moments are infinite."""
        return np.inf

    def log_moment(self, order: int, theta: FloatArray) -> float | None:
        """log E[T ** order] below the moment limit, where it has a closed form."""
        return None

    def means(self, theta: FloatArray) -> FloatArray | None:
        """The means of many laws at once, where they have a closed form."""
        return None

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        """For each row, how far each parameter can move before the row's log-likelihood bends much."""
        return np.ones_like(theta)

    @quietly
    def log_interval(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        """log P(lower < T <= upper). An infinite `upper` includes those who never fail."""
        beyond = self.log_survival(lower, theta)
        late = beyond < LOG_HALF
        # Subtract in the nearer tail, where the probabilities keep their digits.
        outer = np.where(late, beyond, self.log_cdf(upper, theta))
        inner = np.where(late, self.log_survival(upper, theta), self.log_cdf(lower, theta))
        result = np.where(outer == -np.inf, outer, outer + log_complement(np.minimum(inner - outer, 0.0)))
        narrow = (outer - inner < NARROW) & (upper - lower < 1e-3 * np.abs(upper))
        if narrow.any() and not self.discrete:
            by_midpoint = self.log_density((lower + upper) / 2, theta) + np.log(upper - lower)
            result = np.where(narrow, by_midpoint, result)
        return np.where(upper == np.inf, beyond, result)

    @property
    def term_weights(self) -> FloatArray:
        return np.array([term.weights for term in self.terms], dtype=np.float64)

    @quietly
    def report(self, theta: FloatArray) -> FloatArray:
        """The value of each of `terms`, on the last axis."""
        return np.where([term.log for term in self.terms], np.exp(self.combine(theta)), self.combine(theta))

    def combine(self, theta: FloatArray) -> FloatArray:
        """Each term's weighted sum. A parameter that is NaN spoils only the terms that use it."""
        weights = self.term_weights
        return np.where(weights != 0, weights * theta[..., None, :], 0.0).sum(axis=-1)

    def constraints(self, given: Mapping[str, Any]) -> tuple[FloatArray, FloatArray]:
        """A matrix and values such that `matrix @ theta == values` says what `given` says."""
        known = {term.name: term for term in (*self.terms, *self.aliases)}
        values = []
        for name, value in given.items():
            if name not in known:
                advice = did_you_mean(name, known)
                raise InputError(f"The {self.name} family has no parameter {name!r}. {advice}")
            if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(f"The {self.name} family's {name} must be a finite number, not {value!r}.")
            if known[name].log and value <= 0:
                raise InputError(f"The {self.name} family's {name} must be above 0, not {value!r}.")
            values.append(np.log(float(value)) if known[name].log else float(value))
        matrix = np.array([known[name].weights for name in given], dtype=float).reshape(-1, self.size)
        if len(given) and np.linalg.matrix_rank(matrix) < len(given):
            raise InputError(
                f"{', '.join(given)} set a parameter of the {self.name} family twice. {self._usage()}"
            )
        return matrix, np.array(values)

    def parse(self, given: Mapping[str, Any]) -> FloatArray:
        """`theta` from parameters under the names that people quote."""
        matrix, values = self.constraints(given)
        if len(values) < self.size:
            raise InputError(f"The {self.name} family lacks a parameter. {self._usage()}")
        return np.linalg.solve(matrix, values).astype(np.float64)

    def _usage(self) -> str:
        return f"Give {' and '.join(term.name for term in self.terms[: self.size])}."
