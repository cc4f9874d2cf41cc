"""A share that never fails, beside lifetimes from any family (Boag 1949; Meeker 1987)."""

from typing import Literal

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.core.state import store_by_fields
from survpipe.families.base import Family, Term
from survpipe.families.start import Points, Start

UncuredName = Literal["weibull", "exponential", "lognormal", "loglogistic", "gamma", "generalized_gamma"]


class Cured(Family):
    """The parameters are those of the `uncured`, and then the log odds of being cured."""

    def __init__(self, uncured: Family) -> None:
        self.uncured = uncured
        self.name, self.title = f"{uncured.name}_cure", f"{uncured.title} cure"
        self.parameters = (*uncured.parameters, "logit_cured")
        share = Term("logit_cured", (0,) * uncured.size + (1,))
        terms = _widened(uncured.terms)
        self.terms = (*terms[: uncured.size], share, *terms[uncured.size :])
        self.aft_terms = (*_widened(uncured.aft_terms), share)
        self.may_run_off = (uncured.size,)
        self.positive, self.has_spread = uncured.positive, uncured.has_spread
        self.location_shifts, self.paper = uncured.location_shifts, uncured.paper

    def start(self, points: Points) -> Start:
        """As if all who were not seen to fail were cured."""
        failed, total = points.failed.sum(axis=1), points.weight.sum(axis=1)
        theta, unit = self.uncured.start(points._replace(weight=points.failed))
        return Start([*theta, np.log((total - failed + 0.5) / (failed + 0.5))], [*unit, 1.0])

    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return special.log_expit(-theta[..., -1]) + self.uncured.log_density(t, theta[..., :-1])

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return special.log_expit(-theta[..., -1]) + self.uncured.log_cdf(t, theta[..., :-1])

    @quietly
    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        failed, logit = np.exp(self.log_cdf(t, theta)), theta[..., -1]
        late = special.log_expit(-logit) + np.logaddexp(logit, self.uncured.log_survival(t, theta[..., :-1]))
        return np.where(failed < 0.5, np.log1p(-failed), late)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        """Infinite where the share is never reached."""
        odds = np.exp(theta[..., -1])
        share = p - odds * (1 - p) if upper else p * (1 + odds)
        return self.uncured.quantile(np.clip(share, 0.0, 1.0), theta[..., :-1], upper)

    def moment_limit(self, theta: FloatArray) -> float:
        return 0.0


store_by_fields(Cured, "cured", ["uncured"], Cured)


def _widened(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    return tuple(term._replace(weights=(*term.weights, 0)) for term in terms)
