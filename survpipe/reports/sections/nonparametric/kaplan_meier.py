"""The section of `kaplan_meier`."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.nonparametric.curves.stratified_means import MEASURE as STRATIFIED
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Section, Table, column, limits, records, tabulate
from survpipe.reports.figures.curves import draw_curves
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    cause_clause,
    curves_by,
    group_name,
    left_off,
    per_group,
    quantile_table,
    risk_set_clauses,
    robust_to,
    split,
    truncation_caveats,
    weight_clause,
)
from survpipe.reports.sections.nonparametric.step_curves import draw_steps, step_curves
from survpipe.reports.vocabulary import heading_of, worded
from survpipe.reports.wording import (
    at_time,
    ci,
    duration,
    group_header,
    level_of,
    limit_scale,
    role_label,
    stated,
    time_label,
    with_unit,
)

_MEASURES = {
    "restricted_mean_difference": "Difference in restricted mean to",
    "restricted_mean_ratio": "Ratio of restricted means to",
    STRATIFIED: "Stratified difference in restricted mean to",
    "survival_difference": "Difference in survival at",
}
_BANDS = {"hall-wellner": "Hall–Wellner", "equal-precision": "equal-precision"}


def section(result: Result) -> Section:
    return Section(
        "Kaplan–Meier estimate",
        findings=[
            *_median_finding(result),
            *_landmark_finding(result),
            *_mean_finding(result),
            *truncation_caveats(result),
        ],
        results=[
            _curve_chart(result),
            _overview(result),
            landmark_table(result),
            quantile_table(result, step_cell(result, "time"), f"Time ({ci(result)})"),
            _differences(result),
            _band_chart(result),
        ],
        diagnostics=[_stratum_means(result), _log_log_chart(result)],
        methods=_methods(result),
    )


def step_cell(result: Result, name: str, prefix: str = "") -> Cell:
    return limits(name, partial(numbers.step_interval, missing=_missing(result)), prefix)


def _missing(result: Result) -> str:
    """In reversed time a quantile can be missing at either end of the curve."""
    return "undetermined" if result.summary["reversed_time"] else numbers.NOT_REACHED


def _median_finding(result: Result) -> list[str]:
    rows = records(result.tables["groups"], limit=len(result.tables["groups"]))
    known = sorted((row for row in rows if numbers.exists(row["median"])), key=lambda row: row["median"])
    lacking = _missing(result)
    start = result.options.get("start_time")
    subject = worded("Median survival")
    if start is not None:
        subject = f"Given survival to {at_time(start, result.unit)}, {worded('median survival')}"

    def phrase(row: Row) -> str:
        if not numbers.exists(row["median"]):
            return lacking
        times = (row[name] for name in ("median", "median_lower", "median_upper"))
        median, lower, upper = numbers.step_times(*times, missing=lacking)
        span = f"{lower} to {upper}" if numbers.exists(row["median_lower"]) or lower != upper else lower
        return f"{duration(median, result.unit)} ({ci(result)} {span})"

    if not known:
        where = " in any group" if lacking == numbers.NOT_REACHED else " in every group"
        return [f"{subject} was {lacking}{'' if len(rows) == 1 else where}."]
    if len(rows) <= MOST_NAMED or len(known) == 1:
        text = f"{subject} was {per_group(result, rows if len(rows) <= MOST_NAMED else known, phrase)}"
    else:
        low, high = (per_group(result, [row], phrase) for row in (known[0], known[-1]))
        text = f"{subject} ranged from {low} to {high}"
    if len(rows) > max(MOST_NAMED, len(known)):
        text += f", and was {lacking} in {len(rows) - len(known):,} of the {len(rows):,} groups"
    return [f"{text}."]


def _landmark_finding(result: Result) -> list[str]:
    landmarks = result.tables.get("landmarks")
    if landmarks is None:
        return []
    time = landmarks["time"].iloc[0]
    rows = records(landmarks[landmarks["time"] == time])
    if len(rows) > MOST_NAMED or not all(numbers.exists(row["survival"]) for row in rows):
        return []
    shares = per_group(
        result, rows, lambda row: stated(result, row["survival"], row["lower"], row["upper"], "%")
    )
    return [f"{worded('Survival')} at {at_time(time, result.unit)} was {shares}."]


def _mean_finding(result: Result) -> list[str]:
    """With two groups. The difference needs no proportional hazards."""
    rows = {row["measure"]: row for row in records(result.tables.get("differences"))}
    # A curve sent to zero by an emptied risk set has too small an area, and limits that hide the doubt.
    emptied = {warning.about for warning in result.warnings if warning.code == "empty_risk_set"}
    row, within = rows.get("restricted_mean_difference"), rows.get(STRATIFIED)
    if len(result.tables["groups"]) != 2 or emptied - {STRATIFIED} or not row or not row["std_error"] > 0:
        return []

    def difference(of: Row) -> str:
        return stated(result, of["estimate"], of["lower"], of["upper"], result.unit)

    contrast = f"{group_name(result, row['group'])} minus {group_name(result, row['reference'])}"
    sentences = [
        f"Up to {at_time(row['time'], result.unit)}, the difference in {worded('mean survival')} "
        f"({contrast}) was {difference(row)}."
    ]
    if within and within["std_error"] > 0 and not emptied:
        until = "" if within["time"] == row["time"] else f", and up to {at_time(within['time'], result.unit)}"
        sentences.append(f"Stratified by {role_label(result, 'strata')}{until}, it was {difference(within)}.")
    return sentences


def _curve_chart(result: Result) -> Chart:
    curve = result.tables["curve"]
    groups = len(result.tables["groups"])
    by = f" by {role_label(result, 'group')}" if "group" in curve else ""
    marks = " Vertical ticks mark censored times." if curve["censored"].any() else ""
    draw = partial(
        draw_steps, result=result, frame=curve, value="survival", y_label="Survival", scale="survival"
    )
    return Chart(
        "survival",
        f"{worded('Survival')}{by}{band_caption(result, groups)}.{marks}{left_off(curve)}"
        + weight_clause(result),
        {"": draw},
    )


def _overview(result: Result) -> Table | None:
    groups, means, note = result.tables["groups"], result.tables.get("restricted_mean"), ""
    values = {
        "n": column("n", numbers.whole),
        worded("Events"): column("events", numbers.whole),
        f"Median ({ci(result)})": step_cell(result, "median", "median_"),
    }
    if means is not None:
        groups = groups.assign(**{name: means[name].to_numpy() for name in ("estimate", "lower", "upper")})
        values[f"Restricted mean ({ci(result)})"] = limits("estimate", numbers.interval)
        note = f"The mean is restricted to {at_time(result.summary['horizon'], result.unit)}."
    if groups["median_follow_up"].notna().any():
        values["Median follow‑up"] = lambda row: numbers.step_times(row["median_follow_up"])[0]
    note = f"{note}{weight_clause(result)}".strip()
    caption = f"{with_unit(worded('Survival time'), result.unit)}."
    return tabulate(caption, groups, {group_header(result): "group"}, values, source="groups", note=note)


def landmark_table(result: Result, values: dict[str, Cell] | None = None) -> Table | None:
    """Also for the other estimates of a survival curve, which may bring `values` of their own."""
    landmarks = result.tables.get("landmarks")
    if landmarks is None:
        return None
    at_risk = {"At risk": column("at_risk", numbers.whole)} if "at_risk" in landmarks else {}
    survival = {worded(f"Survival ({ci(result)})"): limits("survival", numbers.percent_interval)}
    return tabulate(
        "Estimates at chosen times.",
        landmarks,
        {group_header(result): "group", time_label(result.unit): column("time", numbers.observed)},
        at_risk | (values or survival),
        source="landmarks",
        note="A dash marks a time at which the curve is not defined."
        if landmarks["survival"].isna().any()
        else "",
    )


def _differences(result: Result) -> Table | None:
    differences = result.tables.get("differences")
    if differences is None:
        return None

    def measure(row: Row) -> str:
        return f"{worded(_MEASURES[row['measure']])} {at_time(row['time'], result.unit)}"

    def estimate(row: Row) -> str:
        formatter = numbers.percent_interval if row["measure"] == "survival_difference" else numbers.interval
        if row["std_error"] == 0 and formatter is numbers.interval:
            # With no events there are no limits, and a difference is only rounding error.
            return numbers.number(0 if abs(row["estimate"]) < 1e-12 * row["time"] else row["estimate"])
        return limits("estimate", formatter)(row)

    measures, notes = set(differences["measure"]), []
    if "survival_difference" in measures:
        notes.append(worded("A difference in survival is in percentage points."))
    if STRATIFIED in measures:
        notes.append(f"The strata are those of {role_label(result, 'strata')}, weighted by their size.")
    if reason := result.summary.get("unstratified_because"):
        notes.append(f"No difference allows for {role_label(result, 'strata')}, because {reason}.")
    return tabulate(
        f"Each group against {group_name(result, differences['reference'].iloc[0])}.",
        differences.iloc[np.argsort(pd.factorize(differences["group"])[0], kind="stable")],
        {group_header(result): "group", "Measure": measure},
        {f"Estimate ({ci(result)})": estimate, "p": column("p_value", numbers.p_value)},
        source="differences",
        note=" ".join(notes),
    )


def _stratum_means(result: Result) -> Table | None:
    means = result.tables.get("stratum_means")
    if means is None:
        return None
    return tabulate(
        f"Restricted means to {at_time(means['horizon'].iloc[0], result.unit)}, within the strata.",
        means,
        {heading_of(result.roles["strata"]): "stratum", group_header(result): "group"},
        {
            "n": column("n", numbers.whole),
            f"Restricted mean ({ci(result)})": limits("estimate", numbers.interval),
        },
        source="stratum_means",
    )


def _band_chart(result: Result) -> Chart | None:
    curve = result.tables["curve"]
    if "band_lower" not in curve:
        return None

    def draw(ax: Axes, rows: pd.DataFrame) -> None:
        banded = rows.assign(lower=rows["band_lower"], upper=rows["band_upper"]).drop(
            columns=["censored", "group"], errors="ignore"
        )
        (steps,) = step_curves(result, banded, "survival", 1.0)
        draw_curves(ax, [steps], time_label(result.unit), "Survival", "survival")

    caption = (
        f"The {_BANDS[result.options['band']]} band, which holds the whole of a curve with "
        f"{level_of(result)} confidence.{left_off(curve)}"
    )
    return Chart(
        "band",
        caption,
        {group_name(result, label): partial(draw, rows=rows) for label, rows in split(curve).items()},
    )


def _log_log_chart(result: Result) -> Chart | None:
    curve = result.tables["curve"]
    usable = curve[(curve["time"] > 0) & (curve["survival"] > 0) & (curve["survival"] < 1)]
    if "group" not in curve or usable["group"].nunique() < 2 or result.summary["reversed_time"]:
        return None

    def draw(ax: Axes) -> None:
        frame = usable.assign(value=np.log(-np.log(usable["survival"])))
        curves = curves_by(result, frame, "value", among=result.tables["groups"], band=False, stepped=True)
        x_label = f"{time_label(result.unit)}, log scale"
        draw_curves(ax, curves, x_label, "log(−log survival)", "free", log_x=True)

    caption = (
        "Log cumulative hazard against log time. Proportional hazards would keep the curves a constant "
        f"distance apart.{left_off(curve)}"
    )
    return Chart("log_log", caption, {"": draw}, height=2.3)


def _methods(result: Result) -> str:
    summary = result.summary
    variance = "Greenwood’s formula"
    if summary["variance"] == "robust":
        variance = f"a robust variance that allows for {robust_to(result)}"
    scale = limit_scale(result)
    text = (
        "Survival was estimated by the product-limit method (Kaplan and Meier 1958), with pointwise "
        f"{level_of(result)} limits on the {scale} scale from {variance}. A quantile is the first time at "
        "which the curve reaches that level, or the midpoint of a plateau at it, and its limits are read "
        "from the curve’s limits (Brookmeyer and Crowley 1982)."
    )
    if summary["reversed_time"]:
        text += (
            " Time was reversed, so that left censoring and right truncation act as right censoring and "
            "late entry."
        )
    else:
        text += (
            " An event precedes a censoring at the same time. The restricted mean is the area under the "
            "curve."
        )
    if "stratum_means" in result.tables:
        text += (
            " The stratified difference averages the differences within the strata, with their sizes as "
            "fixed weights. The other estimates pool the strata."
        )
    if result.tables["groups"]["median_follow_up"].notna().any():
        text += " Median follow-up is by the reverse Kaplan–Meier method."
    return text + risk_set_clauses(result) + weight_clause(result) + cause_clause(result)
