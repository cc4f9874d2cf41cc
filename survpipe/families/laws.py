"""The standard laws behind the location-scale families."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.logs import cumulative_hazard_at, log_complement

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class StandardLaw(ABC):
    """A law with location 0 and scale 1. The defaults are those of a symmetric one."""

    name: str
    mean = 0.0
    deviation = 1.0

    @abstractmethod
    def log_density(self, z: FloatArray) -> FloatArray: ...

    @abstractmethod
    def log_cdf(self, z: FloatArray) -> FloatArray: ...

    @abstractmethod
    def log_hazard(self, z: FloatArray) -> FloatArray: ...

    @abstractmethod
    def quantile(self, p: FloatArray, upper: bool = False) -> FloatArray: ...

    @abstractmethod
    def log_generating(self, s: FloatArray) -> FloatArray:
        """log E[exp(s Z)]."""

    def log_survival(self, z: FloatArray) -> FloatArray:
        return self.log_cdf(-z)


class Normal(StandardLaw):
    name = "normal"

    @quietly
    def log_density(self, z: FloatArray) -> FloatArray:
        return -0.5 * z * z - LOG_ROOT_TWO_PI

    def log_cdf(self, z: FloatArray) -> FloatArray:
        return special.log_ndtr(z)

    @quietly
    def log_hazard(self, z: FloatArray) -> FloatArray:
        late = np.log(2 / special.erfcx(z / np.sqrt(2))) - LOG_ROOT_TWO_PI
        return np.where(z > 0, late, self.log_density(z) - self.log_survival(z))

    def quantile(self, p: FloatArray, upper: bool = False) -> FloatArray:
        return -special.ndtri(p) if upper else special.ndtri(p)

    def log_generating(self, s: FloatArray) -> FloatArray:
        return s * s / 2


class Logistic(StandardLaw):
    name = "logistic"
    deviation = np.pi / np.sqrt(3)

    def log_density(self, z: FloatArray) -> FloatArray:
        return special.log_expit(z) + special.log_expit(-z)

    def log_cdf(self, z: FloatArray) -> FloatArray:
        return special.log_expit(z)

    def log_hazard(self, z: FloatArray) -> FloatArray:
        return self.log_cdf(z)

    def quantile(self, p: FloatArray, upper: bool = False) -> FloatArray:
        return -special.logit(p) if upper else special.logit(p)

    def log_generating(self, s: FloatArray) -> FloatArray:
        return -np.log(np.sinc(s))


class SmallestExtremeValue(StandardLaw):
    name = "gumbel"
    mean = -np.euler_gamma
    deviation = np.pi / np.sqrt(6)

    @quietly
    def log_density(self, z: FloatArray) -> FloatArray:
        return np.where(z == np.inf, -np.inf, z - np.exp(z))

    def log_cdf(self, z: FloatArray) -> FloatArray:
        return np.where(z < -40, z, log_complement(self.log_survival(z)))

    @quietly
    def log_survival(self, z: FloatArray) -> FloatArray:
        return -np.exp(z)

    def log_hazard(self, z: FloatArray) -> FloatArray:
        return z

    @quietly
    def quantile(self, p: FloatArray, upper: bool = False) -> FloatArray:
        return np.log(cumulative_hazard_at(p, upper))

    def log_generating(self, s: FloatArray) -> FloatArray:
        return special.gammaln(1 + s)


NORMAL, LOGISTIC, GUMBEL = Normal(), Logistic(), SmallestExtremeValue()
