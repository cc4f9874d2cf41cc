"""Quantiles and survival at given covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.result import ResultWarning
from survpipe.families import LocationScale
from survpipe.families.base import quietly
from survpipe.families.laws import GUMBEL
from survpipe.likelihood.wald import wald
from survpipe.models.regression.model import Limits, Regression
from survpipe.observations.labels import label_text

_GRID = 100


@quietly
def quantiles_at(
    model: Regression, rows: pd.DataFrame, probabilities: Sequence[float], limits: Limits
) -> pd.DataFrame:
    theta_of, family, shares = model.at(rows), model.family, np.asarray(probabilities, dtype=np.float64)

    def quantity(parameters: FloatArray) -> FloatArray:
        times = _flatten(family.quantile(shares, theta_of(parameters)[..., None, :]))
        return np.log(times) if family.positive else times

    found = model.estimates(quantity, limits)
    return _table(model, rows, "probability", shares, "time", np.array(found.exp(family.positive)))


@quietly
def survival_at(
    model: Regression, rows: pd.DataFrame, times: Sequence[float] | FloatArray, limits: Limits
) -> pd.DataFrame:
    theta_of, family, when = model.at(rows), model.family, np.asarray(times, dtype=np.float64)
    law = family.law if isinstance(family, LocationScale) else GUMBEL

    def margin(parameters: FloatArray) -> FloatArray:
        """This rises with survival, so a one-sided limit keeps its side."""
        theta = theta_of(parameters)[..., None, :]
        if isinstance(family, LocationScale):
            return -_flatten(family.standardise(when, theta))
        return -_flatten(np.log(-family.log_survival(when, theta)))

    found = model.estimates(margin, limits)
    values = np.exp(law.log_survival(-np.array(found)))
    values[1] = np.exp(law.log_density(-found.estimate)) * found.std_error
    certain = np.tile(when <= 0, len(rows)) & (margin(model.point) == np.inf)
    values[:, certain] = np.array(wald(np.ones(1), np.zeros(1), limits.level, limits.sides))
    return _table(model, rows, "time", when, "survival", values)


def time_grid(model: Regression) -> FloatArray:
    """Even steps over the times in the data."""
    data = model.data
    ends = np.where(data.upper < np.inf, data.upper, data.lower)
    return np.linspace(ends.min(initial=0.0, where=ends > -np.inf), ends.max(initial=0.0), _GRID + 1)


def describe_rows(rows: pd.DataFrame) -> list[str]:
    """'age=60, sex=male' for each row."""

    def text(value: object) -> str:
        return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else label_text(value)

    records = rows.to_dict("records") if len(rows.columns) else [{}] * len(rows)
    return [", ".join(f"{name}={text(value)}" for name, value in row.items()) or "all" for row in records]


def extrapolation_warnings(model: Regression, rows: pd.DataFrame) -> list[ResultWarning]:
    beyond, found = model.design.recipe.outside(rows), []
    for position, label in enumerate(describe_rows(rows)):
        if names := [name for name, marked in beyond.items() if marked[position]]:
            ranges = " and ".join(
                "{} from {:g} to {:g}".format(name, *model.design.recipe.ranges[name]) for name in names
            )
            message = (
                f"The predictions at {label} are extrapolated: the data cover {ranges}. They hold only if "
                "the model's form holds out there, and their limits do not allow for that doubt."
            )
            found.append(ResultWarning("extrapolated", message, label))
    return found


def _flatten(values: FloatArray) -> FloatArray:
    return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])


def _table(
    model: Regression, rows: pd.DataFrame, key: str, keys: FloatArray, name: str, values: FloatArray
) -> pd.DataFrame:
    extrapolated: BoolArray = np.logical_or.reduce(
        [np.zeros(len(rows), bool), *model.design.recipe.outside(rows).values()]
    )
    return pd.DataFrame(
        {
            "row": np.repeat(np.arange(1, len(rows) + 1), len(keys)),
            key: np.tile(keys, len(rows)),
            **dict(zip((name, "std_error", "lower", "upper"), values, strict=True)),
            "extrapolated": np.repeat(extrapolated, len(keys)),
        }
    )
