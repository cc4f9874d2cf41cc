"""The section of a simulation study: its findings and tables."""

from dataclasses import replace

import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Section, Table, column, tabulate
from survpipe.reports.sections.studies import comparisons, trials
from survpipe.reports.sections.studies.cells import MCSE_NOTE, MOST_ROWS, Labels, percent_with_mcse, with_mcse
from survpipe.reports.sections.studies.charts import coverage_chart, scenario_numbers, size_charts, zip_chart
from survpipe.reports.sections.studies.findings import findings, lacks_intervals, performance_of
from survpipe.reports.sections.studies.power import power_chart

_METHODS = (
    "Every analysis was run on the same simulated data sets. Bias, empirical and model standard errors "
    "(SE), root mean square error (RMSE), coverage, width and power, and their Monte Carlo standard errors "
    "(MCSE), follow Morris, White and Crowther (2019). A fit that failed is left out, so where many fail "
    "the rest are not a random sample. A fit with a warning is kept. Coverage is the share of the fits with "
    "a limit, whether or not they have an estimate, whose interval holds the true value. Power is the share "
    "of p-values below one minus the confidence level. True values come from the design, unless the config "
    "states them. The findings put a departure down to chance unless it is as unlikely as three standard "
    "errors, and is significant at 5% after Bonferroni’s correction for the analysis’s terms and scenarios."
)


def section(result: Result) -> Section:
    performance, short = performance_of(result), scenario_numbers(result)
    labels: Labels = {"Scenario": column("scenario", short.__getitem__)} if len(short) > 1 else {}
    labels |= {"Analysis": "analysis"}
    labels |= {"Population": "population"} if performance["population"].nunique() > 1 else {}
    labels |= {"Term": "term"}
    compared = "comparisons" in result.tables
    return Section(
        "Study",
        findings=[
            *findings(result),
            *(comparisons.findings(result) if compared else ()),
            *trials.size_findings(result),
        ],
        results=[
            _scenarios(result, labels.get("Scenario")),
            *trials.tables(result, labels),
            power_chart(result),
            coverage_chart(result),
            *size_charts(result),
            *(comparisons.blocks(result, labels) if compared else ()),
            _accuracy(performance, labels),
            _intervals(performance, labels),
        ],
        diagnostics=[zip_chart(result), _problems(result, labels)],
        methods=_METHODS + (comparisons.METHODS if compared else "") + trials.methods(result),
    )


def _scenarios(result: Result, number: str | Cell | None) -> Table | None:
    scenarios = result.tables["scenarios"]
    values = {
        "n": column("n", numbers.whole),
        "Replicates": column("replicates", numbers.whole),
        "Censored (MCSE)": percent_with_mcse("censored_share"),
    }
    if scenarios["target_share"].notna().any():
        values["Target"] = column("target_share", numbers.percent)
    labels = {} if number is None else {"Scenario": number, "Settings": "scenario"}
    return tabulate("The simulated data.", scenarios, labels, values, source="scenarios", limit=MOST_ROWS)


def _measures(
    caption: str, rows: pd.DataFrame, labels: Labels, values: dict[str, Cell], note: str
) -> Table | None:
    """A warning names an analysis, but concerns only its cases that lost fits or intervals."""
    table = tabulate(caption, rows, labels, values, source="performance", note=note, limit=MOST_ROWS)
    lost = (rows["failed"] > 0) | lacks_intervals(rows)
    about = [{name} if marked else set() for name, marked in zip(rows["analysis"], lost, strict=True)]
    return table and replace(table, about=about[:MOST_ROWS])


def _accuracy(performance: pd.DataFrame, labels: Labels) -> Table | None:
    rows = performance[performance["mean"].notna()]
    measures = {"bias": "Bias", "empirical_se": "Empirical SE", "model_se": "Model SE", "rmse": "RMSE"}
    values = {"Truth": column("truth", lambda value: numbers.observed(value, 4))}
    values |= {"Mean": column("mean", numbers.number)} if rows["truth"].isna().any() else {}
    values |= {header: with_mcse(name) for name, header in measures.items() if rows[name].notna().any()}
    note = "Monte Carlo standard errors are in brackets. The next table counts the fits."
    return _measures("Accuracy of the estimates.", rows, labels, values, note)


def _intervals(performance: pd.DataFrame, labels: Labels) -> Table | None:
    measures = {
        "Coverage": percent_with_mcse("coverage"),
        "Width": with_mcse("width"),
        "Power": percent_with_mcse("power"),
    }
    values = {header: cell for header, cell in measures.items() if performance[header.lower()].notna().any()}
    values["Fits used"] = column("used", numbers.whole)
    counts = {"Failed": performance["failed"].any(), "Flagged": performance["flagged"].any()}
    counts["Intervals"] = (
        performance["coverage"].notna() & (performance["intervals"] != performance["used"])
    ).any()
    values |= {header: column(header.lower(), numbers.whole) for header, shown in counts.items() if shown}
    note = MCSE_NOTE
    if counts["Flagged"]:
        note += " Flagged fits came with a warning, and are among those used."
    if counts["Intervals"]:
        note += " Coverage is a share of the intervals, and power of the fits used."
    return _measures("Intervals and tests.", performance, labels, values, note)


def _problems(result: Result, labels: Labels) -> Table | None:
    table = tabulate(
        "Fits that failed, or came with a warning.",
        result.tables.get("problems"),
        {
            **{key: cell for key, cell in labels.items() if key in ("Scenario", "Analysis")},
            "Kind": "kind",
            "Problem": lambda row: row["problem"].replace("`", ""),
        },
        {
            "Replicates": column("replicates", numbers.whole),
            "One to replay": column("example", lambda value: f"{value:.0f}"),
        },
        source="problems",
    )
    return table and replace(table, about=[])
