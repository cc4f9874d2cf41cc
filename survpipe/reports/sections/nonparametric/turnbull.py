"""The section of `turnbull`."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Section, column, tabulate
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.style import line_style
from survpipe.reports.sections.common import (
    MOST_NAMED,
    cause_clause,
    group_name,
    left_off,
    per_group,
    quantile_table,
    sound_rows,
    split,
    truncation_caveats,
    weight_clause,
)
from survpipe.reports.sections.nonparametric.kaplan_meier import landmark_table
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import duration, group_header, time_label

_MOST_INTERVALS = 30


def section(result: Result) -> Section:
    curve, group = result.tables["curve"], {group_header(result): "group"}
    note = (
        ""
        if result.summary["unique"]
        else "A range is all that the data fix. It is not a confidence interval."
    )
    quantiles = quantile_table(result, _quantile, "Time", note)
    masses = tabulate(
        "Where the estimate puts its probability.",
        curve if len(curve) <= _MOST_INTERVALS else None,
        {**group, time_label(result.unit): _interval},
        {
            "Probability": column("mass", numbers.percent),
            worded("Survival after it"): column("survival", numbers.percent),
        },
        source="curve",
    )
    return Section(
        "Turnbull estimate",
        findings=_findings(result),
        results=[_chart(result), quantiles, landmark_table(result, {worded("Survival"): _landmark}), masses],
        methods=_methods(result),
    )


def _interval(row: Row) -> str:
    left, right = numbers.observed(row["left"]), numbers.observed(row["right"])
    return (
        left
        if row["left"] == row["right"]
        else f"({left}, {right}{']' if numbers.exists(row['right']) else ')'}"
    )


def _quantile(row: Row, unit: str | None = None) -> str:
    left, right = row["left"], row["right"]
    if numbers.exists(row["time"]):
        return duration(numbers.step_times(row["time"])[0], unit)
    if not numbers.exists(right):
        return numbers.NOT_REACHED + (
            f" by {duration(numbers.observed(left), unit)}" if numbers.exists(left) else ""
        )
    start = f"between {numbers.observed(left)} and" if numbers.exists(left) else "at most"
    return f"{start} {duration(numbers.observed(right), unit)}"


def _landmark(row: Row) -> str:
    if numbers.exists(row["survival"]):
        return numbers.percent(row["survival"])
    return f"between {numbers.percent(row['lowest'])} and {numbers.percent(row['highest'])}"


def _findings(result: Result) -> list[str]:
    quantiles = result.tables["quantiles"]
    rows = sound_rows(result, quantiles[quantiles["probability"] == 0.5])
    if not 0 < len(rows) <= MOST_NAMED:
        return []
    medians = per_group(result, rows, partial(_quantile, unit=result.unit))
    return [
        f"Estimated {worded('median survival')} was {medians}.",
        *truncation_caveats(result),
    ]


def _chart(result: Result) -> Chart:
    frame = result.tables["curve"]
    ends = frame[["left", "right"]].to_numpy()
    origin = ends[np.isfinite(ends)].min(initial=0.0)
    curves = [
        _outline(group_name(result, label), rows, origin, i)
        for i, (label, rows) in enumerate(split(frame).items())
    ]
    doubt = (
        ""
        if result.summary["unique"]
        else " Where a line slopes, the data fix how far the curve falls, but not when."
    )
    draw = partial(
        draw_curves, curves=curves, x_label=time_label(result.unit), y_label="Survival", scale="survival"
    )
    return Chart("survival", f"Estimated {worded('survival')}.{doubt}{left_off(frame)}", {"": draw})


def _outline(label: str, rows: pd.DataFrame, origin: float, position: int) -> Curve:
    """Level between the intervals, and across each the diagonal of a box that holds every possible curve."""
    left, right, after = (
        np.maximum(rows["left"].to_numpy(), origin),
        rows["right"].to_numpy(),
        rows["survival"].to_numpy(),
    )
    before = after + rows["mass"].to_numpy()
    after, right = np.where(np.isfinite(right), after, before), np.where(np.isfinite(right), right, left)
    corners = [
        (left, left, right, right),
        (before, before, after, after),
        (before, after, after, after),
        (before, before, before, after),
    ]
    x, y, lower, upper = (np.column_stack(columns).ravel() for columns in corners)
    return Curve(label, x, y, lower, upper, style=line_style(position)).starting_at(origin, 1.0)


def _methods(result: Result) -> str:
    summary = result.summary
    outcome = "met" if summary["converged"] else "did not meet"
    return (
        "Survival was estimated by nonparametric maximum likelihood (Turnbull 1976), with intervals open "
        f"on the left and closed on the right. The fit {outcome} the conditions for a maximum after "
        f"{counted(summary['iterations'], 'iteration')}, with log-likelihood "
        f"{numbers.fixed(summary['loglik'], 2)}. No limits are given, since with interval censoring the "
        f"estimate is not asymptotically normal.{weight_clause(result)}{cause_clause(result)}"
    )
