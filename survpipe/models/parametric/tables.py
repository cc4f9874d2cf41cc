"""The tables of one group's parametric fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan
from survpipe.core.result import ResultWarning
from survpipe.families import LocationScale
from survpipe.families.distribution import Distribution
from survpipe.inference.laws import Laws
from survpipe.models.parametric.bounds import shortest_life
from survpipe.models.parametric.figures import fitted_curve, profile_curves, time_span
from survpipe.models.parametric.fit import GroupFit, criteria
from survpipe.models.parametric.model import GroupLaw
from survpipe.models.parametric.positions import plotting_positions, probability_points
from survpipe.models.parametric.terms import fit_terms
from survpipe.nonparametric.lifetimes import in_group
from survpipe.nonparametric.tables import Tables


def law_of(fitted: GroupFit) -> GroupLaw:
    limits = fitted.inference.limits
    bound = None if fitted.converged or limits.sides == "upper" else shortest_life(fitted, limits.level)
    last = time_span(fitted.data, fitted.family)[1]
    return GroupLaw(fitted.family, fitted.inference, last, None if bound is None else bound.theta)


def term_columns(fitted: GroupFit) -> dict[str, Any]:
    names = np.array([term.name for term in fitted.family.terms])
    return {"term": names, **fit_terms(fitted.fit, fitted.inference).columns()}


def add_estimates(
    tables: Tables, fitted: GroupFit, law: GroupLaw, probabilities: Sequence[float], times: Sequence[float]
) -> list[ResultWarning]:
    limits, warnings = fitted.inference.limits, fitted.warnings()
    parts = {"parameters": term_columns(fitted), "quantiles": law.quantiles(np.array(probabilities, float))}
    if law.bound is not None:
        _bound_terms(parts["parameters"], fitted, law.bound)
    if len(times):
        parts["survival"] = law.survival(np.array(times, float))
    if (bound := shortest_life(fitted, limits.level)) is not None and (fitted.fixed or not fitted.converged):
        parts["bounds"] = _bounds(bound, probabilities, times)
        if not fitted.converged:
            message = (
                f"There are no events{in_group(fitted.group)}, so life has no finite estimate. With the "
                f"shape known it has a one-sided {100 * limits.level:g}% lower bound, which is in `bounds` "
                "and stands as the lower limit of each quantile and survival."
            )
            warnings = [ResultWarning("no_finite_estimate", message, fitted.group)]
    overview = {"n": fitted.data.subjects, "events": fitted.data.events, **criteria([fitted])}
    parts["groups"] = {name: [value] for name, value in {**overview, "converged": fitted.converged}.items()}
    for name, columns in parts.items():
        tables.add(name, columns, group=fitted.group)
    return warnings


def _bound_terms(columns: dict[str, Any], fitted: GroupFit, bound: FloatArray) -> None:
    """The bound on life is a lower limit of the terms that grow with life, and an upper one of a rate."""
    family = fitted.family
    growth = family.term_weights[:, 0] * (-1 if family.location_shifts == "log_hazard" else 1)
    columns["lower"] = np.where(growth > 0, family.report(bound), columns["lower"])
    if fitted.inference.limits.sides == "two":
        columns["upper"] = np.where(growth < 0, family.report(bound), columns["upper"])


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


def add_details(tables: Tables, fitted: GroupFit, small: bool) -> None:
    group, law = fitted.group, fitted.law if fitted.converged else None
    tables.add("mean", Laws(fitted.inference, fitted.family).mean().columns("mean"), group=group)
    tables.add("points", probability_points(fitted.data, plotting_positions(fitted.data), law), group=group)
    if law is None:
        return
    tables.add("fitted", fitted_curve(fitted), group=group)
    smooth = not fitted.family.peaks_at_edge and not fitted.data.robust
    profiled = fitted.inference.limits.profiled
    if smooth and (profiled or (small and isinstance(fitted.family, LocationScale))):
        tables.add("profile", profile_curves(fitted), group=group)
