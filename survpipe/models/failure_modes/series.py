"""The lifetime of a unit that fails at the first of several independent modes."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.core.state import store_by_fields
from survpipe.families import Family, Term
from survpipe.families.logs import cumulative_hazard_at
from survpipe.families.start import Points, Start

_MOST_STEPS = 80
_CLOSE = 1e-13
_STEPS = np.linspace(-3.5, 5.5, 289)


class Series(Family):
    """Its parameters are those of each mode in turn. Only the `acting` modes can cause a failure."""

    name = title = "series"

    def __init__(self, families: Sequence[Family], acting: Iterable[int] | None = None) -> None:
        self.families = list(families)
        self.acting = list(range(len(families)) if acting is None else acting)
        edges = accumulate((family.size for family in families), initial=0)
        self.blocks = [slice(*ends) for ends in pairwise(edges)]
        self.parameters = tuple(name for family in families for name in family.parameters)
        self.terms = tuple(
            Term(term.name, (*[0] * block.start, *term.weights, *[0] * (self.size - block.stop)), term.log)
            for family, block in zip(families, self.blocks, strict=True)
            for term in family.terms
        )
        self.positive = all(families[mode].positive for mode in self.acting)

    def without(self, mode: int) -> "Series":
        return Series(self.families, [other for other in self.acting if other != mode])

    def laws(self, theta: FloatArray) -> Iterator[tuple[Family, FloatArray]]:
        return ((self.families[mode], theta[..., self.blocks[mode]]) for mode in self.acting)

    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.sum([family.log_survival(t, own) for family, own in self.laws(theta)], axis=0)

    @quietly
    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.logaddexp.reduce([family.log_hazard(t, own) for family, own in self.laws(theta)])

    @quietly
    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.log_hazard(t, theta) + self.log_survival(t, theta)

    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return self.time_at(cumulative_hazard_at(p, upper), theta)

    @quietly
    def time_at(self, cumulative_hazard: FloatArray, theta: FloatArray) -> FloatArray:
        """By Newton's method. No mode has passed the goal by then, and one has reached an equal share."""
        low, high = (
            np.min([family.time_at(goal, own) for family, own in self.laws(theta)], axis=0)
            for goal in (cumulative_hazard / len(self.acting), cumulative_hazard)
        )
        time = high
        for _ in range(_MOST_STEPS):
            reached = -self.log_survival(time, theta)
            excess = np.log(reached / cumulative_hazard)
            if not ((np.abs(excess) > _CLOSE) & (high - low > 1e-15 * np.abs(time))).any():
                break
            low, high = np.where(excess < 0, time, low), np.where(excess > 0, time, high)
            step = -excess * reached * np.exp(-self.log_hazard(time, theta))
            guess = time * np.exp(step / time) if self.positive else time + step
            guess = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
            time = np.where(np.abs(excess) > _CLOSE, guess, time)
        return time

    def start(self, points: Points) -> Start:
        raise NotImplementedError("Each mode starts from its own failures; see `SeriesLikelihood`.")

    def moment_limit(self, theta: FloatArray) -> float:
        return sum(family.moment_limit(own) for family, own in self.laws(theta))

    def log_moment(self, order: int, theta: FloatArray) -> float | None:
        """One vectorised integral over the cumulative hazard. A tail too heavy for its nodes gets None."""
        if not self.positive or self.moment_limit(theta) < 2 * order:
            return None
        log_hazard = _STEPS - np.exp(-_STEPS)
        weights = np.exp(log_hazard - np.exp(log_hazard)) * (1 + np.exp(-_STEPS)) * (_STEPS[1] - _STEPS[0])
        return float(np.log(weights @ self.time_at(np.exp(log_hazard), theta) ** order))


store_by_fields(Series, "series", ["families", "acting"], Series)
