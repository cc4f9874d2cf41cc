"""A fitted frailty model. It predicts for a member of a new cluster, whose frailty is unknown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import Unavailable
from survpipe.core.numerics import quietly
from survpipe.core.positions import evenly_spaced
from survpipe.core.state import stored_as
from survpipe.fits.model import Draws, Window, term_covariance
from survpipe.inference.inference import Inference
from survpipe.models.cox.frailty.curvature import ClusterInformation
from survpipe.models.cox.model import CoxModel, Piece, running_sums

VARIANCE = "frailty_variance"

# The error at each time takes a pass over the rows.
_CURVE_POINTS = 500
_NUMBERS_AT_ONCE = 1_000_000


@stored_as("cox_frailty")
@dataclass(frozen=True, eq=False, kw_only=True)
class FrailtyModel(CoxModel):
    """The fields of a Cox model are for a frailty of 1. Survival is their mean over the frailty's law."""

    joint: Inference
    """Of the scaled coefficients, and last the frailty's standard deviation."""
    clusters: ClusterInformation | None
    """The baseline rests on the estimated frailties, so its error needs theirs. None if there is no fit."""
    drift: FloatArray

    def covariance(self) -> pd.DataFrame:
        found, terms = (
            self.joint.linearise(np.diag(np.append(1 / self.scale, 1.0))),
            [*self.columns, VARIANCE],
        )
        return term_covariance(found, np.append(np.ones(len(self.beta)), 2 * self._spread), terms)

    def curve_times(self, exits: FloatArray) -> FloatArray:
        return exits[evenly_spaced(len(exits), _CURVE_POINTS)]

    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        return self._marginal(self._conditional(rows, times))[0]

    @quietly
    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        steps, conditional = self.steps, self._conditional(rows, times)
        hazard, by_hazard, by_spread = self._marginal(conditional)
        shares = weights * np.exp(-hazard)
        sums, pulls = shares.sum(axis=1), np.nan_to_num(shares * by_hazard)
        reach, gradient = np.zeros((len(weights), len(steps.time))), np.zeros((len(weights), len(self.beta)))
        for _, own, ((part, x, predictor),) in self._by_own_stratum(rows):
            reach[:, steps.span(part)] = steps.reach(part, times[own], pulls[:, own], predictor)
            gradient += pulls[:, own] * conditional[own] @ x
        through, slopes = self._through_steps(reach := np.nan_to_num(reach))
        slopes += np.column_stack([gradient, shares @ by_spread])
        covariance = reach * steps.variance @ reach.T + through[0] @ through[1].T
        covariance += slopes @ self.joint.covariance[0] @ slopes.T
        return sums, np.where(np.isnan(np.outer(sums, sums)), np.nan, covariance)

    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        raise Unavailable(
            "New lifetimes cannot be drawn from a fit with `frailty`, whose rows are not independent."
        )

    @property
    def _spread(self) -> float:
        return float(self.joint.point[0, -1])

    def _conditional(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        return super().cumulative_hazard(rows, times)

    @quietly
    def _marginal(self, hazard: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From the cumulative hazard at a frailty of 1, with its slopes in that and in the spread."""
        if not (variance := self._spread**2):
            return hazard, np.ones_like(hazard), np.zeros_like(hazard)
        marginal, slope = np.log1p(variance * hazard) / variance, 1 / (1 + variance * hazard)
        return marginal, slope, 2 * (hazard * slope - marginal) / self._spread

    @quietly
    def _hazards(self, stratum: int, pieces: list[Piece], times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`times` has one line for all the rows."""
        steps, ((part, x, _),) = self.steps, pieces
        conditional = super()._hazards(stratum, pieces, times)[0]
        hazard, by_hazard, by_spread = self._marginal(conditional)
        passed, position = np.unique(steps.passed(part, times[0]), return_inverse=True)
        variance, slopes = (values[position] for values in self._log_baseline(part, passed))
        pull = conditional * by_hazard
        gradient = pull[..., None] * (slopes + np.pad(x, ((0, 0), (0, 1)))[:, None])
        gradient[..., -1] += by_spread
        return hazard, np.sqrt(pull**2 * variance + np.vecdot(gradient @ self.joint.covariance[0], gradient))

    def _log_baseline(self, part: int, passed: IntArray) -> tuple[FloatArray, FloatArray]:
        """After so many steps: the variance for known parameters, and the slopes in the parameters."""
        steps, span = self.steps, self.steps.span(part)
        factor = np.exp(steps.level[span].min(initial=np.inf) - steps.level[span])
        totals = np.where(passed > 0, running_sums(steps.hazard[span] * factor)[passed], 1.0)
        variance, slopes = np.zeros(len(passed)), np.zeros((len(passed), len(self.beta) + 1))
        at_once = _NUMBERS_AT_ONCE // (len(steps.time) + self.drift.shape[1] + 1) + 1
        for first in range(0, len(passed), at_once):
            some = slice(first, first + at_once)
            reach = np.zeros((len(passed[some]), len(steps.time)))
            reach[:, span] = (np.arange(len(factor)) < passed[some, None]) * factor / totals[some, None]
            through, slopes[some] = self._through_steps(reach)
            variance[some] = reach**2 @ steps.variance + np.vecdot(*through)
        return variance, slopes

    def _through_steps(self, reach: FloatArray) -> tuple[tuple[FloatArray, FloatArray], FloatArray]:
        """For weighted sums of steps: two factors of the frailties' part in their covariance; and slopes."""
        slopes = np.pad(-reach @ self.steps.weighted_mean, ((0, 0), (0, 1)))
        if (clusters := self.clusters) is None:
            return (slopes * np.nan, slopes), slopes
        moves = clusters.curvature.step_slopes(reach, clusters.cluster, len(clusters.prior))
        return (moves, clusters.solve(moves, 1e-5)), slopes + moves @ self.drift.T
