"""Probability paper: axes on which a family's distribution function is a straight line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survpipe.core.arrays import FloatArray
from survpipe.families import get_family
from survpipe.reports.figures.curves import MOST_BANDS, Curve, draw_curve
from survpipe.reports.figures.style import is_narrow, label_axes, legend, log_ticks, number_ticks, point_style
from survpipe.reports.figures.thinning import scatter_sample
from survpipe.reports.numbers import level_text

# In order of preference, where there is no room for all.
_TICKS = (
    0.5,
    0.1,
    0.9,
    0.01,
    0.99,
    1e-3,
    0.999,
    1e-4,
    1e-5,
    1e-6,
    1e-7,
    0.05,
    0.2,
    0.7,
    0.02,
    0.3,
    0.95,
    0.005,
    0.002,
)
_TICK_POINTS = 15
_POINTS = 600


@dataclass(frozen=True)
class Paper:
    name: str
    scale: Callable[[FloatArray], FloatArray]
    log_time: bool


def paper_for(family: str) -> Paper:
    """A family with no paper of its own is drawn, as a curve, on the nearest."""
    straight = get_family(get_family(family).paper)
    return Paper(straight.title, straight.law.quantile, straight.positive)


@dataclass(frozen=True)
class Points:
    """Nonparametric estimates of the share failed."""

    label: str
    time: FloatArray
    probability: FloatArray
    position: int = 0


def draw_paper(
    ax: Axes, paper: Paper, points: Sequence[Points], lines: Sequence[Curve], x_label: str
) -> None:
    """`lines` give the share failed against time. Points and a line with one label share a key."""
    if paper.log_time:
        ax.set_xscale("log")
    styles = {line.label: line.style for line in lines}
    heights = [np.empty(0)]
    for series in points:
        x, y = _on_paper(paper, series.time, series.probability)
        shown = scatter_sample(x, y, max(_POINTS // len(points), 60) // (3 if is_narrow(ax) else 1))
        ax.plot(x[shown], y[shown], linestyle="none", alpha=0.8, zorder=3, **point_style(series.position))
        styles[series.label] = styles.get(series.label, {"linestyle": "none"}) | point_style(
            series.position, 5
        )
        heights.append(y[shown])
    low, high = _view(paper, np.concatenate(heights))
    bands = sum(line.lower is not None for line in lines) <= MOST_BANDS
    for line in lines:
        draw_curve(ax, _straightened(paper, line, low, high), bands)
    ax.margins(x=0.02)
    ax.set_ylim(low, high)
    (log_ticks if paper.log_time else number_ticks)(ax.xaxis)
    _probability_ticks(ax, paper)
    ax.grid()
    label_axes(ax, f"{x_label}, log scale" if paper.log_time else x_label, "Share failed")
    legend(ax, [(Line2D([], [], **style), label) for label, style in styles.items()])


def _on_paper(paper: Paper, time: FloatArray, probability: FloatArray) -> tuple[FloatArray, FloatArray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((time > 0) | (not paper.log_time), time, np.nan), paper.scale(probability)


def _view(paper: Paper, heights: FloatArray) -> tuple[float, float]:
    """All the points, and at least the range from 2% to 70%; or to 10%, if they all lie below 5%."""
    least, few, some, most = paper.scale(np.array([0.02, 0.05, 0.1, 0.7]))
    most = some if len(heights) and heights.max() < few else most
    low, high = heights.min(initial=least), heights.max(initial=most)
    return low - 0.05 * (high - low), high + 0.05 * (high - low)


def _straightened(paper: Paper, line: Curve, low: float, high: float) -> Curve:
    """The part of the line that is in view, and a point beyond at each end."""
    x, y = _on_paper(paper, line.x, line.y)
    usable = np.isfinite(x) & np.isfinite(y)
    keep = usable & (np.append(y[1:], np.inf) >= low) & (np.append(-np.inf, y[:-1]) <= high)
    lower, upper = (
        None if limit is None else np.clip(_on_paper(paper, line.x, limit)[1][keep], low - 1, high + 1)
        for limit in (line.lower, line.upper)
    )
    return replace(line, x=x[keep], y=y[keep], lower=lower, upper=upper)


def _probability_ticks(ax: Axes, paper: Paper) -> None:
    low, high = ax.get_ylim()
    gap = _TICK_POINTS * (high - low) / (72 * ax.bbox.height / ax.figure.dpi)
    ticks: dict[float, str] = {}
    for probability, height in zip(_TICKS, paper.scale(np.array(_TICKS)), strict=True):
        if low <= height <= high and all(abs(height - other) >= gap for other in ticks):
            ticks[height] = level_text(probability)
    ax.set_yticks(list(ticks), list(ticks.values()))
