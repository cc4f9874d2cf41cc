"""The tables of one group's parametric fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.families import LocationScale
from survpipe.families.distribution import Distribution
from survpipe.likelihood.predictions import fit_mean, fit_quantiles, fit_survival
from survpipe.likelihood.terms import fit_terms
from survpipe.likelihood.wald import Estimates, finite_or_nan
from survpipe.models.parametric.bounds import shortest_life
from survpipe.models.parametric.figures import (
    fitted_curve,
    plotting_positions,
    probability_points,
    profile_curves,
    time_span,
)
from survpipe.models.parametric.fit import GroupFit, criteria
from survpipe.nonparametric.lifetimes import in_group
from survpipe.nonparametric.tables import Tables


@dataclass(frozen=True)
class Limits:
    """How limits are found."""

    level: float
    sides: str = "two"
    interval: str = "wald"

    def terms(self, fitted: GroupFit) -> dict[str, Any]:
        names = np.array([term.name for term in fitted.family.terms])
        return {"term": names, **_columns("estimate", fit_terms(fitted.fit, **vars(self)))}

    def quantiles(self, fitted: GroupFit, probabilities: Sequence[float]) -> dict[str, Any]:
        p = np.array(probabilities, dtype=np.float64)
        columns = {
            "probability": p,
            **_columns("time", fit_quantiles(fitted.fit, probabilities, **vars(self))),
        }
        if (bound := self._stand_in(fitted)) is not None:
            columns["lower"] = finite_or_nan(bound.quantile(p))
        return columns | {"extrapolated": columns["time"] > time_span(fitted.data, fitted.family)[1]}

    def survival(self, fitted: GroupFit, times: Sequence[float]) -> dict[str, Any]:
        t = np.array(times, dtype=np.float64)
        columns = {"time": t, **_columns("survival", fit_survival(fitted.fit, t, **vars(self)))}
        if (bound := self._stand_in(fitted)) is not None:
            columns["lower"] = bound.survival(t)
        return columns | {"extrapolated": t > time_span(fitted.data, fitted.family)[1]}

    def _stand_in(self, fitted: GroupFit) -> Distribution | None:
        """With no failures, the bound on life is the only limit there is."""
        return None if fitted.converged or self.sides == "upper" else shortest_life(fitted, self.level)


def add_estimates(
    tables: Tables, fitted: GroupFit, limits: Limits, probabilities: Sequence[float], times: Sequence[float]
) -> list[ResultWarning]:
    parts = {"parameters": limits.terms(fitted), "quantiles": limits.quantiles(fitted, probabilities)}
    if len(times):
        parts["survival"] = limits.survival(fitted, times)
    warnings = fitted.warnings() + (
        _open_limits(parts, fitted, limits.sides) if limits.interval == "profile" else []
    )
    if (bound := shortest_life(fitted, limits.level)) is not None and (fitted.fixed or not fitted.converged):
        parts["bounds"] = _bounds(bound, probabilities, times)
        if not fitted.converged:
            message = (
                f"There are no events{in_group(fitted.group)}, so life has no finite estimate. With the "
                f"shape known it has a one-sided {100 * limits.level:g}% lower bound, which is in `bounds` "
                "and stands as the lower limit of each quantile and survival."
            )
            warnings = [ResultWarning("no_finite_estimate", message, fitted.group)]
    overview = {"n": int(fitted.data.count.sum()), "events": fitted.events, **criteria([fitted])}
    parts["groups"] = {name: [value] for name, value in {**overview, "converged": fitted.converged}.items()}
    for name, columns in parts.items():
        tables.add(name, columns, group=fitted.group)
    return warnings


def _open_limits(parts: Mapping[str, dict[str, Any]], fitted: GroupFit, sides: str) -> list[ResultWarning]:
    missing = [
        f"{side} limit of {key if name == 'parameters' else f'{label} {key:g}'}"
        for (name, columns), label in zip(parts.items(), ("", "quantile", "survival at"), strict=False)
        for side in ("lower", "upper")
        if sides in ("two", side)
        for key in next(iter(columns.values()))[np.isnan(columns[side]) & (columns["std_error"] > 0)]
    ]
    if not missing:
        return []
    message = (
        f"The profile likelihood{in_group(fitted.group)} does not fall far enough to give the "
        f"{listing(missing, 4)}. The data leave that side open; more failures, or fewer free parameters, "
        "would close it."
    )
    return [ResultWarning("no_finite_limit", message, fitted.group)]


def _bounds(bound: Distribution, probabilities: Sequence[float], times: Sequence[float]) -> dict[str, Any]:
    life = {name: value for name, value in bound.parameters.items() if name == "characteristic_life"}
    life["mean"] = bound.mean()
    return {
        "quantity": np.array([*life, *["quantile"] * len(probabilities), *["survival"] * len(times)]),
        "at": np.array([*[np.nan] * len(life), *probabilities, *times]),
        "lower": finite_or_nan(
            np.array([*life.values(), *bound.quantile(probabilities), *bound.survival(times)])
        ),
    }


def add_details(tables: Tables, fitted: GroupFit, limits: Limits, small: bool) -> None:
    group, law = fitted.group, fitted.law if fitted.converged else None
    tables.add("mean", _columns("mean", fit_mean(fitted.fit, **vars(limits))), group=group)
    tables.add("points", probability_points(fitted.data, plotting_positions(fitted.data), law), group=group)
    if law is None:
        return
    tables.add("fitted", fitted_curve(fitted, limits.level, limits.sides), group=group)
    smooth = fitted.family.name != "pareto" and not fitted.data.has("cluster")
    if smooth and (limits.interval == "profile" or (small and isinstance(fitted.family, LocationScale))):
        tables.add("profile", profile_curves(fitted), group=group)


def _columns(name: str, estimates: Estimates) -> dict[str, FloatArray]:
    names = (name, *Estimates._fields[1:])
    return {key: finite_or_nan(values[0]) for key, values in zip(names, estimates, strict=True)}
