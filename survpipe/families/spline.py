"""Royston and Parmar's (2002) family: a transform of survival is a natural cubic spline in log time."""

from typing import Literal, NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.core.state import store_by_fields
from survpipe.families.base import Family, Term
from survpipe.families.laws import GUMBEL, LOGISTIC, NORMAL, StandardLaw
from survpipe.families.logs import log_of_time
from survpipe.families.start import Points, Start


class _Link(NamedTuple):
    law: StandardLaw
    shifts: Literal["log_hazard", "log_odds", "probit"]
    straight: str
    """The family in which the spline is a line."""


LINKS = {
    "hazard": _Link(GUMBEL, "log_hazard", "weibull"),
    "odds": _Link(LOGISTIC, "log_odds", "loglogistic"),
    "normal": _Link(NORMAL, "probit", "lognormal"),
}
_ROOT_STEPS = 60


class Spline(Family):
    """`knots` are log times in order, the two boundary knots included.

    The working parameters are the spline's height at the middle knot, and its rise from each knot to the
    next. They are far less correlated than the coefficients of truncated powers, which `terms` reports.
    """

    name = "spline"

    def __init__(self, knots: FloatArray, link: str) -> None:
        self.knots, self.link, self.title = knots, link, f"{link} spline"
        self.law, self.location_shifts, self.paper = LINKS[link]
        self.parameters = ("height", *(f"rise_{k}" for k in range(1, len(knots))))
        self.starts = np.append(knots[0], knots)
        """Where each piece is measured from: the line before the knots, the cubics, and the line after."""
        powers = _truncated_powers(knots, self.starts)
        heights = np.tril(np.ones((len(knots), len(knots))))
        heights[:, 1:] -= heights[len(knots) // 2, 1:]
        weights = np.linalg.solve(powers[1:, 0], heights)
        self.pieces = powers @ weights
        """For each piece and each power from 0 to 3, the weights of the working parameters."""
        self.terms = tuple(Term(f"gamma{k}", tuple(row)) for k, row in enumerate(weights.tolist()))
        self.aft_terms = (self.terms[0]._replace(name="Intercept"), *self.terms[1:])

    def start(self, points: Points) -> Start:
        location, scale = points.logged().location_and_scale(self.law)
        rises = [self.knots[self.size // 2] - location, *np.diff(self.knots)]
        return Start([rise / scale for rise in rises], [1.0] * self.size)

    @quietly
    def standardise(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        x = log_of_time(t)
        (a, b, c, d), u = self._piece(x)
        return np.where(np.isinf(x), x, np.vecdot(a + u * (b + u * (c + u * d)), theta))

    @quietly
    def slope(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        """Of the spline, in log time. The hazard has its sign."""
        (_, b, c, d), u = self._piece(log_of_time(t))
        return np.vecdot(b + u * (2 * c + 3 * u * d), theta)

    def log_density(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._per_unit_time(self.law.log_density(self.standardise(t, theta)), t, theta)

    def log_hazard(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self._per_unit_time(self.law.log_hazard(self.standardise(t, theta)), t, theta)

    def log_survival(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.law.log_survival(self.standardise(t, theta))

    def log_cdf(self, t: FloatArray, theta: FloatArray) -> FloatArray:
        return self.law.log_cdf(self.standardise(t, theta))

    def quantile(self, p: FloatArray, theta: FloatArray, upper: bool = False) -> FloatArray:
        return self._time_of(self.law.quantile(p, upper), theta)

    def moment_limit(self, theta: FloatArray) -> float:
        last_slope = float(self.pieces[-1, 1] @ theta)
        return max(last_slope, 0.0) if self.law is LOGISTIC or last_slope <= 0 else np.inf

    @quietly
    def falling(self, theta: FloatArray) -> list[tuple[float, float]]:
        """The spans of time in which the spline falls, so that the hazard is negative."""
        edges = [-np.inf, *self.knots, np.inf]
        for start, end, (_, b, c, d) in zip(
            self.knots, self.knots[1:], self.pieces[1:] @ theta, strict=False
        ):
            roots = np.roots([3 * d, 2 * c, b])
            edges += [root for root in start + roots[roots.imag == 0].real if start < root < end]
        ends = np.sort(edges)
        inside = np.clip((ends[:-1] + ends[1:]) / 2, self.knots[0], self.knots[-1])
        turns = np.flatnonzero(np.diff(self.slope(np.exp(inside), theta) < 0, prepend=False, append=False))
        return [(first, last) for first, last in np.exp(ends[turns]).reshape(-1, 2).tolist()]

    def _piece(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights of each power, on the first axis, and the distance into the piece."""
        piece = np.searchsorted(self.knots, x)
        distance = np.where(np.isinf(x), 0.0, x - self.starts[piece])
        return self.pieces.swapaxes(0, 1)[:, piece], distance[..., None]

    @quietly
    def _per_unit_time(self, log_rate: FloatArray, t: FloatArray, theta: FloatArray) -> FloatArray:
        return np.where(np.less(t, 0), -np.inf, log_rate + np.log(self.slope(t, theta)) - log_of_time(t))

    @quietly
    def _time_of(self, z: FloatArray, theta: FloatArray) -> FloatArray:
        """Newton's method, kept inside the piece before the first knot at which the spline reaches `z`."""
        piece = np.cumprod(theta @ self.pieces[1:, 0].T < np.asarray(z)[..., None], axis=-1).sum(axis=-1)
        a, b, c, d = np.moveaxis(np.matvec(self.pieces[piece], theta), -1, 0)
        straight = (piece == 0) | (piece == self.size)
        low, high = np.zeros(piece.shape), np.diff(self.starts, append=self.starts[-1])[piece]
        u = high / 2
        for _ in range(_ROOT_STEPS):
            gap = a - z + u * (b + u * (c + u * d))
            low, high = np.where(gap < 0, u, low), np.where(gap < 0, high, u)
            newton, last = u - gap / (b + u * (2 * c + 3 * u * d)), u
            u = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if not (np.abs(u - last) > 1e-12).any():
                break
        u = np.where(straight, (z - a) / np.maximum(b, 0.0), u)
        return np.exp(self.starts[piece] + u)


store_by_fields(Spline, "spline", ["knots", "link"], Spline)


def _truncated_powers(knots: FloatArray, starts: FloatArray) -> FloatArray:
    """Royston and Parmar's basis as polynomials from each of `starts`, with shape (pieces, 4, knots)."""
    past = starts[:, None] - knots
    begun = np.arange(len(starts))[:, None] > np.arange(len(knots))
    cubes = np.stack([past**3, 3 * past**2, 3 * past, np.ones_like(past)], axis=1) * begun[:, None]
    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    powers = np.zeros_like(cubes)
    powers[:, 0, 0], powers[:, 0, 1], powers[:, 1, 1] = 1.0, starts, 1.0
    powers[..., 2:] = cubes[..., 1:-1] - share * cubes[..., :1] - (1 - share) * cubes[..., -1:]
    # These cancel but for rounding, which far times would magnify.
    powers[-1, 2:] = 0.0
    return powers
