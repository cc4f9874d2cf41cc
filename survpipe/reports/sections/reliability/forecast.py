"""The section of `forecast`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Section, Table, column, records, tabulate
from survpipe.reports.cells import composite
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.style import INK, colour, label_axes, number_ticks
from survpipe.reports.figures.time_axis import time_ticks
from survpipe.reports.vocabulary import label_of, worded
from survpipe.reports.wording import at_time, duration, group_header, level_of, sides_of, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def section(result: Result) -> Section:
    tables, several = result.tables, len(result.tables["forecast"]) > 1
    cells: dict[str, Cell] = {"Expected": _expected, _limits_name(result): partial(_limits, result)}
    within = {with_unit("Within", result.unit): column("time", numbers.observed)}
    between: dict[str, Cell] = {with_unit("Period", result.unit): _span}

    def table(name: str, caption: str, labels: dict[str, Cell]) -> Table | None:
        named: dict[str, str | Cell] = {group_header(result): "group", **labels}
        return tabulate(worded(caption), tables.get(name), named, cells, source=name)

    return Section(
        "Forecast",
        findings=_findings(result),
        results=[
            _chart(result) if several else None,
            table("periods", "Events to come in each period, counted from now.", between)
            if several
            else None,
            table("forecast", "Events to come in all, counted from now.", within),
            table("group_forecast", "Events to come in each group, counted from now.", within),
        ],
        methods=(
            "Each running unit's chance of failing, given its age, was taken from the "
            f"{result.summary['model']} fit, and the chances were summed (Meeker and Escobar 1998). A failed "
            f"unit is not replaced. The {level_of(result)} prediction limits allow for chance, as in a "
            "binomial count, and for the error of the fit, by the delta method. They do not allow for a "
            "wrong model."
        ),
    )


def _expected(row: Row) -> str:
    small = not numbers.exists(row["expected"]) or 0 < row["expected"] < 1
    return (
        numbers.number(row["expected"], 2)
        if small
        else numbers.fixed(row["expected"], int(row["expected"] < 100))
    )


def _span(row: Row) -> str:
    return f"{numbers.observed(row['start'])} to {numbers.observed(row['end'])}"


def _limits_name(result: Result) -> str:
    sides = sides_of(result)
    return f"{level_of(result)} {'prediction limits' if sides == 'two' else f'{sides} prediction limit'}"


def _limits(result: Result, row: Row) -> str:
    ends = {
        side: numbers.whole(row[side]) for side in ("lower", "upper") if sides_of(result) in ("two", side)
    }
    return composite(" to ".join(f"{{{side}}}" for side in ends), **ends)


def _findings(result: Result) -> list[str]:
    summary, warranty = result.summary, result.options["warranty"]
    rows = records(result.tables["forecast"].dropna(subset="expected").tail(1))
    whose = worded(counted(summary["running"], "subject")) + (
        " under warranty" if warranty else " still running"
    )
    whose += f" and {numbers.whole(summary['new_units'])} new ones" if summary["new_units"] else ""
    sentences = [
        f"Among the {whose}, {_expected(row)} {worded('events')} are expected in the next "
        f"{duration(numbers.observed(row['time']), result.unit or 'units of time')} "
        f"({_limits_name(result)} {_limits(result, row)})."
        for row in rows
    ]
    if sentences and warranty:
        end = (
            f"the age in {label_of(warranty)}"
            if isinstance(warranty, str)
            else at_time(warranty, result.unit)
        )
        past = summary["out_of_warranty"]
        sentences.append(
            f"The warranty ends at {end}{f', which {past:,} more have reached' if past else ''}."
        )
    return sentences


def _chart(result: Result) -> Chart | None:
    totals, x_label = result.tables["forecast"], with_unit("Time from now", result.unit)
    if totals["expected"].isna().all():
        return None
    curve = Curve.of("", totals, "expected").starting_at(0.0, 0.0)
    panels = {
        "In each period": partial(_draw_periods, periods=result.tables["periods"], x_label=x_label),
        "In all": partial(
            draw_curves, curves=[curve], x_label=x_label, y_label="Events", scale="positive", key_below=None
        ),
    }
    return Chart(
        "forecast", f"The {worded('events')} expected, with pointwise {_limits_name(result)}.", panels
    )


def _draw_periods(ax: "Axes", periods: pd.DataFrame, x_label: str) -> None:
    start, end, expected = (periods[name].to_numpy() for name in ("start", "end", "expected"))
    ax.bar((start + end) / 2, expected, 0.85 * (end - start), color=colour(0), alpha=0.55, linewidth=0)
    lower, upper = (np.where(periods[side].isna(), expected, periods[side]) for side in ("lower", "upper"))
    ax.vlines((start + end) / 2, lower, upper, color=INK, linewidth=0.9)
    time_ticks(ax)
    number_ticks(ax.yaxis)
    ax.grid(axis="y")
    label_axes(ax, x_label, worded("Events"))
