"""The points of a probability plot. They do not grow with the data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.families.distribution import Distribution
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.npmle.estimate import fit_npmle
from survpipe.nonparametric.risk_sets import tabulate
from survpipe.observations.data import REGION, RIGHT, Observations

_MOST_POINTS = 500

Positions = tuple[FloatArray, FloatArray]


def plotting_positions(data: Observations) -> Positions:
    """The nonparametric share failed: halfway up the step at an exact time, else at an interval's end."""
    if (data.kind == REGION).any():
        return np.empty(0), np.empty(0)
    if _has_product_limit(data):
        curve = survival_curve(Lifetimes.of(data.with_roles({"cluster": None})))
        times, mass, exact = curve.risk.time, -np.diff(curve.estimate, prepend=1.0), np.True_
    else:
        npmle = fit_npmle(data.lower, data.upper, data.mass, data.entry, data.truncated_after)
        times, mass, exact = npmle.right, npmle.mass, npmle.left == npmle.right
    failed = np.cumsum(mass) - exact * mass / 2
    shown = _is_shown(times, mass, failed)
    times, failed = times[shown], failed[shown]
    kept = _thinned(failed)
    return times[kept], failed[kept]


@quietly
def positions_by_group(data: Observations, group: IntArray) -> tuple[IntArray, Positions]:
    """Each group's `plotting_positions` in turn, and the group of each point. No row has a weight."""
    if not _has_product_limit(data):
        times, failed = zip(*(plotting_positions(rows) for _, rows in data.by_group()), strict=True)
        owner = np.repeat(np.arange(len(times)), list(map(len, times)))
        return owner, (np.concatenate(times), np.concatenate(failed))
    owner, time, survivors = _steps_by_group(Lifetimes.of(data), group)
    survival = pd.Series(survivors).groupby(owner).cumprod().to_numpy()
    mass = np.where(np.diff(owner, prepend=-1) > 0, 1.0, np.roll(survival, 1)) - survival
    shares = 1 - survival - mass / 2
    shown = np.flatnonzero(_is_shown(time, mass, shares))
    if (sizes := np.bincount(owner[shown])).max(initial=0) > _MOST_POINTS:
        shown = np.concatenate([own[_thinned(shares[own])] for own in np.split(shown, np.cumsum(sizes))])
    return owner[shown], (time[shown], shares[shown])


@quietly
def probability_points(data: Observations, positions: Positions, law: Distribution | None) -> dict[str, Any]:
    times, failed = positions
    if law is None:
        return {"time": times, "probability": failed, "fitted_probability": np.full(len(times), np.nan)}
    start = -np.inf if data.entry is None else data.entry.min()
    end = np.inf if data.truncated_after is None else data.truncated_after.max()
    return points_in_window(positions, law, law.cdf(start), law.probability(start, end))


def points_in_window(positions: Positions, law: Distribution, before: Any, within: Any) -> dict[str, Any]:
    """Truncated data show only shares within their window, so the law's chances supply the rest."""
    times, failed = positions
    return {"time": times, "probability": before + failed * within, "fitted_probability": law.cdf(times)}


def _has_product_limit(data: Observations) -> bool:
    return bool((data.kind <= RIGHT).all()) and data.truncated_after is None


def _steps_by_group(sample: Lifetimes, group: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """For each failure time of each group: the group, the time, and the share that survives it."""
    # With the groups end to end on a scale of ranks, late entry keeps their risk sets apart.
    ends = sample.time if sample.entry is None else np.append(sample.time, sample.entry)
    times, rank = np.unique(ends, return_inverse=True)
    origin, rows = group * float(len(times)), len(group)
    entry = origin + (-0.5 if sample.entry is None else rank[rows:])
    risk = tabulate(Lifetimes(origin + rank[:rows], sample.event, entry, sample.count))
    steps = risk.events > 0
    owner, place = np.divmod(risk.time[steps].astype(np.int64), len(times))
    return owner, times[place], (risk.at_risk - risk.events)[steps] / risk.at_risk[steps]


def _is_shown(times: FloatArray, mass: FloatArray, failed: FloatArray) -> BoolArray:
    return (mass > 0) & (failed < 1 - 1e-9) & np.isfinite(times)


def _thinned(failed: FloatArray) -> IntArray | slice:
    """Even steps in log odds keep the tails, which is where a probability plot is read."""
    if len(failed) <= _MOST_POINTS:
        return slice(None)
    log_odds = special.logit(failed)
    return np.unique(np.searchsorted(log_odds, np.linspace(log_odds[0], log_odds[-1], _MOST_POINTS)))
