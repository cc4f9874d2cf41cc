"""How estimators did in a simulation study (Morris, White and Crowther 2019)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from survpipe.reports.figures.style import (
    FAINT,
    GREY,
    INK,
    MOST_SERIES,
    colour,
    label_axes,
    legend,
    line_style,
    log_ticks,
    name_rows,
    number_ticks,
    percent_ticks,
    point_style,
)
from survpipe.reports.figures.thinning import evenly_spaced
from survpipe.reports.numbers import whole

Z_95 = 1.96

_ZIP_INTERVALS = 200
_MOST_DOTS = 3000


def chance_margin(rows: pd.DataFrame) -> pd.Series:
    """The Monte Carlo standard error of the coverage of intervals that are exactly right."""
    return np.sqrt(rows["level"] * (1 - rows["level"]) / rows["intervals"])


def draw_coverage(ax: Axes, rows: pd.DataFrame, labels: Sequence[str]) -> None:
    """A dot per scenario, on the line of its `estimand`, which is one of `labels`."""
    rows = rows.assign(line=pd.Categorical(rows["estimand"], labels).codes, margin=Z_95 * chance_margin(rows))
    bands = rows.groupby(["line", "level"], as_index=False)["margin"].max()
    low, high = ((bands["level"] + sign * bands["margin"]).clip(0, 1) for sign in (-1, 1))
    ax.barh(bands["line"], high - low, 1, low, color=FAINT, linewidth=0)
    ax.vlines(bands["level"], bands["line"] - 0.5, bands["line"] + 0.5, color=GREY, linewidth=0.6)
    entries: list[tuple[Artist, str]] = [(Patch(color=FAINT), "Expected by chance")]
    scenarios = rows["scenario"].nunique()
    if scenarios > MOST_SERIES:
        shown = rows.iloc[evenly_spaced(len(rows), _MOST_DOTS)]
        ax.plot(shown["coverage"], shown["line"], linestyle="none", alpha=0.5, **point_style(0, 4))
    else:
        for position, (name, part) in enumerate(rows.groupby("scenario", sort=False)):
            shift = 0.55 * (position - (scenarios - 1) / 2) / scenarios
            (dots,) = ax.plot(
                part["coverage"], part["line"] + shift, linestyle="none", **point_style(position, 4)
            )
            entries.append((dots, str(name) if scenarios > 1 else ""))
    ax.use_sticky_edges = False
    name_rows(ax, labels, width=34)
    percent_ticks(ax.xaxis)
    label_axes(ax, "Coverage")
    legend(ax, entries)


def draw_against_size(
    ax: Axes, lines: Mapping[str, pd.DataFrame], order: Sequence[str], measure: str
) -> None:
    """`measure`, bias or coverage, with bars of 1.96 Monte Carlo errors. `order` fixes each line's colour."""
    ax.set_xscale("log")
    everything = pd.concat(lines.values())
    sizes = np.unique(everything["n"])
    spread = np.ptp(np.log(sizes))
    entries = []
    for position, label in enumerate(order):
        rows = lines.get(label, everything.head(0)).sort_values("n")
        value, margin = rows[measure], Z_95 * rows[f"{measure}_mcse"]
        # Side by side, since analyses often agree exactly.
        x = rows["n"] * np.exp(0.014 * spread * (position - (len(order) - 1) / 2))
        ax.vlines(x, value - margin, value + margin, color=colour(position), linewidth=0.8)
        (line,) = ax.plot(x, value, linewidth=1, **(line_style(position) | point_style(position)))
        entries.append((line, label if len(order) > 1 else ""))
    for target in everything["level"].dropna().unique() if measure == "coverage" else [0]:
        ax.axhline(target, color=GREY, linewidth=0.6)
    ax.margins(x=0.08)
    log_ticks(ax.xaxis)
    if np.diff(np.log(sizes)).min(initial=np.inf) >= spread / 3.5:
        ax.set_xticks(sizes, [whole(size) for size in sizes])
    (percent_ticks if measure == "coverage" else number_ticks)(ax.yaxis)
    label_axes(ax, "Sample size", measure.capitalize())
    legend(ax, entries)


def draw_power(
    ax: Axes, lines: Mapping[str, pd.DataFrame], order: Sequence[str], label: str, target: float | None
) -> None:
    """Against the column `x`. `order` fixes each line's colour."""
    entries = []
    for position, name in enumerate(order):
        if name in lines:
            rows = lines[name].sort_values("x")
            power, margin = rows["power"], Z_95 * rows["power_mcse"]
            ax.vlines(rows["x"], power - margin, power + margin, color=colour(position), linewidth=0.8)
            (line,) = ax.plot(rows["x"], power, linewidth=1, **(line_style(position) | point_style(position)))
            entries.append((line, name if len(order) > 1 else ""))
    if target:
        ax.axhline(target, color=GREY, linewidth=0.6, linestyle=(0, (4, 2)))
    ax.margins(x=0.06)
    ax.set_ylim(0, 1.02)
    number_ticks(ax.xaxis)
    percent_ticks(ax.yaxis)
    label_axes(ax, label, "Power")
    legend(ax, entries)


def draw_side_by_side(
    ax: Axes, lines: Mapping[str, pd.DataFrame], order: Sequence[str], places: Sequence[str], measure: str
) -> None:
    """A row for each value of the column `place`, with a point for each of the analyses in `order`."""
    entries = []
    for position, name in enumerate(order):
        if name in lines:
            rows = lines[name][lines[name]["place"].isin(places)]
            y = pd.Categorical(rows["place"], places).codes + 0.7 * (position - (len(order) - 1) / 2) / len(
                order
            )
            value, margin = rows[measure], Z_95 * rows[f"{measure}_mcse"]
            ax.hlines(y, value - margin, value + margin, color=colour(position), linewidth=0.8)
            entries.append((ax.plot(value, y, linestyle="none", **point_style(position, 4))[0], name))
    for target in pd.concat(lines.values())["level"].unique() if measure == "coverage" else [0]:
        ax.axvline(target, color=GREY, linewidth=0.6)
    name_rows(ax, places, width=18)
    (percent_ticks if measure == "coverage" else number_ticks)(ax.xaxis)
    legend(ax, entries, below=22)


def draw_zip(ax: Axes, rows: pd.DataFrame, level: float) -> None:
    """Intervals stacked by how far they are from the truth, so that those that miss open like a zip."""
    rows = rows.sort_values("centile").iloc[evenly_spaced(len(rows), _ZIP_INTERVALS)]
    truth = rows["truth"].iloc[0]
    ends = rows[["lower", "upper"]].to_numpy()
    low, high = np.quantile(np.append(ends[np.isfinite(ends)], truth), [0.02, 0.98])
    margin = 0.06 * (max(high, truth) - min(low, truth)) or 1.0
    view = (min(low, truth) - margin, max(high, truth) + margin)
    rows = rows.assign(
        lower=rows["lower"].fillna(view[0]).clip(*view), upper=rows["upper"].fillna(view[1]).clip(*view)
    )
    thickness = min(72 * ax.bbox.height / ax.figure.dpi / len(rows), 1.5)
    entries = []
    for label, part, ink in (
        ("Covers", rows[rows["covers"]], colour(5)),
        ("Misses", rows[~rows["covers"]], colour(1)),
    ):
        # One path, broken by NaN, is far smaller in SVG than a path for each interval.
        x = np.column_stack([part["lower"], part["upper"], np.full(len(part), np.nan)]).ravel()
        ax.plot(x, np.repeat(part["centile"] / 100, 3), color=ink, linewidth=thickness, solid_capstyle="butt")
        entries.append((Patch(color=ink), label))
    ax.axvline(truth, color=INK, linewidth=0.7)
    ax.axhline(level, color=GREY, linewidth=0.6, linestyle=(0, (4, 2)))
    ax.set(xlim=view, ylim=(0, 1.01))
    number_ticks(ax.xaxis)
    percent_ticks(ax.yaxis)
    label_axes(ax, y="Centile")
    legend(ax, entries, below=22)
