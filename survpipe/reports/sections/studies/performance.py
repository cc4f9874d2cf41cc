"""The section of a simulation study: its findings and tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Row, Section, Table, column, tabulate
from survpipe.reports.figures.performance import chance_margin
from survpipe.reports.sections.common import split
from survpipe.reports.sections.studies.charts import coverage_chart, scenario_numbers, size_charts, zip_chart

_MOST_ROWS = 600
_MOST_ANALYSES = 12
# Three standard errors, not two, since a study makes many comparisons.
_BEYOND_CHANCE = 3

_METHODS = (
    "Every analysis was run on the same simulated data sets. Bias, empirical and model standard errors "
    "(SE), root mean square error (RMSE), coverage, width and power, and their Monte Carlo standard errors "
    "(MCSE), follow Morris, White and Crowther (2019). A fit that failed is left out of every measure, so "
    "where many fail the rest are not a random sample. A fit with a warning is kept. Coverage is the share "
    "of the fits with a limit whose interval holds the true value, and power is the share of p-values "
    "below one minus the confidence level. True values come from the design, unless the config states them."
)


def section(result: Result) -> Section:
    performance, short = result.tables["performance"], scenario_numbers(result)
    labels: dict[str, str | Cell] = (
        {"Scenario": column("scenario", short.__getitem__)} if len(short) > 1 else {}
    )
    labels |= {"Analysis": "analysis"}
    labels |= {"Population": "population"} if performance["population"].nunique() > 1 else {}
    labels |= {"Term": "term"}
    return Section(
        "Study",
        findings=[
            _extent(result),
            *(_verdict(*item) for item in split(performance, "analysis", _MOST_ANALYSES).items()),
        ],
        results=[
            _scenarios(result, labels.get("Scenario")),
            coverage_chart(result),
            *size_charts(result),
            _accuracy(performance, labels),
            _intervals(performance, labels),
        ],
        diagnostics=[zip_chart(result), _problems(result, labels)],
        methods=_METHODS,
    )


def _span(texts: list[str]) -> str:
    return " to ".join(dict.fromkeys(texts))


def _extent(result: Result) -> str:
    scenarios = result.tables["scenarios"]
    replicates, sizes = (
        _span([numbers.whole(scenarios[name].min()), numbers.whole(scenarios[name].max())])
        for name in ("replicates", "n")
    )
    each = f" in each of {len(scenarios):,} scenarios" if len(scenarios) > 1 else ""
    case = "one term in one scenario" if each else "one term"
    return f"The study drew {replicates} data sets of {sizes} subjects{each}. Below, a case is {case}."


def _verdict(name: str, rows: pd.DataFrame) -> str:
    """What is known of one analysis over all scenarios and terms, each pair of which is a case."""
    if not rows["used"].any():
        return f"For “{name}”, no fit gave an estimate."
    sentences = [
        _coverage_verdict(rows.dropna(subset="coverage")),
        _bias_verdict(rows.dropna(subset="bias_mcse")),
    ]
    power = rows.loc[rows["bias"].isna(), "power"].dropna()
    if len(power):
        sentences.append(
            f"Tests rejected in {_span([numbers.percent(power.min()), numbers.percent(power.max())])} of "
            "replicates."
        )
    if not any(sentences):
        sentences.append("No true value is known, so only the spread of its estimates is measured.")
    if (worst := (rows["failed"] / rows["replicates"]).max()) > 0:
        sentences.append(f"Up to {numbers.percent(worst)} of a case’s fits failed, and are left out.")
    text = " ".join(filter(None, sentences))
    return f"For “{name}”, {text[0].lower()}{text[1:]}"


def _cases(count: int, total: int) -> str:
    return f"in {count:,} of {counted(total, 'case')}"


def _coverage_verdict(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    distance = (rows["coverage"] - rows["level"]) / chance_margin(rows)
    nominal = (
        f"the nominal {numbers.level_text(rows['level'].iloc[0])}"
        if rows["level"].nunique() == 1
        else "nominal"
    )
    span = _span([numbers.percent(rows["coverage"].min()), numbers.percent(rows["coverage"].max())])
    below, above = (distance < -_BEYOND_CHANCE).sum(), (distance > _BEYOND_CHANCE).sum()
    if not below + above:
        return f"Coverage was {span}, within three Monte Carlo errors of {nominal} throughout."
    sides = [
        f"{side} {nominal if not (i and below) else 'it'} {_cases(n, len(rows))}"
        for i, (side, n) in enumerate((("below", below), ("above", above)))
        if n
    ]
    return f"Coverage was {span}, and more than three Monte Carlo errors {' and '.join(sides)}."


def _bias_verdict(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    # An estimate that never varies has no Monte Carlo error, and rounding is not bias.
    biased = rows[rows["bias"].abs() > _BEYOND_CHANCE * rows["bias_mcse"] + 1e-9 * rows["truth"].abs()]
    if biased.empty:
        return "No bias exceeded three Monte Carlo errors."
    relative = (biased["bias"] / biased["empirical_se"]).abs()
    worst = biased.loc[relative.idxmax()]
    population = f" of {worst['population']}" if rows["population"].nunique() > 1 else ""
    scenario = f" at {worst['scenario']}" if rows["scenario"].nunique() > 1 else ""
    return (
        f"Bias exceeded three Monte Carlo errors {_cases(len(biased), len(rows))}, and reached "
        f"{numbers.number(relative.max(), 2)} empirical standard errors for "
        f"{worst['term']}{population}{scenario}."
    )


def _with_mcse(name: str) -> Cell:
    def cell(row: Row) -> str:
        if not numbers.exists(row[name]):
            return numbers.MISSING
        return "{} ({})".format(*numbers.with_error(row[name], row[f"{name}_mcse"], digits=1))

    return cell


def _percent_with_mcse(name: str) -> Cell:
    def cell(row: Row) -> str:
        if not numbers.exists(row[name]):
            return numbers.MISSING
        return "{}% ({})".format(*numbers.percents(row[name], row[f"{name}_mcse"]))

    return cell


def _scenarios(result: Result, number: str | Cell | None) -> Table | None:
    scenarios = result.tables["scenarios"]
    values = {
        "n": column("n", numbers.whole),
        "Replicates": column("replicates", numbers.whole),
        "Censored (MCSE)": _percent_with_mcse("censored_share"),
    }
    if scenarios["target_share"].notna().any():
        values["Target"] = column("target_share", numbers.percent)
    labels = {} if number is None else {"Scenario": number, "Settings": "scenario"}
    return tabulate("The simulated data.", scenarios, labels, values, source="scenarios", limit=_MOST_ROWS)


def _measures(
    caption: str, rows: pd.DataFrame, labels: dict[str, str | Cell], values: dict[str, Cell], note: str
) -> Table | None:
    """A warning names an analysis, but concerns only its cases that lost fits or intervals."""
    table = tabulate(caption, rows, labels, values, source="performance", note=note, limit=_MOST_ROWS)
    lost = (rows["failed"] > 0) | ((rows["intervals"] > 0) & (rows["intervals"] < rows["used"]))
    about = [{name} if marked else set() for name, marked in zip(rows["analysis"], lost, strict=True)]
    return table and replace(table, about=about[:_MOST_ROWS])


def _accuracy(performance: pd.DataFrame, labels: dict[str, str | Cell]) -> Table | None:
    rows = performance[performance["mean"].notna()]
    measures = {"bias": "Bias", "empirical_se": "Empirical SE", "model_se": "Model SE", "rmse": "RMSE"}
    values = {"Truth": column("truth", lambda value: numbers.observed(value, 4))}
    values |= {"Mean": column("mean", numbers.number)} if rows["truth"].isna().any() else {}
    values |= {header: _with_mcse(name) for name, header in measures.items() if rows[name].notna().any()}
    note = "Monte Carlo standard errors are in brackets. The next table counts the fits."
    return _measures("Accuracy of the estimates.", rows, labels, values, note)


def _intervals(performance: pd.DataFrame, labels: dict[str, str | Cell]) -> Table | None:
    measures = {
        "Coverage": _percent_with_mcse("coverage"),
        "Width": _with_mcse("width"),
        "Power": _percent_with_mcse("power"),
    }
    values = {header: cell for header, cell in measures.items() if performance[header.lower()].notna().any()}
    values["Fits used"] = column("used", numbers.whole)
    counts = {"Failed": performance["failed"].any(), "Flagged": performance["flagged"].any()}
    counts["Intervals"] = np.any(
        performance["coverage"].notna() & (performance["intervals"] < performance["used"])
    )
    values |= {header: column(header.lower(), numbers.whole) for header, shown in counts.items() if shown}
    note = "Monte Carlo standard errors are in brackets."
    note += " Flagged fits came with a warning, and are among those used." * bool(counts["Flagged"])
    note += " Coverage is a share of the intervals, and the rest of the fits used." * bool(
        counts["Intervals"]
    )
    return _measures("Intervals and tests.", performance, labels, values, note)


def _problems(result: Result, labels: dict[str, str | Cell]) -> Table | None:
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
