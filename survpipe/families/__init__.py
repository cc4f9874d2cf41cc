"""Families of lifetime distributions."""

from typing import Literal

from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.state import store_by_fields
from survpipe.families.base import Family, Term
from survpipe.families.gamma import Gamma, GeneralizedGamma, Poisson
from survpipe.families.hazard_families import Gompertz, Pareto
from survpipe.families.laws import GUMBEL, LOGISTIC, NORMAL
from survpipe.families.location_scale import Exponential, LocationScale, Lognormal, Weibull
from survpipe.families.thresholds import ThresholdExponential, ThresholdGamma, ThresholdWeibull

__all__ = ["FAMILIES", "WEIBULL", "Family", "FamilyName", "LocationScale", "Term", "get_family"]

FamilyName = Literal[
    "weibull",
    "exponential",
    "lognormal",
    "loglogistic",
    "normal",
    "logistic",
    "gumbel",
    "gamma",
    "generalized_gamma",
    "gompertz",
    "pareto",
    "poisson",
    "threshold_weibull",
    "threshold_gamma",
    "threshold_exponential",
]

WEIBULL = Weibull()
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        WEIBULL,
        Exponential(),
        Lognormal(),
        LocationScale("loglogistic", LOGISTIC, log_time=True, title="log-logistic"),
        LocationScale("normal", NORMAL, log_time=False),
        LocationScale("logistic", LOGISTIC, log_time=False),
        LocationScale("gumbel", GUMBEL, False, "Gumbel", "This is the law of the smallest extreme value."),
        Gamma(),
        GeneralizedGamma(),
        Gompertz(),
        Pareto(),
        Poisson(),
        ThresholdWeibull(),
        ThresholdGamma(),
        ThresholdExponential(),
    )
}


def get_family(name: str) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"There is no family {name!r}. {did_you_mean(name, FAMILIES)}")
    return FAMILIES[name]


store_by_fields(Family, "family", ["name"], get_family)
