"""One table and one forest or dot plot across the levels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.estimates import TEST, split_term
from survpipe.core.options import QUANTILES
from survpipe.core.result import Result
from survpipe.observations.analysis import find_record
from survpipe.observations.subsets.results import LEVEL_FAILED, Level, ResultsByLevel
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Section, column, limits, records, tabulate
from survpipe.reports.figures.forest import MOST_FOREST_ROWS, Forest, ForestRow
from survpipe.reports.sections.common import estimate, share
from survpipe.reports.sections.levels.names import level_header, level_heading
from survpipe.reports.sections.regression.effects import (
    contrast_name,
    covariates_of,
    entangled_terms,
    formula_text,
)
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    capitalised,
    ci,
    group_header,
    level_of,
    life_name,
    parameter_name,
    with_unit,
)

MOST_LINES = 2000
MOST_SECTIONS = 8
"""Up to this many levels also get the method's own section."""
_MOST_MEASURES = 4
_WIDE_RANGE = 30
_RATIOS = ("hazard_ratio", "time_ratio", "odds_ratio")
_SHARES = ("survival", "survival_events_only", "incidence")
_PLATEAUS = ("cured_share", "defective_share")
_ENTANGLED = (
    "The term is part of an interaction or a curve, so its ratio is no overall effect. In an interaction, "
    "it holds where the other variable is 0 or at its reference level."
)
_LIMITS = ("estimate", "lower", "upper")


class _Measure(NamedTuple):
    """A column of the table. A line holds its estimate and limits as a mapping, under `key`."""

    key: str
    header: str
    cell: Cell
    plotted: bool = True
    of_steps: bool = False
    """A quantile of a step curve. Where it or its upper limit is missing, the curve did not fall so far."""


def overview(stacked: ResultsByLevel, method: str) -> Section:
    """`method` is its title. The section is empty if it has no estimates."""
    first = next(stacked.fitted())[1]
    ratio = next((name for name in _RATIOS if name in first.tables.get("coefficients", ())), None)
    if first.options.get("formula") == "1":
        ratio = None
    lines, measures = _ratio_lines(stacked, ratio) if ratio else _estimate_lines(stacked)
    if not measures:
        return Section("")
    frame, header = pd.DataFrame(lines), level_header(stacked)
    part = "Term" if ratio else "Population" if "population" in stacked.roles else group_header(stacked)
    labels = {level_heading(stacked): "level"} | ({part: "part"} if frame["part"].any() else {})
    counts = {
        name: key for name, key in (("n", "n"), (worded("Events"), "events")) if frame[key].notna().any()
    }
    values = {name: column(key, numbers.whole) for name, key in counts.items()}
    values |= {_header(stacked, each): partial(_cell, each) for each in measures}
    entangled = any(line.get("entangled") for line in lines)
    terms = [term for term in first.tables["coefficients"]["term"] if term != "Intercept"] if ratio else []
    adjusted = len(covariates_of(terms)) > 1 and first.options.get("formula")
    note = f"The formula is {formula_text(first)}." if adjusted else ""
    note += f" {_ENTANGLED}" if entangled else ""
    caption = f"{method}. Results for each {header}."
    table = tabulate(caption, frame, labels, values, source="summaries", note=note.strip(), limit=MOST_LINES)
    plotted = next((each for each in measures if each.plotted), None)
    if plotted is None or entangled:
        return Section("", results=[table])
    found = [line for line in lines if numbers.exists(line.get(plotted.key, {}).get("estimate"))]
    plot = _plot(stacked, found, plotted, counts, bool(ratio), len(found) < len(lines))
    plot = plot and replace(plot, caption=f"{method}. {plot.caption} {note}".strip())
    findings = _range(found, plotted, len(lines))
    if ratio or len(stacked.levels) > MOST_SECTIONS:
        return Section("", findings, [table], main=[plot])
    return Section("", findings, [table, plot])


def _range(lines: list[Row], measure: _Measure, total: int) -> list[str]:
    """Those with no estimate often have the longest lives, so the range must not pass for that of all."""
    if len(lines) < 2:
        return []
    ordered = sorted(lines, key=lambda line: line[measure.key]["estimate"])
    ends = [f"{_cell(measure, line)} for {_name(line)}" for line in (ordered[0], ordered[-1])]
    text = f"{measure.header} ranged from {ends[0]} to {ends[1]}"
    if len(lines) < total:
        text += f". It {_lack(measure)} in {total - len(lines):,} of the {total:,}"
    return [f"{text}."]


def _lack(measure: _Measure) -> str:
    return "was not reached or had no estimate" if measure.of_steps else "had no estimate"


def _name(line: Row) -> str:
    return ", ".join(filter(None, (line["level"], line["part"])))


def _line(level: Level, part: str) -> Row:
    """A warning marks the lines that hold its `about`: a level's name, or a code that many share."""
    codes = [warning.code for warning in level.result.warnings] if level.result else [LEVEL_FAILED]
    return {"level": level.name, "part": part, **{f"warning {code}": code for code in codes}}


def _header(result: Result, measure: _Measure) -> str:
    return f"{measure.header} ({ci(result)})" if measure.plotted else measure.header


def _cell(measure: _Measure, line: Row) -> str:
    found = line.get(measure.key)
    return measure.cell(found) if isinstance(found, dict) else numbers.MISSING


def _ratio_lines(stacked: ResultsByLevel, ratio: str) -> tuple[list[Row], list[_Measure]]:
    """A line for each level and each column of the first covariate."""
    lines, covariate = [], None
    for level in stacked.levels:
        found: list[Row] = []
        if result := level.result:
            rows = [row for row in records(result.tables["coefficients"]) if row["term"] != "Intercept"]
            covariate = covariate or covariates_of(row["term"] for row in rows)[:1]
            entangled = entangled_terms([row["term"] for row in rows])
            for row in (row for row in rows if covariates_of([row["term"]]) == covariate):
                effect = dict(zip(_LIMITS, (row[ratio], row["ratio_lower"], row["ratio_upper"]), strict=True))
                found.append({"part": contrast_name(result, row["term"]), "effect": effect, "p": row})
                found[-1]["entangled"] = row["term"] in entangled
        lines += [_line(level, "") | _counts(level.result, "") | each for each in found or [{}]]
    measure = _Measure("effect", capitalised(ratio.replace("_", " ")), estimate(stacked, "estimate"))
    return lines, [measure, _Measure("p", "p", column("p_value", numbers.p_value), plotted=False)]


def _estimate_lines(stacked: ResultsByLevel) -> tuple[list[Row], list[_Measure]]:
    """A line for each level and each of its groups or populations."""
    estimates = {level.name: records(result.estimates(), MOST_LINES) for level, result in stacked.fitted()}
    terms = _main_terms(
        stacked, list(dict.fromkeys(row["term"] for rows in estimates.values() for row in rows))
    )
    lines = []
    for level in stacked.levels:
        parts: dict[str, Row] = {}
        for row in (row for row in estimates.get(level.name, ()) if row["term"] in terms):
            parts.setdefault(row["population"], {})[f"term {row['term']}"] = row
        for part, found in (parts or {"all": {}}).items():
            named = "" if part == "all" and len(parts) < 2 else part
            lines.append(_line(level, named) | _counts(level.result, named) | found)
    return lines, [_measure(stacked, term) for term in terms]


def _main_terms(result: Result, terms: list[str]) -> list[str]:
    """Quantiles first, since they are in the reader's units. Of the default ones, only the usual."""
    if plateau := [term for term in terms if term in _PLATEAUS]:
        return plateau
    quantiles = [term for term in terms if term.startswith("quantile_")]
    others = [
        term
        for term in terms
        if term not in quantiles and "_difference_" not in term and "_ratio_" not in term
    ]
    if tuple(result.options.get("probabilities", ())) == QUANTILES:
        usual = ["quantile_0.5"] if _is_curve(result) else ["quantile_0.1", "quantile_0.5"]
        quantiles = [term for term in quantiles if term in usual]
    if len(others) > 2:
        others = [term for term in others if term not in ("location", "log_scale")]
    return [*quantiles, *sorted(others, key=lambda term: np.isnan(split_term(term)[1]))][:_MOST_MEASURES]


def _is_curve(result: Result) -> bool:
    return find_record(result.method).estimand == "curve"


def _measure(result: Result, term: str) -> _Measure:
    key, name, point = f"term {term}", term.rpartition("_")[0], split_term(term)[1]
    cell = share(result, "estimate") if name in _SHARES or term in _PLATEAUS else estimate(result, "estimate")
    if term.endswith(TEST):
        header = "p" if term == TEST else f"p for {parameter_name(name)}"
        return _Measure(key, header, column("p_value", numbers.p_value), plotted=False)
    if np.isnan(point):
        return _Measure(key, capitalised(parameter_name(term)), cell)
    if name != "quantile":
        return _Measure(
            key, f"{worded(capitalised(parameter_name(name)))} at {at_time(point, result.unit)}", cell
        )
    header = "Median" if point == 0.5 else life_name(point)
    if _is_curve(result):
        return _Measure(
            key, with_unit(header, result.unit), limits("estimate", numbers.step_interval), of_steps=True
        )
    return _Measure(key, with_unit(header, result.unit), cell)


def _counts(result: Result | None, group: str) -> Row:
    found: Row = {} if result is None else result.summary
    if result and group and "group" in (groups := result.tables.get("groups", pd.DataFrame())):
        found = next((row for row in records(groups, len(groups)) if row["group"] == group), {})
    elif group:
        found = {}
    return {key: found.get(key) for key in ("n", "events")}


def _plot(
    stacked: ResultsByLevel,
    lines: list[Row],
    measure: _Measure,
    counts: Mapping[str, str],
    ratios: bool,
    some_lack: bool,
) -> Chart | None:
    """Of many lines, those with the lowest and the highest estimates."""
    several = len({line["part"] for line in lines}) > 1
    rows = [
        ForestRow(
            _name(line) if several else line["level"],
            [line[measure.key][name] for name in _LIMITS],
            [numbers.whole(line[key]) for key in counts.values()],
            text=_cell(measure, line) if measure.of_steps else None,
        )
        for line in lines
    ]
    if len(rows) < 2:
        return None
    what = f"{measure.header} ({lines[0]['part']})" if lines[0]["part"] and not several else measure.header
    ends = np.array([row.estimate for row in rows], float)
    log = ratios or bool(np.nanmin(ends) > 0 and np.nanmax(ends) > _WIDE_RANGE * np.nanmin(ends))
    caption = f"{what} for each {level_header(stacked)}, with {level_of(stacked)} confidence limits."
    if len(rows) > MOST_FOREST_ROWS:
        each = MOST_FOREST_ROWS // 2 - 1
        caption += f" The {each} lowest and the {each} highest of {len(rows):,} are drawn."
        rows.sort(key=lambda row: list(row.estimate or ()))
        rows = [ForestRow("Lowest"), *rows[:each], ForestRow("Highest"), *rows[-each:]]
    if some_lack:
        caption += f" Those where it {_lack(measure)} are left out."
    header = f"{measure.header}\n({ci(stacked)})"
    return Forest(rows, measure.header, header, list(counts), log=log, neutral=ratios).chart(
        "levels", caption
    )
