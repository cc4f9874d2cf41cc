"""One family of distributions, fitted to each group by maximum likelihood."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from survpipe.core.errors import InputError, listing
from survpipe.core.options import QUANTILES, Finite, Interval, Level, Positive, Probabilities, Times
from survpipe.core.result import Result
from survpipe.core.validation import Settings, validate
from survpipe.families import Family, FamilyName, get_family
from survpipe.families.distribution import Distribution
from survpipe.likelihood.terms import require_smooth
from survpipe.likelihood.wald import Sides
from survpipe.models.parametric.fit import GroupFit, criteria, fit_group
from survpipe.models.parametric.hypotheses import stated_constraints, tests_across_groups, tests_of_values
from survpipe.models.parametric.plan import plan_of
from survpipe.models.parametric.tables import Limits, add_details, add_estimates
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text

# Profile curves take hundreds of passes over the rows, and for more rows than this they are parabolas.
_MOST_ROWS_PROFILED = 20_000
_MOST_GROUPS_PROFILED = 20

_Family = Annotated[FamilyName, Field(description="The family of distributions.")]
_Information = Annotated[
    Literal["observed", "expected"],
    Field(description="The information behind errors and tests. `expected` needs a fixed censoring plan."),
]
_CensoringTime = Annotated[
    Finite | str | None,
    Field(
        description="For expected information: when each unit's observation was to end; a time or a column."
    ),
]
_Shape = Annotated[
    Finite | None,
    Field(
        description="A shape to assume rather than estimate. It gives a bound on life even with no failures."
    ),
]
_Scale = Annotated[
    Positive | None, Field(description="As `shape`, for the sigma of a location-scale family.")
]
_Threshold = Annotated[
    StrictBool | Finite,
    Field(description="For `weibull`: true estimates a time before which nothing fails; a number states it."),
]
_NullValues = Annotated[
    dict[str, Finite] | None, Field(description="Parameter values to test together, such as `{shape: 1}`.")
]
_Details = Annotated[
    bool, Field(description="Whether to add the mean life and the tables behind the figures.")
]


class _Query(Settings):
    times: Times | None = None
    probabilities: Probabilities = QUANTILES


@dataclass(repr=False, eq=False, kw_only=True)
class ParametricResult(Result):
    fits: list[GroupFit] = field(default_factory=list)
    limits: Limits

    def predict(self, times: Any = None, probabilities: Any = None) -> pd.DataFrame:
        """The `survival` table for `times`, or else the `quantiles` table for `probabilities`."""
        if times is not None and probabilities is not None:
            raise InputError("parametric: predict takes `times` or `probabilities`, not both.")
        given = {"times": times, "probabilities": probabilities}
        query = validate(
            _Query, {k: np.ravel(v).tolist() for k, v in given.items() if v is not None}, "predict"
        )
        tables = Tables()
        for fitted in self.fits:
            if query.times is None:
                tables.add("", self.limits.quantiles(fitted, query.probabilities), group=fitted.group)
            else:
                tables.add("", self.limits.survival(fitted, query.times), group=fitted.group)
        return tables.frames()[""]

    def distribution(self, group: object = None) -> Distribution:
        """The fitted law of one group, with its hazard, moments, mean residual life and random draws."""
        groups = {fitted.group: fitted for fitted in self.fits}
        fitted = groups.get(None if group is None else label_text(group))
        if fitted is None:
            advice = (
                "These data have no groups." if None in groups else f"Choose from: {listing(list(groups))}."
            )
            raise InputError(f"parametric: there is no fit for the group {group!r}. {advice}")
        if not fitted.converged:
            raise InputError(fitted.warnings()[0].message)
        return fitted.law


@analysis(uses=("group", "cluster"))
def parametric(
    data: Observations,
    *,
    family: _Family = "weibull",
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    shape: _Shape = None,
    scale: _Scale = None,
    threshold: _Threshold = False,
    null_values: _NullValues = None,
    information: _Information = "observed",
    censoring_time: _CensoringTime = None,
    details: _Details = True,
) -> ParametricResult:
    """A distribution fitted under any censoring and truncation (Meeker and Escobar 1998)."""
    chosen, fixed = _family_and_assumptions(family, shape, scale, threshold)
    _check_inference(data, chosen, interval, information, censoring_time)
    if null_values:
        require_smooth(chosen)
        stated_constraints(chosen, null_values, fixed)
    fits = [
        fit_group(
            chosen, group, rows, fixed, plan_of(rows, censoring_time) if information == "expected" else None
        )
        for group, rows in data.by_group()
    ]
    result, tables = ParametricResult(fits=fits, limits=Limits(level, sides, interval)), Tables()
    small = len(data) <= _MOST_ROWS_PROFILED and len(fits) <= _MOST_GROUPS_PROFILED
    for fitted in fits:
        result.warnings += add_estimates(tables, fitted, result.limits, probabilities, times)
        if null_values:
            tables.add("tests", tests_of_values(fitted, null_values), group=fitted.group)
        if details:
            add_details(tables, fitted, result.limits, small)
    if len(fits) > 1 and chosen.name != "pareto":
        for columns in tests_across_groups(fits, data):
            tables.add("group_tests", columns)
    result.tables = tables.frames()
    result.summary = {
        **criteria(fits),
        "n": int(data.count.sum()),
        "events": sum(fitted.events for fitted in fits),
        "family": chosen.name,
        "converged": all(fitted.converged for fitted in fits),
        "interval": interval,
        "sides": sides,
        "variance": "robust" if data.has("cluster") else information,
        **({"strata": "pooled"} if data.has("strata") else {}),
    }
    return result


def _family_and_assumptions(
    name: str, shape: float | None, scale: float | None, threshold: bool | float
) -> tuple[Family, dict[int, float]]:
    """The family, and the working parameters that are held fixed."""
    if threshold is not False and name not in ("weibull", "threshold_weibull"):
        raise InputError(f"parametric.threshold: only the weibull family takes a threshold, not {name}.")
    family = get_family(name if threshold is False else "threshold_weibull")
    stated = {"shape": shape, "scale": scale, "threshold": None if isinstance(threshold, bool) else threshold}
    matrix, values = family.constraints({key: value for key, value in stated.items() if value is not None})
    # Each of these is one working parameter, or its negative.
    return family, {
        int(np.abs(row).argmax()): value * row.sum() for row, value in zip(matrix, values, strict=True)
    }


def _check_inference(
    data: Observations, family: Family, interval: str, information: str, censoring_time: object
) -> None:
    if censoring_time is not None and information != "expected":
        raise InputError(
            "parametric.censoring_time serves `information: expected` alone. Set that, or leave it out."
        )
    if (
        information == "expected"
        and not family.positive
        and data.entry is not None
        and data.entry.max() > -np.inf
    ):
        raise InputError(
            f"parametric: under the {family.name} family even entry at 0 truncates, and truncated rows have "
            "no expected information. Use the observed information, which is the default."
        )
    if interval == "profile" and data.has("cluster"):
        raise InputError(
            "parametric: `interval: profile` treats rows as independent, but these have clusters. "
            "Use the robust Wald limits, which are the default, or set `cluster` to null."
        )
    if family.name == "pareto" and (information == "expected" or data.has("cluster")):
        raise InputError(
            "parametric: the pareto minimum has no score, so the family has neither expected information nor "
            "robust errors. Leave `information` out, and set `cluster` to null."
        )
