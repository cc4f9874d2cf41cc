"""Families in which time, or log time, is location + scale * a standard law."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.base import Family, Term, exponential_forms
from survpipe.families.laws import GUMBEL, LOGISTIC, NORMAL, StandardLaw
from survpipe.families.logs import log_of_time
from survpipe.families.start import Points, Start

_OF_LOG_TIME = "μ and σ are the location and scale of log time."


class LocationScale(Family):
    parameters: tuple[str, ...] = ("location", "log_scale")
    terms: tuple[Term, ...] = (Term("location", (1, 0)), Term("log_scale", (0, 1)))
    aliases: tuple[Term, ...] = (Term("scale", (0, 1), log=True),)
    aft_terms: tuple[Term, ...] = (Term("Intercept", (1, 0)), Term("log_scale", (0, 1)))
    has_scale = has_spread = True

    def __init__(self, name: str, law: StandardLaw, log_time: bool, title: str = "", note: str = "") -> None:
        self.name = self.paper = name
        self.law, self.title = law, title or name
        self.note = note or (_OF_LOG_TIME if log_time else "")
        self.log_time = self.positive = log_time
        self.location_shifts = "log_time" if log_time else "time"

    def start(self, points: Points) -> Start:
        """Here `points` are on the scale of `transform`."""
        location, scale = points.location_and_scale(self.law)
        return Start([location, np.log(scale)], [scale, 1.0])

    def transform(self, t: FloatArray) -> FloatArray:
        return log_of_time(t) if self.log_time else np.asarray(t)

    @quietly
    def inverse(self, y: FloatArray) -> FloatArray:
        return np.exp(y) if self.log_time else y

    def log_scale(self, theta: FloatArray) -> FloatArray:
        return theta[..., 1]

    @quietly
    def standardise(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return (self.transform(t) - theta[..., 0]) * np.exp(-self.log_scale(theta))

    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._per_unit_time(self.law.log_density(self.standardise(t, theta)), t, theta)

    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._per_unit_time(self.law.log_hazard(self.standardise(t, theta)), t, theta)

    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.law.log_survival(self.standardise(t, theta))

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.law.log_cdf(self.standardise(t, theta))

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return self.inverse(theta[..., 0] + np.exp(self.log_scale(theta)) * self.law.quantile(p, upper))

    def moment_limit(self, theta: FloatArray) -> float:
        return float(np.exp(-theta[1])) if self.log_time and self.law is LOGISTIC else np.inf

    def log_moment(self, order: int, theta: FloatArray) -> float | None:
        if not self.log_time:
            return None
        return float(order * theta[0] + self.law.log_generating(order * np.exp(self.log_scale(theta))))

    @quietly
    def means(self, theta: FloatArray) -> FloatArray:
        location, scale = theta[..., 0], np.exp(self.log_scale(theta))
        if not self.log_time:
            return location + scale * self.law.mean
        heavy_tailed = (self.law is LOGISTIC) & (scale >= 1)
        return np.where(heavy_tailed, np.inf, np.exp(location + self.law.log_generating(scale)))

    @quietly
    def _per_unit_time(self, log_rate: FloatArray, t: FloatArray, theta: FloatArray) -> FloatArray:
        log_scale = self.log_scale(theta)
        if not self.log_time:
            return log_rate - log_scale
        # Near 0 the Weibull and log-logistic rates are a power of time, and the lognormal's is below any.
        power = np.inf if self.law is NORMAL else np.expm1(-log_scale)
        at_zero = np.where(power == 0, -theta[..., 0], -np.inf * power)
        inside = log_rate - log_scale - log_of_time(t)
        return np.where(np.less(t, 0), -np.inf, np.where(np.equal(t, 0), at_zero, inside))

    def _usage(self) -> str:
        return "Give location and scale."


class Lognormal(LocationScale):
    def __init__(self) -> None:
        super().__init__("lognormal", NORMAL, log_time=True)

    def other_forms(self, theta: FloatArray) -> dict[str, list[float]]:
        return {"generalized_gamma": [*theta, 0.0]}


class Weibull(LocationScale):
    terms = (
        *LocationScale.terms,
        Term("shape", (0, -1), log=True),
        Term("characteristic_life", (1, 0), log=True),
    )
    hazard_terms = (Term("log_shape", (0, -1)),)
    special_cases = ("exponential",)
    power_hazard = True
    with_threshold = "threshold_weibull"

    def __init__(self) -> None:
        note = f"Survival is exp(−(t / characteristic life)^shape). {_OF_LOG_TIME} The shape is 1 / σ."
        super().__init__("weibull", GUMBEL, True, "Weibull", note)

    @quietly
    def time_at(self, cumulative_hazard: FloatArray, theta: FloatArray) -> FloatArray:
        return np.exp(theta[..., 0] + np.exp(theta[..., 1]) * np.log(cumulative_hazard))

    @quietly
    def hazard_slope(self, theta: FloatArray) -> FloatArray:
        return -np.exp(-theta[..., 1])

    def other_forms(self, theta: FloatArray) -> dict[str, list[float]]:
        wider = {"generalized_gamma": [*theta, 1.0], "threshold_weibull": [*theta, 0.0]}
        return exponential_forms(*theta) or wider

    def _usage(self) -> str:
        return "Give shape and characteristic_life; or location and scale, the mu and sigma of log time."


class Exponential(LocationScale):
    parameters = ("location",)
    terms = (Term("location", (1,)), Term("rate", (-1,), log=True), Term("mean", (1,), log=True))
    aliases = ()
    aft_terms = (Term("Intercept", (1,)),)
    has_scale = has_spread = False
    power_hazard = True
    with_threshold = "threshold_exponential"

    def __init__(self) -> None:
        note = "Survival is exp(−rate × t), and μ is the log of the mean."
        super().__init__("exponential", GUMBEL, log_time=True, note=note)
        self.paper = "weibull"

    def start(self, points: Points) -> Start:
        location, scale = points.location_and_scale(self.law, scale=1.0)
        return Start([location], [scale])

    def hazard_slope(self, theta: FloatArray) -> float:
        return -1.0

    def other_forms(self, theta: FloatArray) -> dict[str, list[float]]:
        return exponential_forms(theta[0])

    def log_scale(self, theta: FloatArray) -> FloatArray:
        return np.zeros(theta.shape[:-1])

    def _usage(self) -> str:
        return "Give one of rate, mean and location (the log of the mean)."
