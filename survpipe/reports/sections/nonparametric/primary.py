"""The primary table of a trial: the arms side by side, from the curves, the rank test and the Cox model."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from survpipe.core.by_level import ResultsByLevel
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.analysis import find_record
from survpipe.reports import numbers
from survpipe.reports.blocks import Row, Table, limits, records
from survpipe.reports.sections.common import estimate, split
from survpipe.reports.sections.levels.names import level_header, selection_title
from survpipe.reports.sections.levels.same_rows import Results, by_level, by_rows
from survpipe.reports.sections.levels.section import MOST_SECTIONS
from survpipe.reports.sections.models.effects import category_of, covariates_of
from survpipe.reports.sections.nonparametric.kaplan_meier import step_cell
from survpipe.reports.sections.nonparametric.logrank import name_of_test
from survpipe.reports.wording import at_time, capitalised, cause_name, ci, group_header, in_words

_MOST_ARMS = 4
_MOST_LANDMARKS = 6


class _Line(NamedTuple):
    analysis: str
    label: str
    cells: list[str]
    note: str = ""


def primary_tables(results: Results) -> list[Table]:
    """One for each set of rows, such as an analysis population. It crosses the levels of `for_each`."""
    tables: list[Table] = []
    for alike in by_rows(results):
        first, levels = next(iter(alike.values())), by_level(alike)
        if len(levels) > MOST_SECTIONS:
            continue
        parts = {labels: table for labels, own in levels.items() if (table := _primary_table(own))}
        for table in _across(first, parts) if isinstance(first, ResultsByLevel) else parts.values():
            caption = ". ".join(filter(None, [selection_title(first), table.caption]))
            source = f"primary-{len(tables) + 1}" if tables else "primary"
            tables.append(replace(table, caption=caption, source=source))
    return tables


def _across(stacked: ResultsByLevel, parts: dict[tuple[str, ...], Table]) -> Iterator[Table]:
    """Levels that have the same arms share a table."""
    for headers in dict.fromkeys(tuple(part.headers) for part in parts.values()):
        own = {", ".join(labels): part for labels, part in parts.items() if tuple(part.headers) == headers}
        first, notes = next(iter(own.values())), {level: part.note for level, part in own.items()}
        yield Table(
            first.caption,
            [level_header(stacked), *headers],
            [["" if i else level, *row] for level, part in own.items() for i, row in enumerate(part.rows)],
            labels=2,
            about=[{name, f"{name}/{level}"} for level, part in own.items() for (name,) in part.about],
            note=first.note if len(set(notes.values())) == 1 else " ".join(map(": ".join, notes.items())),
        )


def _primary_table(results: Results) -> Table | None:
    """Built on the first Kaplan-Meier analysis of a few groups. Each row is `about` its analysis."""
    name = next((name for name, result in results.items() if _has_arms(result)), None)
    if name is None:
        return None
    curves = results[name]
    arms = curves.tables["groups"]["group"].tolist()
    lines = list(_curve_lines(name, curves))
    for estimand, build in (("hazard_ratios", _ratio_lines), ("group_test", _test_lines)):
        for other, result in results.items():
            if _estimand(result) == estimand and result.options.get("cause") == curves.options.get("cause"):
                lines += build(other, result, group_header(curves), arms)
    cause = curves.options.get("cause")
    return Table(
        f"Main results by {group_header(curves)}{'' if cause is None else f', for {cause_name(cause)}'}.",
        [group_header(curves), *arms],
        [[line.label, *line.cells] for line in lines],
        about=[{line.analysis} for line in lines],
        source="primary",
        note=" ".join(line.note for line in lines if line.note),
    )


def touches_the_table(warning: ResultWarning, result: Result) -> bool:
    """Warnings about a restricted mean, a prediction or a subgroup concern numbers that are not in it."""
    if isinstance(result, ResultsByLevel):
        return all(
            touches_the_table(each, own)
            for level, own in result.fitted()
            for each in own.warnings
            if warning.message == f"{level.name}: {each.message}"
        )
    if _estimand(result) == "hazard_ratios" and warning.about is not None:
        return warning.about in set(result.tables["coefficients"]["term"])
    return warning.code != "extrapolated"


def _estimand(result: Result) -> str | None:
    return find_record(result.method).estimand


def _has_arms(result: Result) -> bool:
    """A curve with each group's median, from the origin on."""
    groups = result.tables.get("groups", ())
    if _estimand(result) != "curve" or "median" not in groups:
        return False
    conditional = result.summary["reversed_time"] or result.options.get("start_time") is not None
    return not conditional and 2 <= len(groups) <= _MOST_ARMS


def _curve_lines(name: str, curves: Result) -> Iterator[_Line]:
    groups = records(curves.tables["groups"])
    unit = f", {curves.unit}" if curves.unit else ""
    yield _Line(name, "n", [numbers.whole(row["n"]) for row in groups])
    yield _Line(
        name,
        "Events",
        [numbers.count_with_share(row["events"], row["events"] / row["n"]) for row in groups],
    )
    yield _Line(
        name, f"Median{unit} ({ci(curves)})", [step_cell(curves, "median", "median_")(row) for row in groups]
    )
    for rows in split(curves.tables.get("landmarks"), "time", _MOST_LANDMARKS).values():
        cells = [
            limits("survival", numbers.percent_interval)(row)
            for row in records(rows.drop_duplicates("group"))
        ]
        yield _Line(name, f"Survival at {at_time(rows['time'].iloc[0], curves.unit)} ({ci(curves)})", cells)


def _test_lines(name: str, test: Result, column: str, arms: Sequence[str]) -> list[_Line]:
    if group_header(test) != column:
        return []
    cells = [*[""] * (len(arms) - 1), numbers.p_value(test.summary["p_value"])]
    note = f"The test ({name}) is stratified by {test.roles['strata']}." if test.summary["strata"] > 1 else ""
    scope = ", all groups" if len(arms) > 2 else ""
    return [_Line(name, f"{capitalised(name_of_test(test))}{scope}, p", cells, note)]


def _ratio_lines(name: str, model: Result, column: str, arms: Sequence[str]) -> list[_Line]:
    coefficients = model.tables["coefficients"]
    by_arm = _arm_coefficients(coefficients, column, arms)
    if not by_arm:
        return []
    ratio = estimate(model, "hazard_ratio", "ratio_")
    used = {row["term"] for row in by_arm.values()}
    others = covariates_of(term for term in coefficients["term"] if term not in used)
    details = [f"adjusted for {in_words(others)}"] if others else []
    if "strata" in model.roles:
        details.append(f"stratified by {model.roles['strata']}")
    label = "Adjusted hazard ratio" if others else "Stratified hazard ratio" if details else "Hazard ratio"
    note = (
        f"The Cox model ({name}) is {' and '.join(details)}, on {numbers.whole(model.summary['n'])} "
        "observations."
    )
    cells = [ratio(by_arm[arm]) if arm in by_arm else "reference" for arm in arms]
    return [_Line(name, f"{label} ({ci(model)})", cells, note if details else "")]


def _arm_coefficients(coefficients: pd.DataFrame, column: str, arms: Sequence[str]) -> dict[str, Row]:
    """The row of each arm but the reference. Empty unless each is plainly that arm's hazard ratio."""
    mentions = re.compile(rf"(?<![\w.]){re.escape(column)}(?![\w.])")
    rows = [row for row in records(coefficients, len(coefficients)) if mentions.search(row["term"])]
    if [row["term"] for row in rows] == [column] and len(arms) == 2:
        # A numeric column gives the ratio per unit, which is between the arms if they are one unit apart.
        values = pd.to_numeric(pd.Series(arms), errors="coerce")
        return {arms[int(values.argmax())]: rows[0]} if abs(values[1] - values[0]) == 1 else {}
    categories = [category_of(row["term"]) for row in rows]
    by_arm = {
        found[1]: row for found, row in zip(categories, rows, strict=True) if found and found[0] == column
    }
    return by_arm if len(by_arm) == len(rows) == len(arms) - 1 and set(by_arm) < set(arms) else {}
