"""The section of `standardize`."""

from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, column, limits, tabulate
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.style import REFERENCE_LINE, percent_ticks
from survpipe.reports.sections.assessment.given_fit import fit_name
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    curve_chart,
    curves_by,
    group_name,
    left_off,
    share,
    sound_rows,
    weight_clause,
)
from survpipe.reports.vocabulary import heading_of, label_of, worded
from survpipe.reports.wording import at_time, capitalised, cause_name, ci, stated, subjects, time_label


def section(given: Result) -> Section:
    vary, measure, tables = given.options["vary"], given.summary["measure"], given.tables
    result = replace(given, roles={**given.roles, "group": vary})
    what = worded("survival") if measure == "survival" else "cumulative incidence"
    heading = capitalised(what)
    cause = given.summary.get("cause") if measure == "incidence" else None
    what += "" if cause is None else f" of {cause_name(cause)}"
    with_limits = f" ({ci(result)})" if tables["landmarks"]["lower"].notna().any() else ""
    errors = (
        "The fit has no standard errors, so the curves have none."
        if given.summary.get("errors") == "none"
        else "Limits allow for the error of the fit, by the delta method, and take these covariates as given."
    )
    base = group_name(result, result.summary["reference"])
    labels: dict[str, str | Cell] = {
        heading_of(vary): "group",
        time_label(result.unit): column("time", numbers.observed),
    }
    curves = curves_by(result, tables.get("curve"), measure)
    caption = (
        f"Adjusted {what}, had everyone had each value of {label_of(vary)}"
        f"{band_caption(result, len(curves))}.{left_off(tables.get('curve'))}"
    )
    gaps = curves_by(result, tables.get("difference_curve"), "estimate", among=tables.get("curve"))
    gap_caption = f"Adjusted {what} less that for {base}{band_caption(result, len(gaps))}."
    gap_chart = Chart(
        "differences", gap_caption, {"": partial(_draw_gaps, curves=gaps, result=result)}, height=2.2
    )
    contrast = {
        f"Difference{with_limits}": limits("estimate", numbers.percent_interval),
        "p": column("p_value", numbers.p_value),
    }
    return Section(
        "Adjusted curves",
        _findings(result, what, base),
        [
            curve_chart(
                "curves",
                caption,
                curves,
                result,
                heading,
                "survival" if measure == "survival" else "share",
            ),
            tabulate(
                f"Adjusted {what}.",
                tables["landmarks"],
                labels,
                {f"{heading}{with_limits}": share(result, measure)},
                source="landmarks",
            ),
            gap_chart if gaps and tables["difference_curve"]["estimate"].notna().any() else None,
            tabulate(
                f"Differences from {base}, in percentage points.",
                tables["differences"],
                labels,
                contrast,
                source="differences",
            ),
        ],
        methods=(
            f"Each curve is the mean prediction of {fit_name(result)} for "
            f"{subjects(result, result.summary['n'])}, with {label_of(vary)} set to one value and every "
            f"other covariate as it is (regression standardisation). {errors} A difference is an effect "
            f"of that column only if the fit has every confounder, in the right form.{weight_clause(result)}"
        ),
    )


def _findings(result: Result, what: str, base: str) -> list[str]:
    known = result.tables["differences"].dropna(subset="estimate")
    return [
        f"At {at_time(row['time'], result.unit)}, adjusted {what} for {group_name(result, row['group'])} "
        f"differs from that for {base} by "
        f"{_in_points(result, row)}."
        for row in sound_rows(result, known[known["time"] == known["time"].max()], MOST_NAMED)
    ]


def _in_points(result: Result, row: dict[str, Any]) -> str:
    """With the digits of the table."""
    return stated(result, row["estimate"], row["lower"], row["upper"], "%").replace(
        "%", " percentage points", 1
    )


def _draw_gaps(ax: Axes, curves: list[Curve], result: Result) -> None:
    ax.axhline(0, **REFERENCE_LINE)
    draw_curves(ax, curves, time_label(result.unit), "Difference", "free")
    percent_ticks(ax.yaxis)
