"""The elastic net's coefficients, along a path of falling strengths.

Each step minimises a quadratic model of the loss, plus the penalty, by coordinate descent. The model's matrix
covers only the columns that are near the path. It is dear, so it is kept from one strength to the next and
corrected by each step's change in the gradient (BFGS). Gradients are always exact, and so are the solutions.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, Written
from survpipe.core.kernels import summing_kernel
from survpipe.core.numerics import quietly
from survpipe.models.cox.likelihood import PartialLikelihood, PredictorLikelihood
from survpipe.models.cox.risk_sets import RiskSets, Rows, arrange

_STRENGTHS = 100
# Ridge regression has no strength that leaves all at zero, so its path starts as for this ratio.
_LEAST_L1_RATIO = 1e-3
_PATH_TOLERANCE = 3e-5
_FINAL_TOLERANCE = 1e-9
_MOST_STEPS = 200
_STALE_AFTER = 8
_FEWEST_COLUMNS = 32
_RUNS, _PASSES = 200, 40
_LONGEST_STEP = 5.0
_HALVINGS = 40


class Net:
    """One set of rows, and the solver's place on their path. Coefficients are in the user's units."""

    @quietly
    def __init__(self, rows: Rows, ties: str, l1_ratio: float, penalised: BoolArray) -> None:
        self.sets: RiskSets = arrange(rows)
        layout, self._ties, self._l1_ratio = self.sets.layout, ties, l1_ratio
        self.mass = float(layout.count.sum())
        self.varies: BoolArray = np.asarray(layout.x.any(axis=0))
        self.spread = np.where(self.varies, _spread(self.sets), 1.0) * self.sets.scale[0]
        """Each column's standard deviation."""
        # Columns are kept as rows, those that the quadratic model covers first.
        self._columns = np.ascontiguousarray(
            np.multiply(layout.x, self.sets.scale[0] / self.spread, out=layout.x).T
        )
        self.sets = self.sets.with_columns(layout.x[:, :0].copy())
        self._order, self._covered = np.arange(len(penalised)), 0
        # As in glmnet, the factors on the penalty have a mean of 1.
        self._factor = penalised / penalised.mean()
        self._partial = PredictorLikelihood(self.sets, ties)
        self._b, self._gradient, self._matrix = (
            np.zeros(len(penalised)),
            np.zeros(len(penalised)),
            np.zeros((0, 0)),
        )
        self.loglik, self._residual = self._partial.at(np.zeros(len(layout.count)))
        # The last step to a solution is taken without evaluating again.
        self._last_step = np.zeros(len(penalised))
        self.null_loglik, self.steps = self.loglik, 0

    @property
    def coefficients(self) -> FloatArray:
        return (self._b + self._last_step)[np.argsort(self._order)] / self.spread

    def strengths(self) -> FloatArray:
        """From the least that keeps all penalised columns out. Empty if the others have no finite fit."""
        if not len(self.sets.layout.events) or not self._settle(np.inf, _FINAL_TOLERANCE, fresh=True):
            return np.empty(0)
        penalised, width = self._factor > 0, len(self._b)
        top = (np.abs(self._gradient[penalised]) / self._factor[penalised]).max()
        span, ratio = 1e-2 if self.sets.count.sum() < width else 1e-4, max(self._l1_ratio, _LEAST_L1_RATIO)
        # These are glmnet's, but go on to where a lasso's would end, since a ridge's best often lies beyond.
        steps = np.arange(_STRENGTHS + round((_STRENGTHS - 1) * np.log(ratio) / np.log(span)))
        return max(top * (1 + 1e-9), 1e-12) / ratio * span ** (steps / (_STRENGTHS - 1))

    def path(self, strengths: FloatArray) -> Iterator[FloatArray]:
        """It ends early if the solver fails."""
        solutions: list[FloatArray] = []
        for position, strength in enumerate(strengths):
            if position > 1:
                # A lasso's path is nearly straight between its kinks.
                earlier, last = (b[self._order] * self.spread[self._order] for b in solutions[-2:])
                ahead = (strength - strengths[position - 1]) / (
                    strengths[position - 1] - strengths[position - 2]
                )
                guess = last + min(ahead, 1.0) * (last - earlier)
                self._move((np.where(guess * last > 0, guess, 0.0))[: self._covered])
            if not self._settle(strength, _PATH_TOLERANCE):
                return
            solutions = [*solutions[-1:], self.coefficients]
            yield solutions[-1]

    def solve(self, strength: float, start: FloatArray) -> bool:
        """To full precision, from a point of the path."""
        self._move((start * self.spread)[self._order][: self._covered])
        return self._settle(strength, _FINAL_TOLERANCE)

    def tied_for_entry(self, strength: float) -> tuple[np.ndarray, FloatArray]:
        """The columns that a lasso has taken in or is about to, in the user's order, and their products."""
        near = np.flatnonzero(np.abs(self._gradient) >= strength * self._factor * (1 - 1e-6))
        near = near[np.argsort(self._order[near])]
        columns = self._columns[near]
        columns -= columns.mean(axis=1, keepdims=True)
        return self._order[near], columns @ columns.T

    @quietly
    def _settle(self, strength: float, tolerance: float, fresh: bool = False) -> bool:
        """Solve over the covered columns, then cover any others that should enter, until none should."""
        while True:
            weight = np.where(self._factor > 0, strength * self._factor, 0.0)
            l1 = weight if np.isinf(strength) else weight * self._l1_ratio
            l2 = np.zeros_like(weight) if np.isinf(strength) else weight - l1
            covered = self._covered
            if covered and not self._descend(l1[:covered], l2[:covered], tolerance, fresh):
                return False
            self._gradient[covered:] = self._columns[covered:] @ self._residual / -self.mass
            excess = np.where(self.varies[self._order], np.abs(self._gradient) - l1, -np.inf)[covered:]
            if not (entering := int(np.count_nonzero(excess > 0))):
                return True
            more = entering if np.isinf(strength) else max(entering, covered, _FEWEST_COLUMNS)
            ranked = covered + np.argsort(-excess, kind="stable")
            for values in (self._columns, self._order, self._factor, self._gradient):
                values[covered:] = values[ranked]
            self._covered = min(covered + more, len(self._b))
            self._refresh()

    def _descend(self, l1: FloatArray, l2: FloatArray, tolerance: float, fresh: bool) -> bool:
        covered = len(l1)

        def loss(b: FloatArray) -> float:
            return float(np.abs(b[b != 0]) @ l1[b != 0] + l2 @ b**2 / 2 - self.loglik / self.mass)

        for done in range(_MOST_STEPS):
            if fresh or (done and done % _STALE_AFTER == 0):
                self._refresh()
            b, gradient = self._b[:covered].copy(), self._gradient[:covered].copy()
            step = _best_of_model(self._matrix, gradient, b, l1, l2, tolerance / 10) - b
            if (length := np.abs(step).max()) < tolerance:
                self._last_step[:covered] = step
                return True
            step, here = step * min(1.0, _LONGEST_STEP / length), loss(b)
            for _ in range(_HALVINGS):
                self._move(b + step)
                if loss(b + step) <= here + 1e-13 * abs(here):
                    break
                step /= 2
            else:
                return False
            _correct(self._matrix, step, self._gradient[:covered] - gradient)
        return False

    def _move(self, b: FloatArray) -> None:
        columns = self._columns[: len(b)]
        self.loglik, self._residual = self._partial.at(b @ columns)
        self._b[: len(b)], self._gradient[: len(b)] = b, columns @ self._residual / -self.mass
        self.steps += 1

    def _refresh(self) -> None:
        likelihood = PartialLikelihood(self.sets.with_columns(self._columns[: self._covered].T), self._ties)
        self._matrix = likelihood.at(self._b[: self._covered]).information / self.mass
        # A column that only differs between risk sets has nothing but rounding error for its curvature.
        self._matrix[np.diag_indices(self._covered)] += 1e-10 * likelihood.magnitude[0] / self.mass


def _spread(sets: RiskSets) -> FloatArray:
    """The weighted standard deviations of the scaled columns, over all strata together."""
    layout = sets.layout
    shares, centres = layout.count / layout.count.sum(), (sets.centre - sets.centre[0]) / sets.scale[0]
    x = layout.x + centres[sets.stratum] if len(centres) > 1 else layout.x
    return np.sqrt(np.einsum("i,ij,ij->j", shares, x, x) - (shares @ x) ** 2)


def _best_of_model(
    matrix: FloatArray, gradient: FloatArray, b: FloatArray, l1: FloatArray, l2: FloatArray, tolerance: float
) -> FloatArray:
    """Only the columns that are in, or pulled in, take part. A later step finds any that then should."""
    best, moving = b.copy(), np.flatnonzero((b != 0) | (np.abs(gradient) > l1))
    own = matrix if len(moving) == len(b) else matrix[moving].take(moving, axis=1)
    best[moving] = _minimum(own, gradient[moving], b[moving], l1[moving], l2[moving], tolerance)
    return best


def _minimum(
    matrix: FloatArray, gradient: FloatArray, b: FloatArray, l1: FloatArray, l2: FloatArray, tolerance: float
) -> FloatArray:
    """Descent crawls on correlated columns, so between its runs the nonzero ones are solved for."""
    best, slope = b.copy(), gradient.copy()
    for _ in range(_RUNS):
        if _coordinate_descent(matrix, l1, l2, tolerance, best, slope):
            break
        active = np.flatnonzero(best)
        own, system = best[active], matrix[active].take(active, axis=1) + np.diag(l2[active])
        with suppress(np.linalg.LinAlgError):
            move = -np.linalg.solve(system, slope[active] + l1[active] * np.sign(own) + l2[active] * own)
            crossing = np.where((l1[active] > 0) & (own * move < 0), -own / move, np.inf)
            reach = min(crossing.min(initial=1.0), 1.0)
            best[active] = np.where(crossing == reach, 0.0, own + reach * move)
            slope = gradient + matrix @ (best - b)
    return best


@summing_kernel
def _coordinate_descent(
    matrix: FloatMatrix,
    l1: FloatArray,
    l2: FloatArray,
    tolerance: float,
    b: Written[FloatArray],
    slope: Written[FloatArray],
) -> bool:
    """Moves `b`, and the model's `slope` with it. Says whether they settled."""
    earlier = np.inf
    for _ in range(_PASSES):
        longest = 0.0
        for j in range(len(b)):
            pull, bend = matrix[j, j] * b[j] - slope[j], matrix[j, j] + l2[j]
            new = 0.0
            if abs(pull) > l1[j] and bend > 0:
                new = np.sign(pull) * (abs(pull) - l1[j]) / bend
            change = new - b[j]
            if change != 0:
                b[j], longest = new, max(longest, abs(change))
                for k in range(len(b)):
                    slope[k] += change * matrix[j, k]
        # Passes shrink geometrically, so what is left is the sum of a series.
        if longest <= 1e-3 * tolerance or (
            earlier < np.inf and longest <= tolerance * (1 - longest / earlier)
        ):
            return True
        earlier = longest
    return False


@summing_kernel
def _correct(matrix: Written[FloatMatrix], step: FloatArray, change: FloatArray) -> None:
    """The update of Broyden, Fletcher, Goldfarb and Shanno, unless rounding has spoilt the step."""
    foreseen, seen, modelled = np.zeros(len(step)), 0.0, 0.0
    for j in range(len(step)):
        total = 0.0
        for k in range(len(step)):
            total += matrix[j, k] * step[k]
        foreseen[j] = total
        seen, modelled = seen + change[j] * step[j], modelled + total * step[j]
    if seen > 1e-3 * modelled > 0:
        for j in range(len(step)):
            added, taken = change[j] / seen, foreseen[j] / modelled
            for k in range(len(step)):
                matrix[j, k] += added * change[k] - taken * foreseen[k]
