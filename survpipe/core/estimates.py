"""A result's estimates in one form, whatever its tables: a population, a term, and five numbers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray

if TYPE_CHECKING:
    from survpipe.core.result import Result

NUMBERS = ("estimate", "std_error", "lower", "upper", "p_value")
EVERYONE = "all"
"""The population of an estimate that belongs to no group."""
TEST = "test"
"""The term of a test, which has a p-value and no estimate."""

Term = tuple[str, str]
"""A population, and the name of what is estimated in it."""
Found = Iterator[tuple[Term, FloatArray]]
Reader = Callable[["Result", str], Found]
"""Finds some of a result's estimates. Its second argument is what to call EVERYONE."""

_TERM_TABLES = ("estimates", "coefficients", "parameters")
_LABELS = ("population", "group", "cause", "family", "profile", "stratum")
_LIMITS = ("std_error", "lower", "upper")


def term_at(measure: str, point: float) -> str:
    """'quantile_0.5', 'survival_365'."""
    return f"{measure}_{point:.15g}"


def term_in(population: str, term: str) -> str:
    """One name for an estimate: 'shape', or 'shape in placebo'."""
    return term if population == EVERYONE else f"{term} in {population}"


def names_of_row(row: Mapping[str, Any]) -> set[str]:
    """What `term_in` calls the estimates that a row of a table may hold."""
    population = ", ".join(str(row[role]) for role in _LABELS if role in row) or EVERYONE
    points = {"quantile": row.get("probability"), "survival": row.get("time") if "survival" in row else None}
    terms = [term_at(measure, point) for measure, point in points.items() if isinstance(point, float)]
    return {term_in(population, str(term)) for term in (*terms, *filter(None, [row.get("term")]))}


def split_term(term: str) -> tuple[str, float]:
    """'survival_365' is the measure 'survival' at the point 365."""
    measure, _, point = term.rpartition("_")
    try:
        return measure, float(point)
    except ValueError:
        return term, np.nan


def point_terms(probabilities: Sequence[float], times: Sequence[float]) -> list[str]:
    return [*(term_at("quantile", p) for p in probabilities), *(term_at("survival", time) for time in times)]


def main_terms(result: "Result", everyone: str) -> Found:
    """The rows of the table `estimates`, or else `coefficients`, or else `parameters`."""
    for name in _TERM_TABLES:
        if "term" in (table := result.tables.get(name, pd.DataFrame())):
            yield from table_rows(table, map(str, table["term"].tolist()), everyone)
            break


def summary_tests(result: "Result", everyone: str) -> Found:
    for prefix in ("", "trend_", "ph_"):
        if (key := f"{prefix}p_value") in result.summary:
            yield (
                (everyone, prefix + TEST),
                np.array([np.nan] * (len(NUMBERS) - 1) + [result.summary[key]], float),
            )


def differences(result: "Result", everyone: str) -> Found:
    """Between groups. Restricted means compare between data sets only at a stated horizon."""
    if (table := result.tables.get("differences")) is None:
        return
    labels = zip(*(table[name].tolist() for name in ("group", "reference", "measure", "time")), strict=True)
    for (group, reference, measure, time), numbers in zip(labels, _numbers(table, NUMBERS), strict=True):
        if result.options.get("horizon") is not None or "restricted_mean" not in measure:
            yield (f"{group} vs {reference}", term_at(measure, time)), numbers


@dataclass(frozen=True)
class Points:
    """A table of estimates at points. Its terms are the measure and the point, such as `survival_365`."""

    table: str
    measure: str = "survival"
    point: str = "time"
    columns: tuple[str, ...] = ()
    """Those that hold the first NUMBERS. By default the measure, std_error, lower and upper."""
    option: str | None = None
    """The option that fixes the points. Without it they would differ between data sets, and are left out."""

    def __call__(self, result: "Result", everyone: str) -> Found:
        table, columns = (
            result.tables.get(self.table, pd.DataFrame()),
            self.columns or (self.measure, *_LIMITS),
        )
        fixed = self.option is None or result.options.get(self.option) not in (None, [])
        if fixed and self.point in table and columns[0] in table:
            terms = (term_at(self.measure, point) for point in table[self.point].tolist())
            yield from table_rows(table, terms, everyone, columns)


QUANTILE_TABLE = Points("quantiles", "quantile", "probability", ("time", *_LIMITS))
USUAL: tuple[Reader, ...] = (
    main_terms,
    QUANTILE_TABLE,
    Points("landmarks"),
    Points("restricted_mean", "restricted_mean", "horizon", NUMBERS, option="horizon"),
    differences,
    summary_tests,
)


def table_rows(
    table: pd.DataFrame, names: Iterable[str], everyone: str, columns: Sequence[str] = NUMBERS
) -> Found:
    labels = [table[role].tolist() for role in _LABELS if role in table]
    populations = [", ".join(map(str, row)) for row in zip(*labels, strict=True)] or [everyone] * len(table)
    return zip(zip(populations, names, strict=True), _numbers(table, columns), strict=True)


def estimates_table(found: Found) -> pd.DataFrame:
    rows = [(*term, *numbers) for term, numbers in found]
    kinds = {"population": "str", "term": "str", **dict.fromkeys(NUMBERS, "float64")}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _numbers(table: pd.DataFrame, columns: Sequence[str]) -> FloatArray:
    numbers = np.full((len(table), len(NUMBERS)), np.nan)
    for position, column in enumerate(columns):
        if column in table:
            numbers[:, position] = table[column].to_numpy(float, na_value=np.nan)
    return numbers
