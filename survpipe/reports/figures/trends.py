"""What a mixture predicts for each population against one covariate, over the rows themselves."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survpipe.reports.figures.assignment import HOLLOW, places
from survpipe.reports.figures.curves import MOST_BANDS, Curve, draw_curve
from survpipe.reports.figures.style import (
    INK,
    colour,
    label_axes,
    legend,
    line_style,
    log_ticks,
    number_ticks,
    percent_ticks,
    told_apart,
)

_DOT: dict[str, Any] = {"marker": "o", "markersize": 2.6, "markeredgewidth": 0, "linestyle": "none"}
_RING: dict[str, Any] = {**HOLLOW, "markersize": 3.4, "markeredgewidth": 0.7, "markerfacecolor": "none"}
_LANES = 0.7
_LEVELS_SIDE_BY_SIDE = 4


def draw_medians(
    ax: Axes,
    populations: Sequence[str],
    trend: pd.DataFrame,
    rows: pd.DataFrame,
    given: str,
    x_label: str,
    y_label: str,
    log: bool,
) -> None:
    """`rows` have a `label` if it is known, and else the `population` that `given` describes."""
    if log:
        ax.set_yscale("log")
    keys, heights = {}, places(rows)
    shape = np.select([np.isinf(rows["upper"]), np.isinf(rows["lower"])], ["^", "v"], "D")
    shape[rows["lower"] == rows["upper"]] = "o"
    meanings = {"^": "right-censored", "v": "left-censored", "D": "mid-interval", "o": "exact"}
    for lane, population in enumerate(populations):
        x = rows["value"].to_numpy() + _offset(trend, lane, len(populations), np.arange(len(rows)))
        for marker, known in product(meanings, (True, False)):
            own = rows["label" if known else "population"] == population
            own &= (shape == marker) & ((rows["label"] != "") == known) & ((heights > 0) | (not log))
            if own.any():
                style = {**(_DOT if known else _RING), "marker": marker}
                ax.plot(x[own], heights[own], color=colour(lane), alpha=0.6, **style)
                name = f"{'Known' if known else given}, {meanings[marker]}"
                keys[name] = Line2D([], [], color=INK, **style)
    entries = _draw_trends(ax, populations, trend)
    (log_ticks if log else number_ticks)(ax.yaxis)
    label_axes(ax, x_label, y_label)
    legend(ax, [*entries, *((handle, name) for name, handle in keys.items())])


def draw_shares(ax: Axes, populations: Sequence[str], trend: pd.DataFrame, x_label: str) -> None:
    entries = _draw_trends(ax, populations, trend)
    ax.set_ylim(-0.03, 1.03)
    percent_ticks(ax.yaxis)
    ax.grid(axis="y")
    label_axes(ax, x_label, "Proportion")
    legend(ax, entries)


def _draw_trends(ax: Axes, populations: Sequence[str], trend: pd.DataFrame) -> list[tuple[Line2D, str]]:
    """Lines with bands; or for the levels of a category, points with bars."""
    entries, levels = [], trend[trend["level"] != ""].drop_duplicates("value")
    for lane, population in enumerate(populations):
        own, style = trend[trend["population"] == population], line_style(lane)
        if levels.empty:
            curve = Curve.of(population, own, "estimate", "value", style=style)
            draw_curve(ax, curve, band=len(populations) <= MOST_BANDS)
        else:
            x = own["value"] + _offset(trend, lane, len(populations))
            ax.vlines(
                x,
                own["lower"].fillna(own["estimate"]),
                own["upper"].fillna(own["estimate"]),
                INK,
                linewidth=1.0,
                zorder=3,
            )
            ax.plot(x, own["estimate"], "s", color=colour(lane), markeredgecolor=INK, markersize=5, zorder=4)
        entries.append((Line2D([], [], **style), population))
    if levels.empty:
        number_ticks(ax.xaxis)
    else:
        turned = len(levels) > _LEVELS_SIDE_BY_SIDE
        names = told_apart(levels["level"].tolist(), 10)
        ax.set_xticks(levels["value"], names, rotation=90 * turned, parse_math=False)
        ax.set_xlim(levels["value"].min() - 0.55, levels["value"].max() + 0.55)
    return entries


def _offset(trend: pd.DataFrame, lane: int, lanes: int, scatter: np.ndarray | float = 0.0) -> Any:
    """Within a level the populations stand side by side, and their rows are spread out evenly."""
    if (trend["level"] == "").all():
        return 0.0
    spread = 0.8 * ((scatter * 0.618034 + 0.5) % 1 - 0.5)
    return _LANES * ((lane + 0.5 + spread) / lanes - 0.5)
