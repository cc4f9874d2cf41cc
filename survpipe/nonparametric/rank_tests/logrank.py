"""Rank tests of equal survival in several groups: overall, for trend, and pairwise."""

from functools import partial
from itertools import combinations
from typing import Annotated, Any, Literal, get_args

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, counted, did_you_mean, listing
from survpipe.core.options import Finite, Level
from survpipe.core.positions import rows_by_code
from survpipe.core.result import Result, ResultWarning
from survpipe.inference.hypotheses import ChiSquare, normal_p_value
from survpipe.inference.maximum import MOST_STATISTICS
from survpipe.nonparametric.batched import batched_logrank
from survpipe.nonparametric.lifetimes import CURVE_COST, Lifetimes
from survpipe.nonparametric.rank_tests.maxcombo import USUAL_POWERS, check_maxcombo, maxcombo
from survpipe.nonparametric.rank_tests.rank_sums import RankSums, Weights, chosen_weights, rank_sums
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import advice_to
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import RIGHT_CENSORED, Batched, Cost, Default, Evidence, Options
from survpipe.observations.traits import label_count

MAX_GROUPS = 2000
MAX_PAIRWISE_GROUPS = 100
MAX_GROUPS_TIMES_CLUSTERS = 500_000_000

Power = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_TimeWeights = Literal["logrank", "gehan", "peto", "tarone-ware", "fleming-harrington", "maxcombo"]


def _not_a_column(name: Any) -> Any:
    if isinstance(name, str) and name not in get_args(_TimeWeights):
        raise ValueError(
            f"{name!r} is no weighting of event times. {did_you_mean(name, get_args(_TimeWeights))} "
            "For a column of sampling weights, give `weight`."
        )
    return name


WeightName = Annotated[
    _TimeWeights,
    BeforeValidator(_not_a_column),
    Field(
        description="The weight of an event time: 1, n, S, the root of n, or S^rho (1 - S)^gamma. `maxcombo` "
        "takes the best of several of the last."
    ),
]
Rho = Annotated[Power | None, Field(description="Fleming-Harrington power of S; 0 if only `gamma` is set.")]
Gamma = Annotated[Power | None, Field(description="Fleming-Harrington power of 1 - S; 0 if left out.")]
Powers = Annotated[
    Annotated[
        list[Annotated[list[Power], Field(min_length=2, max_length=2)]],
        Field(min_length=2, max_length=MOST_STATISTICS),
    ]
    | None,
    Field(description="MaxCombo's pairs of rho and gamma. By default, `[[0, 0], [0, 1], [1, 0], [1, 1]]`."),
]
Trend = Annotated[
    bool | dict[str | int | float, Finite],
    Field(description="Test for trend, with a score for each group; `true` scores groups by their numbers."),
]
Pairwise = Annotated[
    Literal["holm", "bonferroni", "benjamini-hochberg", "none"] | None,
    Field(description="Test each pair of groups, with this adjustment of the p-values."),
]
Alternative = Annotated[
    Literal["two-sided", "less", "greater"],
    Field(description="For a one-sided test of two groups: the second's hazard is `less`, or `greater`."),
]


def _evidence(data: Observations, result: Result) -> list[Evidence]:
    return [Evidence(data.events, advice_to())] if np.isfinite(result.summary["p_value"]) else []


def _check(data: Observations, options: Options) -> None:
    check_maxcombo(data, options)
    _check_alternative(data, options)


def _check_alternative(data: Observations, options: Options) -> None:
    combined = options["weights"] == "maxcombo"
    if options["alternative"] == "two-sided" and not combined:
        return
    if options["trend"] is not False or options["pairwise"]:
        raise InputError("logrank: `trend` and `pairwise` are two-sided. Leave them out, or `alternative`.")
    if (groups := label_count(data, "group")) > 2:
        raise InputError(
            f"logrank: {'MaxCombo' if combined else 'a one-sided test'} compares two groups, and there are "
            f"{groups:,}. Choose two with `include`."
        )


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `aft` with the formula C(group column), which tests the groups under any censoring.",
    uses=("group", "strata", "cluster"),
    weighted=True,
    joins_rows=True,
    needs={"group": "needs a `group` to compare. Name a column as `group`."},
    check=_check,
    idle=lambda data, options: {"level": "A test has no limits. For a hazard ratio with limits, use `cox`."},
    evidence=_evidence,
    estimand="group_test",
    batched=Batched(batched_logrank, ignores=("level",), cost=Cost(5e-5, 1e-7)),
    cost=CURVE_COST,
    by_default=lambda data: Default(3, "comparison") if label_count(data, "group") > 1 else None,
    section="nonparametric.logrank",
)
def logrank(
    data: Observations,
    *,
    weights: WeightName = "logrank",
    rho: Rho = None,
    gamma: Gamma = None,
    trend: Trend = False,
    pairwise: Pairwise = None,
    level: Level = 0.95,
    alternative: Alternative = "two-sided",
    powers: Powers = None,
) -> Result:
    """The log-rank test and its weighted relatives (Mantel 1966; Harrington and Fleming 1982)."""
    group, names = _checked_groups(data, MAX_GROUPS if pairwise is None else MAX_PAIRWISE_GROUPS)
    combined, sample = weights == "maxcombo", Lifetimes.of(data)
    weighting = chosen_weights("logrank" if combined else weights, rho, gamma)
    strata, strata_names = data.labels("strata") if data.has("strata") else (None, [""])
    sums = rank_sums(sample, group, len(names), weighting, strata)
    test = sums.test()
    groups = {
        "group": names,
        **_counts(sample, group, sums),
        "expected": sums.expected,
        "score": sums.score,
        "variance": np.diag(sums.covariance),
    }
    summary: dict[str, Any] = {
        **test._asdict(),
        "weights": weights,
        **({"rho": weighting.rho, "gamma": weighting.gamma} if weights == "fleming-harrington" else {}),
        "strata": len(strata_names),
        "variance": "robust" if sample.robust else "hypergeometric",
    }
    result = Result(summary=summary, tables={"groups": pd.DataFrame(groups)})
    result.warnings = _explain(sums, test, names, combined or weighting.rho + weighting.gamma > 0, sample)
    if combined:
        weighted = partial(rank_sums, sample, group, 2, strata=strata)
        found, result.tables["components"] = maxcombo(weighted, powers or USUAL_POWERS, alternative)
        summary |= {**found, "df": np.nan}
        if test.df and np.isnan(found["p_value"]):
            message = (
                "There is no test, since `powers` gives no weight to any event that compares the groups."
            )
            result.warnings.append(ResultWarning("no_finite_estimate", message))
    elif alternative != "two-sided":
        z = _trend_test(sums, np.arange(2.0))["trend_z"]
        summary |= {"z": z, "p_value": normal_p_value(z, alternative)}
    if trend is not False:
        scores = result.tables["groups"]["trend_score"] = _trend_scores(trend, names)
        summary |= _trend_test(sums, scores)
    if pairwise is not None:
        result.tables["pairwise"] = _pairwise(sample, group, names, weighting, strata, pairwise)
    return result


def _counts(sample: Lifetimes, group: IntArray, sums: RankSums) -> dict[str, np.ndarray]:
    """With weights, `observed` is weighted as `expected` is, and `events` counts the events themselves."""
    if sample.weight is None and sample.subject is None:
        return {"n": sums.size.astype(np.int64), "observed": sums.observed.astype(np.int64)}
    subjects = np.array([sample.take(rows).subjects for rows in rows_by_code(group, len(sums.size))])
    events = np.bincount(group, sample.copies * sample.event).astype(np.int64)
    if sample.weight is None:
        return {"n": subjects, "observed": events}
    return {"n": subjects, "events": events, "observed": sums.observed}


def _checked_groups(data: Observations, most: int) -> tuple[IntArray, list[str]]:
    source = data.account.source
    group, names = data.labels("group")
    column = data.roles.get("group", "group")
    if len(names) == 1:
        raise InputError(f"{source}: logrank needs two groups or more, but {column} is always {names[0]!r}.")
    if len(names) > most:
        raise InputError(
            f"{source}: {column} has {len(names):,} groups. logrank takes {MAX_GROUPS:,}, or "
            f"{MAX_PAIRWISE_GROUPS} with `pairwise`. For a measured covariate use `cox` or `rank_regression`."
        )
    clusters = len(data.labels("cluster")[1]) if data.has("cluster") else len(data) if data.robust else 0
    if len(names) * clusters > MAX_GROUPS_TIMES_CLUSTERS:
        raise InputError(
            f"{source}: with {clusters:,} clusters, the robust logrank test takes "
            f"{MAX_GROUPS_TIMES_CLUSTERS // clusters:,} groups, and {column} has {len(names):,}. "
            f"Merge groups, or set `{data.without_robust}` if the rows are independent and of equal weight."
        )
    return group, names


def _explain(
    sums: RankSums, test: ChiSquare, names: list[str], uses_curve: bool, sample: Lifetimes
) -> list[ResultWarning]:
    warnings = []
    if not sums.observed.any():
        return [ResultWarning("no_finite_estimate", "There are no events, so there is nothing to test.")]
    if test.df == 0:
        message = (
            "There is no test: no event with any weight happens while two groups of one stratum are at "
            "risk and somebody survives. Check that the strata do not separate the groups."
        )
        return [ResultWarning("no_finite_estimate", message)]
    if test.df < len(names) - 1:
        idle = [name for name, variance in zip(names, np.diag(sums.covariance), strict=True) if variance == 0]
        cause = f"never at risk beside another at an event: {listing(idle)}" if idle else "not compared"
        message = (
            f"The test has {counted(test.df, 'degree')} of freedom, not {len(names) - 1}, because some "
            f"groups are {cause}."
        )
        warnings.append(ResultWarning("reduced_df", message, idle[0] if len(idle) == 1 else None))
    if sums.exhausted and uses_curve:
        message = (
            "The pooled curve reaches zero before later entries, so the weights of later events mean "
            "nothing. Use `weights: logrank`, without `rho` and `gamma`."
        )
        warnings.append(ResultWarning("empty_risk_set", message))
    clusters = None if sample.cluster is None else sample.cluster.max() + 1
    if clusters is not None and clusters <= len(names):
        message = (
            f"With {counted(clusters, 'cluster')} for {len(names)} groups, the robust test can detect "
            "nothing. Set `cluster: null` if the rows are independent."
        )
        warnings.append(ResultWarning("few_clusters", message))
    return warnings


def _trend_scores(trend: Any, names: list[str]) -> FloatArray:
    if trend is True:
        scores = pd.to_numeric(pd.Series(names), errors="coerce").to_numpy(float)
        if not np.isfinite(scores).all():
            # Labels are in alphabetical order, so any scores that were suggested could be the wrong ones.
            example = listing([f"{name}: ?" for name in names])
            raise InputError(
                f"logrank: the groups are not numbers, so give `trend` their scores: {{{example}}}. "
                "Use each group's dose, or its rank from the lowest to the highest."
            )
        return scores
    given = {label_text(name): score for name, score in trend.items()}
    for name in given.keys() - set(names):
        raise InputError(f"logrank: `trend` names no group: {name!r}. {did_you_mean(name, names)}")
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"logrank: `trend` needs a score for every group. It has none for {listing(missing)}."
        )
    if len(set(given.values())) == 1:
        raise InputError("logrank: the scores of `trend` are all equal. Give scores that order the groups.")
    return np.array([given[name] for name in names], dtype=float)


def _trend_test(sums: RankSums, scores: FloatArray) -> dict[str, float]:
    """z is positive when the hazard rises with the score."""
    centred = scores - scores.mean()
    variance = centred @ sums.covariance @ centred
    informative = variance > 1e-12 * (centred**2 @ np.diag(sums.covariance))
    z = centred @ sums.score / np.sqrt(variance) if informative else np.nan
    return {"trend_z": z, "trend_p_value": float(normal_p_value(z, "two-sided"))}


def _pairwise(
    sample: Lifetimes,
    group: IntArray,
    names: list[str],
    powers: Weights,
    strata: IntArray | None,
    adjustment: str,
) -> pd.DataFrame:
    """Each pair is tested on its own rows alone."""
    members, tests = rows_by_code(group, len(names)), []
    for first, second in combinations(range(len(names)), 2):
        rows = np.concatenate([members[first], members[second]])
        own_strata = None if strata is None else np.unique(strata[rows], return_inverse=True)[1]
        sums = rank_sums(sample.take(rows), group[rows] == second, 2, powers, own_strata)
        test = sums.test()
        tests.append((names[second], names[first], test.statistic, test.p_value))
    table = pd.DataFrame(tests, columns=["group", "reference", "statistic", "p_value"])
    return table.assign(adjusted_p_value=_adjusted(table["p_value"].to_numpy(), adjustment))


def _adjusted(p_values: FloatArray, adjustment: str) -> FloatArray:
    """Pairs that have no test do not count towards the adjustment."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    ordered, tests, rank = p_values[order], len(order), np.arange(len(order))
    if adjustment == "bonferroni":
        ordered = ordered * tests
    elif adjustment == "holm":
        ordered = np.maximum.accumulate(ordered * (tests - rank))
    elif adjustment == "benjamini-hochberg":
        ordered = np.minimum.accumulate((ordered * tests / (rank + 1))[::-1])[::-1]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(ordered, 1)
    return adjusted
