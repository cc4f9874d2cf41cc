"""The figure that Kaplan-Meier, Nelson-Aalen and Aalen-Johansen share: steps over an at-risk table."""

from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports.figures.at_risk import RiskRow, draw_at_risk
from survpipe.reports.figures.curves import Curve, Scale, draw_curves
from survpipe.reports.sections.common import curves_by, split
from survpipe.reports.wording import time_label


def step_curves(
    result: Result, frame: pd.DataFrame, value: str, initial: float, by: str = "group"
) -> list[Curve]:
    curves = curves_by(result, frame, value, by, stepped=True)
    if "censored" in frame:
        censored = [rows["censored"].to_numpy() > 0 for rows in split(frame, by).values()]
        curves = [
            replace(c, marks=(c.x[marked], c.y[marked])) for c, marked in zip(curves, censored, strict=True)
        ]
    origin = _first_drawn(result)
    return curves if origin is None else [curve.starting_at(origin, initial) for curve in curves]


def _first_drawn(result: Result) -> float | None:
    """The origin, or with late entry the last tick before it, since until then nothing is observed."""
    origin: float | None = result.summary.get("origin")
    entries, at_risk = result.tables.get("entries"), result.tables.get("at_risk")
    if origin is None or entries is None or at_risk is None:
        return origin
    return max([origin, *at_risk["time"][at_risk["time"] <= entries["time"].min()]])


def at_risk_rows(result: Result) -> pd.DataFrame | None:
    at_risk, first = result.tables.get("at_risk"), _first_drawn(result)
    return at_risk if at_risk is None or first is None else at_risk[at_risk["time"] >= first]


def draw_steps(ax: Axes, result: Result, frame: pd.DataFrame, value: str, y_label: str, scale: Scale) -> None:
    """One curve for each group."""
    curves = step_curves(result, frame, value, initial=float(scale == "survival"))
    at_risk = split(at_risk_rows(result))
    draw_curves(ax, curves, time_label(result.unit), y_label, scale, key_below=None if at_risk else 36)
    if at_risk:
        counts = [rows["at_risk"].to_numpy() for rows in at_risk.values()]
        rows = [RiskRow(curve.label, curve.style, row) for curve, row in zip(curves, counts, strict=True)]
        draw_at_risk(ax, next(iter(at_risk.values()))["time"].to_numpy(float), rows)
