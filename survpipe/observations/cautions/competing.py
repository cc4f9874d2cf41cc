"""Survival from one cause, with the others censored."""

from collections.abc import Iterator

from survpipe.core.errors import counted
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.traits import is_right_censored


def competing_events(given: Observations, result: Result) -> Iterator[ResultWarning]:
    """Hazards, their ratios and rank tests are right for the one cause, so they alone get no warning."""
    cause = result.options.get("cause")
    if cause is None or not any(
        name == "quantiles" or "survival" in table for name, table in result.tables.items()
    ):
        return
    causes = given.frame["cause"].array
    others = given.count @ ((causes.codes >= 0) & (causes != label_text(cause)))
    if others:
        risk = "For the risk of this cause, use `aalen_johansen`. " if is_right_censored(given) else ""
        yield ResultWarning(
            "competing_events",
            f"With {counted(others, 'event')} of other causes censored, survival and quantiles describe a "
            f"world in which cause {label_text(cause)} acts alone, and only if the causes are independent. "
            f"One minus that survival overstates the risk. Hazards and their ratios hold. {risk}For the "
            "chance of no event at all, leave `cause` out.",
        )
