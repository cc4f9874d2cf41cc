"""Reading a result's tables in the ways that most sections need."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.estimates import names_of_row
from survpipe.core.options import PROFILED
from survpipe.core.result import NO_ESTIMATE_CODES, Result
from survpipe.families import Family, get_family
from survpipe.observations.data import Observations
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Table, column, limits, records, tabulate
from survpipe.reports.figures.curves import MOST_BANDS, Curve, Scale, draw_curves
from survpipe.reports.figures.scatter import MOST_POINTS, MOST_POINTS_IN_A_PANEL
from survpipe.reports.figures.style import MOST_SERIES, line_style
from survpipe.reports.vocabulary import label_of, labelled_settings, worded
from survpipe.reports.wording import (
    at_time,
    cause_name,
    group_header,
    in_words,
    level_of,
    role_label,
    sides_of,
    speaks_for_itself,
    time_label,
    with_unit,
)

MOST_NAMED = 4
TEST_COLUMNS: dict[str, Cell] = {
    "χ²": lambda row: numbers.fixed(row["statistic"], 2),
    "df": column("df", numbers.whole),
    "p": column("p_value", numbers.p_value),
}

_SIDE_BY_SIDE = 3


def split(frame: pd.DataFrame | None, by: str = "group", most: int = MOST_SERIES) -> dict[str, pd.DataFrame]:
    """The rows of the first few labels in column `by`. With no such column, the one label is empty."""
    if frame is None or frame.empty:
        return {}
    if by not in frame:
        return {"": frame}
    codes, labels = pd.factorize(frame[by])
    return {str(label): frame[codes == code] for code, label in enumerate(labels[:most])}


def left_off(
    frame: pd.DataFrame | None, by: str = "group", noun: str = "groups", most: int = MOST_SERIES
) -> str:
    """The end of a caption whose figure has no room for every label."""
    total = frame[by].nunique() if frame is not None and by in frame else 1
    return f" Only the first {most} of the {total:,} {noun} are drawn." if total > most else ""


def band_caption(result: Result, curves: int, survival: bool = True) -> str:
    """Curves have Wald limits even where the tables have profile limits. Only `survival` is calibrated."""
    if result.summary.get("errors") == "none":
        return ""
    interval = result.options.get("interval")
    kind = "Wald limits" if interval in PROFILED else "confidence limits"
    if interval == "calibrated" and survival:
        kind = "calibrated limits whose critical value is interpolated"
    sides = "" if sides_of(result) == "two" else "one-sided "
    return f", with pointwise {sides}{level_of(result)} {kind}" if curves <= MOST_BANDS else ""


def sound_rows(result: Result, frame: pd.DataFrame | None, limit: int = 2000) -> list[Row]:
    """The rows from which a finding may be stated: those that no failed fit is known to touch."""
    doubted = {warning.about for warning in result.warnings if warning.code in NO_ESTIMATE_CODES}
    rows = [] if None in doubted else records(frame, limit)
    return [
        row for row in rows if doubted.isdisjoint(value for value in row.values() if isinstance(value, str))
    ]


def group_name(result: Result | Observations, label: str) -> str:
    """'placebo', but 'sex = 1'."""
    speaks = "=" in label[1:] or speaks_for_itself(label)
    if speaks or not label or "group" not in result.roles:
        return labelled_settings(label)
    return f"{label_of(result.roles['group'])} = {label}"


def per_group(result: Result, rows: list[Row], phrase: Callable[[Row], str]) -> str:
    """'310 days for sex = 1 and 426 days for sex = 2', or the one phrase where there are no groups."""
    return in_words(
        [phrase(row) + (f" for {group_name(result, row['group'])}" if "group" in row else "") for row in rows]
    )


def curves_by(
    result: Result,
    frame: pd.DataFrame | None,
    y: str,
    by: str = "group",
    among: pd.DataFrame | None = None,
    **options: Any,
) -> list[Curve]:
    """A curve for each label in `by`. `among` has every label, so that one absent here shifts no colour."""
    parts = split(frame, by)
    return [
        Curve.of(
            group_name(result, label) if by == "group" else labelled_settings(label),
            parts[label],
            y,
            style=line_style(position),
            **options,
        )
        for position, label in enumerate(parts if among is None else split(among, by))
        if label in parts
    ]


def quantile_table(result: Result, cell: Cell, header: str, note: str = "") -> Table | None:
    """A few groups stand side by side."""
    quantiles, share = result.tables["quantiles"], {"Share": column("probability", numbers.level_text)}
    caption = with_unit(worded("Time by which a given share has had the event"), result.unit)
    groups = split(quantiles, most=_SIDE_BY_SIDE + 1)
    if not 1 < len(groups) <= _SIDE_BY_SIDE:
        labels: dict[str, str | Cell] = {group_header(result): "group", **share}
        return tabulate(f"{caption}.", quantiles, labels, {header: cell}, source="quantiles", note=note)
    lines = list(zip(*map(records, groups.values()), strict=False))
    rows = [[share["Share"](line[0]), *map(cell, line)] for line in lines]
    about = [{name for row in line for name in names_of_row(row)} for line in lines]
    caption += f", by {role_label(result, 'group')}{header.removeprefix('Time')}."
    return Table(caption, ["Share", *map(labelled_settings, groups)], rows, 1, about, "quantiles", note)


def family_of(result: Result) -> Family:
    return get_family(result.summary["family"])


def robust_to(result: Result) -> str:
    """What robust errors allow for: 'clusters of site and the weights in w'."""
    parts = {"cluster": "clusters of {}", "weight": "the weights in {}"}
    return " and ".join(
        text.format(role_label(result, role)) for role, text in parts.items() if role in result.roles
    )


def weight_clause(result: Result) -> str:
    if "weight" not in result.roles:
        return ""
    counts = worded("numbers of subjects and events")
    return f" Estimates are weighted by {role_label(result, 'weight')}; {counts} are not."


def cause_clause(result: Result) -> str:
    """A sentence for the methods paragraph, where only one cause was counted."""
    cause = result.options.get("cause")
    return (
        "" if cause is None else f" Only {cause_name(cause)} counts as an event; other causes are censored."
    )


def estimate(result: Result, name: str, prefix: str = "") -> Cell:
    """A fitted value with its limits, on the sides that were asked for."""
    return limits(name, partial(numbers.interval, sides=sides_of(result)), prefix)


def standard_error(row: Row) -> str:
    return numbers.with_error(row["estimate"], row["std_error"])[1]


def share(result: Result, name: str) -> Cell:
    return limits(name, partial(numbers.percent_interval, sides=sides_of(result)))


def risk_set_clauses(result: Result) -> str:
    """Sentences for the methods paragraph of a curve, about late entry and a late start."""
    text = (
        " A row is at risk after its entry, up to and including its exit."
        if "entries" in result.tables
        else ""
    )
    if (start := result.options.get("start_time")) is not None:
        text += f" Estimates are conditional on survival to {at_time(start, result.unit)}."
    return text


def truncation_caveats(result: Result) -> list[str]:
    """A nonparametric curve knows nothing of lifetimes outside every row's window."""
    caveats = []
    entries, started = result.tables.get("entries"), result.options.get("start_time") is not None
    if entries is not None and not started:
        firsts = [rows["time"].min() for rows in split(entries).values()]
        if max(firsts) > result.summary["origin"]:
            when = f"({at_time(firsts[0], result.unit)})" if len(firsts) == 1 else "in each group"
            caveats.append(f"Estimates are conditional on survival to the first entry {when}.")
    elif entries is None and "entry" in result.roles and not result.summary.get("reversed_time"):
        caveats.append("Estimates are conditional on survival to the first entry.")
    if "truncated_after" in result.roles:
        caveats.append(worded("Estimates are conditional on an event by the last truncation time."))
    return caveats


def thinned(*points: int) -> str:
    """The end of the caption of a scatter plot, given the number of points in each panel."""
    most = MOST_POINTS if len(points) == 1 else MOST_POINTS_IN_A_PANEL
    return (
        f" About {most:,} points are drawn: the most extreme, and a sample of the rest."
        if max(points) > most
        else ""
    )


def curve_chart(
    name: str, caption: str, curves: Sequence[Curve], result: Result, y_label: str, scale: Scale
) -> Chart | None:
    """Curves against time, or None if there is nothing to draw."""
    if not any(np.isfinite(curve.y).any() for curve in curves):
        return None
    draw = partial(draw_curves, curves=curves, x_label=time_label(result.unit), y_label=y_label, scale=scale)
    return Chart(name, caption, {"": draw}, height=2.6)
