"""The outcome, used to explain itself."""

from collections.abc import Iterable, Iterator

from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.observations.data import Observations
from survpipe.observations.record import Record

# Entry and start dates are known at the outset, so they make sound covariates.
_OUTCOME_ROLES = ("time", "status", "lower", "upper", "end_date", "region")


def outcomes_among(data: Observations, columns: Iterable[str]) -> list[str]:
    """The columns that say when or how a row ended, or that were derived from those."""
    outcomes = {name for role in _OUTCOME_ROLES for name in data.columns_of(role)}
    # A time that merely converts one column shares its nature. One of several, as age is, may be innocent.
    for name, inputs in reversed(list(data.derived_from.items())):
        if name in outcomes and len(inputs) == 1:
            outcomes.update(inputs)
    for name, inputs in data.derived_from.items():
        if outcomes.intersection(inputs):
            outcomes.add(name)
    return [name for name in columns if name in outcomes]


def outcome_in_roles(record: Record, data: Observations) -> Iterator[ResultWarning]:
    for role in ("group", "strata"):
        if record.reads_outcome and role in record.uses:
            yield from split_by_outcome(data, role, data.columns_of(role))


def split_by_outcome(data: Observations, option: str, columns: Iterable[str]) -> Iterator[ResultWarning]:
    if outcomes := outcomes_among(data, columns):
        yield ResultWarning(
            "outcome_in_formula",
            f"`{option}` splits the rows by {listing(outcomes)}, which is part of the outcome, so the result "
            "means nothing. Split only by what was known at the start. To compare causes of failure, list "
            "them in `event_values` and use `aalen_johansen`.",
        )
