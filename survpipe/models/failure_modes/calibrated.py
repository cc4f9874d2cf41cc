"""Calibrated limits for modes in series: how data sets are drawn, and how they are fitted as a batch."""

from dataclasses import dataclass

import numpy as np

from survpipe.core.state import stored_as
from survpipe.fits.model import Draws
from survpipe.likelihood.several_starts import climb
from survpipe.likelihood.solve import Fit
from survpipe.models.failure_modes.likelihood import SeriesLikelihood
from survpipe.models.failure_modes.model import draw_modes
from survpipe.resampling.calibrated import Batch, Redrawn


@stored_as("redrawn_modes")
@dataclass(frozen=True, eq=False)
class RedrawnModes(Redrawn):
    fit: Fit[SeriesLikelihood]
    masked_share: float
    labels_causes = True

    def lifetimes(self, problem: int, rng: np.random.Generator, size: int) -> Draws:
        series, theta = self.fit.likelihood.series, self.fit.stopped_at[problem]
        return draw_modes(series, theta, self.masked_share, self.censoring[problem].window, rng, size)

    def refit(self, batch: Batch) -> Fit[SeriesLikelihood]:
        own = self.fit.likelihood
        assert batch.population is not None
        likelihood = SeriesLikelihood(own.series, batch.sample, batch.population, own.fineness)
        return climb(likelihood, self.fit.stopped_at[batch.parent])
