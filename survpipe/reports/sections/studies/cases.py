"""Naming a study's cases in a sentence. A case is one term of one population in one scenario."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from survpipe.core.estimates import TEST
from survpipe.core.result import Result
from survpipe.families import FAMILIES
from survpipe.reports import numbers
from survpipe.reports.sections.studies.charts import scenario_numbers
from survpipe.reports.wording import in_words

TESTS = {
    TEST: "the test",
    f"trend_{TEST}": "the test for trend",
    f"ph_{TEST}": "the test of proportional hazards",
}
PARAMETERS = {"Intercept", "proportion", "log_shape"}
PARAMETERS |= {term.name for family in FAMILIES.values() for term in family.terms}

_MOST_TERMS = 3
_MOST_AXES = 2
_MOST_LEVELS = 3
_AT_A_POINT = {
    "survival": "survival at time {}",
    "survival_events_only": "survival at time {} from the events alone",
    "survival_difference": "the difference in survival at time {}",
    "cumulative_hazard": "the cumulative hazard at time {}",
    "hazard": "the hazard at time {}",
    "incidence": "the incidence at time {}",
    "restricted_mean": "the restricted mean to time {}",
    "restricted_mean_difference": "the difference in restricted means to time {}",
    "stratified_restricted_mean_difference": "the stratified difference in restricted means to time {}",
    "restricted_mean_ratio": "the ratio of restricted means to time {}",
}


@dataclass(frozen=True)
class Cases:
    """Each phrase starts with a space, and is empty where the study leaves no doubt."""

    result: Result
    rows: pd.DataFrame
    """Of the table `performance`, for one analysis."""

    def one(self, case: pd.Series, among: pd.DataFrame | None = None) -> str:
        """' for the shape when size is 20'; or only what sets it apart from those it is `among`."""
        term = (
            ""
            if among is not None and _term_count(among) == 1
            else f" for {self.terms(case.to_frame().T)[0]}"
        )
        known = among is not None and among["scenario"].nunique() == 1
        return term if known else term + self.scenarios({case["scenario"]})

    def some(self, cases: pd.DataFrame, among: pd.DataFrame) -> str:
        """' for the shape and the median when size is 20 or 50'."""
        scenarios, count = set(cases["scenario"]), _term_count(cases)
        if len(cases) < count * len(scenarios):
            terms = "some terms"
        elif count == _term_count(among) > _MOST_TERMS:
            terms = "every term" if count == _term_count(self.rows) else f"all {count:,} terms"
        elif len(names := self.terms(cases)) > _MOST_TERMS:
            terms = f"{count:,} of the {_term_count(among):,} terms"
        else:
            terms = in_words(names)
        return f" for {terms}{self.scenarios(scenarios)}"

    def terms(self, cases: pd.DataFrame) -> list[str]:
        """One phrase for each term, with its populations. If all have the same, the last names them."""
        by_term = cases.groupby("term", sort=False)["population"].unique()
        names = [_term_name(term) for term in by_term.index]
        if not self._several_populations:
            return names
        whose = [f" in {in_words([f'“{label}”' for label in labels])}" for labels in by_term]
        if len(set(whose)) == 1:
            whose[:-1] = [""] * (len(whose) - 1)
        return [name + own for name, own in zip(names, whose, strict=True)]

    def scenarios(self, labels: set[str]) -> str:
        """By their settings where that is short, and otherwise by their number."""
        table, axes = self.result.tables["scenarios"], self.result.summary["axes"]
        chosen = table["scenario"].isin(labels)
        if chosen.all():
            return " in every scenario" if len(table) > 1 else ""
        levels = {axis: table.loc[chosen, axis].unique().tolist() for axis in axes}
        telling = {axis: own for axis, own in levels.items() if len(own) < table[axis].nunique()}
        short = 0 < len(telling) <= _MOST_AXES and max(map(len, telling.values())) <= _MOST_LEVELS
        if short and table[list(telling)].isin(telling).all(axis=1).equals(chosen):
            settings = [
                f"{axis_name(axis)} is {' or '.join(map(_setting, own))}" for axis, own in telling.items()
            ]
            return f" when {in_words(settings)}"
        if len(labels) == 1:
            return f" in scenario {scenario_numbers(self.result)[min(labels)]}"
        return f" in {len(labels):,} of the {len(table):,} scenarios"

    @cached_property
    def _several_populations(self) -> bool:
        return self.rows["population"].nunique() > 1


def tested(performance: pd.DataFrame) -> pd.DataFrame:
    """Nobody asks whether an intercept or a scale is zero."""
    return performance[performance["power"].notna() & ~performance["term"].isin(PARAMETERS)]


def span(values: pd.Series, formatter: Callable[[Any], str]) -> str:
    """'20 to 500', or '20'."""
    return " to ".join(dict.fromkeys([formatter(values.min()), formatter(values.max())]))


def _term_count(cases: pd.DataFrame) -> int:
    return len(cases[["population", "term"]].drop_duplicates())


def _term_name(term: str) -> str:
    if term in TESTS:
        return TESTS[term]
    if term in PARAMETERS:
        return f"the {term.replace('_', ' ').replace('Intercept', 'intercept')}"
    if match := re.fullmatch(r"([a-z_]+)_(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)", term):
        measure, point = match[1], float(match[2])
        if measure == "quantile":
            return "the median" if point == 0.5 else f"the {numbers.level_text(point)} quantile"
        if measure in _AT_A_POINT:
            return _AT_A_POINT[measure].format(numbers.observed(point))
    return f"“{term}”"


def axis_name(axis: str) -> str:
    """'the shape of “a”' for populations.a.shape, and 'the censoring share' for censoring.share."""
    match axis.replace("_", " ").split("."):
        case ["censoring", "cutoff", key]:
            return "the cut-off’s number of events" if key == "events" else "the cut-off time"
        case ["parameters", key]:
            return key
        case ["censoring", *keys] if keys:
            return f"the censoring {' '.join(keys)}"
        case [_, _, *keys] if keys:
            return f"the {' '.join(keys)} of “{axis.split('.')[1]}”"
    return axis


def _setting(value: Any) -> str:
    return numbers.observed(value, 12) if type(value) in (int, float) else str(value)
