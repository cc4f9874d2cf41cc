"""Survival that is not the chance of being free of events."""

from collections.abc import Iterator

import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.subjects import has_recurrences
from survpipe.observations.traits import is_right_censored

_FOR_THE_RISK = (
    "For the risk of this cause, use `aalen_johansen`; or with covariates, `absolute_risk` or `fine_gray`. "
)


def competing_events(given: Observations, result: Result) -> Iterator[ResultWarning]:
    """Hazards, their ratios and rank tests are right for the one cause, so they alone get no warning."""
    cause = result.options.get("cause")
    if cause is not None and _survival_tables(result):
        yield from other_causes_censored(given, cause)


def other_causes_censored(given: Observations, cause: object) -> Iterator[ResultWarning]:
    causes = given.frame["cause"].array
    others = given.count @ ((causes.codes >= 0) & (causes != label_text(cause)))
    if others:
        risk = _FOR_THE_RISK if is_right_censored(given) else ""
        yield ResultWarning(
            "competing_events",
            f"With {counted(others, 'event')} of other causes censored, survival and quantiles describe a "
            f"world in which cause {label_text(cause)} acts alone, and only if the causes are independent. "
            f"One minus that survival overstates the risk. Hazards and their ratios hold. {risk}For the "
            "chance of no event at all, leave `cause` out.",
        )


def recurrent_events(data: Observations, result: Result) -> Iterator[ResultWarning]:
    """A subject with an event in each of several strata has one in each curve, which is sound."""
    if data.has("id") and data.subjects < data.count.sum() and (curves := _survival_tables(result)):
        stratified = any("stratum" in table for table in curves)
        if has_recurrences(data, within="strata" if stratified else None):
            yield ResultWarning(
                "recurrent_events",
                "Some subjects have several events, and every one counts. Hazards and their ratios are rates "
                "of events, but survival and quantiles are not those of a first event. For these, keep only "
                "each subject's rows up to the first event. For the mean number of events, use `mcf`.",
            )


def _survival_tables(result: Result) -> list[pd.DataFrame]:
    return [table for name, table in result.tables.items() if name == "quantiles" or "survival" in table]
