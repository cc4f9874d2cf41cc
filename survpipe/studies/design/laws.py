"""The distributions that a study draws from: any family, a piecewise hazard, or a uniform."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.numerics import quietly
from survpipe.families import FAMILIES, WEIBULL
from survpipe.families.base import Family
from survpipe.families.distribution import distribution
from survpipe.studies.design.settings import LawSettings

_OWN_PARAMETERS = {
    "piecewise": ("breaks", "rates"),
    "power": ("rate", "power"),
    "uniform": ("minimum", "maximum"),
}


class Law(ABC):
    """A distribution with every parameter fixed."""

    @abstractmethod
    def cumulative_hazard(self, t: FloatArray) -> FloatArray: ...

    @abstractmethod
    def outlived_by(self, share: FloatArray) -> FloatArray:
        """The time that this share outlives. Of uniform values, it makes random draws."""

    @quietly
    def time_at(self, cumulative_hazard: FloatArray) -> FloatArray:
        """The inverse of `cumulative_hazard`; NaN where that is beyond the range of a float."""
        share = np.exp(-cumulative_hazard)
        return np.where((share > 0) & (share < 1), self.outlived_by(share), np.nan)

    @property
    def positive(self) -> bool:
        """Whether no value is negative."""
        return bool(self.outlived_by(np.array(1.0)) >= 0)

    @property
    def may_never_end(self) -> bool:
        return bool(np.isfinite(self.cumulative_hazard(np.array(np.inf))))

    @property
    def discrete(self) -> bool:
        """Whether its values are whole numbers."""
        return False

    def theta_in(self, family: Family) -> FloatArray | None:
        """This law's working parameters as a member of `family`, or None if it is not one."""
        return None

    @property
    def weibull_scale(self) -> float | None:
        """Sigma of a Weibull law, the only kind for which AFT and PH are the same model."""
        theta = self.theta_in(WEIBULL)
        return None if theta is None else float(np.exp(theta[1]))


class FamilyLaw(Law):
    def __init__(self, family: Family, theta: FloatArray) -> None:
        self.family, self.theta = family, theta

    @property
    def discrete(self) -> bool:
        return self.family.discrete

    def cumulative_hazard(self, t: FloatArray) -> FloatArray:
        return -self.family.log_survival(t, self.theta)

    def outlived_by(self, share: FloatArray) -> FloatArray:
        return self.family.quantile(share, self.theta, upper=True)

    def time_at(self, cumulative_hazard: FloatArray) -> FloatArray:
        # Uncentred covariates take the baseline hazard far beyond where survival underflows, but a Weibull
        # law has a closed form.
        if (theta := self.theta_in(WEIBULL)) is not None:
            return WEIBULL.time_at(cumulative_hazard, theta)
        return self.family.time_at(cumulative_hazard, self.theta)

    def theta_in(self, family: Family) -> FloatArray | None:
        if family is self.family:
            return self.theta
        form = self.family.other_forms(self.theta).get(family.name)
        return None if form is None else np.array(form)


class PiecewiseLaw(Law):
    def __init__(self, breaks: list[float], rates: list[float]) -> None:
        if any(later <= earlier for earlier, later in pairwise(breaks)):
            raise InputError("`breaks` must increase.")
        if len(rates) != len(breaks) + 1 or not any(rates):
            raise InputError(f"give {len(breaks) + 1} `rates`, one more than `breaks`, and not all 0.")
        self.starts, self.rates = np.array([0.0, *breaks]), np.array(rates)
        self._reached = np.append(0.0, np.cumsum(self.rates[:-1] * np.diff(self.starts)))

    @quietly
    def cumulative_hazard(self, t: FloatArray) -> FloatArray:
        piece = np.searchsorted(self.starts[1:], t)
        since = np.maximum(t - self.starts[piece], 0.0)
        return self._reached[piece] + np.where(self.rates[piece] > 0, self.rates[piece] * since, 0.0)

    @quietly
    def outlived_by(self, share: FloatArray) -> FloatArray:
        return self.time_at(-np.log(share))

    @quietly
    def time_at(self, cumulative_hazard: FloatArray) -> FloatArray:
        piece = np.searchsorted(self._reached[1:], cumulative_hazard, side="right")
        return self.starts[piece] + (cumulative_hazard - self._reached[piece]) / self.rates[piece]


class UniformLaw(Law):
    def __init__(self, minimum: float, maximum: float) -> None:
        if minimum >= maximum:
            raise InputError("`minimum` must be below `maximum`.")
        self.minimum, self.maximum = minimum, maximum

    @quietly
    def cumulative_hazard(self, t: FloatArray) -> FloatArray:
        return -np.log(np.clip((self.maximum - t) / (self.maximum - self.minimum), 0.0, 1.0))

    def outlived_by(self, share: FloatArray) -> FloatArray:
        return self.minimum + (1 - share) * (self.maximum - self.minimum)


def law_parameters(settings: LawSettings) -> dict[str, Any]:
    return settings.model_dump(include=set(LawSettings.model_fields) - {"family"}, exclude_none=True)


def make_law(settings: LawSettings, place: str) -> Law:
    """The law that `settings` describes, or an InputError under the key `place`."""
    names = [*FAMILIES, *_OWN_PARAMETERS]
    if settings.family is None:
        raise InputError(f"{place}.family: this key is required.")
    if settings.family not in names:
        advice = did_you_mean(settings.family, names)
        raise InputError(f"{place}.family: there is no family {settings.family!r}. {advice}")
    try:
        return _law(settings.family, law_parameters(settings))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _law(name: str, given: dict[str, Any]) -> Law:
    if name in _OWN_PARAMETERS and set(given) != set(_OWN_PARAMETERS[name]):
        raise InputError(f"the {name} family takes {' and '.join(_OWN_PARAMETERS[name])}, and nothing else.")
    if name == "uniform":
        return UniformLaw(**given)
    if name == "piecewise":
        piecewise = PiecewiseLaw(**given)
        return piecewise if len(set(given["rates"])) > 1 else _law("exponential", {"rate": given["rates"][0]})
    if name == "power":
        shape = given["power"] + 1
        return _law("weibull", {"shape": shape, "location": np.log(shape / given["rate"]) / shape})
    law = distribution(name, **given)
    return FamilyLaw(law.family, law.theta)
