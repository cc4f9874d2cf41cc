"""A method as it runs on each resample."""

from collections.abc import Callable
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.result import Result
from survpipe.observations.data import Observations
from survpipe.observations.given_fit import MODEL, looks_fitted_to, refitted
from survpipe.observations.record import Options, Record


def on_resamples(
    function: Callable[..., Result], record: Record, options: Options, data: Observations
) -> Callable[[Observations], Result]:
    """`options` are the function's own, and `data` the rows that it was given."""
    lean: dict[str, Any] = {**options, **record.lean}
    refits = record.model_in_bootstrap == "refitted"
    if refits and not looks_fitted_to(options[MODEL], data):
        raise InputError(
            f"{data.account.source}: the bootstrap refits `model` to each resample, so these rows must be "
            "those that it was fitted to. Use the usual limits, which allow for its error."
        )

    def analyse(rows: Observations) -> Result:
        given = {MODEL: refitted(options[MODEL], rows)} if refits else {}
        return function(rows, **lean | given)

    return analyse
