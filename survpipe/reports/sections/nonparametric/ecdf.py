"""The section of `ecdf`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Section, column
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.style import line_style
from survpipe.reports.sections.common import band_caption, cause_clause, group_name, left_off, split
from survpipe.reports.sections.nonparametric.kaplan_meier import landmark_table
from survpipe.reports.sections.nonparametric.step_curves import draw_steps
from survpipe.reports.wording import level_of, time_label

_ESTIMATES = {
    "kaplan_meier": "Kaplan–Meier",
    "survival": "Censored as events",
    "survival_events_only": "Censored left out",
}


def section(result: Result) -> Section:
    curve, summary = result.tables["curve"], result.summary
    groups = split(curve)
    methods = (
        f"The empirical distribution gives each time the same weight, with binomial {level_of(result)} "
        "limits."
    )
    if summary["events"] == summary["n"]:
        draw = partial(
            draw_steps, result=result, frame=curve, value="survival", y_label="Survival", scale="survival"
        )
        caption = f"The share of times beyond each time{band_caption(result, len(groups))}.{left_off(curve)}"
        return Section(
            "Empirical distribution",
            results=[Chart("survival", caption, {"": draw}), landmark_table(result)],
            methods=methods,
        )
    naive = {
        label: column(name, numbers.percent) for name, label in _ESTIMATES.items() if name != "kaplan_meier"
    }
    panels = {
        group_name(result, label): partial(_draw_contrast, rows=rows, unit=result.unit)
        for label, rows in groups.items()
    }
    caption = (
        "Two ways of ignoring the censoring, against the Kaplan–Meier estimate, which allows for "
        f"it.{left_off(curve)}"
    )
    return Section(
        "Empirical distribution",
        findings=[
            "Taking censored times for events would understate survival by up to "
            f"{numbers.percents(summary['largest_difference'])[0]} percentage points."
        ],
        results=[Chart("survival", caption, panels), landmark_table(result, naive)],
        methods=f"{methods} It ignores censoring, and is shown only for contrast.{cause_clause(result)}",
    )


def _draw_contrast(ax: Axes, rows: pd.DataFrame, unit: str | None) -> None:
    origin = min(0.0, rows["time"].iloc[0])
    curves = [
        Curve.of(label, rows, name, band=False, stepped=True, style=line_style(position)).starting_at(
            origin, 1.0
        )
        for position, (name, label) in enumerate(_ESTIMATES.items())
    ]
    draw_curves(ax, curves, time_label(unit), "Survival", "survival")
