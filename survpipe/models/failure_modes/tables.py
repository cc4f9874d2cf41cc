"""The tables of each mode on its own, of the system without it, and of the probability plot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.distribution import Distribution
from survpipe.inference.laws import Laws
from survpipe.inference.wald import Estimates
from survpipe.models.failure_modes.model import ModesModel
from survpipe.models.parametric.figures import time_span
from survpipe.models.parametric.positions import plotting_positions, probability_points
from survpipe.nonparametric.tables import Tables
from survpipe.observations.data import KINDS, RIGHT, Observations

_GRID = 80


def add_lives(
    tables: Tables, model: ModesModel, probabilities: Sequence[float], times: Sequence[float], last: float
) -> None:
    """Quantiles and survival of the system, of each mode alone, and of the system without each."""
    shares, landmarks = np.array(probabilities, float), np.array(times, float)

    def add(prefix: str, laws: Laws, mode: str | None = None, gains: bool = False) -> None:
        found = laws.quantiles(shares).columns("time")
        found |= _life_ratio(model, laws, shares) if gains else {}
        columns = {"probability": shares, **found, "extrapolated": found["time"] > last}
        tables.add(f"{prefix}quantiles", columns, mode=mode)
        if len(landmarks):
            found = laws.survival(landmarks).columns("survival")
            found |= _survival_gain(model, laws, landmarks) if gains else {}
            tables.add(
                f"{prefix}landmarks",
                {"time": landmarks, **found, "extrapolated": landmarks > last},
                mode=mode,
            )

    add("", model.system)
    for k, mode in enumerate(model.modes):
        add("mode_", model.alone(k), mode)
        if len(model.modes) > 1:
            add("removal_", Laws(model.inference, model.series.without(k)), mode, gains=True)


@quietly
def _life_ratio(model: ModesModel, without: Laws, shares: FloatArray) -> dict[str, Any]:
    """Removing a mode cannot shorten life, so limits are found for the log of the log ratio."""

    def log_log_ratio(at: FloatArray) -> FloatArray:
        longer, now = (law.quantile(shares, at[..., None, :]) for law in (without.family, model.series))
        return np.log(np.log(longer / now))

    theta = model.inference.point
    ratio = without.family.quantile(shares, theta) / model.series.quantile(shares, theta)
    found = model.inference.estimates(log_log_ratio).exp().exp()
    return _named("ratio", np.where(model.series.quantile(shares, theta) > 0, ratio, np.nan), found)


@quietly
def _survival_gain(model: ModesModel, without: Laws, times: FloatArray) -> dict[str, Any]:
    """The gain lies between 0 and 1, so limits are found for its log odds."""

    def gain(at: FloatArray) -> FloatArray:
        higher, now = (law.log_survival(times, at[..., None, :]) for law in (without.family, model.series))
        return -np.exp(higher) * np.expm1(now - higher)

    odds = model.inference.estimates(lambda at: np.log(gain(at)) - np.log1p(-gain(at)))
    return _named("gain", gain(model.inference.point)[0], Estimates(*1 / (1 + np.exp(-np.array(odds)))))


def _named(name: str, value: FloatArray, limits: Estimates) -> dict[str, Any]:
    return {name: value + 0.0, f"{name}_lower": limits.lower[0], f"{name}_upper": limits.upper[0]}


def add_figures(tables: Tables, model: ModesModel, data: Observations, chances: FloatArray) -> None:
    """`chances` has the chance that each row failed by each mode."""
    first, last = time_span(data, model.series)
    times = np.linspace(first, last, _GRID)
    if model.series.positive:
        times = np.union1d(times, np.geomspace(0.8 * first, 1.05 * last, _GRID))
    drawn, theta = replace(model, inference=model.inference.for_band()), model.inference.point[0]
    tables.add("fitted", {"time": times, **drawn.system.survival(times).columns("survival")})
    tables.add(
        "points", probability_points(data, plotting_positions(data), Distribution(model.series, theta))
    )
    for k, (mode, (family, own)) in enumerate(zip(model.modes, model.series.laws(theta), strict=True)):
        curve = {"time": times, **drawn.alone(k).survival(times).columns("survival")}
        tables.add("mode_fitted", curve | {"hazard": Distribution(family, own).hazard(times)}, mode=mode)
        rows = _as_one_mode(data, chances[:, k])
        points = probability_points(rows, plotting_positions(rows), Distribution(family, own))
        # Before a mode's first known failure, its points would rest on slivers of masked ones.
        seen = points["time"] >= data.upper[data.frame["cause"] == mode].min()
        tables.add("mode_points", {name: values[seen] for name, values in points.items()}, mode=mode)


def _as_one_mode(data: Observations, chance: FloatArray) -> Observations:
    """Each row fails by its `chance`. The rest of it is censored: half at each end, if it has an interval."""
    end = data.last_seen
    rest, never = data.mass * (1 - chance) / 2, np.full(len(data), np.inf)
    frame = pd.DataFrame(
        {
            "lower": np.r_[data.lower, np.maximum(data.lower, np.minimum(end, 0.0)), end],
            "upper": np.r_[data.upper, never, never],
            "kind": pd.Categorical.from_codes(np.r_[data.kind, np.full(2 * len(data), RIGHT)], KINDS),
            "count": np.r_[data.mass * chance, rest, rest],
            **({} if data.entry is None else {"entry": np.tile(data.entry, 3)}),
        }
    )
    at_risk = data.entry is None or frame["entry"] < frame["lower"].where(frame["kind"] == "right", np.inf)
    return Observations(frame[(frame["count"] > 0) & at_risk].reset_index(drop=True))
