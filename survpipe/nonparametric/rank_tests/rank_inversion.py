"""Estimates and confidence limits from a rank score, which is a step function with no derivative."""

from collections.abc import Callable

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.nonparametric.rank_tests.rank_scores import RankScore
from survpipe.nonparametric.rank_tests.rank_sums import chi_square

_SEARCH_STEPS = 12
_HALVINGS = 3
# Profiling takes time in proportion to terms^3 (rows + 15 terms). This much of it takes about ten seconds.
_AFFORDABLE = 4e7
_ALWAYS_PROFILED = 10


class Inversion:
    """Searches over the coefficients of standardised covariates, guided by the score's average slope."""

    def __init__(self, score: RankScore) -> None:
        self.score, self.size = score, score.covariates.shape[1]
        work = self.size**3 * (len(score.response) + 15 * self.size)
        self.profiled = self.size <= _ALWAYS_PROFILED or work <= _AFFORDABLE
        """Whether limits come from the profile. If not they are Wald's, from the score's slope."""
        self.spread = float(np.ptp(score.response)) or 1.0
        # Further out than this, the residuals keep their order but for the finest differences in covariates.
        self.reach = 1e3 * self.spread
        deviation = np.sqrt(np.cov(score.response, aweights=score.count, ddof=0)) or 1.0
        self.rough_error = deviation / np.sqrt(score.count @ score.event)
        self.scale = np.full(self.size, self.rough_error)
        self.estimate = np.zeros(self.size)
        self.statistic = 0.0
        """What is left of the statistic at the estimate, when there are several terms."""
        if self.size == 1:
            self._find_crossing()
        else:
            self._find_minimum()

    def _find_crossing(self) -> None:
        """The middle of the stretch where the score is zero, as for the Hodges-Lehmann estimate."""

        def excess(side: int, value: float) -> float:
            score, covariance = self.score(np.array([value]))
            return side * score[0] - 1e-9 * np.sqrt(abs(covariance[0, 0])) - 1e-300

        edges = []
        for side in (-1, 1):
            beyond = excess(side, 0.0) > 0
            sign = -1 if beyond else 1
            edges.append(
                self._crossing(
                    lambda value, s=side, t=sign: t * excess(s, value), 0.0, sign * side * self.scale[0]
                )
            )
        known = [edge for edge in edges if np.isfinite(edge)]
        self.estimate[0] = np.mean(known) if known else 0.0

    def _find_minimum(self) -> None:
        self.directions = np.diag(self.scale)
        for _ in range(8):
            moves = [self.score.rise(self.estimate, step) for step in self.directions.T]
            self.slope = np.column_stack(moves) / 2 @ np.linalg.pinv(self.directions)
            previous = self.estimate
            self.estimate, self.statistic = self._descend([self.estimate], np.arange(self.size))
            inverse = np.linalg.pinv(self.slope)
            covariance = inverse @ self.score(self.estimate)[1] @ inverse.T
            # Slopes are measured over one standard error along each axis of the estimate's covariance.
            values, vectors = np.linalg.eigh(covariance)
            self.directions = vectors * np.sqrt(
                np.clip(values, (self.scale.min() / 100) ** 2, self.spread**2)
            )
            self.covariance = self.directions @ self.directions.T
            if np.linalg.norm(np.linalg.solve(self.directions, self.estimate - previous)) < 0.05:
                break
        self.scale = np.sqrt(np.diag(self.covariance))

    def _descend(self, starts: list[FloatArray], free: np.ndarray) -> tuple[FloatArray, float]:
        """Gauss-Newton steps in the `free` coefficients from the best start, while they gain."""
        tried = [(start, self.score(start)) for start in starts]
        point, (score, covariance) = min(tried, key=lambda pair: _statistic(*pair[1]))
        least = _statistic(score, covariance)
        for _ in range(_SEARCH_STEPS if len(free) else 0):
            weighted = self.slope[:, free].T @ np.linalg.pinv(covariance, hermitian=True)
            step = np.zeros(self.size)
            step[free] = -np.linalg.pinv(weighted @ self.slope[:, free], hermitian=True) @ weighted @ score
            if -step[free] @ weighted @ score < 1e-4 * max(least, 1e-2):
                break
            for halving in range(_HALVINGS):
                trial = self.score(point + step / 2**halving)
                if (statistic := _statistic(*trial)) < least:
                    point, (score, covariance), least = point + step / 2**halving, trial, statistic
                    break
            else:
                break
        return point, least

    def profile(self, term: int, value: float) -> float:
        """The least statistic with one coefficient held at `value`."""
        if self.size == 1:
            return _statistic(*self.score(np.array([value])))
        along = self.covariance[term] / self.covariance[term, term]
        # The others usually follow in proportion, but not where this one's estimate is infinite.
        starts = [
            self.estimate + path * (value - self.estimate[term]) for path in (along, np.eye(self.size)[term])
        ]
        return self._descend(starts, np.delete(np.arange(self.size), term))[1]

    def is_flat(self, term: int, side: int) -> bool:
        """Whether an effect of any size on this side fits as well as the estimate."""
        far = self.estimate[term] + side * self.reach / 10
        return self.profile(term, far) < (1e-12 if self.size == 1 else self.statistic + 0.01)

    def limit(self, term: int, side: int, z: float) -> float:
        """Where the profile first passes z squared, going out from the estimate; NaN if it never does."""
        if not self.profiled:
            return self._wald_limit(term, side, z)

        def excess(value: float) -> float:
            return np.sqrt(self.profile(term, value)) - z

        if excess(self.estimate[term]) > 0:
            return self.estimate[term]
        return self._crossing(excess, self.estimate[term], side * z * self.scale[term])

    def _wald_limit(self, term: int, side: int, z: float) -> float:
        far = self.estimate + side * self.reach / 10 * np.eye(self.size)[term]
        if _statistic(*self.score(far)) < self.statistic + z**2:
            return np.nan
        return self.estimate[term] + side * z * self.scale[term]

    def _crossing(self, excess: Callable[..., float], start: float, step: float) -> float:
        from scipy.optimize import brentq

        precision = abs(step) * (1e-10 if self.size == 1 else 1e-3)
        while abs(step) < self.reach:
            if excess(start + step) > 0:
                return brentq(excess, start, start + step, xtol=precision, maxiter=500)
            start, step = start + step, 1.5 * step
        return np.nan


def _statistic(score: FloatArray, covariance: FloatArray) -> float:
    """Where the data say nothing, they reject nothing."""
    test = chi_square(score, covariance)
    return test.statistic if test.df else 0.0
