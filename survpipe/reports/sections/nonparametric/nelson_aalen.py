"""The section of `nelson_aalen`."""

from functools import partial

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Section, column, limits, tabulate
from survpipe.reports.sections.common import (
    band_caption,
    cause_clause,
    left_off,
    risk_set_clauses,
    robust_to,
    split,
    weight_clause,
)
from survpipe.reports.sections.nonparametric.kaplan_meier import landmark_table
from survpipe.reports.sections.nonparametric.step_curves import draw_steps
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import ci, group_header, level_of, time_label


def section(result: Result) -> Section:
    curve = result.tables["curve"]
    values = {
        f"Cumulative hazard ({ci(result)})": limits("cumulative_hazard", numbers.interval),
        worded(f"Survival, exp(−H) ({ci(result)})"): limits(
            "survival", numbers.percent_interval, "survival_"
        ),
    }
    draw = partial(
        draw_steps,
        result=result,
        frame=curve,
        value="cumulative_hazard",
        y_label="Cumulative hazard",
        scale="positive",
    )
    caption = (
        f"Cumulative hazard{band_caption(result, len(split(result.tables['at_risk'])))}. Its slope is the "
        f"hazard, so a constant hazard gives a straight line.{left_off(curve)}"
    )
    last = tabulate(
        "Estimates at the last time observed.",
        curve.groupby("group", sort=False).tail(1) if "group" in curve else curve.tail(1),
        {group_header(result): "group"},
        {time_label(result.unit): column("time", numbers.observed), **values},
        source="curve",
    )
    variance = "Aalen’s variance"
    if result.summary["variance"] == "robust":
        variance = f"a robust variance that allows for {robust_to(result)}"
    scale = "H" if result.summary["conf_type"] == "plain" else "log H"
    return Section(
        "Nelson–Aalen estimate",
        results=[Chart("cumulative_hazard", caption, {"": draw}), landmark_table(result, values) or last],
        methods=(
            "The cumulative hazard H rises at each time by the number of events over the number at risk "
            f"(Nelson 1972; Aalen 1978). Pointwise {level_of(result)} limits are symmetric in {scale}, from "
            f"{variance}.{risk_set_clauses(result)}{weight_clause(result)}{cause_clause(result)}"
        ),
    )
