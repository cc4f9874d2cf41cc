"""The section of `check_coverage`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.estimates import EVERYONE, term_in
from survpipe.core.result import Result
from survpipe.inference.wald import normal_point
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, column, records, tabulate
from survpipe.reports.figures.style import REFERENCE_LINE, colour, label_axes, name_rows, percent_ticks
from survpipe.reports.sections.assessment.given_fit import fit_name
from survpipe.reports.wording import in_words

_MOST_DRAWN = 30


def section(result: Result) -> Section:
    summary, table = result.summary, result.tables["coverage"]
    labels: dict[str, str | Cell] = {"Population": "population", "Term": "term"}
    if (table["population"] == EVERYONE).all():
        del labels["Population"]
    values = {
        "Drawn with": column("truth", numbers.number),
        "Coverage": column("coverage", numbers.percent),
        "MC error": column("coverage_mcse", numbers.percent),
        "Too low": column("too_low", numbers.percent),
        "Too high": column("too_high", numbers.percent),
        "Bias": lambda row: numbers.with_error(row["bias"], row["empirical_se"])[0],
    }
    note = (
        "“Too low” is the share of intervals that lie wholly below the value that the data were drawn with."
    )
    limits = f"{numbers.level_text(summary['level'])} {summary['interval'].replace('wald', 'Wald')} limits"
    return Section(
        "Check of coverage",
        _findings(result, limits),
        [
            _chart(result),
            tabulate(f"Coverage of the {limits}.", table, labels, values, source="coverage", note=note),
        ],
        methods=(
            f"From {fit_name(result)}, {summary['replicates']:,} data sets were drawn with the covariates "
            f"and the kind of censoring of these data (seed {result.options['seed']}); "
            f"{numbers.percent(summary['censored_share'], 0)} of their rows were censored. Each was fitted "
            "by the same options. Coverage is called poor when it is more than a point short of the level, "
            "by a binomial test at 2.5%. The check assumes that the fitted model is true, so it cannot show "
            "that the model is wrong."
        ),
    )


def _findings(result: Result, limits: str) -> list[str]:
    table, instead = result.tables["coverage"], result.summary["use_instead"]
    span = f"{numbers.percent(table['coverage'].min())} to {numbers.percent(table['coverage'].max())}"
    found = f"If {fit_name(result)} is true, its {limits} cover in {span} of data sets like this one."
    if not (poor := [term_in(row["population"], row["term"]) for row in records(table[table["poor"]])]):
        return [found, "No term falls clearly short."]
    return [found, f"They fall short for {in_words(poor)}.", *([f"Try {instead} limits."] if instead else [])]


def _chart(result: Result) -> Chart:
    table = result.tables["coverage"]
    shown = table.head(_MOST_DRAWN)
    caption = "Coverage of each term, with 95% Monte Carlo limits. The line is the stated level."
    if len(shown) < len(table):
        caption += f" Only the first {_MOST_DRAWN} terms are drawn."
    return Chart(
        "coverage",
        caption,
        {"": partial(_draw, rows=shown, level=result.summary["level"])},
        height=0.3 + 0.19 * len(shown),
        width=4.0,
    )


def _draw(ax: Axes, rows: pd.DataFrame, level: float) -> None:
    ax.axvline(level, **REFERENCE_LINE)
    for place, row in enumerate(rows.itertuples()):
        margin, ink = normal_point(0.95) * row.coverage_mcse, colour(int(row.poor))
        ax.plot(
            [row.coverage - margin, min(row.coverage + margin, 1)], [place, place], color=ink, linewidth=1
        )
        ax.plot(row.coverage, place, "o", color=ink, markersize=4)
    name_rows(ax, [term_in(row.population, row.term) for row in rows.itertuples()])
    percent_ticks(ax.xaxis)
    label_axes(ax, "Coverage")
