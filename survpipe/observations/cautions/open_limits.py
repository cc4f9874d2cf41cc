"""Likelihood-ratio limits that are blank beside an estimate."""

import math
from collections import defaultdict
from collections.abc import Iterator

from survpipe.core.errors import listing
from survpipe.core.estimates import EVERYONE
from survpipe.core.result import Result, ResultWarning, find_estimates
from survpipe.observations.data import Observations


def open_limits(data: Observations, result: Result) -> Iterator[ResultWarning]:
    """A term with no standard error has a warning of its own, and so has a calibration with too few draws."""
    if result.options.get("interval") not in ("profile", "calibrated"):
        return
    sides, missing = result.options.get("sides", "two"), defaultdict(list)
    for (population, term), (_, std_error, lower, upper, _) in find_estimates(result):
        for side, limit in (("lower", lower), ("upper", upper)):
            if sides in ("two", side) and std_error > 0 and math.isnan(limit):
                missing[population].append(f"{side} limit of {term}")
    warned = {warning.about for warning in result.warnings if warning.code == "no_finite_limit"}
    for population, limits in missing.items():
        if warned.isdisjoint({None, population}):
            yield _warning(data, None if population == EVERYONE else population, limits)


def _warning(data: Observations, label: str | None, limits: list[str]) -> ResultWarning:
    grouped = data.has("group") and label in data.labels("group")[1]
    where = "" if label is None else f" {'in group' if grouped else 'for'} {label}"
    message = (
        f"The profile likelihood{where} does not fall far enough to give the {listing(limits, 4)}. "
        "The data leave that side open; more failures, or fewer free parameters, would close it."
    )
    return ResultWarning("no_finite_limit", message, label)
