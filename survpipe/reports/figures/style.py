"""One look for every figure, and labels that stay text."""

import re
import textwrap
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Transform, offset_copy

from survpipe.core.arrays import FloatArray
from survpipe.reports.numbers import observed

INK = "#1f2933"
GREY = "#6b7580"
FAINT = "#e4e7eb"
# Okabe and Ito's palette for colour-blind readers, without the yellow, which is faint on white.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("solid", (0, (4, 1.6)), (0, (1, 1.2)))
_MARKERS = "os^Dv<>pXP*h"

REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": (0, (4, 2))}
MOST_SERIES = 12
SMALL_POINTS = 8

STYLE: dict[str, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.4,
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": SMALL_POINTS for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.major.size": 3 for axis in "xy"},
    "figure.dpi": 144,
    "savefig.dpi": 300,
    "svg.fonttype": "none",
    "svg.hashsalt": "survpipe",
    "pdf.fonttype": 42,
}


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def line_style(position: int) -> dict[str, Any]:
    """Colours come round again with another dash."""
    return {"color": colour(position), "linestyle": _DASHES[position // len(COLOURS) % len(_DASHES)]}


def point_style(position: int, size: float = 3.5) -> dict[str, Any]:
    marker = _MARKERS[position % len(_MARKERS)]
    return {"color": colour(position), "marker": marker, "markersize": size, "markeredgewidth": 0}


def wrapped(label: str, width: int, lines: int = 3) -> str:
    """A label on a few lines. One that is too long loses its middle, since names often differ at the end."""
    text = " ".join(re.sub(r"[\x00-\x1f\x7f\ufffe\uffff]", " ", label).split())
    room = width * lines
    while len(pieces := textwrap.wrap(_shortened(text, room), width)) > lines:
        room -= 1
    return "\n".join(pieces)


def _shortened(text: str, room: int) -> str:
    return text if len(text) <= room else f"{text[: room // 2]}…{text[len(text) - (room - 1) // 2 :]}"


def text_points(text: str, bold: bool = False) -> float:
    """The width of the longest line of a small label."""
    font = FontProperties(size=SMALL_POINTS, weight="bold" if bold else "normal")
    widths = (text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.splitlines())
    return max(widths, default=0.0)


def shifted(ax: Axes, transform: Transform, right: float, up: float) -> Transform:
    """Distances in points, which hold when the Axes is resized."""
    return offset_copy(transform, ax.get_figure(root=True), right, up, units="points")


def is_narrow(ax: Axes) -> bool:
    return bool(ax.bbox.width / ax.figure.dpi < 3.5)


def label_axes(ax: Axes, x: str = "", y: str = "") -> None:
    for setter, text, pixels in ((ax.set_xlabel, x, ax.bbox.width), (ax.set_ylabel, y, ax.bbox.height)):
        setter(wrapped(text, max(int(15 * pixels / ax.figure.dpi), 12), lines=2), parse_math=False)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], below: float = 36, span: int = 1) -> None:
    """A key `below` points under the axes, where it hides no data. It may `span` several panels."""
    entries = [(handle, label) for handle, label in entries if label]
    if not entries:
        return
    room = int(16 * span * ax.bbox.width / ax.figure.dpi)
    labels = [wrapped(label, 72, lines=2) for _, label in entries]
    key = ax.legend(
        [handle for handle, _ in entries],
        labels,
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=shifted(ax, ax.transAxes, 0, -below),
        ncols=max(1, min(len(labels), room // (max(map(len, labels)) + 7))),
        frameon=False,
        fontsize=SMALL_POINTS,
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.6,
    )
    for text in key.get_texts():
        text.set_parse_math(False)


def number_ticks(axis: Axis) -> None:
    """Round numbers with separators, and no offset or power in the corner."""
    axis.set_major_locator(MaxNLocator(room_for_ticks(axis), steps=[1, 2, 5, 10], min_n_ticks=2))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(axis, value)))


def room_for_ticks(axis: Axis, most: int = 8) -> int:
    """Numbers across the page need room for their digits."""
    if axis is axis.axes.yaxis:
        return 6
    ends = axis.get_view_interval()
    digits = max(len(observed(value, 2)) for value in (*ends, (ends[1] - ends[0]) / 5))
    points = 72 * axis.axes.bbox.width / axis.axes.figure.dpi
    return int(np.clip(points / (0.64 * SMALL_POINTS * (digits + 2)), 2, most))


def _tick_text(axis: Axis, value: float) -> str:
    low, high = axis.get_view_interval()
    return observed(0 if abs(value) < 1e-9 * abs(high - low) else value, 10)


def percent_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5 if axis is axis.axes.yaxis else 6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{_tick_text(axis, 100 * value)}%"))


def log_ticks(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis whose limits are already set."""
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high) - np.log10(low)
    most = room_for_ticks(axis) + 1
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(max(most - 3, 2), steps=[1, 2, 5, 10]))
    else:
        steps = (1.0, 2.0, 5.0) if 3 * decades <= most else (1.0, 3.0) if 2 * decades <= most else (1.0,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=most + 1))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: observed(value, 6)))


def name_rows(
    ax: Axes, labels: Sequence[str], width: int = 30, heights: Sequence[float] | None = None
) -> None:
    """Label the rows 0, 1, ... from the top down, or the given `heights`."""
    if heights is None:
        heights = range(len(labels))
        ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    for height, label in zip(heights, told_apart(labels, width), strict=True):
        lines = label.splitlines()
        # Line by line, since SVG keeps the alignment of a single line only, if the reader's font differs.
        for position, line in enumerate(lines):
            rise = (SMALL_POINTS + 1) * ((len(lines) - 1) / 2 - position)
            place = shifted(ax, ax.get_yaxis_transform(), -5, rise)
            ax.text(
                0,
                height,
                line,
                transform=place,
                ha="right",
                va="center",
                fontsize=SMALL_POINTS,
                parse_math=False,
            )


def told_apart(labels: Sequence[str], width: int) -> list[str]:
    """Labels on two lines. Those that differ only in the middle that they would lose start nearer to it."""
    short = [wrapped(label, width, lines=2) for label in labels]
    for text in list(short):
        alike = [position for position, other in enumerate(short) if other == text]
        columns = zip(*(labels[position] for position in alike), strict=False)
        start = "".join(letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, columns))
        shared, differ = start.rfind(" "), len({labels[position] for position in alike}) > 1
        for position in alike if differ and shared > 0 else []:
            short[position] = wrapped(f"…{labels[position][shared:]}", width, lines=2)
    return short


def stretched_ticks(ax: Axes, places: FloatArray, values: FloatArray) -> None:
    """Label a horizontal axis of `places` with round `values`, which are a monotone function of them."""
    by_place, by_value = np.argsort(places), np.argsort(values)
    wanted = np.linspace(places.min(), places.max(), 4 if is_narrow(ax) else 7)
    wanted = (wanted[:-1] + wanted[1:]) / 2
    rough = np.interp(wanted, places[by_place], values[by_place])
    for digits in range(2, 12):
        rounded = np.array([float(f"{value:.{digits}g}") for value in rough])
        ticks = np.interp(rounded, values[by_value], places[by_value])
        if (
            np.abs(ticks - wanted).max() <= np.ptp(places) / 20
            and values.min() <= rounded.min() <= rounded.max() <= values.max()
        ):
            break
    labels = dict(zip(ticks, (observed(value, digits) for value in rounded), strict=True))
    ax.set_xticks(list(labels), list(labels.values()))
