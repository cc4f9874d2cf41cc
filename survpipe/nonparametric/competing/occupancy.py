"""The Aalen-Johansen estimate of the probability of each state, and its infinitesimal jackknife.

A cluster's influence u on the probabilities, and its mass y at risk in each state, make a vector z = (u, y).
Each event time multiplies every z by one matrix. So the sum of the squares of all can be carried forward
alone, and one z is brought up to date only when a row of its own starts or ends.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from survpipe.core.arrays import FloatArray, FloatCube, FloatMatrix, IntArray, Written
from survpipe.core.errors import InputError
from survpipe.core.kernels import kernel, subroutine
from survpipe.nonparametric.competing.paths import Moves
from survpipe.observations.ties import just_before

_MOST_CELLS = 40_000_000
# A state that holds less of the probability than this is not worth a warning when nobody is seen in it.
_NOTICEABLE = 0.1


class Occupancy:
    """Of one group. `times` are the origin and then the exit times; step k leads from line k to k + 1."""

    def __init__(self, moves: Moves, origin: float, states: int) -> None:
        assert moves.source is not None and moves.cause is not None
        self.moves, self.source, self.states = moves, moves.source, states
        exits, self.last = np.unique(moves.time, return_inverse=True)
        if len(exits) * states**2 > _MOST_CELLS:
            raise InputError(
                f"multistate: {states} states at {len(exits):,} distinct times are too many. Round the "
                "times, or merge states."
            )
        self.entry = np.full(len(self.last), -np.inf) if moves.entry is None else moves.entry
        self.times, self.first = np.append(origin, exits), np.searchsorted(exits, self.entry, "right")
        self.mass, self.target = (
            moves.mass.astype(np.float64),
            np.where(moves.event, moves.cause, moves.source),
        )
        self.present = self._at_risk(self.mass)
        cells = (self.last * states + self.source) * states + self.target
        totals = np.bincount(cells, self.mass, len(exits) * states**2).astype(np.float64, copy=False)
        self.rates = totals.reshape(-1, states, states)
        own = np.arange(states)
        self.rates[:, own, own] = 0.0
        self.rates[:, own, own] = -self.rates.sum(axis=2)
        self.rates /= np.maximum(self.present, 1)[:, :, None]
        # As in R, the first probabilities are the shares of those at risk at the first move.
        opening = self.last[moves.event].min(initial=len(exits)) % len(exits)
        self.starters = (self.first <= opening) & (opening <= self.last)
        self.probability = _forward(self.present[opening] / self.present[opening].sum(), self.rates)

    def _at_risk(self, mass: FloatArray) -> FloatArray:
        size = len(self.times) * self.states
        entering, leaving = (
            np.bincount(at * self.states + self.source, mass, size) for at in (self.first, self.last + 1)
        )
        return np.cumsum((entering - leaving).reshape(-1, self.states), axis=0)[:-1]

    @cached_property
    def at_risk(self) -> IntArray:
        """The subjects in each state just before each time; at the origin, those who enter by then."""
        at_origin = np.bincount(self.source, self.moves.copies * (self.entry <= self.times[0]), self.states)
        return np.vstack([at_origin, self._at_risk(self.moves.copies.astype(np.float64))]).astype(np.int64)

    @property
    def complete(self) -> bool:
        """Whether everybody has reached a state in which nobody is followed, so that nothing can change."""
        return not self.probability[-1, self.source].any()

    @property
    def counts(self) -> IntArray:
        cells = self.source * self.states + self.target
        totals = np.bincount(cells, self.moves.copies * self.moves.event, self.states**2)
        return totals.reshape(self.states, -1).astype(np.int64)

    @property
    def exposure(self) -> FloatArray:
        spent = self.moves.time - np.maximum(self.entry, self.times[0])
        return np.bincount(self.source, self.moves.copies * spent, self.states).astype(np.float64)

    def gaps(self) -> Iterator[tuple[int, float, float]]:
        """For each state that is thought to be occupied while nobody is seen in it, the first such span."""
        for state in np.unique(self.source).tolist():
            rows = np.flatnonzero(self.source == state)
            rows = rows[np.argsort(self.entry[rows])]
            start, end = np.maximum.accumulate(self.moves.time[rows])[:-1], self.entry[rows][1:]
            held = self.probability[np.searchsorted(self.times[1:], start, "right"), state]
            for gap in np.flatnonzero((end > start) & (held > _NOTICEABLE))[:1]:
                yield state, start[gap], end[gap]

    def std_errors(self) -> FloatArray:
        rows, states, identity = len(self.last), self.states, np.eye(self.states)
        changes = np.zeros((2 * rows + self.starters.sum(), 2 * states))
        changes[:rows, states:], changes[rows : 2 * rows, states:] = (
            identity[self.source],
            -identity[self.source],
        )
        changes[rows : 2 * rows, :states] = self._pull[self.last, self.source, None] * (
            identity[self.target] - identity[self.source]
        )
        changes[2 * rows :, :states] = self._opening_influence[self.starters]
        row = np.concatenate([np.arange(rows), np.arange(rows), np.flatnonzero(self.starters)])
        line = np.concatenate([self.first, self.last + 1, np.zeros(self.starters.sum(), np.int64)])
        unit, copies = self._units
        changes *= (self.mass / copies)[row, None]
        spans = np.concatenate([identity + self.rates, -self._pull[:, :, None] * self.rates], axis=1)
        variance = _sum_squares(np.argsort(line, kind="stable"), line, unit[row], copies[row], changes, spans)
        certain = (self.probability == 0) | (np.count_nonzero(self.probability, axis=1) == 1)[:, None]
        return np.sqrt(np.where(certain, 0.0, np.maximum(variance, 0))) * self._has_errors

    def mean_times(self, horizon: float) -> tuple[FloatArray, FloatArray]:
        """The area under each state's curve up to the `horizon`, and its standard error."""
        widths = np.diff(np.minimum(np.append(self.times, np.inf), horizon))
        ahead = _backward(widths, self.rates)
        drift = np.cumulative_sum(
            self._pull[:, :, None] * (self.rates @ ahead[1:]), axis=0, include_initial=True
        )
        after = self.last + 1
        moved = self._pull[self.last, self.source, None] * (
            ahead[after, self.target] - ahead[after, self.source]
        )
        moved += (
            drift[self.first, self.source] - drift[after, self.source] + self._opening_influence @ ahead[0]
        )
        unit, copies = self._units
        totals = np.array([np.bincount(unit, column * self.mass / np.sqrt(copies)) for column in moved.T])
        known = 1.0 if self.complete or just_before(horizon) <= self.times[-1] else np.nan
        return widths @ self.probability * known, np.linalg.norm(totals, axis=1) * known * self._has_errors

    @cached_property
    def _pull(self) -> FloatArray:
        """At each step, the probability that rides on one unit of mass in each state."""
        return self.probability[:-1] / np.maximum(self.present, 1)

    @cached_property
    def _opening_influence(self) -> FloatArray:
        share = self.starters / (self.mass @ self.starters)
        return share[:, None] * (np.eye(self.states)[self.source] - self.probability[0])

    @cached_property
    def _units(self) -> tuple[IntArray, FloatArray]:
        """Each row's independent unit, and how many alike there are. A counted row is that many subjects."""
        if self.moves.cluster is None:
            return np.arange(len(self.last)), self.moves.copies.astype(np.float64)
        return np.unique(self.moves.cluster, return_inverse=True)[1], np.ones(len(self.last))

    @property
    def _has_errors(self) -> float:
        return 1.0 if self.moves.cluster is None or self._units[0].any() else np.nan


@kernel
def _forward(start: FloatArray, rates: FloatCube) -> FloatArray:
    steps, states = len(rates), len(start)
    probability = np.zeros((steps + 1, states))
    for j in range(states):
        probability[0, j] = start[j]
    for k in range(steps):
        for i in range(states):
            for j in range(states):
                probability[k + 1, j] += probability[k, i] * (rates[k, i, j] + (i == j))
    return probability


@kernel
def _backward(widths: FloatArray, rates: FloatCube) -> FloatArray:
    """The time still to be spent in each state j, by one who is in the state i at each line."""
    steps, states, _ = rates.shape
    ahead = np.zeros((steps + 1, states, states))
    for k in range(steps, -1, -1):
        for i in range(states):
            ahead[k, i, i] = widths[k]
            for via in range(states if k < steps else 0):
                for j in range(states):
                    ahead[k, i, j] += (rates[k, i, via] + (i == via)) * ahead[k + 1, via, j]
    return ahead


@kernel
def _sum_squares(
    order: IntArray,
    line: IntArray,
    unit: IntArray,
    copies: FloatArray,
    changes: FloatMatrix,
    spans: Written[FloatCube],
) -> FloatArray:
    """Each unit's z gains its `changes` at their `line`. `z @ spans[k]` takes its u from line k to `ends[k]`.

    A span is joined to the next whenever a unit crosses both, so that few are ever crossed.
    """
    steps, width, states = spans.shape
    z, since = np.zeros((max(unit) + 1, width)), np.full(max(unit) + 1, -1)
    ends, crossed = np.arange(1, steps + 1), np.empty(steps, np.int64)
    squares, variance, room = np.zeros((width, width)), np.empty((steps + 1, states)), np.empty(states)
    done = 0
    for now in range(steps + 1):
        while done < len(order) and line[order[done]] == now:
            move = order[done]
            own, change, start = z[unit[move]], changes[move], since[unit[move]]
            if 0 <= start < now:
                _join_spans(spans, ends, start, now, crossed, room)
                _advance(own, spans[start], room)
            for i in range(width):
                for j in range(width):
                    squares[i, j] += copies[move] * (change[i] * (own[j] + change[j]) + own[i] * change[j])
            for i in range(width):
                own[i] += change[i]
            since[unit[move]] = now
            done += 1
        for j in range(states):
            variance[now, j] = squares[j, j]
        if now < steps:
            _advance_squares(squares, spans[now], room)
    return variance


@subroutine
def _advance(z: FloatArray, span: FloatMatrix, room: FloatArray) -> None:
    for j in range(len(room)):
        room[j] = 0.0
        for i in range(len(z)):
            room[j] += z[i] * span[i, j]
    for j in range(len(room)):
        z[j] = room[j]


@subroutine
def _advance_squares(squares: FloatMatrix, span: FloatMatrix, room: FloatArray) -> None:
    for i in range(len(squares)):
        _advance(squares[i], span, room)
    for j in range(len(squares)):
        _advance(squares[:, j], span, room)


@subroutine
def _join_spans(
    spans: FloatCube, ends: IntArray, start: int, now: int, crossed: IntArray, room: FloatArray
) -> None:
    """Make every span on the way from `start` end at `now`."""
    count, states = 0, len(room)
    while ends[start] < now:
        crossed[count], start, count = start, ends[start], count + 1
    for position in range(count - 1, -1, -1):
        span, rest = spans[crossed[position]], spans[ends[crossed[position]]]
        for i in range(2 * states):
            for j in range(states):
                room[j] = rest[i, j] if i >= states else 0.0
                for via in range(states):
                    room[j] += span[i, via] * rest[via, j]
            for j in range(states):
                span[i, j] = room[j]
        ends[crossed[position]] = now
