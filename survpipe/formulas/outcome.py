"""A formula that uses the outcome as a covariate."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, listing
from survpipe.core.result import ResultWarning
from survpipe.formulas.recipe import Recipe
from survpipe.observations.data import Observations


def outcome_warning(data: Observations, outcomes: list[str]) -> ResultWarning:
    advice = "Take it out, and use only what was known at the start."
    if set(outcomes) - set(data.columns_of("status")):
        advice += (
            " For an effect that changes with time, write the term alone and give its breaks as `periods` in "
            "`cox`, such as `periods: {arm: [365]}`; or split each row at the "
            "change into start-stop rows, with the role `entry`."
        )
    return ResultWarning(
        "outcome_in_formula",
        f"The formula uses {listing(outcomes)}, which is part of the outcome, so its effects mean nothing. "
        + advice,
    )


def is_clock(data: Observations, outcomes: list[str], recipe: Recipe, matrix: FloatArray) -> bool:
    """Whether start-stop rows were split wherever the terms in time change, as R's survSplit does it.

    Then a row has the same covariates at the first event of its span as at its end, and foretells nothing.
    """
    if data.entry is None or outcomes != data.columns_of("time") or not data.exact.any():
        return False
    events = np.flatnonzero(data.exact)
    events = events[np.argsort(data.lower[events])]
    first = events[np.minimum(np.searchsorted(data.lower[events], data.entry, "right"), len(events) - 1)]
    inside = (data.lower[first] > data.entry) & (data.lower[first] < data.lower)
    source = np.where(inside, first, np.arange(len(data)))
    earlier = data.source[recipe.variables].assign(
        **{name: data.source[name].array[source] for name in outcomes}
    )
    try:
        return np.allclose(recipe.for_new(earlier)[0], matrix)
    except InputError:
        return False
