"""The partial likelihood as an objective."""

from operator import attrgetter

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective
from survpipe.models.cox.risk_sets import Layout, RiskSets
from survpipe.models.cox.sweeps import Moments, Sweep, accumulate, evaluate, new_moments, new_sweep

# Information below this share of the sums that it is the difference of is rounding error.
NOISE = 1e-11
# The solver takes a last step of at most this size without evaluating again.
_LAST_STEP = 1e-8


class PartialLikelihood(Objective):
    """A function of the coefficients of the scaled columns."""

    def __init__(self, sets: RiskSets, ties: str) -> None:
        self.layout = sets.layout
        self.ties = ties
        self.origin = np.zeros(sets.scale.shape)
        self.axes = np.broadcast_to(np.eye(self.width), (self.size, self.width, self.width))
        self.magnitude = np.zeros(sets.scale.shape)
        """The size of the sums behind the diagonal of each problem's latest information."""
        self._sweep = new_sweep(sets.layout)
        self._swept: FloatArray | None = None
        self._strata = len(sets.centre)
        self._no_moments = new_moments(sets.layout, np.arange(0), efron=False)

    def standard(
        self,
        u: FloatArray,
        problems: IntArray,
        weight: FloatArray | None = None,
        moments: Moments | None = None,
    ) -> Derivatives:
        loglik, score, information, self.magnitude[problems] = evaluate(
            self.layout,
            np.ascontiguousarray(u),
            problems,
            self._strata // len(self.magnitude),
            self.ties == "efron",
            np.empty(0) if weight is None else weight,
            self._sweep,
            moments or self._no_moments,
        )
        self._swept = u[-1].copy() if weight is None else None
        return Derivatives(loglik, score, information)

    def at(
        self, beta: FloatArray, weight: FloatArray | None = None, moments: Moments | None = None
    ) -> Derivatives:
        """For a single problem, without the batch's axis. `weight` multiplies each event time's part."""
        return self.standard(beta[None], np.arange(1), weight, moments).only()

    def sweep(self, beta: FloatArray) -> Sweep:
        """Hazards and expected events at `beta`. The next evaluation overwrites them."""
        if self._swept is None or (np.abs(beta - self._swept) > _LAST_STEP).any():
            self.at(beta)
        return self._sweep

    def moments(
        self, beta: FloatArray, times: IntArray | None = None, room: FloatArray | None = None
    ) -> Moments:
        """At these event times, or at all."""
        times = np.arange(len(self.layout.events)) if times is None else times
        moments = new_moments(self.layout, times, self.ties == "efron", room)
        self.at(beta, moments=moments)
        return moments

    def over_time_at_risk(self, beta: FloatArray, steps: FloatArray, spared: FloatArray) -> FloatArray:
        """What each row's expected events would be if the hazard and its spared part were these."""
        sums = np.empty(len(self.layout.x))
        sweep = self.sweep(beta)._replace(running=np.empty(len(steps)))
        accumulate(self.layout, 0, self._strata, sweep, steps, spared, sums)
        return sums

    def row_scores(self, estimate: FloatArray, weight: FloatArray | None = None) -> FloatArray:
        """For a single problem, in the order of the sorted rows. `weight` is as in `at`."""
        layout, beta = self.layout, estimate[0]
        # Each column of residuals takes the place of that column's means, which saves a matrix.
        residuals = np.zeros(layout.x.shape)
        means, tied, tilts, share = attrgetter("mean", "tied", "tilt", "share")(
            self.moments(beta, room=residuals)
        )
        sweep = self.sweep(beta)
        spared, expected = np.zeros(len(means)), sweep.expected
        emphasis = np.ones(len(means)) if weight is None else weight
        if weight is not None:
            expected = self.over_time_at_risk(beta, sweep.hazard * weight, sweep.spared * weight)
        for column in range(len(beta)):
            mean, tilt = means[:, column].copy(), tilts[:, column]
            steps = mean * sweep.hazard
            steps[tied] += share * tilt
            spared[tied] = mean[tied] * sweep.spared[tied] + tilt
            if weight is not None:
                steps, spared = steps * weight, spared * weight
            expected_mean = self.over_time_at_risk(beta, steps, spared)
            _fill_column(residuals, column, layout, expected, mean, expected_mean, emphasis)
        return residuals[None]


class PredictorLikelihood:
    """The partial likelihood as a function of the sorted rows' linear predictors, less their offsets."""

    def __init__(self, sets: RiskSets, ties: str) -> None:
        self._log_weight, self._observed = sets.layout.log_weight, sets.layout.count * sets.layout.event
        self._likelihood = PartialLikelihood(sets.with_columns(sets.layout.x[:, :0]), ties)

    def at(self, predictor: FloatArray) -> tuple[float, FloatArray]:
        """The log-likelihood and its slopes, which are the rows' observed less expected events."""
        likelihood = self._likelihood
        likelihood.layout = likelihood.layout._replace(log_weight=self._log_weight + predictor)
        return float(likelihood.at(np.empty(0)).loglik), self._observed - self.sweep.expected

    @property
    def sweep(self) -> Sweep:
        """That of the latest evaluation."""
        return self._likelihood.sweep(np.empty(0))


@kernel
def _fill_column(
    residuals: Written[FloatMatrix],
    column: int,
    layout: Layout,
    expected: FloatArray,
    mean: FloatArray,
    expected_mean: FloatArray,
    emphasis: FloatArray,
) -> None:
    for i in range(len(residuals)):
        x = layout.x[i, column]
        last = layout.stop[i] - 1
        observed = (x - mean[last]) * emphasis[last] if layout.event[i] else 0.0
        residuals[i, column] = observed + (expected_mean[i] - x * expected[i]) / layout.count[i]
