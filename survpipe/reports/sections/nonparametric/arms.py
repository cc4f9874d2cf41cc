"""What the other analyses of the same rows say of the arms of a Kaplan-Meier curve."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from survpipe.core.result import Result, ResultWarning
from survpipe.nonparametric.curves.stratified_means import MEASURE as STRATIFIED
from survpipe.observations.analysis import find_record
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.reports import numbers
from survpipe.reports.blocks import Row, records
from survpipe.reports.sections.common import estimate
from survpipe.reports.sections.nonparametric.logrank import name_of_test
from survpipe.reports.sections.regression.effects import category_of, covariates_of, term_name
from survpipe.reports.wording import capitalised, ci, in_words, role_label, subjects

REFERENCE = "reference"

_MOST_ARMS = 4


class Line(NamedTuple):
    """A cell for each arm."""

    analysis: str
    label: str
    cells: list[str]
    note: str = ""
    suffix: str = ""
    """Says what the cells hold, after the label."""


def arms_of(result: Result) -> list[str]:
    """Empty unless this is a curve of a few groups, with their medians, from the origin on."""
    groups = result.tables.get("groups", pd.DataFrame())
    if estimand_of(result) != "curve" or "median" not in groups:
        return []
    conditional = result.summary["reversed_time"] or result.options.get("start_time") is not None
    return groups["group"].tolist() if not conditional and 2 <= len(groups) <= _MOST_ARMS else []


def comparisons(curves: Result, alike: Mapping[str, Result]) -> list[Line]:
    """Hazard ratios, then tests, from those of the analyses `alike` that count the same event."""
    lines: list[Line] = []
    for estimand, build in (("hazard_ratios", _ratio_lines), ("group_test", _test_lines)):
        for name, result in alike.items():
            if estimand_of(result) == estimand and result.options.get("cause") == curves.options.get("cause"):
                lines += build(name, result, curves.roles["group"], arms_of(curves))
    repeats = Counter(line.label for line in lines)
    named = [
        line._replace(label=f"{line.label} ({line.analysis})") if repeats[line.label] > 1 else line
        for line in lines
    ]
    return [line._replace(note=line.note and f"{line.label}: {line.note}.") for line in named]


def touches_the_table(warning: ResultWarning, result: Result) -> bool:
    """Warnings about a restricted mean, a prediction or a subgroup concern numbers that are not in it."""
    if isinstance(result, ResultsByLevel):
        return all(
            touches_the_table(each, own)
            for level, own in result.fitted()
            for each in own.warnings
            if warning.message == f"{level.name}: {each.message}"
        )
    if estimand_of(result) == "hazard_ratios" and warning.about is not None:
        return warning.about in set(result.tables["coefficients"]["term"])
    return warning.code != "extrapolated" and warning.about != STRATIFIED


def estimand_of(result: Result) -> str | None:
    return find_record(result.method).estimand


def _test_lines(name: str, test: Result, column: str, arms: Sequence[str]) -> list[Line]:
    if test.roles.get("group") != column:
        return []
    cells = [*[""] * (len(arms) - 1), numbers.p_value(test.summary["p_value"])]
    note = f"within the strata of {role_label(test, 'strata')}" if test.summary["strata"] > 1 else ""
    scope = ", all groups" if len(arms) > 2 else ""
    return [Line(name, f"{capitalised(name_of_test(test))}{scope}", cells, note, ", p")]


def _ratio_lines(name: str, model: Result, column: str, arms: Sequence[str]) -> list[Line]:
    coefficients = model.tables["coefficients"]
    by_arm = _arm_coefficients(coefficients, column, arms)
    # An elastic net's ratios are shrunk and have no limits, so they are no main result.
    if not by_arm or model.summary.get("errors") == "none":
        return []
    ratio = estimate(model, "hazard_ratio", "ratio_")
    used = {row["term"] for row in by_arm.values()}
    others = covariates_of(term for term in coefficients["term"] if term not in used)
    details = [f"adjusted for {in_words(list(map(term_name, others)), len(others))}"] if others else []
    if "strata" in model.roles:
        details.append(f"stratified by {role_label(model, 'strata')}")
    label = "Adjusted hazard ratio" if others else "Stratified hazard ratio" if details else "Hazard ratio"
    if "weight" in model.roles:
        label = f"Weighted {label.lower()}"
        details.append(f"weighted by {role_label(model, 'weight')}")
    if model.summary.get("penalty") == "firth":
        details.append("with Firth’s correction")
    if "frailty" in model.summary:
        details.append("for the same gamma frailty")
    note = f"from a Cox model of {subjects(model, model.summary['n'])}, {', and '.join(details)}"
    cells = [ratio(by_arm[arm]) if arm in by_arm else REFERENCE for arm in arms]
    return [Line(name, label, cells, note if details else "", f" ({ci(model)})")]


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
