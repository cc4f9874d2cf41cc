"""The splines of a regression's formula."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Chart, column, records, tabulate
from survpipe.reports.figures.curves import Curve, draw_curve
from survpipe.reports.figures.style import GREY, REFERENCE_LINE, label_axes, log_ticks, number_ticks
from survpipe.reports.sections.common import MOST_NAMED, TEST_COLUMNS, split
from survpipe.reports.sections.regression.effects import term_cell, term_name
from survpipe.reports.vocabulary import heading_of, label_of
from survpipe.reports.wording import evidence_at, in_words, level_of

_HYPOTHESES = {"no_effect": "No effect", "linear": "A straight line"}
_WIDEST_LOG = 30


def spline_findings(result: Result) -> list[str]:
    tests = result.tables.get("spline_tests")
    bends = [] if tests is None else records(tests[tests["test"] == "linear"].dropna(), MOST_NAMED)
    return [
        f"There was {evidence_at(result, row['p_value'])} that the effect "
        f"of {term_name(row['argument'])} is not linear ({numbers.p_clause(row['p_value'])})."
        for row in bends
    ]


def spline_blocks(result: Result, measure: str, ratios: bool = True) -> list[Block | None]:
    """`measure` heads the effect: the exponential of the coefficients if they are logs of `ratios`."""
    if not (effects := split(result.tables.get("spline_effects"), "term", 6)):
        return []
    panels = {
        _title(rows): partial(_draw, rows=rows, measure=measure, ratios=ratios) for rows in effects.values()
    }
    banded = result.tables["spline_effects"]["std_error"].notna().any()
    caption = f"{measure} at each value of a spline’s column, against the reference value that is marked"
    caption += f", with pointwise {level_of(result)} Wald limits." if banded else "."
    labels = {"Term": term_cell, "Hypothesis": column("test", _HYPOTHESES.__getitem__)}
    tests = result.tables["spline_tests"].dropna()
    return [
        Chart("spline_effects", caption, panels),
        tabulate("Wald tests of each spline.", tests, labels, TEST_COLUMNS, source="spline_tests"),
    ]


def spline_method(result: Result) -> str:
    return "".join(
        f" The knots of {term_name(term)} lie at "
        f"{in_words([numbers.observed(knot, 4) for knot in rows['value']], 12)}."
        for term, rows in split(result.tables.get("knots"), "term").items()
    )


def _title(rows: pd.DataFrame) -> str:
    return f"Against {label_of(rows['column'].iloc[0])} = {numbers.observed(rows['reference'].iloc[0], 4)}"


def _draw(ax: Axes, rows: pd.DataFrame, measure: str, ratios: bool) -> None:
    shown, neutral = rows[["estimate", "lower", "upper"]], float(ratios)
    if ratios:
        shown = np.exp(shown.clip(-_WIDEST_LOG, _WIDEST_LOG))
        ax.set_yscale("log")
    ax.axhline(neutral, **REFERENCE_LINE)
    draw_curve(ax, Curve.of("", shown.assign(value=rows["value"]), "estimate", "value"))
    ax.plot(rows["reference"].iloc[0], neutral, "o", color=GREY, markersize=4)
    ax.margins(x=0.015)
    number_ticks(ax.xaxis)
    (log_ticks if ratios else number_ticks)(ax.yaxis)
    label_axes(ax, heading_of(rows["column"].iloc[0]), measure)
