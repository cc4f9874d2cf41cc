"""The exact partial likelihood of tied events, which is that of conditional logistic regression.

A time with d events is compared with every subset of d of those at risk. Rows join those subsets one at a
time (Gail, Lubin and Rubinstein 1981), so a risk set carries on from the next later one unless a row entered
between them. Subsets are held as a log total, a mean and a covariance, none of which can overflow.
"""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatCube, FloatMatrix, IntArray
from survpipe.core.errors import InputError, Unavailable
from survpipe.core.kernels import kernel, subroutine
from survpipe.likelihood.newton import Derivatives
from survpipe.models.cox.likelihood import PartialLikelihood
from survpipe.models.cox.risk_sets import Layout, RiskSets
from survpipe.models.cox.sweeps import Moments

# Multiplications in one evaluation, which then takes about ten seconds.
_MOST_WORK = 2e10
_WORK_OF_LOGS = 40


class ExactLikelihood(PartialLikelihood):
    """For a single problem without weights. Its hazards and expected events are Breslow's, as in R."""

    def __init__(self, sets: RiskSets) -> None:
        super().__init__(sets, "exact")
        layout = self.layout
        self._times = times = np.flatnonzero(layout.events > 1)[::-1]
        stratum = np.searchsorted(layout.time_edges, times, "right")
        self._ends = layout.row_edges[stratum]
        changed = np.diff(stratum, prepend=-1) | np.diff(layout.late_edges[times], prepend=-1)
        self._fresh = changed != 0
        self._depth = np.zeros(len(times), np.int64)
        work = 0.0
        for run in np.split(np.arange(len(times)), np.flatnonzero(changed))[1:]:
            depth = np.maximum.accumulate(layout.events[times[run]][::-1])[::-1]
            rows = slice(layout.event_row[times[run[-1]]], self._ends[run[0]])
            joining = layout.count[rows][layout.first[rows] <= times[run[-1]]]
            work += np.minimum(joining, depth[0]).sum() * depth[0] * (self.width**2 + _WORK_OF_LOGS)
            if work > _MOST_WORK:
                raise InputError(
                    f"cox: with up to {layout.events.max():,.0f} events at one time among so many rows, "
                    "`ties: exact` would take too long. Use `ties: efron`, or `strata` that make the risk "
                    "sets smaller."
                )
            self._depth[run] = depth

    def standard(
        self,
        u: FloatArray,
        problems: IntArray,
        weight: FloatArray | None = None,
        moments: Moments | None = None,
    ) -> Derivatives:
        at = super().standard(u, problems, weight, moments)
        emphasis = np.ones(len(self._times)) if weight is None else weight[self._times]
        offset = self.layout.log_weight - np.log(self.layout.count)
        plan = self._times, self._ends, self._fresh, self._depth
        for b in np.flatnonzero(np.isfinite(at.loglik)):
            changes = _beyond_breslow(self.layout, self.layout.x @ u[b] + offset, *plan, emphasis)
            for part, change in zip(at, changes, strict=True):
                part[b] += change
        return at

    def row_scores(self, estimate: FloatArray, weight: FloatArray | None = None) -> FloatArray:
        raise Unavailable("The exact partial likelihood has no score residuals. Use `ties: efron`.")


@kernel
def _beyond_breslow(
    layout: Layout,
    predictor: FloatArray,
    times: IntArray,
    ends: IntArray,
    fresh: BoolArray,
    depth: IntArray,
    emphasis: FloatArray,
) -> tuple[float, FloatArray, FloatArray]:
    """What the tied `times`, latest first, add to Breslow's log-likelihood, score and information."""
    width, sizes = layout.x.shape[1], 1
    for most in depth:
        sizes = max(sizes, most + 1)
    logs, means, spreads = np.zeros(sizes), np.zeros((sizes, width)), np.zeros((sizes, width, width))
    loglik, score, information = 0.0, np.zeros(width), np.zeros((width, width))
    gap, after, filled = np.empty(width), 0, 0
    for t, k in enumerate(times):
        if fresh[t]:
            after, filled = ends[t], 0
        for i in range(layout.event_row[k], after):
            if layout.first[i] <= k:
                filled = _join(
                    layout.x[i], predictor[i], layout.count[i], filled, depth[t], logs, means, spreads, gap
                )
        after, d = layout.event_row[k], int(layout.events[k])
        # Breslow's rule draws a subset of one, d times over.
        loglik += d * logs[1] - logs[d]
        for a in range(width):
            score[a] += emphasis[t] * (d * means[1, a] - means[d, a])
            for b in range(a + 1):
                information[a, b] += emphasis[t] * (spreads[d, a, b] - d * spreads[1, a, b])
                information[b, a] = information[a, b]
    return loglik, score, information


@subroutine
def _join(
    x: FloatArray,
    predictor: float,
    count: float,
    filled: int,
    depth: int,
    logs: FloatArray,
    means: FloatMatrix,
    spreads: FloatCube,
    gap: FloatArray,
) -> int:
    """Let subsets of each size up to `depth` take any number of a row's copies. Returns the largest size."""
    reach = int(min(filled + count, depth))
    for size in range(reach, 0, -1):
        if size > filled:
            logs[size] = -np.inf
        log_ways = 0.0
        for taken in range(1, int(min(count, size)) + 1):
            log_ways += predictor + (np.log((count - taken + 1) / taken) if count > 1 else 0.0)
            rest = size - taken
            if rest > filled:
                continue
            old, new = logs[size], logs[rest] + log_ways
            odds = np.exp(-abs(new - old))
            logs[size] = max(old, new) + np.log1p(odds)
            share, kept = (1.0 if new > old else odds) / (1 + odds), (odds if new > old else 1.0) / (1 + odds)
            for a in range(len(x)):
                gap[a] = means[rest, a] + taken * x[a] - means[size, a]
                means[size, a] += share * gap[a]
                for b in range(a + 1):
                    between = spreads[rest, a, b] + kept * gap[a] * gap[b]
                    spreads[size, a, b] = kept * spreads[size, a, b] + share * between
    return reach
