"""The section of `multistate`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, column, limits, records, tabulate
from survpipe.reports.figures.curves import draw_curves
from survpipe.reports.figures.style import MOST_SERIES, label_axes, legend, line_style, percent_ticks
from survpipe.reports.figures.thinning import one_per_cell
from survpipe.reports.figures.time_axis import time_ticks
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    curves_by,
    group_name,
    left_off,
    split,
    weight_clause,
)
from survpipe.reports.sections.competing.shared import HazardModels
from survpipe.reports.sections.regression.effects import formula_text
from survpipe.reports.wording import (
    at_time,
    capitalised,
    ci,
    group_header,
    in_words,
    level_of,
    limit_scale,
    rate_label,
    role_label,
    stated,
    stratified_by,
    time_label,
    with_unit,
)

_MOST_PANELS = 6


def section(result: Result) -> Section:
    models = HazardModels(
        result, "transition", lambda move: "the move from “{}” to “{}”".format(*move.split(" → ", 1))
    )
    group: dict[str, str | Cell] = {group_header(result): "group"}
    tables = [
        tabulate(
            "Transitions that were seen.",
            result.tables["transitions"],
            {**group, "From": "from", "To": "to"},
            {
                "Count": column("count", numbers.whole),
                with_unit("Time at risk", result.unit): column("time_at_risk", numbers.number),
                rate_label("Rate", result.unit): column("rate", numbers.number),
            },
            source="transitions",
        ),
        tabulate(
            "Probability of being in each state at chosen times.",
            result.tables.get("landmarks"),
            {**group, "State": "state", time_label(result.unit): column("time", numbers.observed)},
            {f"Probability ({ci(result)})": limits("probability", numbers.percent_interval)},
            source="landmarks",
        ),
        tabulate(
            f"{with_unit('Mean time in each state', result.unit)}, {_span(result)}.",
            result.tables["time_in_state"],
            {**group, "State": "state"},
            {f"Mean time ({ci(result)})": limits("mean_time", numbers.interval)},
            source="time_in_state",
        ),
    ]
    return Section(
        "Multi-state model",
        [*_findings(result), *_late_start(result), *models.findings()],
        [*_charts(result), *tables, *models.results()],
        list(models.diagnostics()),
        _methods(result) + models.knots(),
    )


def _findings(result: Result) -> list[str]:
    if len(result.tables["groups"]) > 2 or len(result.summary["states"]) > MOST_NAMED + 1:
        return []
    if (landmarks := result.tables.get("landmarks")) is not None and landmarks["probability"].notna().any():
        time = landmarks.dropna(subset="probability")["time"].max()
        table, value, unit = landmarks[landmarks["time"] == time].drop_duplicates(), "probability", "%"
        opening = f"At {at_time(time, result.unit)}, the probability of each state"
    else:
        table, value, unit = result.tables["time_in_state"], "mean_time", result.unit or ""
        opening = f"{capitalised(_span(result))}, the mean time in each state"
    findings = []
    for group, rows in split(table.dropna(subset=value)).items():
        parts = [
            f"{stated(result, row[value], row['lower'], row['upper'], unit)} for “{row['state']}”"
            for row in records(rows)
        ]
        findings.append(
            f"{opening}{f' for {group_name(result, group)}' if group else ''} was {in_words(parts)}."
        )
    return findings


def _span(result: Result) -> str:
    """Of the mean times."""
    origin, horizon = result.summary["origin"], at_time(result.summary["horizon"], result.unit)
    return f"from {at_time(origin, result.unit)} to {horizon}" if origin else f"up to {horizon}"


def _late_start(result: Result) -> list[str]:
    first, origin = result.summary["first_entry"], result.summary["origin"]
    if first == origin:
        return []
    who = "In some group nobody" if "group" in result.tables["curve"] else "Nobody"
    return [
        f"{who} was observed before {at_time(first, result.unit)}, so the estimates assume no move until "
        "then."
    ]


def _charts(result: Result) -> list[Chart]:
    """The states share the curves' figure, unless there are groups to compare."""
    curve, grouped = result.tables["curve"], "group" in result.tables["curve"]
    stacks = {
        group_name(result, group): partial(_draw_stack, result=result, curve=rows)
        for group, rows in split(curve, most=_MOST_PANELS).items()
    }
    stacked = Chart(
        "states", f"The share in each state over time.{left_off(curve, most=_MOST_PANELS)}", stacks
    )
    by, parts = ("group", split(curve, "state", _MOST_PANELS)) if grouped else ("state", {"": curve})
    panels = {
        state: partial(
            draw_curves,
            curves=curves_by(result, rows, "probability", by, stepped=True),
            x_label=time_label(result.unit),
            y_label="Probability",
            scale="share",
        )
        for state, rows in parts.items()
    }
    caption = f"Probability of being in each state{band_caption(result, curve[by].nunique())}."
    caption += left_off(curve) + left_off(curve, "state", "states", _MOST_PANELS if grouped else MOST_SERIES)
    return [stacked, Chart("probabilities", caption, panels)]


def _draw_stack(ax: Axes, result: Result, curve: pd.DataFrame) -> None:
    states = result.summary["states"]
    times, shares = (curve[name].to_numpy().reshape(len(states), -1) for name in ("time", "probability"))
    shown = one_per_cell(times[0])
    colours = [line_style(position)["color"] for position in range(len(states))]
    layers = ax.stackplot(
        times[0, shown],
        shares[:, shown],
        colors=colours,
        step="post",
        alpha=0.7,
        linewidth=0.4,
        edgecolor="white",
    )
    ax.margins(0)
    time_ticks(ax)
    percent_ticks(ax.yaxis)
    label_axes(ax, time_label(result.unit), "Share")
    legend(ax, list(zip(layers, states, strict=True)), 36)


def _methods(result: Result) -> str:
    scale = limit_scale(result)
    clusters = f" over clusters of {role_label(result, 'cluster')}" if "cluster" in result.roles else ""
    text = (
        "The probability of each state is the estimate of Aalen and Johansen (1978), and the mean time "
        "in a state "
        f"is the area under its curve. Pointwise {level_of(result)} limits of probabilities are on the "
        f"{scale} scale, and all "
        f"errors are from the infinitesimal jackknife{clusters}.{weight_clause(result)}"
    )
    if result.options.get("start_time") is not None:
        text += (
            " The curves start from the states of those observed at "
            f"{at_time(result.summary['origin'], result.unit)}."
        )
    if "coefficients" in result.tables:
        strata = stratified_by(result)
        errors = "model-based" if result.summary["errors"] == "model" else "robust"
        text += (
            f" Each transition has a Cox model with the formula {formula_text(result)}{strata}, on time "
            "since the "
            f"origin, with {capitalised(result.summary['ties'])}’s method for ties and {errors} errors."
        )
    return text
