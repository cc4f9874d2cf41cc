"""The tables behind a fitted curve and profile curves. Neither grows with the data."""

from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.families import Family, LocationScale
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.profile import profile_curve
from survpipe.inference.wald import Limits, wald
from survpipe.models.parametric.fit import GroupFit
from survpipe.observations.data import Observations

_GRID = 60
_CURVE_COLUMNS = ("survival", "std_error", "lower", "upper", "density", "hazard")
# So that the temporary arrays stay in the processor's cache.
_CURVES_AT_ONCE = 100


def time_span(data: Observations, family: Family) -> tuple[float, float]:
    """The first and last times that the rows name, among those that `family` allows."""
    floor = 0.0 if family.positive else -np.inf
    known = [(ends, (ends > floor) & (ends < np.inf)) for ends in (data.lower, data.upper)]
    first = min(ends.min(where=usable, initial=np.inf) for ends, usable in known)
    return float(first), float(max(ends.max(where=usable, initial=-np.inf) for ends, usable in known))


def fitted_curve(fitted: GroupFit) -> dict[str, Any]:
    first, last = time_span(fitted.data, fitted.family)
    if fitted.family.discrete:
        times = np.linspace(max(first - 1, 0), last + 1, 2 * _GRID).round()
    else:
        times = curve_times(fitted.family, first, last)
    times, law = np.unique(times), fitted.law
    survival = Laws(fitted.inference.for_band(), law.family).survival(times)
    rates = {"density": finite_or_nan(law.density(times)), "hazard": finite_or_nan(law.hazard(times))}
    return {"time": times, **survival.columns("survival"), **rates}


def curve_times(family: Family, first: Any, last: Any) -> FloatArray:
    """In order along a new last axis. Some may be equal."""
    margin = np.where(last == first, np.abs(last), last - first) / 20
    if not family.positive:
        return np.linspace(first - margin, last + margin, 2 * _GRID, axis=-1)
    # Even on both a plain and a logarithmic axis.
    ends = np.maximum(first - margin, 0.8 * first), last + margin
    grids = [np.linspace(*ends, _GRID, axis=-1), np.geomspace(*ends, _GRID, axis=-1)[..., 1:-1]]
    return np.sort(np.concatenate(grids, axis=-1), kind="stable")


@quietly
def batch_of_curves(inference: Inference, family: LocationScale, times: FloatArray) -> dict[str, Any]:
    """As `fitted_curve`, at `times` (b, m). Its numerical slopes would cost twice as much as the fits."""
    covariance, values = np.zeros((len(times), 2, 2)), np.empty((len(_CURVE_COLUMNS), *times.shape))
    covariance[:, : family.size, : family.size] = inference.covariance
    for first in range(0, len(times), _CURVES_AT_ONCE):
        some = slice(first, first + _CURVES_AT_ONCE)
        found = _in_closed_form(
            family, inference.point[some, None], covariance[some, None], times[some], inference.limits
        )
        for column, own in zip(values, found, strict=True):
            column[some] = finite_or_nan(own)
    return {"time": times.ravel(), **dict(zip(_CURVE_COLUMNS, map(np.ravel, values), strict=True))}


def _in_closed_form(
    family: LocationScale, theta: FloatArray, covariance: FloatArray, times: FloatArray, limits: Limits
) -> tuple[FloatArray, ...]:
    law, z, rate = family.law, family.standardise(times, theta), np.exp(-family.log_scale(theta))
    variance = covariance[..., 0, 0] * rate**2 + z * (
        2 * covariance[..., 0, 1] * rate + z * covariance[..., 1, 1]
    )
    margin, density = wald(-z, np.sqrt(variance), limits), np.exp(law.log_density(z))
    survival, lower, upper = (np.exp(law.log_survival(at)) for at in (z, -margin.lower, -margin.upper))
    per_time = rate / times if family.log_time else rate
    return (
        survival,
        density * margin.std_error,
        lower,
        upper,
        density * per_time,
        np.exp(law.log_hazard(z)) * per_time,
    )


@quietly
def profile_curves(fitted: GroupFit) -> dict[str, Any]:
    """The deviance along each term that people quote."""
    family = fitted.family
    restated = ("location", "log_scale") if len(family.terms) > family.size else ()
    free = np.abs(family.term_weights) @ fitted.fit.free > 0
    quoted = [i for i, term in enumerate(family.terms) if free[i] and term.name not in restated]
    values, deviance = profile_curve(fitted.fit, family.term_weights[quoted])
    values = np.where([[family.terms[position].log] for position in quoted], np.exp(values[0]), values[0])
    term, point = np.nonzero(np.isfinite(values))
    names = np.array([family.terms[position].name for position in quoted])
    return {"term": names[term], "value": values[term, point], "deviance": deviance[point]}
