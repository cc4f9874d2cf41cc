"""Prentice's (1978) linear rank statistic for the residuals of a regression with right censoring."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray
from survpipe.core.kernels import kernel, subroutine
from survpipe.inference.hypotheses import ChiSquare
from survpipe.nonparametric.rank_tests.rank_information import logistic_information
from survpipe.nonparametric.rank_tests.rank_sums import chi_square
from survpipe.nonparametric.sorting import order_in_strata, stratum_ends


@dataclass(frozen=True)
class RankScore:
    """The statistic as a function of the coefficients. It rises with them, in steps."""

    response: FloatArray
    event: BoolArray
    count: FloatArray
    covariates: FloatArray
    strata: IntArray | None
    scores: str
    variance: str

    def __call__(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The score and its covariance."""
        score, lower = self._sums(coefficients, with_covariance=True)
        return score, lower + np.tril(lower, -1).T

    def rise(self, centre: FloatArray, step: FloatArray) -> FloatArray:
        """How much the score rises from `centre - step` to `centre + step`."""
        above, below = (self._sums(centre + side * step, with_covariance=False)[0] for side in (1, -1))
        return above - below

    def jumps_at_ties(self) -> FloatArray:
        """How far each term's score jumps as its coefficient passes 0, in its standard deviations.

        Rows with equal times change their order there all at once. Without ties there is no jump.
        """
        zero = np.zeros(self.covariates.shape[1])
        steps = 1e4 * self._rounding() * np.eye(len(zero))
        rises = np.array([self.rise(zero, step)[term] for term, step in enumerate(steps)])
        deviation = np.sqrt(np.diag(self(zero)[1]).clip(0))
        return np.divide(np.abs(rises), deviation, out=np.zeros(len(zero)), where=deviation > 0)

    def _sums(self, coefficients: FloatArray, with_covariance: bool) -> tuple[FloatArray, FloatArray]:
        """Prentice's sum of covariates times scores, in a form that needs no rule for breaking ties.

        That is a weighted sum over events of the covariate less its mean in the risk set.
        """
        residual = self.response - self.covariates @ coefficients
        order, ends = order_in_strata(residual, self.strata), stratum_ends(self.strata, len(residual))
        steps, survival = _steps(
            residual[order], self.event[order], self.count[order], ends, self._rounding()
        )
        weight = np.ones(len(survival)) if self.scores == "logrank" else survival
        if self.scores == "normal":
            # A censored row scores the mean of the normal beyond its quantile, and an event the quantile.
            quantile = -ndtri(survival)
            weight = np.exp(-(quantile**2) / 2) / (np.sqrt(2 * np.pi) * survival) - quantile
        rows = self.covariates, self.event, self.count, order, ends, steps
        permuted, observed = self.variance == "permutation", self.variance == "information"
        if observed and with_covariance and self.scores == "wilcoxon":
            return _accumulate(*rows, weight, False, False, False)[0], logistic_information(*rows)
        return _accumulate(*rows, weight, permuted, observed, with_covariance)

    def test(self, coefficients: FloatArray) -> ChiSquare:
        return chi_square(*self(coefficients))

    def _rounding(self) -> float:
        """Residuals that are equal on paper, such as log 4 - log 2 and log 2, must tie."""
        return 1e-14 * max(-self.response.min(), self.response.max())


@kernel
def _steps(
    residual: FloatArray, event: BoolArray, count: FloatArray, ends: IntArray, rounding: float
) -> tuple[IntArray, FloatArray]:
    """Where each set of tied residuals starts, and Prentice's survival estimate there.

    That is the product of n / (n + 1) over events. Taking tied events one by one after the first makes
    Wilcoxon scores midranks.
    """
    starts, survival = np.empty(len(residual) + 1, np.int64), np.empty(len(residual))
    row = step = 0
    for end in ends:
        at_risk, product = count[row:end].sum(), 1.0
        while row < end:
            starts[step], survival[step] = row, product * at_risk / (at_risk + 1)
            events = leaving = 0.0
            while row < end and residual[row] <= residual[starts[step]] + rounding:
                events += event[row] * count[row]
                leaving += count[row]
                row += 1
            product *= 1 - events / (at_risk + 1)
            at_risk -= leaving
            step += 1
    starts[step] = row
    return starts[: step + 1], survival[:step]


@kernel
def _accumulate(
    covariates: FloatMatrix,
    event: BoolArray,
    count: FloatArray,
    order: IntArray,
    ends: IntArray,
    steps: IntArray,
    weight: FloatArray,
    permuted: bool,
    observed: bool,
    with_covariance: bool,
) -> tuple[FloatArray, FloatArray]:
    """The score, and the lower triangle of its covariance.

    Goes backwards through each stratum, and updates the risk set's mean and scatter by Welford's rule.
    `observed` asks for the information of log-rank scores, which is that of Cox's model with Breslow's ties.
    """
    width = covariates.shape[1]
    size = width if with_covariance else 0
    score, covariance, scatter = np.zeros(width), np.zeros((size, size)), np.zeros((size, size))
    mean, failed, deviation = np.zeros(width), np.zeros(width), np.zeros(width)
    step = len(weight) - 1
    for stratum in range(len(ends) - 1, -1, -1):
        at_risk = squared_scores = 0.0
        mean[:], scatter[:] = 0, 0
        while step >= 0 and steps[step] >= (ends[stratum - 1] if stratum else 0):
            events, failed[:] = 0.0, 0
            for row in order[steps[step] : steps[step + 1]]:
                share = count[row] / (at_risk + count[row])
                for i in range(width):
                    deviation[i] = covariates[row, i] - mean[i]
                    mean[i] += share * deviation[i]
                    failed[i] += event[row] * count[row] * covariates[row, i]
                for i in range(size):
                    for j in range(i + 1):
                        scatter[i, j] += at_risk * share * deviation[i] * deviation[j]
                at_risk += count[row]
                events += event[row] * count[row]
            # The rows' scores are orthogonal from one step to the next, so their squares add up.
            squares = weight[step] ** 2 * events * (at_risk - events) / at_risk
            squared_scores += squares
            for i in range(width if squares else 0):
                score[i] += weight[step] * (failed[i] - events * mean[i])
            if observed and events:
                _add_lower_triangle(covariance, scatter, events / at_risk)
            elif squares and not permuted:
                _add_lower_triangle(covariance, scatter, squares / (at_risk - 1))
            step -= 1
        if permuted and at_risk > 1:
            _add_lower_triangle(covariance, scatter, squared_scores / (at_risk - 1))
    return score, covariance


@subroutine
def _add_lower_triangle(total: FloatMatrix, part: FloatMatrix, factor: float) -> None:
    for i in range(len(total)):
        for j in range(i + 1):
            total[i, j] += factor * part[i, j]
