"""The tables of quantiles and survival at given covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.models.regression.model import RegressionModel
from survpipe.observations.data import Observations

_GRID = 100

Points = Sequence[float] | FloatArray


def quantiles_at(model: RegressionModel, rows: pd.DataFrame, probabilities: Points) -> pd.DataFrame:
    return _marked(model, rows, model.quantiles(rows, np.asarray(probabilities, dtype=np.float64)))


def survival_at(model: RegressionModel, rows: pd.DataFrame, times: Points) -> pd.DataFrame:
    return _marked(model, rows, model.survival(rows, np.asarray(times, dtype=np.float64)))


def time_grid(data: Observations) -> FloatArray:
    """Even steps over the times in the data."""
    ends = data.last_seen
    return np.linspace(ends.min(initial=0.0, where=ends > -np.inf), ends.max(initial=0.0), _GRID + 1)


def extrapolated(model: RegressionModel, rows: pd.DataFrame) -> BoolArray:
    return np.logical_or.reduce([recipe.extrapolated(rows) for recipe in model.recipes])


def _marked(model: RegressionModel, rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    table["extrapolated"] = extrapolated(model, rows)[table["row"].to_numpy() - 1]
    return table
