"""The figures of a regression's residuals."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports.blocks import Chart
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.scatter import draw_scatter
from survpipe.reports.figures.style import REFERENCE_LINE
from survpipe.reports.sections.common import (
    left_off,
    split,
    thinned,
)
from survpipe.reports.sections.regression.effects import term_heading
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    with_unit,
)

_DEVIANCE_CAPTION = (
    "Deviance residuals, with a smooth. A high point is an event much earlier than the model expects."
)


def residual_charts(result: Result) -> list[Chart | None]:
    return [_cox_snell_chart(result), _deviance_chart(result), _martingale_chart(result)]


def _cox_snell_chart(result: Result) -> Chart | None:
    cox_snell = result.tables.get("cox_snell")
    if cox_snell is None or not np.isfinite(cox_snell["cumulative_hazard"]).any():
        return None
    caption = (
        "The cumulative hazard of the Cox–Snell residuals, which follows the diagonal if the model fits."
    )
    return Chart("cox_snell", caption, {"": partial(_draw_cox_snell, frame=cox_snell)}, 2.6, 3.6)


def _draw_cox_snell(ax: Axes, frame: pd.DataFrame) -> None:
    steps = Curve.of(
        "",
        frame[np.isfinite(frame["residual"] + frame["cumulative_hazard"])],
        "cumulative_hazard",
        "residual",
        stepped=True,
    )
    ends = np.array([0, steps.x.max(initial=0)])
    curves = [Curve("", ends, ends, style=REFERENCE_LINE), steps.starting_at(0, 0)]
    draw_curves(ax, curves, "Cox–Snell residual", "Cumulative hazard", "positive", against_time=False)


def _deviance_chart(result: Result) -> Chart | None:
    """Against the fitted median, or else the linear predictor. A fit with periods has neither."""
    if (residuals := result.tables.get("residuals")) is None or "periods" in result.tables:
        return None
    draw = partial(draw_scatter, y=residuals["deviance"].to_numpy(), y_label="Deviance residual")
    if "fitted" in residuals:
        x = residuals["fitted"].to_numpy()
        if not np.isfinite(residuals["deviance"] + x).any():
            return None
        draw = partial(
            draw,
            x_label=with_unit("Fitted median", result.unit),
            event=residuals["event"].to_numpy(bool),
            weight=residuals["count"].to_numpy(float),
            log_x=bool(np.nanmin(x) > 0 and np.nanmax(x) > 10 * np.nanmin(x)),
        )
    else:
        x, draw = residuals["linear_predictor"].to_numpy(), partial(draw, x_label="Linear predictor")
        if len(np.unique(x[:1000].round(12))) < 5:
            return None
    return Chart(
        "residuals", worded(_DEVIANCE_CAPTION) + thinned(len(x)), {"": partial(draw, x=x)}, height=2.4
    )


def _martingale_chart(result: Result) -> Chart | None:
    martingale = result.tables.get("martingale")
    terms = split(martingale, "term")
    panels = {
        term_heading(term): partial(
            draw_scatter,
            x=rows["value"].to_numpy(),
            y=rows["residual"].to_numpy(),
            x_label="",
            y_label="Martingale residual",
        )
        for term, rows in terms.items()
    }
    if not panels:
        return None
    caption = (
        "Martingale residuals against each continuous covariate. A bend in the smooth suggests that its "
        "effect is not "
        f"linear.{left_off(martingale, 'term', 'terms')}{thinned(*map(len, terms.values()))}"
    )
    return Chart("martingale", caption, panels, height=2.4 if len(panels) == 1 else None)
