"""Estimates and their limits, one to a row, between columns of text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from survpipe.core.arrays import FloatArray
from survpipe.reports.blocks import Chart
from survpipe.reports.figures.style import (
    GREY,
    SMALL_POINTS,
    colour,
    label_axes,
    log_ticks,
    number_ticks,
    shifted,
    text_points,
    told_apart,
    wrapped,
)
from survpipe.reports.numbers import interval

MOST_FOREST_ROWS = 30
FOREST_WIDTH = 3.1

_WIDEST_LOG_RATIO = np.log(1e4)
_LINE = SMALL_POINTS + 1.5
_GAP = 10
_INDENT = 8


class ForestRow(NamedTuple):
    label: str
    estimate: Sequence[float] | None = None
    """With its lower and upper limits. A row without one heads those below it."""
    before: Sequence[str] = ()
    after: Sequence[str] = ()
    """The row's cells in the columns of text."""
    text: str | None = None
    """The estimate as text, where a table words it in its own way."""


@dataclass(frozen=True)
class Forest:
    """From the left: labels, the columns `before`, the plot, the estimate as text, the columns `after`."""

    rows: Sequence[ForestRow]
    measure: str
    """Labels the axis."""
    header: str = ""
    """Of the estimate as text. A line break in a header is kept."""
    before: Sequence[str] = ()
    after: Sequence[str] = ()
    log: bool = True
    neutral: bool = True
    """Whether to draw the line of no effect. Without it, this is a dot plot."""

    def chart(self, name: str, caption: str) -> Chart:
        two_lines = any("\n" in label for label in self._labels())
        height = 0.15 + (0.29 if two_lines or len(self.rows) < 6 else 0.2) * len(self.rows)
        width = max(FOREST_WIDTH - 0.5 * (len(self.before) + len(self.after)), 1.7)
        return Chart(name, caption, {"": self.draw}, height, width)

    def draw(self, ax: Axes) -> None:
        estimates = np.array(
            [(np.nan,) * 3 if row.estimate is None else row.estimate for row in self.rows], float
        )
        self._draw_intervals(ax, estimates)
        ax.set_ylim(len(self.rows) - 0.4, -0.6)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        label_axes(ax, x=f"{self.measure}, log scale" if self.log else self.measure)
        left = right = 0.0
        for position, header in reversed(list(enumerate(self.before))):
            left += _write_column(ax, 0, left, header, [_cell(row.before, position) for row in self.rows])
        self._write_labels(ax, left)
        right += _write_column(ax, 1, right, self.header, list(map(_estimate_text, self.rows)))
        for position, header in enumerate(self.after):
            right += _write_column(ax, 1, right, header, [_cell(row.after, position) for row in self.rows])

    def _labels(self) -> list[str]:
        return told_apart([row.label for row in self.rows], 26 if self.before else 32)

    def _draw_intervals(self, ax: Axes, estimates: FloatArray) -> None:
        """A limit beyond the axis ends in an arrow. So does an upper limit that was not reached."""
        unreached = np.isfinite(estimates[:, :2]).all(axis=1) & np.isnan(estimates[:, 2])
        estimates[unreached, 2] = np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = np.log(estimates) if self.log else estimates
        inside = np.isfinite(scaled)
        if self.log and self.neutral:
            inside[:, 1:] &= np.abs(scaled[:, 1:]) < _WIDEST_LOG_RATIO
        shown = np.append(scaled[inside], [0.0] if self.neutral or not inside.any() else [])
        margin = 0.06 * np.ptp(shown) or 1.0
        view = np.array([shown.min() - margin, shown.max() + margin])
        if self.log:
            view = np.exp(np.clip(view, -700, 700))
            ax.set_xscale("log")
        ax.set_xlim(*view)
        (log_ticks if self.log else number_ticks)(ax.xaxis)
        if self.neutral:
            ax.axvline(float(self.log), color=GREY, linewidth=0.6)
        rows, (value, lower, upper) = np.arange(len(estimates)), np.clip(estimates, *view).T
        ax.hlines(rows, lower, upper, color=colour(0), linewidth=1.2)
        ax.plot(value, rows, "s", color=colour(0), markersize=4.5)
        for end, edge, arrow in ((lower, view[0], "<"), (upper, view[1], ">")):
            if (beyond := end == edge).any():
                ax.plot(end[beyond], rows[beyond], arrow, color=colour(0), markersize=4, clip_on=False)

    def _write_labels(self, ax: Axes, used: float) -> None:
        headings = [row.estimate is None for row in self.rows]
        indents = np.where(headings, 0, _INDENT * np.maximum.accumulate(headings))
        labels = list(zip(self._labels(), headings, indents, strict=True))
        start = -used - _GAP - max(text_points(label, bold) + indent for label, bold, indent in labels)
        for row, (label, bold, indent) in enumerate(labels):
            _write(ax, 0, row, start + indent, label, ha="left", fontweight="bold" if bold else "normal")


def _cell(cells: Sequence[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def _estimate_text(row: ForestRow) -> str:
    if row.estimate is None:
        return ""
    if row.text is not None:
        return row.text
    value, lower, upper = row.estimate
    return interval(value, lower, upper) if np.isfinite(value) else "no estimate"


def _write_column(ax: Axes, side: int, used: float, header: str, cells: Sequence[str]) -> float:
    """Write `used` points beyond the left (0) or right (1) of the plot. Returns the points that it takes."""
    header = "\n".join(wrapped(line, 15, lines=3) for line in header.splitlines())
    width = max(text_points(header, bold=True), *map(text_points, cells))
    middle = (used + _GAP + width / 2) * (1 if side else -1)
    rise = _LINE * (header.count("\n") + 1) / 2 + 2
    _write(ax, side, -0.6, middle, header, rise, ha="center", fontweight="bold")
    for row, text in enumerate(cells):
        _write(ax, side, row, middle, text, ha="center")
    return width + _GAP


def _write(ax: Axes, side: int, row: float, right: float, text: str, up: float = 0, **style: Any) -> None:
    """Line by line, since SVG keeps the alignment of a single line only, if the reader's font differs."""
    lines = text.splitlines()
    for position, line in enumerate(lines):
        rise = up + _LINE * ((len(lines) - 1) / 2 - position) - 0.35 * SMALL_POINTS
        place = shifted(ax, ax.get_yaxis_transform(), right, rise)
        ax.text(side, row, line, transform=place, fontsize=SMALL_POINTS, parse_math=False, **style)
