"""Families that are defined by their hazard: Gompertz and Pareto."""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.base import Family, Term, exponential_forms
from survpipe.families.laws import GUMBEL
from survpipe.families.logs import cumulative_hazard_at, log_of_time
from survpipe.families.start import Points, Start


class Gompertz(Family):
    """The hazard is rate * exp(shape * t). With a negative shape, a share never fails."""

    name = "gompertz"
    title = "Gompertz"
    note = "The hazard is rate × exp(shape × t)."
    parameters = ("log_rate", "shape")
    terms = (Term("shape", (0, 1)), Term("rate", (1, 0), log=True))
    hazard_terms = (Term("shape", (0, 1)),)
    location_shifts = "log_hazard"
    special_cases = ("exponential",)
    paper = "gumbel"

    def start(self, points: Points) -> Start:
        late = 0.0 if points.entry is None else np.clip(points.entry, 0.0, points.value)
        rate = points.failed.sum(axis=1) / points.total(points.value - late)
        return Start([np.log(rate), 0.0], [1.0, 1 / points.mean()])

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.where(np.less(t, 0), -np.inf, theta[..., 0] + theta[..., 1] * t)

    @quietly
    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.where(np.isinf(t), -np.inf, self.log_hazard(t, theta) + self.log_survival(t, theta))

    @quietly
    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        log_rate, shape, t = theta[..., 0], theta[..., 1], np.maximum(t, 0.0)
        growth = shape * t
        # The growth joins the rate inside one exponential, as either alone may overflow.
        finite = t * np.exp(log_rate + np.maximum(growth, 0.0)) * special.exprel(-np.abs(growth))
        return -np.where(t == np.inf, np.where(shape >= 0, np.inf, -np.exp(log_rate) / shape), finite)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        shape = theta[..., 1]
        log_exponential = np.log(cumulative_hazard_at(p, upper)) - theta[..., 0]
        log_growth = log_exponential + np.log(np.abs(shape))
        falling = np.log1p(-np.minimum(np.exp(log_growth), 1.0))
        growth = np.where(shape > 0, np.logaddexp(0.0, log_growth), falling)
        return np.where(shape == 0, np.exp(log_exponential), growth / shape)

    @quietly
    def time_at(self, cumulative_hazard: FloatArray, theta: FloatArray) -> FloatArray:
        # The hazard joins the rate, as survival itself may underflow.
        log_rate = theta[..., 0] - np.log(cumulative_hazard)
        return self.quantile(
            np.exp(-1.0), np.stack(np.broadcast_arrays(log_rate, theta[..., 1]), -1), upper=True
        )

    def hazard_slope(self, theta: FloatArray) -> float:
        return 1.0

    def other_forms(self, theta: FloatArray) -> dict[str, list[float]]:
        return exponential_forms(-theta[0], theta[1])

    def moment_limit(self, theta: FloatArray) -> float:
        return np.inf if theta[1] >= 0 else 0.0

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        latest = np.where(upper == np.inf, lower, upper)
        return np.stack([np.ones_like(latest), 1 / latest], axis=-1)


class Pareto(Family):
    """Survival is (minimum / t) ** shape from the minimum on."""

    name = "pareto"
    title = "Pareto"
    parameters = ("log_minimum", "log_shape")
    terms = (Term("shape", (0, 1), log=True), Term("minimum", (1, 0), log=True))
    peaks_at_edge = True

    def start(self, points: Points) -> Start:
        logs, first = points.logged(), np.log(points.earliest())
        spread = np.maximum(logs.mean() - first, logs.location_and_scale(GUMBEL)[1])
        return Start([first - spread / 100, -np.log(spread)], [spread, 1.0])

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        log_t = log_of_time(t)
        return np.where(log_t < theta[..., 0], -np.inf, theta[..., 1] - log_t)

    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.log_hazard(t, theta) + self.log_survival(t, theta)

    @quietly
    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return -np.exp(theta[..., 1]) * np.maximum(log_of_time(t) - theta[..., 0], 0.0)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return np.exp(theta[..., 0] + cumulative_hazard_at(p, upper) * np.exp(-theta[..., 1]))

    def moment_limit(self, theta: FloatArray) -> float:
        return float(np.exp(theta[1]))

    def log_moment(self, order: int, theta: FloatArray) -> float:
        return order * theta[0] - np.log1p(-order * np.exp(-theta[1]))

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        to_kink = np.abs(log_of_time(np.stack([lower, upper])) - theta[..., 0]).min(axis=0)
        spread = np.exp(-theta[..., 1])
        return np.stack([np.clip(to_kink, 1e-6 * spread, spread), np.ones_like(spread)], axis=-1)
