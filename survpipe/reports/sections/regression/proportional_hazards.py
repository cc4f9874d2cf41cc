"""What a report says of the test of proportional hazards."""

from functools import partial

from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Table, records, tabulate
from survpipe.reports.figures.curves import Curve, draw_curve
from survpipe.reports.figures.scatter import draw_scatter
from survpipe.reports.figures.style import line_style, stretched_ticks
from survpipe.reports.sections.common import TEST_COLUMNS, left_off, split, thinned
from survpipe.reports.sections.regression.effects import term_cell, term_heading, term_name
from survpipe.reports.wording import in_words, is_significant, level_of, time_label

_TRANSFORMS = {
    "km": "one minus the Kaplan–Meier estimate",
    "rank": "the rank of time",
    "log": "log time",
    "identity": "time",
}


def proportionality_finding(result: Result) -> list[str]:
    tests = [row for row in records(result.tables.get("ph_test"), 2000) if row["term"] != "GLOBAL"]
    overall = result.summary.get("ph_p_value")
    if not numbers.exists(overall):
        return []
    within = " within periods" if "periods" in result.tables else ""
    doubted = [
        f"{term_name(row['term'])} ({numbers.p_clause(row['p_value'])})"
        for row in tests
        if is_significant(result, row["p_value"])
    ]
    if is_significant(result, overall):
        terms = f", most clearly for {in_words(doubted)}" if doubted and len(tests) > 1 else ""
        return [
            f"There was evidence against proportional hazards{within} ({numbers.p_clause(overall)}){terms}, "
            "so a ratio may be an average of an effect that changes with time."
        ]
    terms = f", though it did for {in_words(doubted)}" if doubted else ""
    scope = " overall" if doubted else ""
    return [
        f"The test of proportional hazards{within} found no clear departure{scope} "
        f"({numbers.p_clause(overall)}){terms}."
    ]


def proportionality_table(result: Result) -> Table | None:
    def name(row: Row) -> str:
        return "All terms" if row["term"] == "GLOBAL" else term_cell(row)

    caption = "Test of proportional hazards. A small p-value says that the effect changes with time."
    tests = result.tables.get("ph_test")
    return tabulate(
        caption,
        tests.head(1) if tests is not None and len(tests) == 2 else tests,
        {"Term": name},
        TEST_COLUMNS,
        source="ph_test",
    )


def schoenfeld_chart(result: Result) -> Chart | None:
    schoenfeld = result.tables.get("schoenfeld")
    residuals, smooths = split(schoenfeld, "term"), split(result.tables.get("coefficient_curves"), "term")
    fitted = dict(zip(*(result.tables["coefficients"][name] for name in ("term", "estimate")), strict=True))

    def draw(ax: Axes, term: str) -> None:
        x, y = (residuals[term][name].to_numpy() for name in ("transformed_time", "residual"))
        draw_scatter(
            ax, x, y, time_label(result.unit), "Log hazard ratio", reference=fitted.get(term), trend=False
        )
        if term in smooths:
            draw_curve(ax, Curve.of("", smooths[term], "estimate", "transformed_time", style=line_style(1)))
        stretched_ticks(ax, x, residuals[term]["time"].to_numpy())

    if not residuals:
        return None
    caption = (
        f"Scaled Schoenfeld residuals, with a smooth and its {level_of(result)} limits. Under proportional "
        "hazards the smooth follows the dashed line, which is the fitted coefficient. The time axis is "
        "stretched as in the "
        f"test.{left_off(schoenfeld, 'term', 'terms')}{thinned(*map(len, residuals.values()))}"
    )
    panels = {term_heading(term): partial(draw, term=term) for term in residuals}
    return Chart("schoenfeld", caption, panels, height=2.4 if len(panels) == 1 else None)


def proportionality_method(result: Result) -> str:
    if not numbers.exists(result.summary.get("ph_p_value")):
        return ""
    return (
        " Proportional hazards were checked by the score test of Grambsch and Therneau (1994), for an "
        f"effect that changes with {_TRANSFORMS[result.summary['ph_transform']]}."
    )
