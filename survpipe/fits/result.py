"""The result of a fitted model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field, PlainSerializer, PlainValidator

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, Unavailable
from survpipe.core.numerics import finite_numbers
from survpipe.core.options import QUANTILES, Probabilities
from survpipe.core.result import NewRows, Numbers, Result
from survpipe.core.validation import Settings, validate
from survpipe.fits.model import Model
from survpipe.formulas.recipe import as_frame

SomeModel = TypeVar("SomeModel", bound=Model)


class _Quantiles(Settings):
    probabilities: Probabilities


@dataclass(repr=False, eq=False, kw_only=True)
class FitResult(Result, Generic[SomeModel]):
    _model: SomeModel | Callable[[], SomeModel] | None = None
    """A model that is dear to make is given as a function, and made on first use."""

    @property
    def has_model(self) -> bool:
        return self._model is not None

    @property
    def model(self) -> SomeModel:
        if self._model is None:
            raise Unavailable(
                f"This {self.method} fit was stored by an earlier release, which kept only its tables. "
                "Run the analysis again to predict from it, or to have its covariance."
            )
        if callable(self._model):
            self._model = self._model()
        return self._model

    @property
    def covariance(self) -> pd.DataFrame:
        return self.model.covariance()

    def survival(self, rows: NewRows | None, times: Numbers) -> pd.DataFrame:
        return self.model.survival(rows_to_predict(rows), finite_numbers(times, "times"))

    def _needs_rows(self, what: str) -> Unavailable:
        return Unavailable(f"A stored fit has no rows, so it cannot give {what}. See its `residuals` table.")


def _fit_or_name(given: Any) -> Result | str:
    """A config names the fit, and the job that runs the analysis puts the fit in its place."""
    if not isinstance(given, Result | str):
        raise ValueError(f"should be a fitted model, or in a config its name, not a {type(given).__name__}.")
    return given


Fit = Annotated[
    FitResult,
    PlainValidator(_fit_or_name, json_schema_input_type=str),
    PlainSerializer(lambda given: getattr(given, "method", given)),
    Field(description="A fit. In a config, `dataset/analysis`, or `analysis` in the same dataset."),
]
"""The type of the option `model`."""


def rows_to_predict(rows: NewRows | None) -> pd.DataFrame:
    frame = as_frame(rows)
    if frame.columns.empty and not len(frame):
        return pd.DataFrame(index=[0])
    if not len(frame):
        raise InputError("There are no rows to predict at. Give at least one.")
    return frame


def points_to_predict(times: Numbers | None, probabilities: Numbers | None) -> FloatArray:
    """For a `predict` that gives survival at `times`, or else quantiles."""
    if times is not None and probabilities is not None:
        raise InputError("predict takes `times` or `probabilities`, not both.")
    if times is not None:
        return finite_numbers(times, "times")
    shares = np.ravel(QUANTILES if probabilities is None else probabilities).tolist()
    return np.array(validate(_Quantiles, {"probabilities": shares}, "predict").probabilities)
