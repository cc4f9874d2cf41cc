"""The figure that Kaplan-Meier, Nelson-Aalen and Aalen-Johansen share: steps over an at-risk table."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.result import Result
from survpipe.nonparametric.risk_sets import Entries
from survpipe.nonparametric.tables import risk_sets_of
from survpipe.reports.figures.at_risk import RiskRow, draw_at_risk
from survpipe.reports.figures.curves import Curve, Scale, draw_curves
from survpipe.reports.figures.time_axis import tick_times
from survpipe.reports.sections.common import curves_by, split
from survpipe.reports.wording import time_label


def step_curves(
    result: Result, frame: pd.DataFrame, value: str, initial: float, by: str = "group"
) -> list[Curve]:
    curves = curves_by(result, frame, value, by, stepped=True)
    if "censored" in frame:
        censored = [rows["censored"].to_numpy() > 0 for rows in split(frame, by).values()]
        curves = [
            replace(c, marks=(c.x[marked], c.y[marked])) for c, marked in zip(curves, censored, strict=True)
        ]
    origin = _first_drawn(result)
    return curves if origin is None else [curve.starting_at(origin, initial) for curve in curves]


def _ticks(result: Result) -> FloatArray:
    """The origin, then the times that suit the unit or were asked for, or else those that were stored."""
    stored = np.unique(result.tables["at_risk"]["time"].to_numpy(float))
    chosen = tick_times(stored[0], result.tables["curve"]["time"].max())
    return stored if chosen is None else np.union1d(stored[:1], chosen)


def _first_drawn(result: Result) -> float | None:
    """The origin, or with late entry the last tick before it, since until then nothing is observed."""
    origin: float | None = result.summary.get("origin")
    if origin is None or not {"entries", "at_risk"} <= set(result.tables):
        return origin
    ticks = _ticks(result)
    return max([origin, *ticks[ticks <= result.tables["entries"]["time"].min()]])


def numbers_at_risk(result: Result) -> tuple[FloatArray, list[IntArray]]:
    """The ticks, and each group's numbers at them. They follow from the curve, so new ticks refit nothing."""
    ticks, entries = _ticks(result), split(result.tables.get("entries"))
    times = ticks[ticks >= (_first_drawn(result) or ticks[0])]
    counts = []
    for label, curve in split(result.tables["curve"]).items():
        risk = risk_sets_of(curve.drop_duplicates("time") if "cause" in curve else curve)
        if label in entries:
            earlier = np.append(0, entries[label]["entered"].cumsum())
            risk = replace(risk, entries=Entries(entries[label]["time"].to_numpy(), earlier))
        counts.append(risk.at_risk_at(times, origin=ticks[0]))
    return times, counts


def draw_steps(
    ax: Axes,
    result: Result,
    frame: pd.DataFrame,
    value: str,
    y_label: str,
    scale: Scale,
) -> None:
    """One curve for each group."""
    curves = step_curves(result, frame, value, initial=float(scale == "survival"))
    counted = "at_risk" in result.tables
    draw_curves(ax, curves, time_label(result.unit), y_label, scale, key_below=None if counted else 36)
    if counted:
        times, counts = numbers_at_risk(result)
        rows = [RiskRow(curve.label, curve.style, row) for curve, row in zip(curves, counts, strict=True)]
        draw_at_risk(ax, times, rows)
