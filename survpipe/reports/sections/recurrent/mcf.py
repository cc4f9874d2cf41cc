"""The section of `mcf`."""

from functools import partial

from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Section, Table, column, limits, records, tabulate
from survpipe.reports.figures.curves import draw_curves
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    curves_by,
    group_name,
    left_off,
    per_group,
    split,
)
from survpipe.reports.sections.nonparametric.step_curves import draw_steps
from survpipe.reports.vocabulary import label_of, worded
from survpipe.reports.wording import (
    at_time,
    capitalised,
    cause_name,
    chi_square,
    ci,
    cluster_label,
    evidence_at,
    group_header,
    level_of,
    role_label,
    stated,
    time_label,
)


def section(result: Result) -> Section:
    time, measure = {time_label(result.unit): column("time", numbers.observed)}, capitalised(_measure(result))
    mean = {f"Mean ({ci(result)})": limits("mean", numbers.interval)}
    group = {group_header(result): "group"}
    landmarks = tabulate(
        f"{measure} by chosen times.",
        result.tables.get("landmarks"),
        {**group, **time},
        {"Observed": column("at_risk", numbers.whole), **mean},
        source="landmarks",
    )
    totals = tabulate(
        f"{measure} by the last time observed, when few may remain.",
        result.tables["groups"],
        group,
        {"n": column("n", numbers.whole), worded("Events"): column("events", numbers.whole), **time, **mean},
        source="groups",
    )
    return Section(
        "Mean cumulative function",
        _findings(result),
        [_chart(result), landmarks, totals, _difference_chart(result), _difference_table(result)],
        methods=_methods(result),
    )


def counted_clause(result: Result) -> str:
    cause = result.options.get("cause")
    return "" if cause is None else f" Only {worded('events')} of {cause_name(cause)} were counted."


def _measure(result: Result) -> str:
    cost = result.options.get("cost")
    amount = worded("number of events") if cost is None else f"total {label_of(cost)}"
    return f"mean {amount} per {worded('subject')}"


def _findings(result: Result) -> list[str]:
    frame, findings = result.tables.get("landmarks"), []

    def mean(row: Row) -> str:
        return stated(result, row["mean"], row["lower"], row["upper"])

    known = set() if frame is None else set(frame["time"]) - set(frame["time"][frame["mean"].isna()])
    if frame is not None and known:
        time = max(known)
        rows = records(frame[frame["time"] == time].drop_duplicates())
        if len(rows) <= MOST_NAMED:
            findings.append(
                f"By {at_time(time, result.unit)}, the {_measure(result)} was "
                f"{per_group(result, rows, mean)}."
            )
    elif len(rows := records(result.tables["groups"])) <= MOST_NAMED:
        means = per_group(result, rows, lambda row: f"{mean(row)} by {at_time(row['time'], result.unit)}")
        findings.append(f"At the end of observation, the {_measure(result)} was {means}.")
    if numbers.exists(result.summary.get("p_value")):
        evidence = evidence_at(result, result.summary["p_value"])
        findings.append(
            f"There was {evidence} that it differs by {role_label(result, 'group')} "
            f"({chi_square(result.summary)})."
            if findings
            else f"There was {evidence} that the {_measure(result)} differs by {role_label(result, 'group')} "
            f"({chi_square(result.summary)})."
        )
    return [*findings, *filter(None, [counted_clause(result).strip()])]


def _chart(result: Result) -> Chart:
    curve, cost = result.tables["curve"], result.options.get("cost")
    draw = partial(
        draw_steps,
        result=result,
        frame=curve.drop(columns="censored"),
        value="mean",
        y_label="Mean cumulative events" if cost is None else f"Mean cumulative {label_of(cost)}",
        scale="free" if (curve["mean"] < 0).any() else "positive",
    )
    caption = (
        f"{capitalised(_measure(result))}{band_caption(result, len(split(curve)))}. A straight line means a "
        f"constant rate, and one that bends upward a rising rate.{left_off(curve)}"
    )
    return Chart("mcf", caption, {"": draw})


def _difference_chart(result: Result) -> Chart | None:
    if (table := result.tables.get("difference_curve")) is None:
        return None
    curves = curves_by(result, table, "estimate", among=result.tables["groups"], stepped=True)

    def draw(ax: Axes) -> None:
        ax.axhline(0, color="0.4", linewidth=0.8)
        draw_curves(
            ax,
            [curve.starting_at(0, 0) for curve in curves],
            time_label(result.unit),
            "Difference in means",
            "free",
        )

    caption = (
        f"The {_measure(result)}, less that for {group_name(result, result.summary['reference'])}"
        f"{band_caption(result, len(curves))}.{left_off(result.tables['groups'])}"
    )
    return Chart("difference", caption, {"": draw}, height=2.4) if curves else None


def _difference_table(result: Result) -> Table | None:
    return tabulate(
        f"Differences in the {_measure(result)}.",
        result.tables.get("differences"),
        {
            group_header(result): "group",
            "Against": "reference",
            time_label(result.unit): column("time", numbers.observed),
        },
        {
            f"Difference ({ci(result)})": limits("estimate", numbers.interval),
            "p": column("p_value", numbers.p_value),
        },
        source="differences",
    )


def _methods(result: Result) -> str:
    scale = "on the log scale" if result.summary["conf_type"] == "log" else "symmetric"
    units = cluster_label(result)
    test = " Groups were compared by the robust score test of Cook, Lawless and Nadeau (1996)."
    return (
        f"The {_measure(result)} rises at each time by the mean over those then observed (Nelson 1988). "
        f"Pointwise {level_of(result)} limits are {scale}, from the variance of Lawless and Nadeau "
        "(1995), which "
        f"allows for any dependence within {units}. The end of observation is taken to be unrelated to the "
        f"rate.{test if 'p_value' in result.summary else ''}{counted_clause(result)}"
    )
