"""What the fits that predict a cumulative incidence share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, Unavailable, did_you_mean
from survpipe.core.numerics import finite_numbers
from survpipe.core.options import Predict
from survpipe.core.result import NewRows, Numbers
from survpipe.fits.model import Draws, Model, Window
from survpipe.fits.result import FitResult, rows_to_predict
from survpipe.fits.rows import Split, extrapolation_warnings, profile_names, unused_covariates
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import Recipe, as_frame
from survpipe.nonparametric.lifetimes import origin_of
from survpipe.nonparametric.tables import round_times
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text

IncidenceConfType = Annotated[
    Literal["log-log", "log", "plain"],
    Field(
        description="The scale on which limits of the incidence F are symmetric: log(-log(1 - F)), log "
        "F, or F."
    ),
]

_DRAWN_TIMES = 400


class IncidenceModel(Model):
    predicts_incidence = True

    @property
    @abstractmethod
    def recipe(self) -> Recipe: ...

    @property
    @abstractmethod
    def strata(self) -> Split: ...

    @abstractmethod
    def incidence(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        """As `IncidenceResult.incidence`."""

    def own_incidence(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        """Of each row at its own time."""
        return -np.expm1(-self.cumulative_hazard(rows, times))

    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        raise Unavailable(
            "A fit of cumulative incidence cannot draw new lifetimes, since those need a cause too."
        )


@dataclass(repr=False, eq=False, kw_only=True)
class IncidenceResult(FitResult[IncidenceModel]):
    def incidence(self, rows: NewRows | None, times: Numbers) -> pd.DataFrame:
        """The cumulative incidence, with limits, for each of `rows` at each of `times`.

        The columns are row (from 1), the stratum and cause if the fit has several, time, incidence,
        std_error, lower and upper. A row with a missing covariate gets NaN.
        """
        return self.model.incidence(rows_to_predict(rows), finite_numbers(times, "times"))


def causes_of(data: Observations, method: str, chosen: object) -> list[str]:
    """Those that the dataset lists, whether or not they occur. A `chosen` one must be among them."""
    causes: list[str] = data.frame["cause"].array.categories.tolist() if data.has("cause") else []
    if len(causes) < 2:
        raise InputError(
            f"{data.account.source}: {method} needs two or more causes, listed in `event_values`. With one, "
            "use `cox`."
        )
    if chosen is not None and label_text(chosen) not in causes:
        raise InputError(f"{data.account.source} has no cause {chosen!r}. {did_you_mean(chosen, causes)}")
    return causes


def add_predictions(
    result: IncidenceResult, design: Design, predict: Predict, times: Sequence[float]
) -> None:
    """The table `predictions`, at `times` or else at round ones, and `curves` for the figure."""
    data = design.data
    model, rows, last = result.model, rows_to_predict(as_frame(predict)), data.lower.max()
    model.recipe.require_complete(rows)
    names, origin = profile_names(rows, model.recipe), origin_of(data)
    steps = np.unique(data.lower[data.exact])
    if len(steps) > _DRAWN_TIMES:
        steps = np.union1d(
            steps[:: 2 * len(steps) // _DRAWN_TIMES], np.linspace(origin, last, _DRAWN_TIMES // 2)
        )
    asked = np.array(times, float) if times else round_times(origin, last)[1:]
    for name, points in (("predictions", asked), ("curves", np.union1d(steps, [origin, last]))):
        table = result.tables[name] = model.incidence(rows, points)
        table.insert(1, "profile", pd.array(names, dtype="str").take(table["row"].to_numpy() - 1))
    result.warnings += extrapolation_warnings(model.recipe, rows, names)
    result.warnings += unused_covariates(rows, design)
