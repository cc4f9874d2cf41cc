"""How firmly the data hold LVPLA's assignment."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from survpipe.reports.figures.style import (
    REFERENCE_LINE,
    colour,
    label_axes,
    legend,
    number_ticks,
    point_style,
    told_apart,
)
from survpipe.reports.figures.thinning import scatter_sample
from survpipe.reports.figures.time_axis import time_ticks

_MOST_POINTS = 300
_LEVELS_SIDE_BY_SIDE = 4
_LANES = 0.5


def draw_barrier_likelihood(ax: Axes, places: pd.DataFrame, x: str, x_label: str) -> None:
    ax.axvline(places.loc[places["likelihood_ratio"].idxmax(), x], **REFERENCE_LINE)
    ax.plot(places[x], places["likelihood_ratio"], "o-", color=colour(0), markersize=3)
    ax.set_ylim(bottom=-0.03)
    time_ticks(ax) if x == "time" else number_ticks(ax.xaxis)
    number_ticks(ax.yaxis)
    label_axes(ax, x_label, "Likelihood ratio")


def draw_leads(
    ax: Axes, populations: Sequence[str], rows: pd.DataFrame, levels: pd.DataFrame, x_label: str
) -> None:
    """Each row's `lead` against its `value`. `levels` name the values of a category, and are else empty."""
    entries = []
    for lane, population in enumerate(populations):
        x, y = rows.loc[rows["population"] == population, ["value", "lead"]].to_numpy(float).T
        shown = scatter_sample(x, y, _MOST_POINTS)
        aside = 0.0 if levels.empty else _LANES * ((lane + 0.5) / len(populations) - 0.5)
        points = ax.plot(x[shown] + aside, y[shown], linestyle="none", alpha=0.7, **point_style(lane, 3))
        entries.append((points[0], population))
    ax.axhline(0, **REFERENCE_LINE)
    if levels.empty:
        number_ticks(ax.xaxis)
    else:
        names, turned = told_apart(levels["level"].tolist(), 10), len(levels) > _LEVELS_SIDE_BY_SIDE
        ax.set_xticks(levels["value"], names, rotation=90 * turned, parse_math=False)
        ax.set_xlim(levels["value"].min() - 0.55, levels["value"].max() + 0.55)
    number_ticks(ax.yaxis)
    label_axes(ax, x_label, "Lead")
    legend(ax, entries)
