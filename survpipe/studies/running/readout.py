"""The estimates in a Result, or in what a user's function returns, as terms and numbers."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.result import Result
from survpipe.studies.running.estimates import (
    NO_ESTIMATE,
    NUMBERS,
    TEST,
    Term,
    Verdict,
    has_estimate,
    term_at,
)

Readout = dict[Term, tuple[FloatArray, Verdict]]

_FATAL = ("not_converged", "no_finite_estimate")
_TERM_TABLES = ("estimates", "coefficients", "parameters")
_LABELS = ("population", "group", "cause", "family", "profile", "stratum")
_LIMITS = ("std_error", "lower", "upper")


class _Points(NamedTuple):
    """A table of estimates at points. Its terms are the measure and the point, such as `survival_365`."""

    table: str
    point: str
    measure: str
    columns: tuple[str, ...]
    option: str | None = None
    """The option that fixes the points. Without it they would differ between replicates."""


_QUANTILES = _Points("quantiles", "probability", "quantile", ("time", *_LIMITS))
_SURVIVAL = _Points("landmarks", "time", "survival", ("survival", *_LIMITS))
_MEANS = _Points("restricted_mean", "horizon", "restricted_mean", NUMBERS, "horizon")
_EVENTS_ONLY = ("survival_events_only", *(f"events_only_{limit}" for limit in _LIMITS))
_PREDICTIONS = [_QUANTILES, _SURVIVAL._replace(table="survival")]
_POINTS = {
    "aft": [points._replace(option="predict") for points in _PREDICTIONS],
    "parametric_ph": [points._replace(option="predict") for points in _PREDICTIONS],
    "life_test": _PREDICTIONS,
    "parametric": _PREDICTIONS,
    "cox": [_SURVIVAL._replace(table="predictions", option="times")],
    "nelson_aalen": [
        _SURVIVAL._replace(measure="cumulative_hazard", columns=("cumulative_hazard", *_LIMITS)),
        _SURVIVAL._replace(columns=("survival", "", "survival_lower", "survival_upper")),
    ],
    "aalen_johansen": [_SURVIVAL._replace(measure="incidence", columns=("incidence", *_LIMITS))],
    "ecdf": [_SURVIVAL, _SURVIVAL._replace(measure="survival_events_only", columns=_EVENTS_ONLY)],
    "life_table": [_SURVIVAL._replace(table="intervals", point="end", option="breaks")],
    "hazard": [_Points("smoothed", "time", "hazard", ("hazard", *_LIMITS), "times")],
}


def as_result(returned: Any) -> Result:
    """What a user's function returned, as a Result whose table `estimates` has a row per term."""
    if isinstance(returned, Result):
        return returned
    if isinstance(returned, Real):
        returned = {"estimate": returned}
    if isinstance(returned, Mapping):
        rows = [
            {**value, "term": str(term)}
            if isinstance(value, Mapping)
            else {"estimate": value, "term": str(term)}
            for term, value in returned.items()
        ]
        for key in {key for row in rows for key in row} - {"term", "population", *NUMBERS}:
            raise InputError(f"The function returned the unknown key {key!r}. {did_you_mean(key, NUMBERS)}")
        returned = pd.DataFrame(rows)
    if not isinstance(returned, pd.DataFrame) or "term" not in returned:
        raise InputError(
            "The function should return a number, a mapping from terms to estimates, a DataFrame with the "
            f"columns term and estimate, or a Result, not this {type(returned).__name__}."
        )
    return Result(tables={"estimates": returned})


def read_result(result: Result, everyone: str) -> Readout:
    """`everyone` is the population of estimates that belong to no group."""
    found: dict[Term, FloatArray] = {}
    for term, numbers in _estimates(result, everyone):
        if term in found:
            raise InputError(f"The term {term[1]!r} of population {term[0]!r} is estimated twice.")
        found[term] = numbers
    if not found:
        raise InputError(
            f"There is nothing to estimate in the tables {listing(list(result.tables))}. "
            "Call the method from a `function` that picks the estimates."
        )
    populations, names = ({term[part] for term in found} for part in (0, 1))
    readout = {}
    for (population, name), numbers in found.items():
        own = [w for w in result.warnings if w.about == population or w.about not in populations]
        causes = [w.message for w in own if w.code in _FATAL and (w.about == name or w.about not in names)]
        if not has_estimate(numbers):
            # One population's failure can take the others' estimates with it.
            causes += [*(w.message for w in result.warnings if w.code in _FATAL), NO_ESTIMATE]
        error = causes[0] if causes else ""
        readout[population, name] = numbers, Verdict(",".join(sorted({w.code for w in own})), error)
    return readout


def _estimates(result: Result, everyone: str) -> Iterator[tuple[Term, FloatArray]]:
    tables = result.tables
    for name in _TERM_TABLES:
        if name in tables and "term" in tables[name]:
            yield from _rows(tables[name], map(str, tables[name]["term"].tolist()), NUMBERS, everyone)
            break
    for points in _POINTS.get(result.method, (_QUANTILES, _SURVIVAL, _MEANS)):
        table = tables.get(points.table, ())
        fixed = points.option is None or result.options.get(points.option) not in (None, [])
        if fixed and points.point in table and points.columns[0] in table:
            terms = (term_at(points.measure, point) for point in tables[points.table][points.point].tolist())
            yield from _rows(tables[points.table], terms, points.columns, everyone)
    if result.method == "aalen_johansen" and "tests" in tables:
        yield from _rows(tables["tests"], [TEST] * len(tables["tests"]), NUMBERS, everyone)
    if "differences" in tables:
        yield from _differences(tables["differences"], result.options.get("horizon"))
    for prefix in ("", "trend_", "ph_"):
        if (key := f"{prefix}p_value") in result.summary:
            yield (
                (everyone, prefix + TEST),
                np.array([np.nan] * (len(NUMBERS) - 1) + [result.summary[key]], float),
            )


def _rows(
    table: pd.DataFrame, names: Any, columns: tuple[str, ...], everyone: str
) -> Iterator[tuple[Term, FloatArray]]:
    labels = [table[role].tolist() for role in _LABELS if role in table]
    populations = [", ".join(map(str, row)) for row in zip(*labels, strict=True)] or [everyone] * len(table)
    return zip(zip(populations, names, strict=True), _numbers(table, columns), strict=True)


def _numbers(table: pd.DataFrame, columns: tuple[str, ...]) -> FloatArray:
    numbers = np.full((len(table), len(NUMBERS)), np.nan)
    for position, column in enumerate(columns):
        if column in table:
            numbers[:, position] = table[column].to_numpy(float, na_value=np.nan)
    return numbers


def _differences(table: pd.DataFrame, horizon: float | None) -> Iterator[tuple[Term, FloatArray]]:
    labels = zip(*(table[name].tolist() for name in ("group", "reference", "measure", "time")), strict=True)
    for (group, reference, measure, time), numbers in zip(labels, _numbers(table, NUMBERS), strict=True):
        if horizon is not None or not measure.startswith("restricted_mean"):
            yield (f"{group} vs {reference}", term_at(measure, time)), numbers
