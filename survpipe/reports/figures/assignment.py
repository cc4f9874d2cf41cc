"""The rows of a mixture along the time axis, by the population that they are in or were given to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survpipe.core.arrays import FloatArray
from survpipe.reports.figures.style import (
    INK,
    REFERENCE_LINE,
    colour,
    label_axes,
    legend,
    name_rows,
    percent_ticks,
    point_style,
)
from survpipe.reports.figures.thinning import one_per_cell, scatter_sample
from survpipe.reports.figures.time_axis import time_ticks
from survpipe.reports.numbers import whole

MOST_BARRIERS = 30

_CELLS = 250
_FEW_REGIONS = 3
_KNOWN: dict[str, Any] = {"marker": "|", "markersize": 8, "markeredgewidth": 0.9, "linestyle": "none"}
_ASSIGNED = {
    "Assigned, right-censored": ">",
    "Assigned, left-censored": "<",
    "Assigned, middle of its interval": "D",
}
HOLLOW: dict[str, Any] = {
    "markerfacecolor": "white",
    "markersize": 4.5,
    "markeredgewidth": 0.9,
    "linestyle": "none",
}


def places(rows: pd.DataFrame) -> FloatArray:
    """Where to draw each row: at the finite end of its region, or at the middle."""
    lower, upper = rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)
    lower, upper = np.where(np.isfinite(lower), lower, upper), np.where(np.isfinite(upper), upper, lower)
    return np.where(np.isfinite(lower), lower / 2 + upper / 2, np.nan)


def draw_assignment(
    ax: Axes,
    populations: Sequence[str],
    labelled: pd.DataFrame | None,
    assignment: pd.DataFrame,
    barriers: FloatArray,
    x_label: str,
) -> None:
    entries: dict[str, Line2D] = {}
    for lane, population in enumerate(populations):
        if labelled is not None:
            _mark(
                ax, places(labelled[labelled["population"] == population]), lane + 0.18, colour(lane), _KNOWN
            )
            entries["Population known"] = Line2D([], [], color=INK, **_KNOWN)
        rows = assignment[assignment["population"] == population]
        shape = np.select([np.isinf(rows["upper"]), np.isinf(rows["lower"])], [0, 1], 2)
        for position, (name, marker) in enumerate(_ASSIGNED.items()):
            if (chosen := shape == position).any():
                _mark(ax, places(rows[chosen]), lane - 0.15, colour(lane), {**HOLLOW, "marker": marker})
                entries[name] = Line2D([], [], color=INK, marker=marker, **HOLLOW)
        if assignment.head(1000).groupby(["lower", "upper"]).ngroups <= _FEW_REGIONS:
            # Rows that share a region lie on one another.
            for place, count in rows["count"].groupby(places(rows)).sum().head(_FEW_REGIONS).items():
                ax.annotate(
                    f"×{whole(count)}",
                    (place, lane - 0.15),
                    (6, 0),
                    textcoords="offset points",
                    va="center",
                    fontsize=8,
                )
    if len(barriers) <= MOST_BARRIERS:
        for time in barriers:
            entries["Barrier"] = ax.axvline(time, **REFERENCE_LINE)
    name_rows(ax, populations, width=18)
    time_ticks(ax)
    label_axes(ax, x_label)
    legend(ax, [(handle, name) for name, handle in entries.items()])


def _mark(ax: Axes, x: FloatArray, height: float, ink: str, style: dict[str, Any]) -> None:
    x = np.unique(x[np.isfinite(x)])
    x = x[one_per_cell(x, _CELLS)]
    ax.plot(x, np.full(len(x), height), color=ink, **style)


def draw_membership(ax: Axes, populations: Sequence[str], membership: pd.DataFrame, x_label: str) -> None:
    entries = []
    for position, population in enumerate(populations):
        rows = membership[membership["population"] == population]
        x, y = places(rows), rows["probability"].to_numpy()
        shown = scatter_sample(x, y, 300)
        entries.append(
            (ax.plot(x[shown], y[shown], linestyle="none", **point_style(position, 4))[0], population)
        )
    ax.set_ylim(-0.03, 1.03)
    time_ticks(ax)
    percent_ticks(ax.yaxis)
    ax.grid(axis="y")
    label_axes(ax, x_label, "Probability of the population")
    legend(ax, entries)
