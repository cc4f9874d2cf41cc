"""The estimates in a Result, or in what a user's function returns, as terms and numbers."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.estimates import NUMBERS, Term
from survpipe.core.result import NO_ESTIMATE_CODES, Result, find_estimates
from survpipe.inference.wald import Limits, wald
from survpipe.studies.running.estimates import NO_ESTIMATE, Verdict, has_estimate

Readout = dict[Term, tuple[FloatArray, Verdict]]

# These doubt one answer, where a study measures how good the answers are. Batched fits never look for them.
_MEASURED_CODES = {"few_events", "extrapolated", "repeated_subjects", "second_maximum"}


def as_result(returned: Any, level: float) -> Result:
    """What a user's code returned, as a Result whose table `estimates` has a row per term."""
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
        returned = pd.DataFrame([row | _wald_limits(row, level) for row in rows])
    if not isinstance(returned, pd.DataFrame) or "term" not in returned:
        raise InputError(
            "The function should return a number, a mapping from terms to estimates, a DataFrame with the "
            f"columns term and estimate, or a Result, not this {type(returned).__name__}."
        )
    return Result(tables={"estimates": returned.assign(**_wald_limits(returned, level))})


def _wald_limits(given: Mapping[str, Any] | pd.DataFrame, level: float) -> dict[str, Any]:
    """For estimates that come with an error, and say nothing of limits."""
    if "lower" in given or "upper" in given or "std_error" not in given or "estimate" not in given:
        return {}
    estimate, error = (np.asarray(pd.to_numeric(given[name]), float) for name in NUMBERS[:2])
    found = wald(estimate, np.where(error >= 0, error, np.nan), Limits(level))
    return {"lower": found.lower[()], "upper": found.upper[()]}


def read_result(result: Result, everyone: str) -> Readout:
    """`everyone` is the population of estimates that belong to no group."""
    found: dict[Term, FloatArray] = {}
    for term, numbers in find_estimates(result, everyone):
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
        causes = [
            w.message
            for w in own
            if w.code in NO_ESTIMATE_CODES and (w.about == name or w.about not in names)
        ]
        if not has_estimate(numbers):
            # One population's failure can take the others' estimates with it.
            causes += [*(w.message for w in result.warnings if w.code in NO_ESTIMATE_CODES), NO_ESTIMATE]
        error = causes[0] if causes else ""
        codes = sorted({w.code for w in own} - _MEASURED_CODES)
        readout[population, name] = numbers, Verdict(",".join(codes), error)
    return readout
