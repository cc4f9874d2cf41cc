"""The power curve of a study whose grid has a numeric axis."""

from functools import partial

import pandas as pd

from survpipe.core.result import Result
from survpipe.reports.blocks import Chart
from survpipe.reports.figures.performance import draw_power
from survpipe.reports.figures.style import MOST_SERIES
from survpipe.reports.sections.common import left_off, split
from survpipe.reports.sections.studies.cases import axis_name, tested
from survpipe.reports.sections.studies.charts import joined, sets_the_size, settings_of
from survpipe.reports.wording import capitalised


def power_chart(result: Result) -> Chart | None:
    """Against the size or a numeric axis, whichever has the most values. The others make panels."""
    scenarios, axes = result.tables["scenarios"], result.summary["axes"]
    numeric = [
        axis for axis in axes if pd.api.types.is_any_real_numeric_dtype(scenarios[axis]) and axis != "seed"
    ]
    x = max(["n", *numeric], key=lambda axis: scenarios[axis].nunique())
    others = [axis for axis in axes if axis != x and not (x == "n" and sets_the_size(scenarios, axis))]
    places = pd.DataFrame(
        {"scenario": scenarios["scenario"], "x": scenarios[x], "setting": settings_of(scenarios, others)}
    )
    rows = tested(result.tables["performance"]).merge(places)
    if rows["x"].nunique() < 2:
        return None
    one_each = not rows.duplicated(["scenario", "analysis"]).any()
    rows = rows.assign(
        line=rows["analysis"] if one_each else joined(rows, ["analysis", "population", "term"])
    )
    sizes = result.tables.get("sizes")
    draw = partial(
        draw_power,
        order=rows["line"].unique()[:MOST_SERIES].tolist(),
        label="Sample size" if x == "n" else capitalised(axis_name(x).removeprefix("the ")),
        target=None if sizes is None else sizes["target_power"].iloc[0],
    )
    panels = {
        title: partial(draw, lines=split(part, "line")) for title, part in split(rows, "setting").items()
    }
    caption = "Power, with bars of 1.96 Monte Carlo errors." + (
        "" if sizes is None else " The dashed line is the target."
    )
    return Chart(
        "power", caption + left_off(rows, "setting", "settings") + left_off(rows, "line", "tests"), panels
    )
