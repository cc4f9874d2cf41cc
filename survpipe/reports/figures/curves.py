"""Curves against time, stepped or smooth, with their bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survpipe.core.arrays import FloatArray
from survpipe.reports.figures.style import (
    SMALL_POINTS,
    label_axes,
    legend,
    line_style,
    log_ticks,
    number_ticks,
    percent_ticks,
    shifted,
    text_points,
    wrapped,
)
from survpipe.reports.figures.thinning import one_per_cell
from survpipe.reports.figures.time_axis import time_ticks
from survpipe.reports.vocabulary import worded

MOST_BANDS = 4

Scale = Literal["survival", "share", "positive", "free"]
"""Survival is a share that falls from 1; a share rises from 0."""

_MARK_CELLS = 160
_LINE = 11
_ZOOM_BEYOND = 0.8


@dataclass(frozen=True)
class Curve:
    """Values at increasing `x`. A stepped curve holds each value until the next `x`."""

    label: str
    x: FloatArray
    y: FloatArray
    lower: FloatArray | None = None
    upper: FloatArray | None = None
    stepped: bool = False
    style: dict[str, Any] = field(default_factory=lambda: line_style(0))
    marks: tuple[FloatArray, FloatArray] | None = None
    """Where rows were censored."""

    @classmethod
    def of(
        cls, label: str, frame: pd.DataFrame, y: str, x: str = "time", band: bool = True, **rest: Any
    ) -> Self:
        """From the columns `x` and `y` of a table, with `lower` and `upper` where it has them."""
        names = [x, y, *(["lower", "upper"] if band and "lower" in frame else [])]
        return cls(label, *(frame[name].to_numpy(float) for name in names), **rest)

    def starting_at(self, x: float, y: float) -> Self:
        firsts = {"x": x, "y": y, "lower": y, "upper": y}
        columns = {name: getattr(self, name) for name in firsts}
        longer: dict[str, Any] = {
            n: np.append(firsts[n], old) for n, old in columns.items() if old is not None
        }
        return replace(self, **longer)


def draw_curve(ax: Axes, curve: Curve, band: bool = True) -> Line2D:
    keep = one_per_cell(np.log(curve.x) if ax.get_xscale() == "log" else curve.x)
    x = curve.x[keep]
    if band and curve.lower is not None and curve.upper is not None:
        # The band of a one-sided limit runs from that limit to the curve.
        lower, upper = (
            (limit if np.isfinite(limit).any() else curve.y)[keep] for limit in (curve.lower, curve.upper)
        )
        if curve.stepped:
            # Spelled out, since a step whose limits are NaN would otherwise take the step before with it.
            x, lower, upper = np.repeat(x, 2)[1:], np.repeat(lower, 2)[:-1], np.repeat(upper, 2)[:-1]
        ax.fill_between(x, lower, upper, color=curve.style["color"], alpha=0.13, linewidth=0)
    drawstyle = "steps-post" if curve.stepped else "default"
    (line,) = ax.plot(curve.x[keep], curve.y[keep], drawstyle=drawstyle, **curve.style)
    if curve.marks is not None:
        marks = one_per_cell(curve.marks[0], _MARK_CELLS)
        style: dict[str, Any] = {"marker": "|", "markersize": 5, "markeredgewidth": 0.8, "linestyle": "none"}
        ax.plot(curve.marks[0][marks], curve.marks[1][marks], color=curve.style["color"], **style)
    return line


def draw_curves(
    ax: Axes,
    curves: Sequence[Curve],
    x_label: str,
    y_label: str,
    scale: Scale,
    key_below: float | None = 36,
    log_x: bool = False,
    against_time: bool = True,
) -> None:
    """`key_below` is the distance of the legend from the axes, in points, or None for no legend."""
    bands = sum(curve.lower is not None for curve in curves) <= MOST_BANDS
    if log_x:
        ax.set_xscale("log")
    entries = [(draw_curve(ax, curve, bands), curve.label) for curve in curves]
    ax.margins(x=0.015)
    if against_time and not log_x:
        time_ticks(ax)
    else:
        (log_ticks if log_x else number_ticks)(ax.xaxis)
    highest = max((curve.y[np.isfinite(curve.y)].max(initial=0) for curve in curves), default=0)
    _scale_y(ax, scale, highest)
    label_axes(ax, x_label, worded(y_label))
    if key_below is not None:
        legend(ax, entries, key_below)


def annotate(ax: Axes, lines: Sequence[str]) -> None:
    """Write on falling steps: in the lower left or upper right corner if it is free, or else above them."""
    lines = [wrapped(line, 80, lines=1) for line in lines]
    width, height = max(map(text_points, lines)), _LINE * len(lines)
    room = np.array([width + 16, height + 10]) * ax.figure.dpi / 72
    points = ax.transData.transform(_outline(ax))
    if not (points < ax.bbox.min + room).all(axis=1).any():
        corner, right, up = (0, 0), 8.0, 10
    elif not (points > ax.bbox.max - room).all(axis=1).any():
        corner, right, up = (1, 1), -width, -height - 6
    else:
        corner, right, up = (0, 1), 8.0, 4
    for position, line in enumerate(reversed(lines)):
        place = shifted(ax, ax.transAxes, right, up + _LINE * position)
        ax.text(*corner, line, transform=place, fontsize=SMALL_POINTS, parse_math=False)


def _outline(ax: Axes) -> FloatArray:
    """The corners of every step and band. A line's path has both ends of each step."""
    paths = [line.get_path() for line in ax.lines if line.get_transform() is ax.transData]
    paths += [path for band in ax.collections for path in band.get_paths()]
    return np.vstack([path.vertices for path in paths])


def _scale_y(ax: Axes, scale: Scale, highest: float) -> None:
    """A band may run off the top, so that a wide one does not flatten the `highest` curve."""
    low, high = ax.dataLim.intervaly if np.isfinite(ax.dataLim.intervaly).all() else (0.0, 1.0)
    if scale == "survival":
        low, high = (low if _ZOOM_BEYOND < low < 1 else 0.0), 1.0
    elif scale == "free":
        low, high = (low, high) if high > low else (low - 1, high + 1)
    else:
        high = min(high, 2 * highest) if highest > 0 else high
        low, high = 0.0, (1.0 if high <= 0 or (scale == "share" and high > _ZOOM_BEYOND) else high)
    ax.set_ylim(low - 0.015 * (high - low), high + 0.03 * (high - low))
    (percent_ticks if scale in ("survival", "share") else number_ticks)(ax.yaxis)
    ax.grid(axis="y")
