"""The best assignments met so far, the work spent on them, and the climb to a local optimum."""

from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import combinations, product

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.mixtures.lvpla.transport import best_assignment
from survpipe.mixtures.shared.problem import Fits, Problem

# Single moves are worth fitting once alternation moves no more rows than this.
_NEARLY_SETTLED = 32
_CLIMBS = 200


@dataclass(frozen=True, eq=False)
class Scored:
    """An assignment, its objective, and each population's fit."""

    assignment: FloatArray
    objective: float
    fits: Fits


@dataclass(eq=False)
class Ranking:
    """Holds the best assignment and up to `runners_up` others."""

    problem: Problem
    runners_up: int
    effort: float
    work: int = 0
    top: list[Scored] = field(default_factory=list)
    unfitted: int = 0
    """The number of assignments whose fit failed, so that their objective is unknown."""
    _seen: set[bytes] = field(default_factory=set)

    @property
    def best(self) -> Scored:
        return self.top[0]

    @property
    def tolerance(self) -> float:
        """Objectives nearer than this are not told apart. Its second term covers rounding in long sums."""
        return 1e-7 + 1e-13 * (abs(self.best.objective) + abs(self.problem.constant))

    def score(self, assignments: FloatArray, start: FloatArray | None = None) -> FloatArray:
        """The objectives of a stack of assignments, each of which is offered a place."""
        problem, (size, k, regions) = self.problem, assignments.shape
        populations, weights = np.tile(np.arange(k), size), assignments.reshape(size * k, regions)
        # Assignments that give a population the same rows share its fit.
        met: dict[tuple[int, bytes], int] = {}
        same = [met.setdefault((n % k, row.tobytes()), n) for n, row in enumerate(weights)]
        distinct, position = np.unique(same, return_inverse=True)
        starts = None if start is None else start[populations[distinct]]
        fits = problem.fit(populations[distinct], weights[distinct], starts).take(position.reshape(size, k))
        self.work += len(distinct) * problem.fit_work
        sizes = problem.size_term(assignments.sum(axis=2), np.arange(k))
        objectives = problem.constant + (fits.loglik + sizes).sum(axis=1)
        self.unfitted += int((objectives == -np.inf).sum())
        self._offer_leaders(assignments, objectives, fits)
        return objectives

    def score_promising(self, assignments: FloatArray) -> None:
        """Score the few that do best under the leader's parameters, if they are sure of a place."""
        problem, best = self.problem, self.best
        sizes = np.array([best.assignment.sum(axis=1), *assignments.sum(axis=2)])
        by_size = -special.gammaln(sizes + 1).sum(axis=1)
        by_rows = ((assignments - best.assignment) * problem.gains(best.fits.theta)).sum(axis=(1, 2))
        at_least = best.objective + by_rows + by_size[1:] - by_size[0]
        leaders = np.argsort(-at_least, kind="stable")[: self.runners_up + 1]
        if fresh := self.unseen(assignments[leaders[at_least[leaders] > self.top[-1].objective]]):
            self.score(np.array(fresh), best.fits.theta)

    def offer(self, scored: Scored) -> None:
        if scored.objective > -np.inf:
            known = [other for other in self.top if np.array_equal(other.assignment, scored.assignment)]
            kept = max([*known, scored], key=lambda one: one.objective)
            self.top = [*(other for other in self.top if other not in known), kept]
            self.top.sort(key=lambda one: -one.objective)
            del self.top[self.runners_up + 1 :]

    def unseen(self, assignments: FloatArray) -> list[FloatArray]:
        """Those that have not been asked about before."""
        fresh = []
        for assignment in assignments:
            digest = blake2b(assignment.tobytes(), digest_size=16).digest()
            if digest not in self._seen:
                self._seen.add(digest)
                fresh.append(assignment)
        return fresh

    def climb(self, theta: FloatArray) -> None:
        """From `theta`, alternate the best assignment with its fit, and try moving single rows."""
        problem, previous = self.problem, np.zeros((1, 1))
        for _ in range(_CLIMBS):
            gains = problem.gains(theta)
            assignment = best_assignment(gains, problem.weight)[0]
            moved = np.maximum(assignment - previous, 0).sum()
            if moved == 0 and len(self.top) > self.runners_up:
                return
            trials = assignment[None]
            if moved <= _NEARLY_SETTLED:
                trials = np.concatenate([trials, _neighbours(assignment, gains, self.runners_up)])
            fresh = self.unseen(trials)
            if not fresh:
                return
            self.score(np.array(fresh), theta)
            if not self.top or self.work > self.effort:
                return
            theta, previous = self.best.fits.theta, self.best.assignment

    def _offer_leaders(self, assignments: FloatArray, objectives: FloatArray, fits: Fits) -> None:
        for n in np.argsort(-objectives, kind="stable"):
            if len(self.top) > self.runners_up and objectives[n] <= self.top[-1].objective:
                return
            self.offer(Scored(assignments[n].copy(), float(objectives[n]), fits.take(n)))


@quietly
def _neighbours(assignment: FloatArray, gains: FloatArray, count: int) -> FloatArray:
    """The moves of one row, and swaps of two, that lose least while the parameters stay as they are."""
    sizes, steps = assignment.sum(axis=1), []
    for first, second in combinations(range(len(assignment)), 2):
        cheapest = []
        for giver, taker in ((first, second), (second, first)):
            held = np.flatnonzero(assignment[giver])
            loss = gains[giver, held] - gains[taker, held]
            order = np.argsort(loss, kind="stable")[:count]
            moves = [(loss[n], [(giver, taker, held[n])]) for n in order]
            by_size = np.log((sizes[taker] + 1) / sizes[giver])
            steps += [(lost + by_size, move) for lost, move in moves]
            cheapest.append(moves)
        steps += [
            (a + b, out + back) for (a, out), (b, back) in product(*cheapest) if out[0][2] != back[0][2]
        ]
    steps = sorted(steps)[:count]
    neighbours = np.repeat(assignment[None], len(steps), axis=0)
    for neighbour, (_, step) in zip(neighbours, steps, strict=True):
        for giver, taker, region in step:
            neighbour[[giver, taker], region] += (-1, 1)
    return neighbours
