"""Life against stress, on the axes that make the life-stress law a straight line."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from survpipe.reports.figures.style import (
    GREY,
    INK,
    MOST_SERIES,
    REFERENCE_LINE,
    SMALL_POINTS,
    colour,
    is_narrow,
    label_axes,
    legend,
    log_ticks,
)
from survpipe.reports.figures.thinning import scatter_sample
from survpipe.reports.numbers import level_text, observed

_POINTS = 400


def draw_life_stress(
    ax: Axes,
    lines: pd.DataFrame,
    lifetimes: pd.DataFrame | None,
    use: float,
    view: tuple[float, float],
    x_label: str,
    y_label: str,
) -> None:
    """`lines` is part of a `life_stress` table, and `lifetimes` has the columns value, time and event."""
    ax.set_yscale("log")
    scale = lines.drop_duplicates("value").sort_values("value")
    values, places = scale["value"].to_numpy(), scale["axis"].to_numpy()
    entries = []
    for position, (probability, rows) in enumerate(list(lines.groupby("probability"))[:MOST_SERIES]):
        ax.plot(rows["axis"], rows["time"], color=colour(position), linestyle=(0, (4, 2)), linewidth=1)
        (line,) = ax.plot(rows["axis"], rows["time"].mask(rows["extrapolated"]), color=colour(position))
        entries.append((line, f"{level_text(probability)} failed"))
        if position == 0:
            lower, upper = (
                rows[name].where(np.isfinite(rows[name]) & (rows[name] > 0), rows["time"])
                for name in ("lower", "upper")
            )
            ax.fill_between(rows["axis"], lower, upper, color=colour(0), alpha=0.13, linewidth=0)
    if lifetimes is not None:
        x, y = (
            np.interp(lifetimes["value"], values, places),
            lifetimes["time"].where(lifetimes["time"] > 0).to_numpy(),
        )
        shown, event = scatter_sample(x, y, _POINTS), lifetimes["event"].to_numpy(bool)
        for kept, face in ((shown[event[shown]], INK), (shown[~event[shown]], "white")):
            ax.plot(
                x[kept], y[kept], "o", color=INK, markerfacecolor=face, markersize=3.2, markeredgewidth=0.6
            )
    in_use = np.interp(use, values, places)
    ax.axvline(in_use, **REFERENCE_LINE)
    ax.text(in_use, 0.03, " use", transform=ax.get_xaxis_transform(), color=GREY, fontsize=SMALL_POINTS)
    ticks = np.asarray(
        MaxNLocator(3 if is_narrow(ax) else 6, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1])
    )
    ticks = ticks[(ticks >= values[0]) & (ticks <= values[-1])]
    ax.set_xticks(np.interp(ticks, values, places), [observed(tick) for tick in ticks])
    # Stress rises to the right, although the Arrhenius axis is 1 / T.
    ax.xaxis.set_inverted(places[0] > places[-1])
    ax.set_ylim(*view)
    log_ticks(ax.yaxis)
    ax.grid(axis="y")
    label_axes(ax, x_label, y_label)
    legend(ax, entries)
