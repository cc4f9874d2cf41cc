"""One line per row of the data, from its entry to what was last seen of it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.observations.data import EXACT, INTERVAL, LEFT, REGION, RIGHT, Observations
from survpipe.reports.figures.style import (
    GREY,
    INK,
    MOST_SERIES,
    colour,
    label_axes,
    legend,
    name_rows,
)
from survpipe.reports.figures.thinning import evenly_spaced
from survpipe.reports.figures.time_axis import time_ticks
from survpipe.reports.vocabulary import worded

MOST_LANES = 72

_EVENT: dict[str, Any] = {"marker": "o", "markersize": 3.2, "markeredgewidth": 0, "linestyle": "none"}
_CENSORED: dict[str, Any] = {
    "marker": ">",
    "markersize": 3.2,
    "markeredgewidth": 0.7,
    "markerfacecolor": "white",
    "linestyle": "none",
}
_SPAN: dict[str, Any] = {"linewidth": 2.6, "alpha": 0.5}


def choose_lanes(data: Observations) -> list[tuple[str, IntArray]]:
    """For each group, its rows from the longest time to the shortest, evenly thinned to fit the figure."""
    role = next((role for role in ("group", "population") if data.has(role)), None)
    codes, names = data.labels(role) if role else (np.zeros(len(data), np.int64), [""])
    last = _last_seen(data)
    lanes = []
    for code, name in [*enumerate(names[:MOST_SERIES]), (-1, "unknown")]:
        rows = np.flatnonzero(codes == code)
        if len(rows):
            share = len(rows) if len(data) <= MOST_LANES else max(MOST_LANES * len(rows) // len(data), 5)
            lanes.append(
                (name, rows[np.argsort(-last[rows], kind="stable")][evenly_spaced(len(rows), share)])
            )
    return lanes


def draw_swimmer(ax: Axes, data: Observations, lanes: list[tuple[str, IntArray]], x_label: str) -> None:
    shown = np.concatenate([rows for _, rows in lanes])
    ends = np.concatenate([data.lower[shown], data.upper[shown], [0.0]])
    if data.entry is not None:
        ends = np.concatenate([ends, data.entry[shown]])
    origin, last = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    top, middles = 0.0, []
    for position, (_, rows) in enumerate(lanes):
        # A small group still gets room for its name.
        room = max(len(rows), len(shown) / 14) if len(lanes) > 1 else len(rows)
        heights = top + (room - len(rows)) / 2 + np.arange(len(rows), dtype=np.float64)
        _draw_lanes(ax, data.take(rows), heights, (origin, last), colour(position))
        middles.append(heights.mean())
        top += room + 1.5
    ax.set_ylim(top - 1, -1.5)
    name_rows(ax, [name for name, _ in lanes], 22, middles)
    ax.margins(x=0.015)
    time_ticks(ax)
    label_axes(ax, x_label)
    kinds = data.kind[shown]
    keys = [
        (worded("Event"), _EVENT, (EXACT,)),
        ("Right-censored", _CENSORED, (RIGHT,)),
        (worded("Event somewhere in this span"), _SPAN, (LEFT, INTERVAL, REGION)),
    ]
    legend(
        ax,
        [
            (Line2D([], [], color=INK, **style), name)
            for name, style, codes in keys
            if np.isin(kinds, codes).any()
        ],
    )


def _draw_lanes(
    ax: Axes, data: Observations, heights: FloatArray, view: tuple[float, float], ink: str
) -> None:
    start = np.full(len(data), view[0]) if data.entry is None else np.maximum(data.entry, view[0])
    ax.hlines(heights, start, np.maximum(data.lower, start), color=GREY, linewidth=0.5, alpha=0.6)
    for kind, style in ((EXACT, _EVENT), (RIGHT, _CENSORED)):
        ax.plot(data.lower[data.kind == kind], heights[data.kind == kind], color=ink, **style)
    spans = [
        (heights[row], max(lower, start[row]), min(upper, view[1]))
        for row in np.flatnonzero((data.kind != EXACT) & (data.kind != RIGHT))
        for lower, upper in (
            data.regions[data.frame["region"].iloc[row]]
            if data.kind[row] == REGION
            else [(data.lower[row], data.upper[row])]
        )
    ]
    if spans:
        levels, starts, ends = np.transpose(spans)
        ax.hlines(levels, starts, ends, color=ink, **_SPAN)


def _last_seen(data: Observations) -> FloatArray:
    return np.where(np.isfinite(data.upper), data.upper, data.lower)
