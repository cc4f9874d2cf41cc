"""A lower bound on life when the shape is known, which needs few failures or none."""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.distribution import Distribution
from survpipe.families.logs import log_of_time
from survpipe.likelihood.solve import Reason
from survpipe.models.parametric.fit import GroupFit
from survpipe.observations.data import RIGHT


@quietly
def shortest_life(fitted: GroupFit, level: float) -> Distribution | None:
    """The law at the one-sided lower limit of life, or None where no such bound applies."""
    fit, data, family = fitted.fit, fitted.data, fitted.family
    if fit.free[1:].any() or data.robust or data.truncated_after is not None:
        return None
    theta = np.array([np.nan, *(fitted.fixed[position] for position in range(1, family.size))])
    if family.power_hazard and not family.has_threshold and (data.kind <= RIGHT).all():
        theta[0] = _by_chi_square(fitted, np.exp(theta[1:].sum()), level)
    elif fit.reason[0] == Reason.NO_EVENTS:
        theta[0] = _by_chance_of_no_failure(fitted, theta, level)
    return Distribution(family, theta) if np.isfinite(theta[0]) else None


def _by_chi_square(fitted: GroupFit, scale: float, level: float) -> float:
    """Time raised to the shape is exponential, so r failures give 2r + 2 degrees of freedom (Nelson 1985)."""
    data = fitted.data
    exit_, entry = log_of_time(data.lower), log_of_time(np.zeros(1) if data.entry is None else data.entry)
    latest = exit_.max()
    exposure = data.count @ (np.exp((exit_ - latest) / scale) - np.exp((entry - latest) / scale))
    return latest + scale * np.log(exposure / special.gammaincinv(data.events + 1, level))


def _by_chance_of_no_failure(fitted: GroupFit, theta: FloatArray, level: float) -> float:
    """The location at which all units survive with probability 1 - level."""
    from scipy.optimize import elementwise

    data, family = fitted.data, fitted.family

    @np.vectorize
    def excess(location: float) -> float:
        at = np.append(location, theta[1:])
        lost = 0.0 if data.entry is None else family.log_survival(data.entry, at)
        return data.count @ (family.log_survival(data.lower, at) - lost) - np.log1p(-level)

    # Start from the location that puts the median at the last time.
    last, median = data.lower.max(), family.quantile(np.array(0.5), np.append(0.0, theta[1:]))
    if family.location_shifts == "time":
        start, width = last - median, np.exp(theta[1])
    else:
        sign = -1 if family.location_shifts == "log_hazard" else 1
        start, width = sign * np.log(last - fitted.fixed.get(2, 0.0)), 1.0
    bracket = elementwise.bracket_root(excess, start - width, start + width)
    root = elementwise.find_root(excess, bracket.bracket)
    return float(root.x) if root.success else np.nan
