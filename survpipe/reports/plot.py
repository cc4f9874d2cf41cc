"""The report's figures, for use from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survpipe.core.errors import InputError, counted, did_you_mean, listing
from survpipe.core.result import Result
from survpipe.core.validation import validate
from survpipe.observations.data import Observations
from survpipe.reports.blocks import Chart
from survpipe.reports.conventions import Conventions, following
from survpipe.reports.figures.canvas import draw_chart, draw_panel, house_style
from survpipe.reports.sections import section_for
from survpipe.reports.sections.account import account_section
from survpipe.reports.settings import Presentation

_GAP_PIXELS = 4
_MOST_GIVEN_UP = 0.75


def plot(
    result: Result | Observations,
    kind: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    *,
    panel: str | None = None,
    labels: Mapping[str, str] | None = None,
    report: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw a figure of a result, or the swimmer plot of loaded data, and return its Figure.

    `kind` names the figure, as its file beside a report is named; the default is the method's first.
    Without `ax` the figure is new, in the report's style, and unknown to pyplot. With `ax` it is drawn
    there in your own style. A figure of several panels takes as many Axes, or `panel` picks one by its title.
    `labels` names columns, as `data.column_labels` does. `report` takes `words`, `ticks` and `p_digits`.
    """
    if not isinstance(result, Result | Observations):
        raise InputError(
            f"plot takes a result, or what survpipe.load returns, not a {type(result).__name__}."
        )
    own = result.column_labels if isinstance(result, Observations) else {}
    settings = validate(Presentation, report or {}, "report")
    with following(Conventions(settings, {**own, **(labels or {})}, result.unit)):
        return _draw(_choose_chart(result, kind), ax, panel)


def _draw(chart: Chart, ax: Axes | Sequence[Axes] | None, panel: str | None) -> Figure:
    if panel is not None:
        if panel not in chart.panels:
            advice = did_you_mean(panel, filter(None, chart.panels)) or "Leave `panel` out."
            raise InputError(f"The figure {chart.name!r} has no panel {panel!r}. {advice}")
        chart = replace(chart, panels={panel: chart.panels[panel]})
    if ax is None:
        with house_style():
            return draw_chart(chart)
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(own, Axes) for own in axes):
        raise InputError(f"`ax` takes one matplotlib Axes or several, not a {type(ax).__name__}.")
    if len(axes) < len(chart.panels):
        raise InputError(
            f"The figure {chart.name!r} has {counted(len(chart.panels), 'panel')}: "
            f"{listing(list(chart.panels))}. Pass as many Axes, or choose one with `panel`."
        )
    for own, (title, draw) in zip(axes, chart.panels.items(), strict=False):
        draw_panel(own, title, draw)
    figure: Figure = axes[0].get_figure(root=True)
    _make_room(figure, axes)
    return figure


def _make_room(figure: Figure, axes: Sequence[Axes]) -> None:
    """`pyplot.subplots` has no layout engine, so keys, at-risk tables and row labels would fall off it."""
    if figure.get_layout_engine() is not None:
        return
    for ax in axes:
        frame, whole = ax.bbox, ax.get_tightbbox()
        assert whole is not None
        others = (other.get_tightbbox() for other in figure.axes if other.bbox.y1 <= frame.y0)
        floor = max((box.y1 for box in others if box and box.overlaps(whole)), default=0)
        excess = np.array([-whole.x0, floor - whole.y0, whole.x1 - figure.bbox.x1])
        left, below, right = np.where(excess > 0, excess + _GAP_PIXELS, 0) / np.take(frame.size, [0, 1, 0])
        if excess.max() > 0 and max(left + right, below) < _MOST_GIVEN_UP:
            x, y, width, height = ax.get_position().bounds
            ax.set_position(
                (x + left * width, y + below * height, (1 - left - right) * width, (1 - below) * height)
            )


def _choose_chart(result: Result | Observations, kind: str | None) -> Chart:
    if isinstance(result, Observations):
        owner, section = "The data", account_section(result)
    else:
        owner, section = f"This {result.method} result", section_for(result.method, result)
    charts = {chart.name: chart for chart in section.charts}
    if not charts:
        raise InputError(f"{owner} has no figure. Its numbers are in .summary and .tables.")
    if kind is not None and kind not in charts:
        raise InputError(f"{owner} has no figure {kind!r}. Choose from: {listing(list(charts), limit=30)}.")
    return charts[kind or next(iter(charts))]
