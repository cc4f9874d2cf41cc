"""The one kind of fit. Predictions, validation and resampling are written against this alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.families import Family
from survpipe.inference.delta import Linearised
from survpipe.inference.inference import Inference
from survpipe.inference.quantities import Function

Window = tuple[FloatArray, FloatArray]
"""For each row, the times between which its lifetime could be seen."""


class Draws(NamedTuple):
    """Of shape (draws, rows). A time is infinite where the fit gives the row no event."""

    time: FloatArray
    population: IntArray | None = None


class Model(ABC):
    """It needs none of the fitted rows, and its class is marked with `stored_as`.

    `rows` are covariate values, with an index that counts from 0. What is not determined is NaN.
    """

    predicts_incidence: ClassVar[bool] = False
    """Whether it allows for competing events. Its hazard is then that of the cumulative incidence, and the
    survival in `survival_sums` is one minus the incidence.
    """

    @property
    def causes(self) -> Sequence[str]:
        """If there are any, a draw's population is the position of its cause, or -1 where that is masked."""
        return ()

    @abstractmethod
    def covariance(self) -> pd.DataFrame:
        """As `Result.covariance`."""

    @abstractmethod
    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        """As `Result.survival`."""

    @abstractmethod
    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        """It is higher for rows that are expected to fail sooner."""

    @abstractmethod
    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        """Of each row at its own time."""

    @abstractmethod
    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Sums, by `weights` (m, n), of each row's survival at its own time; and their covariance."""

    @abstractmethod
    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        """`size` new lifetimes for each row, inside its window."""


class ParametricModel(Model):
    """A model whose survival is a smooth function of finitely many parameters."""

    @property
    @abstractmethod
    def joint(self) -> Inference:
        """Of all the parameters, as one problem."""

    @abstractmethod
    def log_survival(self, rows: pd.DataFrame, times: FloatArray) -> Function:
        """Of each row at its own time, as a function of the parameters."""

    @quietly
    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        return -self.joint.values(self.log_survival(rows, times))[0]

    @quietly
    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        log_survival = self.log_survival(rows, times)
        sums = self.joint.linearise(lambda parameters: np.exp(log_survival(parameters)) @ weights.T)
        return sums.value[0], sums.covariance()[0]


@quietly
def draw_within(family: Family, theta: FloatArray, window: Window, uniforms: FloatArray) -> FloatArray:
    start, end = (-family.log_survival(ends, theta) for ends in window)
    # A window that never closes also holds those who never fail.
    end = np.where(window[1] == np.inf, np.inf, end)
    return family.time_at(start - np.log1p(uniforms * np.expm1(start - end)), theta)


@quietly
def term_covariance(found: Linearised, growth: FloatArray | float, index: Any) -> pd.DataFrame:
    """Of terms that grow by `growth` with each of the values `found`. One that was held fixed has none."""
    size = np.where(found.std_error() > 0, found.size * growth, np.nan)
    return pd.DataFrame(found._replace(size=size).covariance()[0], index=index, columns=index)
