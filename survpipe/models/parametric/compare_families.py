"""Several families fitted to the same rows, and ranked by AIC."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.errors import InputError
from survpipe.core.options import QUANTILES, Interval, Level, Probabilities, Sides, Times
from survpipe.core.result import Result, ResultWarning
from survpipe.families import FAMILIES, FamilyName, get_family
from survpipe.families.cured import UncuredName
from survpipe.families.spline import Spline
from survpipe.inference.hypotheses import likelihood_ratio_test
from survpipe.inference.wald import Limits
from survpipe.likelihood.condense import FewerRows
from survpipe.likelihood.sample import sample_of
from survpipe.models.parametric.candidates import attempt, candidates, doubts_of_cure
from survpipe.models.parametric.evidence import behind_ranking
from survpipe.models.parametric.extrapolation import add_extrapolation, joint_law, observed_hazard
from survpipe.models.parametric.figures import fitted_curve
from survpipe.models.parametric.fit import GroupFit, criteria
from survpipe.models.parametric.positions import plotting_positions, probability_points
from survpipe.models.parametric.tables import law_of, term_columns
from survpipe.models.regression.options import Horizon
from survpipe.models.spline.knots import KnotCount, LinkName
from survpipe.nonparametric.lifetimes import cluster_ignored, in_group
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import RIGHT, Observations
from survpipe.observations.record import Cost, Default, Options
from survpipe.observations.traits import is_mixture, pooled_if_many

_USUAL: tuple[FamilyName, ...] = (
    "weibull",
    "exponential",
    "lognormal",
    "loglogistic",
    "gamma",
    "generalized_gamma",
    "gompertz",
    "normal",
    "logistic",
    "gumbel",
)

_Families = Annotated[Sequence[FamilyName], Field(min_length=1, description="The families to fit and rank.")]
_Knots = Annotated[
    Sequence[KnotCount], Field(description="Also fit a `spline` with each of these numbers of inner knots.")
]
_Links = Annotated[Sequence[LinkName], Field(min_length=1, description="The links of those splines.")]
_Cured = Annotated[
    Sequence[UncuredName], Field(description="Also fit a `cure` model on each of these families.")
]

_Attempts = Mapping[str, Sequence[GroupFit | str]]
"""For each model and group, the fit or the reason that there is none."""


def _idle(data: Observations, options: Options) -> dict[str, str]:
    return {} if options["spline_knots"] else {"spline_links": "Ask for splines with `spline_knots`."}


@analysis(
    uses=("group",),
    joins_rows=True,
    idle=_idle,
    evidence=behind_ranking,
    extrapolates=True,
    estimand="distributions",
    cost=Cost(1e-1, 5e-5),
    by_default=lambda data: None if is_mixture(data) else Default(5, "families", pooled_if_many(data)),
    section="models.compare_families",
)
def compare_families(
    data: Observations,
    *,
    families: _Families = _USUAL,
    probabilities: Probabilities = QUANTILES,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    spline_knots: _Knots = (),
    spline_links: _Links = ("hazard",),
    cure_families: _Cured = (),
    times: Times = (),
    horizon: Horizon = None,
) -> Result:
    """Families ranked by AIC (Akaike 1974), each with its estimates and its probability plot."""
    models = candidates(families, spline_knots, spline_links, cure_families)
    names, discrete = list(models), [name for name in families if get_family(name).discrete]
    if discrete and len(names) > 1 and data.exact.any():
        raise InputError(
            f"compare_families: {discrete[0]} gives exact rows a probability and the other families a "
            f"density, so their AICs cannot be compared. Leave {discrete[0]} out of `families`."
        )
    result = Result(warnings=cluster_ignored(data, "The ranking of families", "parametric"))
    groups, left_out = _groups_with_events(data.with_roles({"cluster": None}))
    result.warnings += left_out
    limits, shared = Limits(level, sides, interval), [FewerRows(sample_of(rows)) for _, rows in groups]
    attempts = {
        name: [
            attempt(model, group, rows, limits, fewer)
            for (group, rows), fewer in zip(groups, shared, strict=True)
        ]
        for name, model in models.items()
    }
    ranking = _ranking(attempts)
    sound = {
        name: [each for each in attempts[name] if isinstance(each, GroupFit)] for name in ranking["family"]
    }
    fits = {name: each for name, each in sound.items() if len(each) == len(groups)}
    ranked = list(fits)

    tables = Tables()
    positions = [plotting_positions(rows) for _, rows in groups] if fits else []
    for name in ranked:
        for fitted, points in zip(fits[name], positions, strict=True):
            labels = {"family": name, "group": fitted.group}
            tables.add("parameters", term_columns(fitted), **labels)
            tables.add("quantiles", law_of(fitted).quantiles(np.array(probabilities, float)), **labels)
            tables.add("fitted", fitted_curve(fitted), **labels)
            tables.add("points", probability_points(fitted.data, points, fitted.law), **labels)
            result.warnings += fitted.warnings()
    _add_nested_tests(tables, fits)
    for name, each in sound.items():
        result.warnings += [doubt for fitted in each for doubt in doubts_of_cure(fitted)]
        _add_for_export(tables, name, each, times)
        if horizon is not None:
            add_extrapolation(tables, name, each, horizon, reference=groups[0][0])
    if not fits:
        message = f"No family could be fitted. {ranking['reason'][0]}"
        result.warnings.append(ResultWarning("no_finite_estimate", message))
    result.tables = {"ranking": ranking, **tables.frames()}
    if len(groups) > 1:
        result.tables["group_ranking"] = _group_ranking([group for group, _ in groups], attempts)
    if horizon is not None:
        result.tables |= observed_hazard(data.with_roles({"cluster": None}))
    result.summary = {
        "best": ranked[0] if ranked else None,
        "loglik": ranking["loglik"].iloc[0],
        "aic": ranking["aic"].iloc[0],
        "n": data.subjects_among(data.frame["group"].isin(dict(groups)).to_numpy())
        if left_out
        else data.subjects,
        "families": len(names),
        "fitted": len(fits),
        **({"strata": "pooled"} if data.has("strata") else {}),
    }
    return result


def _groups_with_events(
    data: Observations,
) -> tuple[list[tuple[str | None, Observations]], list[ResultWarning]]:
    """A group with no events favours no family, so it need not keep the others from being ranked."""
    groups = list(data.by_group())
    empty = [group for group, rows in groups if (rows.kind == RIGHT).all()]
    if len(empty) == len(groups):
        return groups, []
    message = "There are no events{}, so no family has an estimate there. The ranking rests on the others."
    warnings = [
        ResultWarning("no_finite_estimate", message.format(in_group(group)), group) for group in empty
    ]
    return [(group, rows) for group, rows in groups if (rows.kind != RIGHT).any()], warnings


def _ranking(attempts: _Attempts) -> pd.DataFrame:
    """Only a model that fits every group has a rank."""
    rows = []
    for name, each in attempts.items():
        reason = next((found for found in each if isinstance(found, str)), "")
        fits = [found for found in each if isinstance(found, GroupFit)]
        rows.append({"family": name, **({} if reason else criteria(fits)), "reason": reason})
    table = pd.DataFrame(rows, columns=["family", "parameters", "loglik", "aic", "bic", "reason"])
    table = table.sort_values("aic", kind="stable", ignore_index=True)
    table.insert(1, "rank", table["aic"].rank(method="min"))
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    support = np.exp(-table["delta_aic"] / 2)
    table.insert(6, "weight", support / support.sum())
    return table


def _group_ranking(groups: Sequence[str | None], attempts: _Attempts) -> pd.DataFrame:
    parts = {
        group: _ranking({name: each[k : k + 1] for name, each in attempts.items()})
        for k, group in enumerate(groups)
    }
    return pd.concat(parts, names=["group", None]).reset_index("group").reset_index(drop=True)


def _add_for_export(tables: Tables, name: str, fits: Sequence[GroupFit], times: Sequence[float]) -> None:
    for fitted in fits:
        labels = {"family": name, "group": fitted.group}
        tables.add("covariance", joint_law(fitted), **labels)
        if isinstance(fitted.family, Spline):
            tables.add(
                "time_knots", {"time": np.exp(fitted.family.knots), "log_time": fitted.family.knots}, **labels
            )
        if len(times):
            tables.add("landmarks", law_of(fitted).survival(np.array(times, float)), **labels)


def _add_nested_tests(tables: Tables, fits: Mapping[str, list[GroupFit]]) -> None:
    for general in sorted(filter(fits.__contains__, FAMILIES), key=lambda name: get_family(name).size):
        for special in filter(fits.__contains__, get_family(general).special_cases):
            full, null = criteria(fits[general]), criteria(fits[special])
            test = likelihood_ratio_test(full["loglik"], null["loglik"], len(fits[general]))
            columns = {key: [value] for key, value in test._asdict().items()}
            tables.add("nested_tests", columns, family=special, within=general)
