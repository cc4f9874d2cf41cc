"""Adding replicates until the Monte Carlo errors are small enough.

The question is asked only at fixed numbers of replicates, so the answer cannot depend on the batches.
"""

from collections.abc import Iterable, Mapping
from itertools import count, takewhile
from math import isfinite, sqrt
from typing import Any

from survpipe.core.errors import listing
from survpipe.studies.design.settings import TargetMcse

_STEPS = (2, 3, 5, 7, 10, 15)
_TRIES = {"coverage": "intervals", "power": "used"}


def checkpoints(most: int) -> list[int]:
    """200, 300, 500, 700, 1,000, 1,500, 2,000 and so on, below `most`."""
    numbers = (step * 10**power for power in count(2) for step in _STEPS)
    return list(takewhile(lambda number: number < most, numbers))


def shortfall(performance: Iterable[Mapping[str, Any]], target: TargetMcse) -> str | None:
    """What keeps one scenario from its target, if anything."""
    rows = [row for row in performance if target.terms is None or row["term"] in target.terms]
    for measure, wanted in target.errors.items():
        errors = {
            (row["analysis"], row["term"], row["population"]): _error(row, measure)
            for row in rows
            if isfinite(row[f"{measure}_mcse"])
        }
        if not errors:
            which = "" if target.terms is None else f" among {listing(target.terms)}"
            return f"no term{which} has a measured {measure}"
        (analysis, term, _), largest = max(errors.items(), key=lambda item: item[1])
        if largest > wanted:
            return f"that of the {measure} of {term} in {analysis} is {largest:.2g}, and not {wanted:g}"
    return None


def _error(row: Mapping[str, Any], measure: str) -> float:
    if measure not in _TRIES:
        return row[f"{measure}_mcse"]
    # A share of 0 or 1 has an error of 0 by the usual formula, so two hits and two misses are added.
    tries = row[_TRIES[measure]]
    share = (row[measure] * tries + 2) / (tries + 4)
    return sqrt(share * (1 - share) / tries)
