"""One family of distributions, fitted to each group by maximum likelihood."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from survpipe.core.errors import InputError
from survpipe.core.estimates import QUANTILE_TABLE, Points, main_terms
from survpipe.core.options import (
    DRAWS,
    QUANTILES,
    DrawCount,
    Finite,
    Level,
    ParametricInterval,
    Positive,
    Probabilities,
    Seed,
    Sides,
    Times,
)
from survpipe.families import Family, FamilyName, get_family
from survpipe.fits.rows import Split
from survpipe.inference.wald import Limits
from survpipe.models.parametric.batched import batched_parametric
from survpipe.models.parametric.evidence import behind_groups
from survpipe.models.parametric.fit import criteria, fit_group, shared_covariance
from survpipe.models.parametric.hypotheses import stated_constraints, tests_across_groups, tests_of_values
from survpipe.models.parametric.many_groups import ManyGroups, can_batch
from survpipe.models.parametric.model import DistributionModel
from survpipe.models.parametric.plan import plan_of
from survpipe.models.parametric.result import ParametricResult
from survpipe.models.parametric.tables import add_details, add_estimates, law_of
from survpipe.models.parametric.terms import require_smooth
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import Batched, Default, Options
from survpipe.observations.subsets.stacks import Together
from survpipe.observations.traits import has_few_events, is_mixture, pooled_if_many, usual_family
from survpipe.resampling.notes import idle_draws, note_calibration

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
        description="For expected information and calibrated limits: when each unit's observation was to "
        "end; a time or a column."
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
    Field(
        description="For `weibull`, `gamma` and `exponential`: true estimates a time before which nothing "
        "fails; a number states it."
    ),
]
_NullValues = Annotated[
    dict[str, Finite] | None, Field(description="Parameter values to test together, such as `{shape: 1}`.")
]
_Details = Annotated[
    bool, Field(description="Whether to add the mean life and the tables behind the figures.")
]


def _by_default(data: Observations) -> Default | None:
    if is_mixture(data):
        return None
    family, pooled = usual_family(data), pooled_if_many(data)
    return Default(6, family, {"family": family, **pooled}, has_few_events(data, None if pooled else "group"))


def _each_group(data: Observations, options: Options) -> Together | None:
    family = get_family(options["family"])
    many = _as_batch(data, family, Limits(options["level"], options["sides"], options["interval"]), options)
    if many is None:
        return None
    shared, alone = _summary(data, family, many.inference.limits, "observed", {}), Split("group", "group", [])

    def model(position: int) -> DistributionModel:
        return DistributionModel(family, alone, [many.law(position)], None)

    overview = zip(*(values.tolist() for values in many.overview.values()), strict=True)
    summaries = (shared | dict(zip(many.overview, row, strict=True)) for row in overview)
    results = {
        group: ParametricResult(summary=summary, _model=partial(model, position))
        for position, (group, summary) in enumerate(zip(many.fitted.tolist(), summaries, strict=True))
    }
    return Together(results, many.tables(options["probabilities"], options["times"], options["details"]))


@analysis(
    uses=("group", "cluster"),
    weighted=True,
    joins_rows=True,
    idle=idle_draws,
    evidence=behind_groups,
    extrapolates=True,
    estimand="distribution",
    estimates=[main_terms, QUANTILE_TABLE, Points("survival")],
    lean={"details": False},
    batched=Batched(batched_parametric, ignores=("details",)),
    each_group=_each_group,
    by_default=_by_default,
    section="models.parametric",
)
def parametric(
    data: Observations,
    *,
    family: _Family = "weibull",
    level: Level = 0.95,
    sides: Sides = "two",
    interval: ParametricInterval = "wald",
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    shape: _Shape = None,
    scale: _Scale = None,
    threshold: _Threshold = False,
    null_values: _NullValues = None,
    information: _Information = "observed",
    censoring_time: _CensoringTime = None,
    details: _Details = True,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
) -> ParametricResult:
    """A distribution fitted under any censoring and truncation (Meeker and Escobar 1998)."""
    chosen, fixed = _family_and_assumptions(family, shape, scale, threshold)
    limits = Limits(level, sides, interval, draws, seed)
    _check_inference(data, chosen, limits, information, censoring_time)
    if null_values:
        require_smooth(chosen)
        stated_constraints(chosen, null_values, fixed)
    special = {"shape": shape, "scale": scale, "null_values": null_values, "censoring_time": censoring_time}
    many = _as_batch(data, chosen, limits, special | {"information": information, "threshold": threshold})
    labels = data.labels("group")[1] if data.has("group") else []
    alone = many.failed() if many else enumerate(rows for _, rows in data.by_group())
    fits = {
        position: fit_group(
            chosen,
            labels[position] if labels else None,
            rows,
            fixed,
            limits,
            plan_of(rows, censoring_time) if information == "expected" else None,
            censoring_time=censoring_time,
        )
        for position, rows in alone
    }
    laws = {position: law_of(each) for position, each in fits.items()}
    laws |= {group: many.law(k) for k, group in enumerate(many.fitted.tolist())} if many else {}
    everyone = many.batches if many else list(fits.values())
    groups = Split("group", data.roles.get("group", "group"), labels)
    model = DistributionModel(chosen, groups, [laws[k] for k in sorted(laws)], shared_covariance(everyone))
    result, estimates, figures = ParametricResult(_model=model), Tables(), Tables()
    small = len(data) <= _MOST_ROWS_PROFILED and len(laws) <= _MOST_GROUPS_PROFILED
    for position, fitted in fits.items():
        result.warnings += add_estimates(estimates, fitted, laws[position], probabilities, times)
        if details:
            add_details(figures, fitted, small)
    result.tables = estimates.frames()
    if null_values:
        result.tables["tests"] = tests_of_values(everyone, null_values)
    result.tables |= figures.frames()
    if many:
        result.tables = many.among(result.tables, many.tables(probabilities, times, details))
    if len(laws) > 1 and not chosen.peaks_at_edge:
        result.tables["group_tests"] = tests_across_groups(everyone, data, model.shared_covariance)
    converged = all(fitted.converged for fitted in everyone)
    result.summary = _summary(
        data, chosen, limits, information, criteria(everyone) | {"converged": converged}
    )
    note_calibration(result, {each.group: each.inference for each in fits.values()})
    return result


def _as_batch(data: Observations, family: Family, limits: Limits, options: Options) -> ManyGroups | None:
    """Where the groups are too many for profile curves, and nothing else is worked out group by group."""
    stated = any(options[name] is not None for name in ("shape", "scale", "null_values", "censoring_time"))
    if stated or options["threshold"] is not False or options["information"] == "expected":
        return None
    if not (data.has("group") and can_batch(data, family, limits)):
        return None
    if len(data.labels("group")[1]) <= _MOST_GROUPS_PROFILED:
        return None
    many = ManyGroups.fit(data, family, limits)
    return many if len(many.fitted) else None


def _summary(
    data: Observations, family: Family, limits: Limits, information: str, fitted: dict[str, Any]
) -> dict[str, Any]:
    return {
        **dict.fromkeys(("loglik", "aic", "bic", "parameters")),
        "n": data.subjects,
        "events": data.events,
        "family": family.name,
        "converged": None,
        "interval": limits.interval,
        "sides": limits.sides,
        "variance": "robust" if data.robust else information,
        **({"strata": "pooled"} if data.has("strata") else {}),
    } | fitted


def _family_and_assumptions(
    name: str, shape: float | None, scale: float | None, threshold: bool | float
) -> tuple[Family, dict[int, float]]:
    """The family, and the working parameters that are held fixed."""
    family = get_family(name)
    if threshold is not False and "threshold" not in family.parameters:
        if not family.with_threshold:
            raise InputError(
                f"parametric.threshold: only weibull, gamma and exponential take a threshold, not {name}."
            )
        family = get_family(family.with_threshold)
    stated = {"shape": shape, "scale": scale, "threshold": None if isinstance(threshold, bool) else threshold}
    matrix, values = family.constraints({key: value for key, value in stated.items() if value is not None})
    # Each of these is one working parameter, or its negative.
    return family, {
        int(np.abs(row).argmax()): value * row.sum() for row, value in zip(matrix, values, strict=True)
    }


def _check_inference(
    data: Observations, family: Family, limits: Limits, information: str, censoring_time: object
) -> None:
    if censoring_time is not None and information != "expected" and limits.interval != "calibrated":
        raise InputError(
            "parametric.censoring_time serves `information: expected` and `interval: calibrated` alone. "
            "Set one of them, or leave it out."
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
    if information == "expected" and data.has("weight"):
        raise InputError("parametric: weighted rows have no expected information. Leave `information` out.")
    if data.robust:
        limits.require_wald(data.without_robust)
    if limits.profiled:
        require_smooth(family)
    if family.peaks_at_edge and (information == "expected" or data.robust):
        raise InputError(
            f"parametric: the start of the {family.name} law has no score, so there is neither expected "
            "information nor robust errors. Choose another family; or leave `information` out, and if the "
            f"rows are independent and of equal weight, set `{data.without_robust or 'cluster: null'}`."
        )
