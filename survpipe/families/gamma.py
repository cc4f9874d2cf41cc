"""The gamma family, Prentice's (1974) generalised gamma, and the Poisson, whose tails are gamma tails."""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.base import Family, Term, exponential_forms
from survpipe.families.incomplete_gamma import (
    FAR_TAIL,
    exp_remainder,
    far_log_hazard,
    log_kernel,
    log_tail,
    stirling_error,
    tail_point,
)
from survpipe.families.laws import GUMBEL, LOG_ROOT_TWO_PI, NORMAL
from survpipe.families.logs import log_of_time
from survpipe.families.start import Points, Start

# Nearer the lognormal than this, the incomplete gamma function loses digits and an expansion in Q does not.
_SMALL_Q = 0.01


class Gamma(Family):
    name = title = "gamma"
    parameters = ("log_mean", "log_shape")
    terms = (Term("shape", (0, 1), log=True), Term("rate", (-1, 1), log=True))
    aliases = (Term("mean", (1, 0), log=True),)
    aft_terms = (Term("Intercept", (1, -1)), Term("log_shape", (0, 1)))
    location_shifts = "log_time"
    has_spread = True
    special_cases = ("exponential",)
    with_threshold = "threshold_gamma"

    def start(self, points: Points) -> Start:
        location, scale = points.logged().location_and_scale(GUMBEL)
        return Start([location + special.gammaln(1 + scale), -1.7 * np.log(scale)], [scale, 1.0])

    @quietly
    def residual(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.log(t) - theta[..., 0]

    def other_forms(self, theta: FloatArray) -> dict[str, list[float]]:
        return exponential_forms(*theta) or {
            "generalized_gamma": [theta[0], -theta[1] / 2, np.exp(-theta[1] / 2)],
            "threshold_gamma": [*theta, 0.0],
        }

    @quietly
    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        log_t = log_of_time(t)
        inside = log_kernel(np.exp(theta[..., 1]), log_t - theta[..., 0]) - log_t
        at_zero = np.where(theta[..., 1] == 0, -theta[..., 0], -np.inf * theta[..., 1])
        return np.where(np.equal(t, 0), at_zero, np.where(np.isinf(log_t), -np.inf, inside))

    @quietly
    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return log_tail(np.exp(theta[..., 1]), log_of_time(t) - theta[..., 0], upper=True)

    @quietly
    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return log_tail(np.exp(theta[..., 1]), log_of_time(t) - theta[..., 0], upper=False)

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        log_t, beyond = log_of_time(t), self.log_survival(t, theta)
        far = far_log_hazard(np.exp(theta[..., 1]), log_t - theta[..., 0], upper=True) - log_t
        return np.where(beyond < FAR_TAIL, far, self.log_density(t, theta) - beyond)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return np.exp(theta[..., 0] + tail_point(np.exp(theta[..., 1]), p, upper))

    def log_moment(self, order: int, theta: FloatArray) -> float:
        return order * theta[0] + np.log1p(np.arange(order) * np.exp(-theta[1])).sum()

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        return np.exp(-np.maximum(theta[..., 1:], 0.0) * [0.5, 0.0])


class GeneralizedGamma(Family):
    """Q = 0 is the lognormal, Q = 1 the Weibull, and Q = sigma the gamma."""

    name = "generalized_gamma"
    title = "generalized gamma"
    note = "The parameters are Prentice’s (1974)."
    parameters = ("mu", "log_sigma", "Q")
    terms = (Term("mu", (1, 0, 0)), Term("sigma", (0, 1, 0), log=True), Term("Q", (0, 0, 1)))
    aft_terms = (Term("Intercept", (1, 0, 0)), Term("log_scale", (0, 1, 0)), Term("Q", (0, 0, 1)))
    location_shifts = "log_time"
    has_scale = has_spread = True
    special_cases = ("weibull", "lognormal", "gamma")

    def start(self, points: Points) -> Start:
        location, scale = points.logged().location_and_scale(NORMAL)
        return Start([location, np.log(scale), 0.0], [scale, 1.0, 1.0])

    @quietly
    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        w, q = self.residual(t, theta), theta[..., 2]
        standard = -LOG_ROOT_TWO_PI - stirling_error(1 / (q * q)) - w * w * exp_remainder(q * w)
        return np.where(np.isinf(w), -np.inf, standard - theta[..., 1] - log_of_time(t))

    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        # Turning the signs of both w and Q mirrors the law.
        return self._log_below(-self.residual(t, theta), -theta[..., 2])

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._log_below(self.residual(t, theta), theta[..., 2])

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        w, q, beyond = self.residual(t, theta), theta[..., 2], self.log_survival(t, theta)
        as_gamma = far_log_hazard(1 / (q * q), q * w, upper=q > 0) + np.log(np.abs(q))
        # This near the lognormal the gamma form has no digits left, and one term in Q is enough.
        far = np.where(np.abs(q * w) < 1e-5, NORMAL.log_hazard(w) + q * w / 2, as_gamma)
        per_time = far - theta[..., 1] - log_of_time(t)
        return np.where(beyond < FAR_TAIL, per_time, self.log_density(t, theta) - beyond)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        q, z = theta[..., 2], NORMAL.quantile(p, upper)
        near_normal = z
        if (np.abs(q) < _SMALL_Q).any():
            for _ in range(12):
                near_normal = near_normal + z - self._normal_deviate(near_normal, q)
        w = tail_point(1 / (q * q), p, (q < 0) != upper) / q
        w = np.where(np.isinf(z), z, np.where(np.abs(q) < _SMALL_Q, near_normal, w))
        return np.exp(theta[..., 0] + np.exp(theta[..., 1]) * w)

    def moment_limit(self, theta: FloatArray) -> float:
        return float(-np.exp(-theta[1]) / theta[2]) if theta[2] < 0 else np.inf

    @quietly
    def log_moment(self, order: int, theta: FloatArray) -> float:
        # A ratio of gamma functions, in Stirling's form so that it passes smoothly through Q = 0.
        s, q = order * np.exp(theta[1]), theta[2]
        u = np.log1p(s * q)
        spread = s if q == 0 else u / q
        errors = stirling_error(np.exp(u) / q**2) - stirling_error(1 / q**2)
        return float(order * theta[0] + np.exp(u) * spread**2 * exp_remainder(-u) - u / 2 + errors)

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        sharpness = np.maximum(np.abs(theta[..., 2]), 1.0)
        return np.stack(
            [np.exp(theta[..., 1]) / sharpness, 0.5 / sharpness, np.full_like(sharpness, 0.5)], axis=-1
        )

    @quietly
    def residual(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return (log_of_time(t) - theta[..., 0]) * np.exp(-theta[..., 1])

    @quietly
    def _log_below(self, w: FloatArray, q: FloatArray) -> FloatArray:
        small = (np.abs(q) < _SMALL_Q) & ~(np.abs(q * w) > 0.2)
        usual = np.where(small, 1.0, q)
        result = log_tail(1 / (usual * usual), usual * w, upper=usual < 0)
        if small.any():
            result = np.where(small & np.isfinite(w), NORMAL.log_cdf(self._normal_deviate(w, q)), result)
        return result

    @staticmethod
    def _normal_deviate(w: FloatArray, q: FloatArray) -> FloatArray:
        """The normal deviate with the same tail as w, by Temme's (1992) uniform expansion."""
        ratio = np.sqrt(2 * exp_remainder(q * w))
        eta = q * w * ratio
        first = np.polyval([5 / 18144, -7 / 6480, 1 / 1620, 1 / 36, -1 / 3], eta)
        second = np.polyval([533 / 204120, -7 / 2592, -7 / 405], eta)
        slope = np.polyval([5 / 4536, -7 / 2160, 1 / 810, 1 / 36], eta)
        return w * ratio - q * first - q**3 * (second - first * slope)


class Poisson(Family):
    name = "poisson"
    title = "Poisson"
    parameters = ("log_mean",)
    terms = (Term("mean", (1,), log=True),)
    positive = False
    discrete = True
    paper = "normal"

    def start(self, points: Points) -> Start:
        mean = np.maximum(points.mean(), 0.1)
        return Start([np.log(mean)], [1 / np.sqrt(1 + mean)])

    @quietly
    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        mass = log_kernel(t + 1.0, theta[..., 0] - np.log(t + 1.0)) - theta[..., 0]
        return np.where((t >= 0) & (t == np.floor(t)) & np.isfinite(t), mass, -np.inf)

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        mass, reached = self.log_density(t, theta), self.log_survival(np.ceil(t) - 1, theta)
        far = far_log_hazard(t, theta[..., 0] - np.log(t), upper=False) - np.log(t)
        return np.where((reached < FAR_TAIL) & (t == np.floor(t)), far, mass - reached)

    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._log_tail(t, theta, below=False)

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._log_tail(t, theta, below=True)

    @quietly
    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        mean, log_p = np.exp(theta[..., 0]), np.log(p)
        z = NORMAL.quantile(p, upper)
        # Bernstein's inequality brackets the answer; bisection on whole numbers finds it.
        reach = np.where(np.isfinite(z), np.abs(z) + 2, 0.0)
        low = np.maximum(np.floor(mean - reach * np.sqrt(mean)), 0) - 1
        high = np.ceil(mean + reach * np.sqrt(mean) + reach**2)
        slack = 1e-13 * np.abs(log_p)
        while (((middle := np.floor((low + high) / 2)) > low) & (middle < high)).any():
            tail = self._log_tail(middle, theta, below=not upper)
            reached = (tail <= log_p + slack if upper else tail >= log_p - slack) & (middle > low)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(np.isfinite(z), high, np.maximum(z, 0.0)) + 0 * mean

    def log_moment(self, order: int, theta: FloatArray) -> float:
        powers = np.arange(order + 1)
        return np.logaddexp.reduce(np.log(special.stirling2(order, powers)) + powers * theta[0])

    def resolution(self, lower: FloatArray, upper: FloatArray, theta: FloatArray) -> FloatArray:
        return np.exp(-np.maximum(theta, 0.0) / 2)

    @quietly
    def _log_tail(self, t: FloatArray, theta: FloatArray, below: bool) -> FloatArray:
        inside = (t >= 0) & np.isfinite(t)
        shape = np.where(inside, np.floor(t) + 1, 1.0)
        return log_tail(shape, np.where(inside, theta[..., 0] - np.log(shape), -np.inf * t), upper=below)
