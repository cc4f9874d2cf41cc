"""What a report says of effects that differ by period of follow-up."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Table, column, records, tabulate
from survpipe.reports.figures.style import GREY, colour, label_axes, log_ticks
from survpipe.reports.figures.time_axis import time_ticks
from survpipe.reports.sections.common import MOST_NAMED, TEST_COLUMNS, estimate, left_off, split
from survpipe.reports.sections.fitted import name_of_test
from survpipe.reports.sections.regression.effects import contrast_name, term_cell, term_name
from survpipe.reports.wording import (
    ci,
    duration,
    evidence_at,
    in_words,
    level_of,
    time_label,
    with_unit,
)


def period_findings(result: Result) -> list[str]:
    """From the likelihood ratio where there is one, since it comes first."""
    if (tests := result.tables.get("period_tests")) is None:
        return []
    return [
        f"There was {evidence_at(result, row['p_value'])} that the effect "
        f"of {term_name(row['term'])} differed between periods ({numbers.p_clause(row['p_value'])})."
        for row in records(tests.dropna(subset="p_value").drop_duplicates("term"), MOST_NAMED)
    ]


def period_blocks(result: Result) -> list[Table | Chart | None]:
    if (effects := result.tables.get("periods")) is None:
        return []
    labels: dict[str, Cell] = {
        "Term": column("term", partial(contrast_name, result)),
        with_unit("Period", result.unit): _period_cell,
    }
    values = {
        "Events": column("events", numbers.whole),
        f"Hazard ratio ({ci(result)})": estimate(result, "hazard_ratio", "ratio_"),
        "p": column("p_value", numbers.p_value),
    }
    note = "A ratio compares those who were still at risk in its period. A period includes its end."
    return [
        tabulate("Hazard ratios by period.", effects, labels, values, source="periods", note=note),
        _chart(result, effects.dropna(subset="hazard_ratio")),
        tabulate(
            "Tests that an effect is the same in all its periods.",
            result.tables["period_tests"].dropna(subset="statistic"),
            {"Term": term_cell, "Test": name_of_test},
            TEST_COLUMNS,
            source="period_tests",
        ),
    ]


def period_method(result: Result) -> str:
    clauses = [
        f" The effect of {term_name(term)} was allowed to change at "
        f"{duration(in_words(list(map(numbers.observed, breaks)), len(breaks)), result.unit)}."
        for term, breaks in (result.options.get("periods") or {}).items()
    ]
    return "".join(clauses)


def _period_cell(row: Row) -> str:
    start, end = numbers.observed(row["start"]), numbers.observed(row["end"])
    if not np.isfinite(row["end"]):
        return f"After {start}"
    return f"{start} to {end}" if np.isfinite(row["start"]) else f"Up to {end}"


def _chart(result: Result, effects: pd.DataFrame) -> Chart | None:
    if not (terms := split(effects, "term")):
        return None
    exits = result.tables["baseline"]["time"]
    draw = partial(_draw, span=(min(0, exits.min()), exits.max()), label=time_label(result.unit))
    panels = {contrast_name(result, term): partial(draw, rows=rows) for term, rows in terms.items()}
    caption = (
        f"Hazard ratio in each period, with {level_of(result)} confidence limits. The grey line is no "
        f"effect.{left_off(effects, 'term', 'terms')}"
    )
    return Chart("periods", caption, panels, height=2.4 if len(panels) == 1 else None)


def _draw(ax: Axes, rows: pd.DataFrame, span: tuple[float, float], label: str) -> None:
    """The band of a one-sided limit runs from that limit to the ratio."""
    start, end = np.clip(rows[["start", "end"]].to_numpy(), *span).T
    ratio = rows["hazard_ratio"]
    lower, upper = rows["ratio_lower"].fillna(ratio), rows["ratio_upper"].fillna(ratio)
    for left, right, low, high in zip(start, end, lower, upper, strict=True):
        ax.fill_between([left, right], low, high, color=colour(0), alpha=0.13, linewidth=0)
    ax.hlines(ratio, start, end, color=colour(0), linewidth=1.5)
    ax.axhline(1, color=GREY, linewidth=0.6)
    ax.set_yscale("log")
    ax.set_xlim(*span)
    log_ticks(ax.yaxis)
    time_ticks(ax)
    label_axes(ax, x=label, y="Hazard ratio, log scale")
