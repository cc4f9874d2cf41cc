"""Branch and bound over the parameters, which proves that no assignment beats the best one found.

A node holds a set of cells for each population. Pricing strikes out what it can. A node that keeps many
cells is then halved. One that keeps few has them divided, which tightens their bounds, unless so few
assignments remain that they can be listed and fitted.
"""

import heapq
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.mixtures.lvpla.proof.cells import Bounds, Cells, Space, concave_rows
from survpipe.mixtures.lvpla.proof.coordinates import has_coordinates
from survpipe.mixtures.lvpla.proof.lagrangian_bound import Choices, Market, Pricing
from survpipe.mixtures.lvpla.proof.listing import list_assignments
from survpipe.mixtures.lvpla.proof.outliers import outlying_regions, placings, with_placing
from survpipe.mixtures.lvpla.ranking import Ranking
from survpipe.mixtures.lvpla.transport import IMPOSSIBLE, best_assignment, best_profits
from survpipe.mixtures.shared.problem import Fits, Problem, rows_of

# A node is halved when a population keeps more cells than this, which grows with each covariate.
_MOST_CELLS, _GROWTH = 32, 4
_MOST_BOUNDS_HELD = 40_000_000
# A corner takes about as much room as this many rows, whatever rows it has.
_LEAST_ROWS = 200
# Prices are adjusted as long as each round cuts the bound's excess to this share.
_MOST_ROUNDS, _PROGRESS = 12, 0.9
_PATIENCE = 60
_LISTING_SLACK = 3.0
_MOST_WAITING = 256
# Work is counted in evaluations of one row. Pricing a row is cheaper, and each step has a fixed cost too.
_PRICINGS_PER_EVALUATION = 6
_STEP_WORK = 4000
# With covariates the corners are so many that each has a fixed cost too, of this many rows for each slope.
_ROWS_PER_SLOPE = 20


class Verdict(NamedTuple):
    upper_bound: float
    """No assignment has a larger objective. NaN if no bound is known."""
    unmet: float
    """No assignment that was not fitted has a larger objective."""


class _Node(NamedTuple):
    cells: list[Cells]
    least: FloatArray
    most: FloatArray


def concave_peaks(problem: Problem) -> Fits:
    """Each population's fit to its concave rows alone. Its other rows can only lower the likelihood."""
    masks = [concave_rows(*pair) for pair in zip(problem.families, problem.labelled, strict=True)]
    if not all(mask.all() for mask in masks):
        problem = replace(problem, labelled=tuple(map(rows_of, problem.labelled, masks)))
    return problem.rough_fits.take(0)


def plain_bound(problem: Problem) -> float:
    """The objective if every unlabelled row had probability 1."""
    return _plain_bound(problem, concave_peaks(problem))


def _plain_bound(problem: Problem, peaks: Fits) -> float:
    sizes = best_assignment(problem.log_proportions[:, None].copy(), np.array([float(problem.unlabelled)]))[1]
    bound = problem.constant + sizes + peaks.loglik.sum()
    return float(bound) if np.isfinite(bound) else np.nan


def within_reach(problem: Problem) -> bool:
    """Whether there is room for the corners of a few cells. Each covariate doubles them."""
    return not problem.slopes or _cells_held(problem) >= 2


def _cells_held(problem: Problem) -> int:
    """How many cells of each population there is room for."""
    censored = len(problem.weight) + max((rows.lower < rows.upper).sum() for rows in problem.labelled)
    return int(_MOST_BOUNDS_HELD // (problem.k * 2.0 ** (2 + problem.slopes) * max(censored, _LEAST_ROWS)))


@quietly
def prove(ranking: Ranking) -> Verdict:
    """Improve `ranking`, which must hold an assignment, until it is proven or its effort is spent."""
    problem = ranking.problem
    peaks = concave_peaks(problem)
    bound = _plain_bound(problem, peaks)
    if np.isnan(bound) or not has_coordinates(problem) or not within_reach(problem):
        return Verdict(bound, np.inf)
    if not problem.concave or not len(regions := outlying_regions(problem, peaks)):
        most = np.tile(problem.weight, (problem.k, 1))
        return _prove_among(ranking, problem, peaks, ranking.best.fits, np.zeros_like(most), most)
    ways = placings(problem, regions)
    trials = np.repeat(ranking.best.assignment[None], len(ways), axis=0)
    trials[:, :, regions] = ways
    # The most promising come first, so that the others meet a high threshold.
    order = np.argsort(-ranking.score(trials), kind="stable")
    ranking.climb(ranking.best.fits.theta)
    verdicts = [_prove_placing(ranking, regions, trials[n]) for n in order]
    upper_bound, unmet = np.max(verdicts, axis=0)
    return Verdict(float(np.fmin(upper_bound, bound)), float(unmet))


def _prove_placing(ranking: Ranking, regions: IntArray, near: FloatArray) -> Verdict:
    """Among the assignments that place the rows of `regions` as `near` does."""
    problem, placing = ranking.problem, near[:, regions]
    least, most = np.zeros_like(near), np.tile(problem.weight, (problem.k, 1))
    least[:, regions] = most[:, regions] = placing
    placed = with_placing(problem, regions, placing)
    peaks, frames = concave_peaks(placed), problem.fit(np.arange(problem.k), near)
    ranking.work += 3 * problem.k * problem.fit_work
    if not np.isfinite(peaks.loglik + frames.loglik).all():
        return Verdict(np.inf, np.inf)
    return _prove_among(ranking, placed, peaks, frames, least, most)


def _prove_among(
    ranking: Ranking, seen_as: Problem, peaks: Fits, frames: Fits, least: FloatArray, most: FloatArray
) -> Verdict:
    """Among the assignments from `least` to `most`, whose likelihood is that of the rows of `seen_as`."""
    bound = _plain_bound(ranking.problem, peaks)
    spaces = [Space(seen_as, i, frames.theta[i], frames.covariance[i]) for i in range(seen_as.k)]
    search = _Search(ranking, spaces)
    slack = bound - search.threshold() + ranking.tolerance
    boxes = [
        space.enclose(peaks.take(i), peaks.loglik[i] - max(slack, 1.0)) for i, space in enumerate(spaces)
    ]
    if not all(np.isfinite(box.half).all() for box in boxes):
        return Verdict(bound, np.inf)
    return search.run(bound, _Node(boxes, least, most))


@dataclass(eq=False)
class _Search:
    ranking: Ranking
    spaces: list[Space]
    unmet: float = -np.inf
    """The highest threshold at which anything has been struck out."""
    rounds: int = 0
    heap: list[tuple[float, int, _Node]] = field(default_factory=list)
    order: count = field(default_factory=count)
    waiting: list[FloatArray] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.problem = self.ranking.problem
        self.held = _cells_held(self.problem)
        # Division makes up to four times as many cells, or with covariates twice as many.
        room = self.held // (2 if self.problem.slopes else 8)
        self.most_cells = max(1, min(room, _MOST_CELLS * _GROWTH**self.problem.slopes))

    def threshold(self) -> float:
        """Nothing at or below this objective is of interest."""
        ranking = self.ranking
        threshold = ranking.best.objective + ranking.tolerance
        # Proving the runners-up as well is a luxury, which is given up when it grows dear.
        patient = self.rounds < _PATIENCE * (self.problem.k - 1) and 2 * ranking.work < ranking.effort
        if self.problem.concave and len(ranking.top) > 1 and patient:
            threshold = ranking.top[-1].objective
        self.unmet = max(self.unmet, threshold)
        return threshold

    def run(self, bound: float, root: _Node) -> Verdict:
        ranking = self.ranking
        self._push(bound, root)
        while self.heap and ranking.work <= ranking.effort:
            negated, _, node = heapq.heappop(self.heap)
            if -negated > self.threshold():
                self._explore(-negated, node)
            if len(self.waiting) >= _MOST_WAITING:
                self._fit_waiting()
        self._fit_waiting()
        if ranking.unfitted and self.problem.concave:
            return Verdict(bound, np.inf)
        unexplored = -self.heap[0][0] if self.heap else -np.inf
        proven = ranking.best.objective + ranking.tolerance
        return Verdict(max(unexplored, proven), max(unexplored, self.unmet))

    def _push(self, bound: float, node: _Node) -> None:
        heapq.heappush(self.heap, (-bound, next(self.order), node))

    def _divide(self, node: list[Cells]) -> list[Bounds]:
        """Cut the widest sides, into more parts where the cells are few."""
        widest_of_all = max(cells.half.max() for cells in node)
        result = []
        for space, cells in zip(self.spaces, node, strict=True):
            # Cells that span several standard errors bound loosely, however wide the others' may be.
            widest = cells.half.max() if cells.half.max() > 1 else widest_of_all
            room = 3 * self.most_cells / len(cells.centres)
            most = int(np.clip(room ** (1 / space.size), 2, 8))
            parts = np.clip(np.rint(most * cells.half / widest), 1, most).astype(int)
            if self.problem.slopes:
                # In more dimensions, cutting every side at once makes cells that one cut would rule out.
                parts = _fewer_parts(parts, cells.half, 2 * self.most_cells / len(cells.centres))
            result.append(space.bound(cells.divided(parts)))
            self.ranking.work += len(result[-1].points) * space.work + 4 * _STEP_WORK
        return result

    def _explore(self, bound: float, node: _Node) -> None:
        """Divide the node's cells, and strike out, list or queue every choice among them."""
        bounds = self._divide(node.cells)
        corners = [np.arange(len(one.labelled)) for one in bounds]
        stack = [(bound, Choices(corners, node.least, node.most))] if all(map(len, corners)) else []
        while stack:
            bound, choices = stack.pop()
            struck = self._strike_out(bounds, choices)
            if struck is None or self._list(bounds, *struck):
                continue
            pricing, choices = struck
            bound, corners = min(bound, pricing.bound), choices.corners
            kept = [np.unique(one.cell_of(some)) for one, some in zip(bounds, corners, strict=True)]
            crowded = int(np.argmax([len(some) for some in kept]))
            if len(kept[crowded]) <= self.most_cells or self.ranking.work > self.ranking.effort:
                self._look_inside(bounds, choices, pricing.price)
                cells = [one.cells.take(some) for one, some in zip(bounds, kept, strict=True)]
                self._push(bound, _Node(cells, choices.least, choices.most))
                continue
            centres = bounds[crowded].cells.centres[bounds[crowded].cell_of(corners[crowded])]
            along = centres[:, np.ptp(centres, axis=0).argmax()]
            below = along < (along.min() + along.max()) / 2
            for half in (below, ~below):
                halved = [*corners[:crowded], corners[crowded][half], *corners[crowded + 1 :]]
                stack.append((bound, choices._replace(corners=halved)))

    def _strike_out(self, bounds: list[Bounds], choices: Choices) -> tuple[Pricing, Choices] | None:
        """The lowest bound of a few rounds of pricing, and the choices that all of them leave."""
        threshold, market = self.threshold(), Market(self.problem, bounds, choices)
        pricings: list[Pricing] = []
        # Between two populations the first prices are near the best.
        rounds = 2 if self.problem.k == 2 else _MOST_ROUNDS
        while True:
            self.rounds += 1
            self._charge(choices)
            if (pricing := market.bound(choices, threshold)) is None:
                return None
            if (narrowed := market.narrow(pricing, threshold)) is None:
                return None
            pricings, choices = [*pricings, pricing], narrowed
            excess = [one.bound - threshold for one in pricings]
            if len(excess) == rounds or excess[-1] > _PROGRESS * min(excess[:-1], default=np.inf):
                return pricings[np.argmin(excess)], choices
            market.adjust(pricing, threshold)

    def _list(self, bounds: list[Bounds], pricing: Pricing, choices: Choices) -> bool:
        """Queue for fitting every assignment that the bound leaves, if they are few."""
        problem, slack = self.problem, pricing.bound - self.threshold()
        if not problem.concave or slack > _LISTING_SLACK:
            return False
        self._charge(pricing.choices)
        found, complete = list_assignments(bounds, pricing, choices, problem.weight, slack)
        if complete:
            self.waiting += self.ranking.unseen(found)
        elif len(found):
            self.ranking.score_promising(found)
        return complete

    def _look_inside(self, bounds: list[Bounds], choices: Choices, price: FloatArray) -> None:
        """Climb from inside the node's most promising cells, if the objective there is the best yet."""
        problem, ranking = self.problem, self.ranking
        theta, gains = np.zeros((problem.k, problem.width)), np.empty_like(choices.least)
        objective, cells = problem.constant, []
        for i, (corners, least, most) in enumerate(zip(*choices, strict=True)):
            one, some = bounds[i], np.unique(bounds[i].cell_of(corners))
            profit = best_profits(one.gains_inside, some, least, most, price)[0] + one.labelled_inside[some]
            cells.append(some[np.fmax(profit, -np.inf).argmax()])
            gains[i] = one.gains_inside[cells[i]]
            objective += one.labelled_inside[cells[i]]
        gains[choices.most == 0] = IMPOSSIBLE
        assignment, score, _ = best_assignment(gains, problem.weight)
        if objective + score > ranking.best.objective + ranking.tolerance / 2:
            for i, space in enumerate(self.spaces):
                theta[i, : space.size] = space.coordinates.theta(bounds[i].points[cells[i]])
            ranking.score(assignment[None], theta)
            ranking.climb(ranking.best.fits.theta)

    def _charge(self, choices: Choices) -> None:
        rows = len(self.problem.weight) + _ROWS_PER_SLOPE * self.problem.slopes
        priced = sum(map(len, choices.corners)) * rows
        self.ranking.work += priced // _PRICINGS_PER_EVALUATION + _STEP_WORK * self.problem.k

    def _fit_waiting(self) -> None:
        if self.waiting:
            self.ranking.score(np.array(self.waiting), self.ranking.best.fits.theta)
            self.waiting = []


def _fewer_parts(parts: IntArray, half: FloatArray, most: float) -> IntArray:
    """Spare the sides that would be left narrowest, until a cell has at most `most` parts, or only two."""
    parts = parts.copy()
    while parts.prod() > max(most, 2):
        parts[np.where(parts > 1, half / np.maximum(parts - 1, 1), np.inf).argmin()] -= 1
    return parts
