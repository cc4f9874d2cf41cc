"""Cumulative incidence when several causes of failure compete."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.estimates import TEST, Found, Points, summary_tests, table_rows
from survpipe.core.options import Finite, Level, Times
from survpipe.core.result import Result, ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.competing.gray import gray_test
from survpipe.nonparametric.curves.estimators import Curve, product_limit
from survpipe.nonparametric.curves.influence import Influence, Term, per_survivor, single_cluster
from survpipe.nonparametric.lifetimes import CURVE_COST, Lifetimes, cluster_ignored, origin_of, subjects_from
from survpipe.nonparametric.limits import ConfType
from survpipe.nonparametric.risk_sets import RiskSets, emptied_risk_sets, tabulate
from survpipe.nonparametric.tables import (
    CurveResult,
    StartTime,
    Tables,
    add_risk_tables,
    probability_columns,
    read_probability,
    round_times,
)
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import advice_to
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import RIGHT_CENSORED, Default, Evidence, Options
from survpipe.observations.ties import just_before
from survpipe.observations.traits import label_count

MAX_TESTED_GROUPS = 50
MAX_CAUSES_TIMES_ROWS = 50_000_000
_USUAL_CAUSES = 20

Cause = Annotated[
    str | int | float | None, Field(description="Report this cause alone. The others still compete with it.")
]
Rho = Annotated[
    Finite, Field(ge=-10, le=10, description="Gray's test weighs times by (1 - incidence) to this power.")
]


def _tests_of_causes(result: Result, everyone: str) -> Found:
    if (tests := result.tables.get("tests")) is not None:
        yield from table_rows(tests, [TEST] * len(tests), everyone)


def _idle(data: Observations, options: Options) -> dict[str, str]:
    if (options.get("rho") or options.get("strata")) and (why := _why_no_test(data, Lifetimes.of(data))):
        return dict.fromkeys(
            ("rho", "strata"), f"It serves Gray's test, of which there is {why}. Leave it out."
        )
    return {}


def _behind_tests(data: Observations, result: Result) -> Iterator[Evidence]:
    if "tests" in result.tables:
        for cause, events in result.tables["causes"].groupby("cause", sort=False)["events"].sum().items():
            yield Evidence(events, advice_to(), about=cause, where=f" of cause {cause} for Gray's test")


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `turnbull` for all causes together.",
    uses=("group", "cluster"),
    weighted=True,
    joins_rows=True,
    partly_uses=("strata",),
    separates_causes=True,
    idle=_idle,
    evidence=_behind_tests,
    estimand="incidence",
    estimates=[Points("landmarks", "incidence"), _tests_of_causes, summary_tests],
    landmarks="times",
    cost=CURVE_COST,
    by_default=lambda data: Default(2, "incidence") if label_count(data, "cause") > 1 else None,
    section="nonparametric.aalen_johansen",
)
def aalen_johansen(
    data: Observations,
    *,
    conf_type: ConfType = "log-log",
    level: Level = 0.95,
    times: Times = (),
    start_time: StartTime = None,
    cause: Cause = None,
    rho: Rho = 0.0,
) -> CurveResult:
    """The probability of having failed from each cause (Aalen and Johansen 1978), with Gray's test."""
    codes, causes = _causes(data, cause)
    everyone = replace(Lifetimes.of(data), cause=codes)
    if everyone.cluster is None:
        # The jackknife leaves out a subject, not one of their rows.
        everyone = replace(everyone, cluster=everyone.subject)
    result, tables, z = CurveResult(), Tables(), normal_point(level)
    origin = origin_of(data) if start_time is None else start_time
    grid = round_times(origin, data.lower.max())
    for group, rows in everyone.by_group(data):
        sample = rows.surviving(start_time, group).in_time_order()
        risk = tabulate(sample)
        for name, curve in _incidences(sample, risk, causes):
            estimates = probability_columns("incidence", curve.estimate, curve.std_error, z, conf_type)
            tables.add("curve", {**curve.risk.columns(), **estimates}, group=group, cause=name)
            last = {key: column[-1:] for key, column in {"time": risk.time, **estimates}.items()}
            tables.add(
                "causes",
                {"n": [sample.subjects], "events": [curve.risk.events.sum()], **last},
                group=group,
                cause=name,
            )
            read = partial(read_probability, curve, "incidence", z, conf_type, origin)
            result.readers.append(({"group": group, "cause": name}, read))
        add_risk_tables(tables, risk, grid, group)
        result.warnings += [*emptied_risk_sets(risk, group), *single_cluster(sample, group)]
    result.set_tables(tables, times)
    result.summary = {
        "n": subjects_from(data, start_time),
        "events": result.tables["causes"]["events"].sum(),
        "causes": list(causes),
        "conf_type": conf_type,
        "variance": "robust" if data.has("cluster") else "infinitesimal jackknife",
        "origin": origin,
        "test": _why_no_test(data, everyone) or "gray",
    }
    if result.summary["test"] == "gray":
        _add_tests(result, data, cause, start_time, rho)
    return result


def _causes(data: Observations, chosen: object) -> tuple[IntArray, dict[str, int]]:
    """Each row's cause, and the code of each cause to report, whether or not anybody fails from it."""
    column = (
        data.frame["cause"].array
        if data.has("cause")
        else pd.Categorical.from_codes(data.exact - 1, ["event"])
    )
    causes = {name: code for code, name in enumerate(column.categories)} or {"event": 0}
    if chosen is not None:
        if label_text(chosen) not in causes:
            raise InputError(f"{data.account.source} has no cause {chosen!r}. {did_you_mean(chosen, causes)}")
        causes = {label_text(chosen): causes[label_text(chosen)]}
    if len(causes) > _USUAL_CAUSES and len(causes) * len(data) > MAX_CAUSES_TIMES_ROWS:
        raise InputError(
            f"{data.account.source} has {len(causes):,} causes, and aalen_johansen gives each a curve "
            f"through all {len(data):,} rows, which is too much. Choose one as `cause`, or merge some."
        )
    return column.codes, causes


def _incidences(sample: Lifetimes, risk: RiskSets, causes: dict[str, int]) -> Iterator[tuple[str, Curve]]:
    influence, weight = Influence(sample, risk), per_survivor(risk)
    mass = risk.mass
    survival = product_limit(mass.at_risk, mass.events)[0]
    per_subject = np.append(1.0, survival[:-1]) / mass.at_risk
    for name, code in causes.items():
        own = sample.event & (sample.cause == code)
        events = np.bincount(influence.last, own * sample.mass).astype(np.int64)
        incidence = np.minimum(np.cumsum(per_subject * events), 1)
        # An event of this cause adds to the incidence; one of any cause takes a share of all that follows.
        terms = [
            Term(per_subject, own, events),
            Term(weight * incidence, sample.event, mass.events),
            Term(weight, sample.event, mass.events, -incidence),
        ]
        std_error = np.sqrt(influence.variance(terms))
        of_cause = replace(mass, events=events)
        if sample.weight is not None:
            subjects = np.bincount(influence.last, own * sample.copies).astype(np.int64)
            of_cause = replace(risk, events=subjects, weighted=of_cause)
        yield name, Curve(of_cause, incidence, std_error, 0.0, bool(survival[-1] == 0))


def _why_no_test(data: Observations, sample: Lifetimes) -> str | None:
    groups = label_count(data, "group") or 1
    if groups == 1:
        return "none: there is one group"
    if groups > MAX_TESTED_GROUPS:
        return f"none: Gray's test takes at most {MAX_TESTED_GROUPS} groups"
    if sample.weight is not None:
        return "none: Gray's test does not allow for weights"
    return None if sample.entry is None else "none: Gray's test does not allow for late entry"


def _add_tests(
    result: Result, data: Observations, cause: object, start_time: float | None, rho: float
) -> None:
    data = data.with_labels_known(["strata"])
    if start_time is not None:
        data = data.take(data.lower >= just_before(start_time))
    sample, (codes, causes), (group, names) = Lifetimes.of(data), _causes(data, cause), data.labels("group")
    strata = data.labels("strata")[0] if data.has("strata") else None
    tests = {
        name: gray_test(sample, data.exact & (codes == code), group, strata, rho)
        for name, code in causes.items()
    }
    result.tables["tests"] = pd.DataFrame([{"cause": name, **test._asdict()} for name, test in tests.items()])
    caveat = " with `cause`, which compares that cause's hazard and not its incidence"
    result.warnings += [*data.warnings, *cluster_ignored(data, "Gray's test", "logrank", caveat)]
    for name, test in tests.items():
        if test.df < len(names) - 1:
            message = (
                f"Gray's test of cause {name} has {test.df} of {len(names) - 1} degrees of freedom, because "
                "some groups are never at risk beside another when it occurs."
            )
            result.warnings.append(ResultWarning("reduced_df", message, name))
