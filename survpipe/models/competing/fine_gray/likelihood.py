"""The weighted partial likelihood as an objective, which the Cox solver and its diagnoses can use."""

from collections.abc import Iterator, Sequence

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import dot, quietly
from survpipe.likelihood.newton import Derivatives
from survpipe.models.competing.fine_gray import sweeps
from survpipe.models.competing.fine_gray.sweeps import Risks, Stratum
from survpipe.models.competing.fine_gray.weights import Exits, Weights
from survpipe.models.cox.likelihood import PartialLikelihood
from survpipe.models.cox.risk_sets import Layout, RiskSets
from survpipe.models.cox.sweeps import Moments

# The solver takes a last step of at most this size without evaluating again.
_LAST_STEP = 1e-8


class Part:
    """One stratum's, whose sorted `rows` are those of `layout`."""

    def __init__(self, layout: Layout, rows: slice, exits: Exits, weights: Weights) -> None:
        self.rows, self.weights, failed = rows, weights, np.flatnonzero(exits.event)
        mass = exits.mass[failed]
        events = np.bincount(weights.last[failed], mass, len(weights.times))
        self.steps = np.flatnonzero(events > 0)
        self.earlier = np.cumulative_sum(events > 0, dtype=np.int64, include_initial=True)
        first, last = self.earlier[weights.first], self.earlier[weights.last + 1]
        self.stratum = Stratum(
            layout.x[rows],
            layout.log_weight[rows],
            exits.mass,
            exits.event,
            exits.competing,
            np.append(0.0, events[self.steps]),
            first + (first > 0),
            last,
            np.append(1.0, weights.observed[self.steps]),
            weights.observed[weights.last],
        )
        self._risks, self._beta = Risks.room_for(self.stratum, len(weights.times)), np.full(1, np.nan)
        self._failed_at, self._failed_x = last[failed], self.stratum.x.take(failed, axis=0) * mass[:, None]
        self._failed_total = np.ones(len(failed)) @ self._failed_x
        self._offsets = dot(mass, self.stratum.log_weight[failed] - np.log(mass))

    def risks(self, beta: FloatArray, within: float = _LAST_STEP) -> Risks:
        """The next call overwrites them."""
        stratum, risks = self.stratum, self._risks
        if not np.abs(np.append(beta, 0) - self._beta).max() <= within:
            np.add(stratum.x @ beta, stratum.log_weight, out=risks.predictor)
            if max(risks.predictor.max(), -risks.predictor.min()) < sweeps.LEVEL_STEP / 2:
                risks.level.fill(0.0)
                np.exp(risks.predictor, out=risks.risk)
            else:
                sweeps.find_levels(stratum, risks)
                np.exp(risks.risk, out=risks.risk)
            sweeps.sum_risk_sets(stratum, risks)
            self._beta = np.append(beta, 0)
        return risks

    def derivatives(
        self, beta: FloatArray, emphasis: FloatArray
    ) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """The log-likelihood, the score, and the two sums whose difference is the information."""
        stratum, risks = self.stratum, self.risks(beta, 0.0)
        events, sums, totals = stratum.events[1:], risks.sums[1:], risks.sums[1:, -1]
        expected = sweeps.expected_events(stratum, risks, emphasis)
        loglik = self._failed_total @ beta + self._offsets - dot(events, np.log(totals) + risks.level[1:])
        shares = events * emphasis[1:] / totals
        score = emphasis[self._failed_at] @ self._failed_x - (shares @ sums)[:-1]
        of_means = sweeps.weighted_products(sums, shares / totals)[:-1, :-1]
        return float(loglik), score, sweeps.weighted_products(stratum.x, expected), of_means


class SubdistributionLikelihood(PartialLikelihood):
    """In `sets` a competing row never leaves, which is who is at risk, if not with what weight."""

    def __init__(self, sets: RiskSets, parts: Sequence[Part]) -> None:
        super().__init__(sets, "breslow")
        self.parts = parts

    @quietly
    def standard(
        self,
        u: FloatArray,
        problems: IntArray,
        weight: FloatArray | None = None,
        moments: Moments | None = None,
    ) -> Derivatives:
        found = []
        for beta in u:
            parts = [part.derivatives(beta, own) for part, own in self._emphases(weight)]
            loglik, score, gross, of_means = (sum(part) for part in zip(*parts, strict=True))
            self.magnitude[0] = np.diagonal(of_means)
            found.append((loglik, score, gross - of_means))
        return Derivatives(*map(np.array, zip(*found, strict=True)))

    @quietly
    def row_scores(self, estimate: FloatArray, weight: FloatArray | None = None) -> FloatArray:
        scores = np.empty(self.layout.x.shape)
        for part, emphasis in self._emphases(weight):
            risks, own = part.risks(estimate[0]), scores[part.rows]
            sweeps.fill_scores(part.stratum, risks, emphasis, own)
            sweeps.add_influence(part.stratum, risks, part.weights, part.earlier, own)
        return scores[None]

    def _emphases(self, weight: FloatArray | None) -> Iterator[tuple[Part, FloatArray]]:
        """A `weight` for each event time, on each stratum's grid."""
        for part, start in zip(self.parts, self.layout.time_edges, strict=False):
            own = np.ones(len(part.steps) + 1)
            if weight is not None:
                own[1:] = weight[start : start + len(part.steps)]
            yield part, own
