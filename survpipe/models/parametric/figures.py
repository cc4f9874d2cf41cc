"""The tables behind a fitted curve and profile curves. Neither grows with the data."""

from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.families import Family
from survpipe.families.distribution import Distribution
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.profile import profile_curve
from survpipe.models.parametric.fit import GroupFit
from survpipe.observations.data import Observations

_GRID = 60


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
    return curve_columns(fitted.inference, fitted.law, np.unique(times))


def curve_times(family: Family, first: Any, last: Any) -> FloatArray:
    """In order along a new last axis. Some may be equal."""
    margin = np.where(last == first, np.abs(last), last - first) / 20
    if not family.positive:
        return np.linspace(first - margin, last + margin, 2 * _GRID, axis=-1)
    # Even on both a plain and a logarithmic axis.
    ends = np.maximum(first - margin, 0.8 * first), last + margin
    grids = [np.linspace(*ends, _GRID, axis=-1), np.geomspace(*ends, _GRID, axis=-1)]
    return np.sort(np.concatenate(grids, axis=-1), kind="stable")


def curve_columns(inference: Inference, law: Distribution, times: FloatArray) -> dict[str, Any]:
    """For a batch, `times` has shape (b, 1, m) and the law's parameters (b, 1, 1, k)."""
    survival = Laws(inference.for_band(), law.family).survival(times)
    rates = {"density": law.density(times), "hazard": law.hazard(times)}
    columns = {"time": times.ravel(), **survival.columns("survival")}
    return columns | {name: finite_or_nan(rate.ravel()) for name, rate in rates.items()}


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
