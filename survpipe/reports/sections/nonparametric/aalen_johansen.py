"""The section of `aalen_johansen`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Section, column, limits, records, tabulate
from survpipe.reports.figures.at_risk import RiskRow, draw_at_risk
from survpipe.reports.figures.curves import draw_curves
from survpipe.reports.sections.common import (
    MOST_NAMED,
    TEST_COLUMNS,
    band_caption,
    left_off,
    risk_set_clauses,
    split,
    weight_clause,
)
from survpipe.reports.sections.nonparametric.step_curves import draw_steps, numbers_at_risk, step_curves
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    cause_name,
    ci,
    evidence_at,
    group_header,
    in_words,
    level_of,
    limit_scale,
    role_label,
    stated,
    stratified_by,
    time_label,
)

_MOST_CAUSES = 6
_Y_LABEL = "Cumulative incidence"


def section(result: Result) -> Section:
    labels = {group_header(result): "group", "Cause": "cause"}
    time = column("time", numbers.observed)
    incidence = {f"Incidence ({ci(result)})": limits("incidence", numbers.percent_interval)}
    counts = {"n": column("n", numbers.whole), worded("Events"): column("events", numbers.whole)}
    tables = [
        tabulate(
            "Cumulative incidence at chosen times.",
            result.tables.get("landmarks"),
            {**labels, time_label(result.unit): time},
            {"At risk": column("at_risk", numbers.whole), **incidence},
            source="landmarks",
        ),
        tabulate(
            "Cumulative incidence at the last time observed, when few may remain at risk.",
            result.tables["causes"],
            labels,
            {**counts, time_label(result.unit): time, **incidence},
            source="causes",
        ),
        tabulate(
            f"Gray’s test that incidence does not differ by {role_label(result, 'group')}.",
            result.tables.get("tests"),
            {"Cause": "cause"},
            TEST_COLUMNS,
            source="tests",
        ),
    ]
    return Section(
        "Cumulative incidence", _findings(result), [*_charts(result), *tables], methods=_methods(result)
    )


def _findings(result: Result) -> list[str]:
    if "group" in result.tables["causes"]:
        tests = [
            row for row in records(result.tables.get("tests"), MOST_NAMED) if numbers.exists(row["p_value"])
        ]
        return [
            f"There was {evidence_at(result, row['p_value'])} "
            f"that the incidence of {cause_name(row['cause'])} differs by {role_label(result, 'group')} "
            f"(Gray’s test, {numbers.p_clause(row['p_value'])})."
            for row in tests
        ]
    frame = result.tables.get("landmarks", result.tables["causes"])
    rows = records(frame[frame["time"] == frame["time"].iloc[0]].dropna(subset="incidence"))
    shares = [
        f"{stated(result, row['incidence'], row['lower'], row['upper'], '%')} for {cause_name(row['cause'])}"
        for row in rows
    ]
    end = "" if "landmarks" in result.tables else ", the last time observed"
    return (
        [f"By {at_time(rows[0]['time'], result.unit)}{end}, cumulative incidence was {in_words(shares)}."]
        if rows
        else []
    )


def _charts(result: Result) -> list[Chart]:
    """The causes share a figure, unless there are groups to compare."""
    curve = result.tables["curve"].drop(columns="censored")
    if "group" not in curve:
        caption = f"Cumulative incidence of each cause{band_caption(result, curve['cause'].nunique())}."
        return [
            Chart(
                "incidence",
                caption + left_off(curve, "cause", "causes"),
                {"": partial(_draw_causes, result=result, curve=curve)},
            )
        ]
    ending = (
        f"by {role_label(result, 'group')}{band_caption(result, curve['group'].nunique())}.{left_off(curve)}"
    )
    ending += left_off(curve, "cause", "causes", _MOST_CAUSES)
    return [
        Chart(
            "incidence" if position == 1 else f"incidence_{position}",
            f"Cumulative incidence of {cause_name(cause)}, {ending}",
            {
                "": partial(
                    draw_steps, result=result, frame=rows, value="incidence", y_label=_Y_LABEL, scale="share"
                )
            },
            height=2.5,
        )
        for position, (cause, rows) in enumerate(split(curve, "cause", _MOST_CAUSES).items(), 1)
    ]


def _draw_causes(ax: Axes, result: Result, curve: pd.DataFrame) -> None:
    curves = step_curves(result, curve.assign(cause="Cause " + curve["cause"]), "incidence", 0.0, by="cause")
    draw_curves(ax, curves, time_label(result.unit), _Y_LABEL, "share", key_below=62)
    times, (counts,) = numbers_at_risk(result)
    draw_at_risk(ax, times, [RiskRow("", {}, counts)])


def _methods(result: Result) -> str:
    summary = result.summary
    scale = limit_scale(result)
    clusters = f" over clusters of {role_label(result, 'cluster')}" if summary["variance"] == "robust" else ""
    text = (
        "The incidence of each cause was estimated with the others as competing risks (Aalen and Johansen "
        f"1978). Pointwise {level_of(result)} limits are on the {scale} scale, from the infinitesimal "
        f"jackknife{clusters}.{weight_clause(result)}"
    )
    if "tests" in result.tables:
        strata = stratified_by(result)
        text += (
            f" Groups were compared by Gray’s (1988) test with ρ = {result.options.get('rho', 0):g}{strata}."
        )
    return text + risk_set_clauses(result)
