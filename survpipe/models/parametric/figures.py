"""The tables behind a fitted curve, a probability plot and profile curves. None grows with the data."""

from typing import Any

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.families import Family
from survpipe.families.distribution import Distribution
from survpipe.inference.laws import Laws
from survpipe.inference.profile import profile_curve
from survpipe.models.parametric.fit import GroupFit
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.npmle.estimate import fit_npmle
from survpipe.observations.data import REGION, RIGHT, Observations

_GRID = 60
_MOST_POINTS = 500

Positions = tuple[FloatArray, FloatArray]


def time_span(data: Observations, family: Family) -> tuple[float, float]:
    """The first and last times that the rows name, among those that `family` allows."""
    floor = 0.0 if family.positive else -np.inf
    known = [(ends, (ends > floor) & (ends < np.inf)) for ends in (data.lower, data.upper)]
    first = min(ends.min(where=usable, initial=np.inf) for ends, usable in known)
    return float(first), float(max(ends.max(where=usable, initial=-np.inf) for ends, usable in known))


def fitted_curve(fitted: GroupFit) -> dict[str, Any]:
    first, last = time_span(fitted.data, fitted.family)
    margin = (last - first or abs(last)) / 20
    if fitted.family.discrete:
        times = np.unique(np.linspace(max(first - 1, 0), last + 1, 2 * _GRID).round())
    elif fitted.family.positive:
        # Even on both a plain and a logarithmic axis.
        ends = max(first - margin, 0.8 * first), last + margin
        times = np.union1d(np.linspace(*ends, _GRID), np.geomspace(*ends, _GRID))
    else:
        times = np.linspace(first - margin, last + margin, 2 * _GRID)
    survival = Laws(fitted.inference.for_band(), fitted.family).survival(times)
    columns = {"time": times, **survival.columns("survival")}
    rates = {"density": fitted.law.density(times), "hazard": fitted.law.hazard(times)}
    return columns | {name: finite_or_nan(rate) for name, rate in rates.items()}


def plotting_positions(data: Observations) -> Positions:
    """The nonparametric share failed: halfway up the step at an exact time, else at an interval's end."""
    if (data.kind == REGION).any():
        return np.empty(0), np.empty(0)
    if (data.kind <= RIGHT).all() and data.truncated_after is None:
        curve = survival_curve(Lifetimes.of(data.with_roles({"cluster": None})))
        times, mass, exact = curve.risk.time, -np.diff(curve.estimate, prepend=1.0), np.True_
    else:
        npmle = fit_npmle(data.lower, data.upper, data.mass, data.entry, data.truncated_after)
        times, mass, exact = npmle.right, npmle.mass, npmle.left == npmle.right
    failed = np.cumsum(mass) - exact * mass / 2
    shown = (mass > 0) & (failed < 1 - 1e-9) & np.isfinite(times)
    times, failed = times[shown], failed[shown]
    if len(times) <= _MOST_POINTS:
        return times, failed
    # Even steps in log odds keep the tails, which is where a probability plot is read.
    log_odds = special.logit(failed)
    kept = np.unique(np.searchsorted(log_odds, np.linspace(log_odds[0], log_odds[-1], _MOST_POINTS)))
    return times[kept], failed[kept]


@quietly
def probability_points(data: Observations, positions: Positions, law: Distribution | None) -> dict[str, Any]:
    """Truncated data show only shares within their window, so `law` supplies what lies outside it."""
    times, failed = positions
    if law is None:
        return {"time": times, "probability": failed, "fitted_probability": np.full(len(times), np.nan)}
    start = -np.inf if data.entry is None else data.entry.min()
    end = np.inf if data.truncated_after is None else data.truncated_after.max()
    failed = law.cdf(start) + failed * law.probability(start, end)
    return {"time": times, "probability": failed, "fitted_probability": law.cdf(times)}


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
