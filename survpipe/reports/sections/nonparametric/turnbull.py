"""The section of `turnbull`."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Section, column, limits, tabulate
from survpipe.reports.cells import composite
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.style import line_style
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    cause_clause,
    group_name,
    left_off,
    per_group,
    quantile_table,
    robust_to,
    sound_rows,
    split,
    truncation_caveats,
    weight_clause,
)
from survpipe.reports.sections.nonparametric.kaplan_meier import landmark_table
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import ci, duration, group_header, time_label

_MOST_INTERVALS = 30


def section(result: Result) -> Section:
    curve, group = result.tables["curve"], {group_header(result): "group"}
    note = (
        ""
        if result.summary["unique"]
        else "“Between” gives all that the data fix. The confidence interval follows in brackets."
    )
    quantiles = quantile_table(result, _quantile, f"Time ({ci(result)})", note)
    masses = tabulate(
        "Where the estimate puts its probability.",
        curve if len(curve) <= _MOST_INTERVALS else None,
        {**group, time_label(result.unit): _interval},
        {
            "Probability": column("mass", numbers.percent),
            worded(f"Survival after it ({ci(result)})"): limits("survival", numbers.percent_interval),
        },
        source="curve",
    )
    return Section(
        "Turnbull estimate",
        findings=_findings(result),
        results=[
            _chart(result),
            quantiles,
            landmark_table(result, {worded(f"Survival ({ci(result)})"): _landmark}),
            masses,
        ],
        methods=_methods(result),
    )


def _interval(row: Row) -> str:
    left, right = numbers.observed(row["left"]), numbers.observed(row["right"])
    return (
        left
        if row["left"] == row["right"]
        else f"({left}, {right}{']' if numbers.exists(row['right']) else ')'}"
    )


def _quantile(row: Row, unit: str | None = None, heading: str = "") -> str:
    lower, upper = row.get("lower"), row.get("upper")
    if not (numbers.exists(lower) or numbers.exists(upper)):
        return _range(row, unit)
    first, last = numbers.step_times(lower, upper)
    span = "{lower} to {upper}" if numbers.exists(lower) else "up to {upper}"
    ends = {"lower": first} if numbers.exists(lower) else {}
    return composite(f"{{estimate}} ({heading}{span})", estimate=_range(row, unit), **ends, upper=last)


def _range(row: Row, unit: str | None) -> str:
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
        return numbers.percent_interval(row["survival"], row.get("lower"), row.get("upper"))
    text = f"between {numbers.percent(row['lowest'])} and {numbers.percent(row['highest'])}"
    ends = [row.get("lower"), row.get("upper")]
    return f"{text} ({' to '.join(numbers.percents(*ends))})" if all(map(numbers.exists, ends)) else text


def _findings(result: Result) -> list[str]:
    quantiles = result.tables["quantiles"]
    rows = sound_rows(result, quantiles[quantiles["probability"] == 0.5])
    if not 0 < len(rows) <= MOST_NAMED:
        return []
    medians = per_group(result, rows, partial(_quantile, unit=result.unit, heading=f"{ci(result)} "))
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
    band = band_caption(result, len(curves)) if "lower" in frame and frame["lower"].notna().any() else ""
    return Chart("survival", f"Estimated {worded('survival')}{band}.{doubt}{left_off(frame)}", {"": draw})


def _outline(label: str, rows: pd.DataFrame, origin: float, position: int) -> Curve:
    """Level between the intervals, and across each the diagonal of a box that holds every possible curve."""
    left, right = np.maximum(rows["left"].to_numpy(), origin), rows["right"].to_numpy()
    ends, columns = np.isfinite(right), rows.reindex(columns=["survival", "lower", "upper"])
    after = columns.to_numpy(float).T
    before = np.column_stack([np.ones(3), after[:, :-1]])
    if not rows["unique"].iloc[0]:
        before[1, 0] = after[1, 0]
    after, right = np.where(ends, after, before), np.where(ends, right, left)
    corners = [
        (left, left, right, right),
        (before[0], before[0], after[0], after[0]),
        (before[1], after[1], after[1], after[1]),
        (before[2], before[2], before[2], after[2]),
    ]
    x, y, lower, upper = (
        np.append(first, np.column_stack(columns))
        for first, columns in zip((origin, *before[:, 0]), corners, strict=True)
    )
    return Curve(label, x, y, lower, upper, style=line_style(position))


def _methods(result: Result) -> str:
    summary = result.summary
    outcome = "met" if summary["converged"] else "did not meet"
    errors = ""
    if "conf_type" in summary:
        robust = f", robust to {robust_to(result)}" if robust_to(result) else ""
        errors = (
            f" Errors are from the observed information in the intervals that hold mass (Peto 1973){robust}, "
            f"and limits are on the {summary['conf_type']} scale. With few inspections at times that differ "
            "between subjects, they cover somewhat less often than they claim."
        )
    return (
        "Survival was estimated by nonparametric maximum likelihood (Turnbull 1976), with intervals open "
        f"on the left and closed on the right. The fit {outcome} the conditions for a maximum after "
        f"{counted(summary['iterations'], 'iteration')}, with log-likelihood "
        f"{numbers.fixed(summary['loglik'], 2)}.{errors}{weight_clause(result)}{cause_clause(result)}"
    )
