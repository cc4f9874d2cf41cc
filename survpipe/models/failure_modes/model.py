"""Fitted failure modes, as they are stored and as they predict."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.state import stored_as
from survpipe.fits.model import Draws, ParametricModel, Window, draw_within, term_covariance
from survpipe.fits.rows import Split, survival_by_part
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.quantities import Function
from survpipe.models.failure_modes.likelihood import UNKNOWN
from survpipe.models.failure_modes.series import Series


@stored_as("failure_modes")
@dataclass(frozen=True, eq=False)
class ModesModel(ParametricModel):
    """Its survival is the system's."""

    modes: list[str]
    series: Series
    inference: Inference
    masked_share: float
    """Of the failures, those whose mode is not known."""

    @property
    def joint(self) -> Inference:
        return self.inference

    @property
    def causes(self) -> list[str]:
        return self.modes

    @property
    def system(self) -> Laws:
        return Laws(self.inference, self.series)

    def alone(self, mode: int) -> Laws:
        block = self.series.blocks[mode]
        return Laws(self.inference, self.series.families[mode], lambda at: at[..., None, block])

    @property
    def terms(self) -> pd.MultiIndex:
        pairs = zip(self.modes, self.series.families, strict=True)
        terms = [(mode, term.name) for mode, family in pairs for term in family.terms]
        return pd.MultiIndex.from_tuples(terms, names=["mode", "term"])

    def covariance(self) -> pd.DataFrame:
        series = self.series
        growth = np.where([term.log for term in series.terms], series.report(self.inference.point), 1.0)
        return term_covariance(self.inference.linearise(series.term_weights), growth, self.terms)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        columns = self.system.survival(times).columns("survival")
        return survival_by_part(Split("group"), rows, times, lambda _: columns)

    def log_survival(self, rows: pd.DataFrame, times: FloatArray) -> Function:
        return lambda at: self.series.log_survival(times, at[..., None, :])

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        return np.zeros(len(rows))

    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        """The population of a draw is its position in `modes`, or UNKNOWN where that is masked."""
        return draw_modes(self.series, self.inference.point[0], self.masked_share, window, rng, size)


def draw_modes(
    series: Series,
    theta: FloatArray,
    masked_share: float,
    window: Window,
    rng: np.random.Generator,
    size: int,
) -> Draws:
    shape = size, len(window[0])
    time = draw_within(series, theta, window, rng.random(shape))
    log_hazards = np.array([family.log_hazard(time, own) for family, own in series.laws(theta)])
    mode = (log_hazards + rng.gumbel(size=log_hazards.shape)).argmax(axis=0)
    return Draws(time, np.where(rng.random(shape) < masked_share, UNKNOWN, mode))
