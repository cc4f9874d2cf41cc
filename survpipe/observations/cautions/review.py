"""All the cautions about one result."""

from collections.abc import Collection

from survpipe.core.result import Result, ResultWarning
from survpipe.observations.cautions.competing import competing_events, recurrent_events
from survpipe.observations.cautions.far_times import far_times
from survpipe.observations.cautions.few_events import few_events
from survpipe.observations.cautions.ignored import ignored_options
from survpipe.observations.cautions.open_limits import open_limits
from survpipe.observations.cautions.outcome import outcome_in_roles
from survpipe.observations.cautions.repeats import repeated_subjects
from survpipe.observations.data import Observations
from survpipe.observations.record import Options, Record


def review(
    record: Record,
    given: Observations,
    data: Observations,
    result: Result,
    usual: Options,
    own: Collection[str],
) -> list[ResultWarning]:
    """`data` are the `given` rows as the method saw them, `usual` its defaults, and `own` its own options."""
    warned_of_repeats = any(warning.code == "repeated_subjects" for warning in result.warnings)
    calibrated = result.options.get("interval") == "calibrated"
    return [
        *open_limits(result),
        *ignored_options(result.method, record, data, result.options, usual, own),
        *outcome_in_roles(record, data),
        *([] if warned_of_repeats else repeated_subjects(record, data, result.options)),
        *([] if record.separates_causes else competing_events(given, result)),
        *recurrent_events(data, result),
        *(few_events(record.evidence(data, result), calibrated) if record.evidence else []),
        *(far_times(data, result) if record.extrapolates else []),
    ]
