"""Each row's predicted risks, from the given fit or from a refit that never saw the row."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, Unavailable
from survpipe.core.result import NO_ESTIMATE_CODES, ResultWarning
from survpipe.fits.model import Model
from survpipe.fits.result import FitResult
from survpipe.observations.data import Observations
from survpipe.observations.given_fit import refitted

_MOST_SUBJECTS = 10_000_000


class Predictions(NamedTuple):
    risk: FloatArray
    """Of shape (times, rows)."""
    score: FloatArray
    ranked_by: str


def predict(model: Model, rows: pd.DataFrame, times: FloatArray) -> Predictions:
    risk = -np.expm1(-np.array([model.cumulative_hazard(rows, np.full(len(rows), time)) for time in times]))
    try:
        return Predictions(risk, model.risk_score(rows), "risk_score")
    except Unavailable:
        return Predictions(risk, risk[-1], "last_risk")


def one_row_each(data: Observations) -> Observations:
    """So that the subjects of a counted row can fall in different folds."""
    if data.subjects > _MOST_SUBJECTS:
        raise InputError(f"{data.account.source}: `folds` takes at most {_MOST_SUBJECTS:,} counted subjects.")
    each = data.take(np.arange(len(data)).repeat(data.count.astype(np.int64)))
    return replace(each, frame=each.frame.assign(count=1))


def deal_folds(data: Observations, folds: int, seed: int) -> IntArray:
    """Each row's fold. A cluster stays together, and the events are spread evenly."""
    unit = data.labels("cluster")[0] if data.has("cluster") else np.arange(len(data))
    failed = np.bincount(unit, data.exact) > 0
    if folds > len(failed):
        kind = "clusters" if data.has("cluster") else "rows"
        raise InputError(
            f"{data.account.source}: `folds` is {folds}, but there are only {len(failed)} {kind}."
        )
    order = np.lexsort((np.random.default_rng(seed).random(len(failed)), failed))
    return (np.argsort(order) % folds)[unit]


def cross_predict(
    fit: FitResult, data: Observations, fold: IntArray, times: FloatArray
) -> tuple[Predictions, list[ResultWarning]]:
    risk, score, ranked_by, warnings = np.empty((len(times), len(data))), np.empty(len(data)), "", []
    for number in range(fold.max() + 1):
        held = fold == number
        try:
            refit = refitted(fit, data.take(~held))
            risk[:, held], score[held], ranked_by = predict(refit.model, data.take(held).source, times)
        except InputError as error:
            raise InputError(f"The fit without fold {number + 1} cannot predict for it. {error}") from None
        warnings += [
            ResultWarning(each.code, f"In the fit without fold {number + 1}: {each.message}")
            for each in refit.warnings
            if each.code in NO_ESTIMATE_CODES
        ]
    return Predictions(risk, score, ranked_by), warnings
