"""The sections of `life_table` and `hazard`, which both estimate the hazard interval by interval."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, column, limits, tabulate
from survpipe.reports.sections.common import (
    band_caption,
    cause_clause,
    curve_chart,
    curves_by,
    left_off,
)
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import ci, group_header, in_words, level_of, limit_scale, rate_label, time_label

_EXPOSED = {"start": "all", "middle": "half", "end": "none"}


def life_table_section(result: Result) -> Section:
    intervals, summary = result.tables["intervals"], result.summary
    table = tabulate(
        "The life table.",
        intervals,
        {group_header(result): "group", time_label(result.unit): _interval(summary["closed"])},
        {
            **{
                worded(name.capitalize()): column(name, numbers.whole)
                for name in ("entering", "events", "withdrawn")
            },
            "Exposed": column("exposed", partial(numbers.observed, digits=12)),
            worded(f"Survival at end ({ci(result)})"): limits("survival", numbers.percent_interval),
            rate_label("Hazard", result.unit): lambda row: numbers.with_error(
                row["hazard"], row["hazard_std_error"]
            )[0],
        },
        source="intervals",
    )
    closed = intervals[np.isfinite(intervals["end"] - intervals["start"])]
    first = closed["start"].min()
    survival = [curve.starting_at(first, 1.0) for curve in curves_by(result, closed, "survival", x="end")]
    caption = f"{worded('Survival')} at the end of each interval{band_caption(result, len(survival))}."
    caption += left_off(intervals)
    scale = limit_scale(result)
    return Section(
        "Life table",
        results=[
            table,
            curve_chart("survival", caption, survival, result, "Survival", "survival"),
            _levels_chart(result, intervals.drop(columns=["lower", "upper"]), "hazard"),
        ],
        methods=(
            "In the actuarial table, the number exposed is the number entering less "
            f"{_EXPOSED[summary['withdrawals']]} of those withdrawn. Intervals include their "
            f"{'start' if summary['closed'] == 'left' else 'end'}. The {level_of(result)} limits are on the "
            f"{scale} scale, from Greenwood’s formula, and the hazard is that at the interval’s midpoint "
            f"(Gehan 1969).{cause_clause(result)}"
        ),
    )


def hazard_section(result: Result) -> Section:
    intervals, smoothed = result.tables["intervals"], result.tables["smoothed"]
    table = tabulate(
        worded("Events over time at risk."),
        intervals,
        {group_header(result): "group", time_label(result.unit): _interval("right")},
        {
            worded("Events"): column("events", numbers.whole),
            "Time at risk": column("exposure", numbers.number),
            f"{rate_label('Hazard', result.unit)} ({ci(result)})": limits("hazard", numbers.interval),
        },
        source="intervals",
    )
    hazards = curves_by(result, smoothed, "hazard")
    charts = [
        curve_chart(
            name,
            f"Smoothed {name}{limits_are}.{left_off(smoothed)}",
            curves,
            result,
            rate_label(name.capitalize(), result.unit),
            "positive",
        )
        for name, curves, limits_are in (
            ("hazard", hazards, band_caption(result, len(hazards))),
            ("density", curves_by(result, smoothed, "density", band=False), ""),
        )
    ]
    widths = [numbers.number(width) for width in smoothed["bandwidth"].dropna().unique()]
    return Section(
        "Hazard and density",
        results=[*charts, _levels_chart(result, intervals, "piecewise_hazard"), table],
        methods=(
            "The piecewise hazard is the number of events over the time at risk, with exact Poisson "
            f"{level_of(result)} limits. The smoothed estimates apply an Epanechnikov kernel to the "
            "Nelson–Aalen and Kaplan–Meier steps (Ramlau-Hansen "
            f"1983){f', with half-width {in_words(widths)}' if widths else ''}, corrected at the "
            f"boundaries. Their limits ignore the bias of smoothing.{cause_clause(result)}"
        ),
    )


def _interval(closed: str) -> Cell:
    opening, closing = "[)" if closed == "left" else "(]"
    return lambda row: f"{opening}{numbers.observed(row['start'])}, {numbers.observed(row['end'])}{closing}"


def _levels_chart(result: Result, intervals: pd.DataFrame, name: str) -> Chart | None:
    """A level line across each interval."""
    finite = intervals[np.isfinite(intervals["end"] - intervals["start"])]
    twice = finite.iloc[np.repeat(np.arange(len(finite)), 2)]
    curves = curves_by(result, twice.assign(time=finite[["start", "end"]].to_numpy().ravel()), "hazard")
    caption = (
        "Hazard in each "
        f"interval{band_caption(result, len(curves)) if 'lower' in intervals else ''}.{left_off(intervals)}"
    )
    return curve_chart(name, caption, curves, result, rate_label("Hazard", result.unit), "positive")
