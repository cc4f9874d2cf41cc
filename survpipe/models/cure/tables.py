"""The share that never fails and the life of the rest, in a clinician's words or an engineer's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.estimates import Found, Points, Reader, table_rows
from survpipe.core.result import Result
from survpipe.families.cured import Cured
from survpipe.inference.laws import Laws
from survpipe.inference.quantities import as_matrix
from survpipe.inference.tables import coefficient_table
from survpipe.models.regression.curves import by_profile
from survpipe.models.regression.fit import Regression


class Words(NamedTuple):
    share: str
    """Whose share is reported."""
    failing: str
    """Who can fail."""
    sign: int
    """It turns the log odds of being cured into those of `share`."""


CURED, DEFECTIVE = Words("cured", "uncured", 1), Words("defective", "defective", -1)


def worded_tables(model: Regression, words: Words, probabilities: Sequence[float]) -> dict[str, pd.DataFrame]:
    assert isinstance(model.family, Cured) and model.second is not None
    theta, shares = model.profile_laws.theta, np.array(probabilities, dtype=np.float64)
    # A linear combination, unlike a function, is not spoilt by a term that has run off and is not in it.
    logits = model.inference.estimates(
        words.sign * as_matrix(lambda at: theta(at)[..., -1], len(model.point))
    )
    share = logits.expit()
    lives = Laws(model.inference, model.family.uncured, lambda at: theta(at)[..., :-1]).quantiles(shares)
    tables = {
        f"{words.share}_share": by_profile(model, share.columns()),
        f"{words.failing}_quantiles": by_profile(model, lives.columns("time"), probability=shares),
    }
    return tables | ({"defective_coefficients": _defective_coefficients(model)} if words is DEFECTIVE else {})


def _defective_coefficients(model: Regression) -> pd.DataFrame:
    """Found anew, so that a one-sided limit is on the side that was asked for."""
    assert model.second is not None and not callable(model.terms)
    names = ["Intercept", *model.second.columns]
    estimated = model.estimated[-len(names) :]
    found = model.inference.estimates(-model.terms[-estimated.sum() :]).among(estimated)
    return coefficient_table(names, found, "ratio", np.arange(len(names)) > 0)


def _shares(result: Result, everyone: str) -> Found:
    for name in (f"{CURED.share}_share", f"{DEFECTIVE.share}_share"):
        if (table := result.tables.get(name)) is not None:
            yield from table_rows(table, [name] * len(table), everyone)


WORDED_ESTIMATES: list[Reader] = [
    _shares,
    *(
        Points(f"{who}_quantiles", f"{who}_quantile", "probability", ("time", "std_error", "lower", "upper"))
        for who in (CURED.failing, DEFECTIVE.failing)
    ),
]
