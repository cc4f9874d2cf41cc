"""The marginal likelihood of a gamma frailty, with the baseline hazard profiled out.

It is the maximum, over the clusters' log frailties, of a penalised partial likelihood, plus a term in the
variance alone (Therneau, Grambsch and Pankratz 2003). Its derivatives follow by eliminating the frailties.
"""

from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective
from survpipe.models.cox.frailty.curvature import ClusterInformation, Curvature, Spans
from survpipe.models.cox.likelihood import PredictorLikelihood
from survpipe.models.cox.risk_sets import RiskSets

# Added to every variance, so that its reciprocal exists. It is too small to show in any estimate.
LEAST_VARIANCE = 1e-10
_MOST_EVENTS = 10_000_000
_SETTLED = 1e-9
_MOST_STEPS = 200
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Point:
    """The best log frailties for some parameters."""

    parameters: FloatArray
    derivatives: Derivatives
    log_frailty: FloatArray
    drift: FloatArray
    """How those move with each parameter, with shape (parameters, clusters)."""
    information: ClusterInformation


class MarginalLikelihood(Objective):
    """Of the scaled coefficients, and last the frailty's standard deviation.

    That may have either sign, so that a variance of zero is an ordinary stationary point.
    """

    def __init__(self, sets: RiskSets, ties: str, cluster: IntArray) -> None:
        self.layout, self.cluster, self._efron = sets.layout, cluster, ties == "efron"
        width = self.layout.x.shape[1] + 1
        self.origin, self.axes = np.zeros((1, width)), np.eye(width)[None]
        self.events = np.bincount(cluster, self.layout.count * self.layout.event)
        if self.events.max() > _MOST_EVENTS:
            raise InputError(f"cox: `frailty` takes up to {_MOST_EVENTS:,} events in one cluster.")
        self._beyond = len(self.events) - np.cumsum(np.bincount(self.events.astype(np.int64)))
        self._partial, self._spans = PredictorLikelihood(sets, ties), Spans.of(self.layout)
        self._columns, self._rows = np.ascontiguousarray(self.layout.x.T), np.arange(len(cluster))
        self._latest: Point | None = None

    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        failed = Derivatives(np.array(-np.inf), np.zeros(self.width), np.eye(self.width))
        found = [point.derivatives if point else failed for point in map(self.point, u)]
        return Derivatives(*map(np.array, zip(*found, strict=True)))

    @quietly
    def point(self, parameters: FloatArray) -> Point | None:
        """None where the frailties cannot be found."""
        start, latest = np.zeros(len(self.events)), self._latest
        if latest is not None:
            start = latest.log_frailty + np.clip((parameters - latest.parameters) @ latest.drift, -1, 1)
        spread, variance = parameters[-1], parameters[-1] ** 2 + LEAST_VARIANCE
        if (best := self._best_frailties(parameters[:-1] @ self._columns, variance, start)) is None:
            return None
        w, loglik, residual, within = best
        bent = within.curvature.times(self._columns, self._rows, self._rows)
        crossed = np.array([*(np.bincount(self.cluster, row) for row in bent), -np.expm1(w) / variance])
        drift, penalty = -within.solve(crossed), _penalty(w, variance)
        value, slope, bend = self._correction(variance)
        # The last parameter is the log of the variance so far.
        score, information = np.append(self._columns @ residual, penalty + slope), crossed @ drift.T
        information[:-1, :-1] += bent @ self.layout.x
        information[-1, -1] += penalty - bend
        chain = np.append(np.ones(len(bent)), 2 * spread / variance)
        information = (information + information.T) / 2 * np.outer(chain, chain)
        information[-1, -1] -= score[-1] * (2 / variance - chain[-1] ** 2)
        if not np.isfinite(information).all():
            return None
        derivatives = Derivatives(np.array(loglik + value), score * chain, information)
        self._latest = Point(parameters.copy(), derivatives, w, drift * chain[:, None], within)
        return self._latest

    def _best_frailties(
        self, fixed: FloatArray, variance: float, w: FloatArray
    ) -> tuple[FloatArray, float, FloatArray, ClusterInformation] | None:
        """Newton's method, without a matrix. Gives the penalised log-likelihood and the residuals too."""
        reached, step = -np.inf, np.zeros_like(w)
        for _ in range(_MOST_STEPS):
            trial = w + step
            loglik, residual = self._partial.at(fixed + trial[self.cluster])
            loglik -= _penalty(trial, variance)
            if not loglik > reached - 1e-12 * (1 + abs(reached)):
                if not step.any():
                    return None
                step /= 2
                continue
            w, reached = trial, loglik
            curvature = Curvature.of(self._spans, self.layout, self._partial.sweep, self._efron)
            within = ClusterInformation(curvature, self.cluster, np.exp(w) / variance)
            score = np.bincount(self.cluster, residual) - np.expm1(w) / variance
            if (distance := np.abs(score / (1 + self.events)).max()) < _SETTLED:
                return (w, loglik, residual, within) if curvature.is_sound() else None
            step = within.solve(score[None], np.clip(distance / 10, 1e-5, 1e-2))[0]
            if not np.isfinite(step).all():
                return None
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        return None

    def _correction(self, variance: float) -> tuple[float, float, float]:
        """The term in the variance alone, with two derivatives in its log."""
        events, earlier = self.events, np.arange(len(self._beyond)) * variance
        logs = np.log1p(events * variance)
        return (
            self._beyond @ np.log1p(earlier) + (events - logs / variance - events * logs).sum(),
            self._beyond @ (earlier / (1 + earlier)) + (logs / variance - events).sum(),
            self._beyond @ (earlier / (1 + earlier) ** 2)
            + (events / (1 + events * variance) - logs / variance).sum(),
        )


def _penalty(log_frailty: FloatArray, variance: float) -> float:
    return float((np.expm1(log_frailty) - log_frailty).sum() / variance)
