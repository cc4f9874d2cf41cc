"""Several families fitted to the same rows, and ranked by AIC."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.errors import InputError
from survpipe.core.options import QUANTILES, Interval, Level, Probabilities, Sides
from survpipe.core.result import Result, ResultWarning
from survpipe.families import FAMILIES, FamilyName, get_family
from survpipe.inference.hypotheses import likelihood_ratio_test
from survpipe.inference.wald import Limits
from survpipe.likelihood.condense import FewerRows
from survpipe.likelihood.sample import sample_of
from survpipe.models.parametric.evidence import behind_ranking
from survpipe.models.parametric.figures import fitted_curve, plotting_positions, probability_points
from survpipe.models.parametric.fit import GroupFit, criteria, fit_group
from survpipe.models.parametric.tables import law_of, term_columns
from survpipe.models.parametric.terms import require_smooth
from survpipe.nonparametric.lifetimes import cluster_ignored, in_group
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import RIGHT, Observations
from survpipe.observations.record import Cost, Default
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


@analysis(
    uses=("group",),
    joins_rows=True,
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
) -> Result:
    """Families ranked by AIC (Akaike 1974), each with its estimates and its probability plot."""
    names = list(dict.fromkeys(families))
    discrete = [name for name in names if get_family(name).discrete]
    if 0 < len(discrete) < len(names) and data.exact.any():
        raise InputError(
            f"compare_families: {discrete[0]} gives exact rows a probability and the other families a "
            f"density, so their AICs cannot be compared. Leave {discrete[0]} out of `families`."
        )
    result = Result(warnings=cluster_ignored(data, "The ranking of families", "parametric"))
    groups, left_out = _groups_with_events(data.with_roles({"cluster": None}))
    result.warnings += left_out
    fits, reasons = _fit_each(names, groups, Limits(level, sides, interval))
    ranking = _ranking(names, fits, reasons)
    ranked = ranking["family"][: len(fits)].tolist()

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
    if not fits:
        message = f"No family could be fitted. {reasons[names[0]]}"
        result.warnings.append(ResultWarning("no_finite_estimate", message))
    result.tables = {"ranking": ranking, **tables.frames()}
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


def _fit_each(
    names: Sequence[str], groups: Sequence[tuple[str | None, Observations]], limits: Limits
) -> tuple[dict[str, list[GroupFit]], dict[str, str]]:
    """The families that fit every group, and why each other one does not."""
    fits, reasons = {}, {}
    shared = [(group, rows, FewerRows(sample_of(rows))) for group, rows in groups]
    for name in names:
        try:
            if limits.interval == "profile":
                require_smooth(get_family(name))
            each = [
                fit_group(get_family(name), group, rows, {}, limits, fewer=fewer)
                for group, rows, fewer in shared
            ]
        except InputError as refusal:
            reasons[name] = str(refusal)
            continue
        if failed := [fitted for fitted in each if not fitted.converged]:
            reasons[name] = failed[0].warnings()[0].message
        else:
            fits[name] = each
    return fits, reasons


def _ranking(
    names: Sequence[str], fits: Mapping[str, list[GroupFit]], reasons: Mapping[str, str]
) -> pd.DataFrame:
    rows = [{"family": name, **(criteria(fits[name]) if name in fits else {})} for name in names]
    table = pd.DataFrame(rows, columns=["family", "parameters", "loglik", "aic", "bic"])
    table = table.sort_values("aic", kind="stable", ignore_index=True)
    table.insert(1, "rank", table["aic"].rank(method="min"))
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    support = np.exp(-table["delta_aic"] / 2)
    table.insert(6, "weight", support / support.sum())
    return table.assign(reason=[reasons.get(name, "") for name in table["family"]])


def _add_nested_tests(tables: Tables, fits: Mapping[str, list[GroupFit]]) -> None:
    for general in sorted(filter(fits.__contains__, FAMILIES), key=lambda name: get_family(name).size):
        for special in filter(fits.__contains__, get_family(general).special_cases):
            full, null = criteria(fits[general]), criteria(fits[special])
            test = likelihood_ratio_test(full["loglik"], null["loglik"], len(fits[general]))
            columns = {key: [value] for key, value in test._asdict().items()}
            tables.add("nested_tests", columns, family=special, within=general)
