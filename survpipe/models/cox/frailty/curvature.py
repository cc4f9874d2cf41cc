"""The information about the rows' linear predictors. It is never formed, but multiplies in linear time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray
from survpipe.core.kernels import kernel
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.models.cox.risk_sets import Layout
from survpipe.models.cox.sweeps import Sweep, efron_sums

_MOST_STEPS = 1000
_LOST_DIGITS = 1e-7


@stored_as("cox_spans")
@dataclass(frozen=True, eq=False)
class Spans:
    """Each row's event times. Where it has none of a kind, it points at a spare one after them all."""

    last: IntArray
    before: IntArray
    """The last that it misses by entering late."""
    failed: IntArray
    edges: IntArray

    @classmethod
    def of(cls, layout: Layout) -> Self:
        spare, seen = len(layout.events), layout.first < layout.stop
        late = seen & (layout.first > np.repeat(layout.time_edges[:-1], np.diff(layout.row_edges)))
        last = np.where(seen, layout.stop - 1, spare)
        return cls(
            last,
            np.where(late, layout.first - 1, spare),
            np.where(layout.event, last, spare),
            layout.time_edges,
        )

    @property
    def arrays(self) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        return self.last, self.before, self.failed, self.edges


@stored_as("cox_curvature")
@dataclass(frozen=True, eq=False)
class Curvature:
    """Vectors have a value for each group of rows, and are stacked on the first axis."""

    spans: Spans
    risk: FloatArray
    expected: FloatArray
    squares: FloatArray
    """For each event time, the sums of 1, f and f squared over the square of the total at Efron's step f."""
    unit: FloatArray
    """Turns a step of the hazard for a `risk` of 1 into that of the sweep."""

    @classmethod
    @quietly
    def of(cls, spans: Spans, layout: Layout, sweep: Sweep, efron: bool) -> Self:
        predictor = np.where(layout.first < layout.stop, sweep.predictor, -np.inf)
        top = np.maximum.reduceat(predictor, layout.row_edges[:-1])
        risk = np.nan_to_num(np.exp(predictor - np.repeat(top, np.diff(layout.row_edges))), copy=False)
        rows = len(risk)
        totals = _risk_sums(*spans.arrays, risk, np.zeros(rows, np.int64), np.ones((1, 1)))
        squares = _squares(totals[0][0], totals[1][0], layout.events, efron)
        unit = np.exp(sweep.level - np.repeat(top, np.diff(layout.time_edges)))
        return cls(spans, risk, sweep.expected.copy(), squares, unit)

    def is_sound(self) -> bool:
        """A shift of every predictor changes nothing, unless risks of very unlike size have cancelled."""
        rows = len(self.risk)
        moved = self.times(np.ones((1, 1)), np.zeros(rows, np.int64), np.arange(rows))
        return bool(np.abs(moved).sum() <= _LOST_DIGITS * self.expected.sum())

    def times(
        self, vectors: FloatArray, source: IntArray, target: IntArray, groups: int | None = None
    ) -> FloatArray:
        """Each row takes its value from its `source` group, and adds its product to its `target` group."""
        spans, (plain, once, twice) = self.spans, self.squares
        total, failing = _risk_sums(*spans.arrays, self.risk, source, vectors)
        steps, spared = plain * total - once * failing, once * total - twice * failing
        return self._spread(steps, spared, vectors, source, target, groups or len(target))

    def step_slopes(self, reach: FloatArray, target: IntArray, groups: int) -> FloatArray:
        """How sums of the sweep's hazard steps, each with the weights `reach`, move with each group."""
        weights, nothing = np.pad(reach * self.unit, ((0, 0), (0, 1))), np.zeros((len(reach), groups))
        return self._spread(
            weights * self.squares[0], weights * self.squares[1], nothing, target, target, groups
        )

    def _spread(
        self,
        steps: FloatArray,
        spared: FloatArray,
        vectors: FloatArray,
        source: IntArray,
        target: IntArray,
        groups: int,
    ) -> FloatArray:
        return _to_rows(
            *self.spans.arrays, self.risk, self.expected, steps, spared, vectors, source, target, groups
        )


@stored_as("cox_cluster_information")
@dataclass(frozen=True, eq=False)
class ClusterInformation:
    """That about the clusters' log frailties: the partial likelihood's, plus their law's."""

    curvature: Curvature
    cluster: IntArray
    prior: FloatArray

    @quietly
    def solve(self, vectors: FloatArray, tolerance: float = 1e-8) -> FloatArray:
        """By conjugate gradients, which are quick since the matrix is nearly diagonal. NaN if they fail."""
        cluster, size = self.cluster, len(self.prior)
        diagonal = np.bincount(cluster, self.curvature.expected, size) + self.prior
        solution, residual, heading = np.zeros_like(vectors), vectors.copy(), vectors / diagonal
        norm = np.vecdot(residual, heading)
        goal = tolerance**2 * norm
        for _ in range(_MOST_STEPS):
            if not (going := np.flatnonzero(~(norm <= goal))).size:
                return solution
            if not np.isfinite(norm).all():
                break
            along = heading[going]
            bent = self.curvature.times(along, cluster, cluster, size) + self.prior * along
            length = (norm[going] / np.vecdot(along, bent))[:, None]
            solution[going] += length * along
            residual[going] -= length * bent
            scaled, earlier = residual[going] / diagonal, norm[going]
            norm[going] = np.vecdot(residual[going], scaled)
            heading[going] = scaled + (norm[going] / earlier)[:, None] * along
        return np.full_like(vectors, np.nan)


@kernel
def _risk_sums(
    last: IntArray,
    before: IntArray,
    failed: IntArray,
    edges: IntArray,
    risk: FloatArray,
    source: IntArray,
    vectors: FloatMatrix,
) -> tuple[FloatArray, FloatArray]:
    """Of risk times each vector, over those at risk at each event time, and over those who fail then."""
    totals, failing = np.zeros((len(vectors), edges[-1] + 1)), np.zeros((len(vectors), edges[-1] + 1))
    for v in range(len(vectors)):
        vector, total, own = vectors[v], totals[v], failing[v]
        for i in range(len(risk)):
            value = risk[i] * vector[np.uint64(source[i])]
            total[np.uint64(last[i])] += value
            own[np.uint64(failed[i])] += value
            if before[i] < edges[-1]:
                total[np.uint64(before[i])] -= value
        for stratum in range(len(edges) - 1):
            running = 0.0
            for k in range(edges[stratum + 1] - 1, edges[stratum] - 1, -1):
                running += total[np.uint64(k)]
                total[np.uint64(k)] = running
    return totals, failing


@kernel
def _squares(total: FloatArray, failing: FloatArray, events: FloatArray, efron: bool) -> FloatArray:
    squares = np.zeros((3, len(total)))
    for k in range(len(events)):
        share = u_sum = u_squares = 0.0
        if efron and events[k] > 1 and 0 < failing[k] < 2 * total[k]:
            share = min(failing[k] / total[k], 1.0)
            _, u_sum, u_squares = efron_sums(events[k], share)
        squares[0, k] = (events[k] + share * (2 * u_sum + share * u_squares)) / total[k] ** 2
        squares[1, k] = (u_sum + share * u_squares) / total[k] ** 2
        squares[2, k] = u_squares / total[k] ** 2
    return squares


@kernel
def _to_rows(
    last: IntArray,
    before: IntArray,
    failed: IntArray,
    edges: IntArray,
    risk: FloatArray,
    expected: FloatArray,
    steps: FloatMatrix,
    spared: FloatMatrix,
    vectors: FloatMatrix,
    source: IntArray,
    target: IntArray,
    groups: int,
) -> FloatArray:
    """Expected events times each vector, less risk times the `steps` of a row's time at risk."""
    products, running = np.zeros((len(vectors), groups)), np.zeros(edges[-1] + 1)
    for v in range(len(vectors)):
        vector, product, step, own = vectors[v], products[v], steps[v], spared[v]
        for stratum in range(len(edges) - 1):
            total = 0.0
            for k in range(edges[stratum], edges[stratum + 1]):
                total += step[np.uint64(k)]
                running[np.uint64(k)] = total
        for i in range(len(risk)):
            passed = running[np.uint64(last[i])] - running[np.uint64(before[i])] - own[np.uint64(failed[i])]
            product[np.uint64(target[i])] += expected[i] * vector[np.uint64(source[i])] - risk[i] * passed
    return products
