"""The transforms that learn from the fitted rows. The other functions are in core/expressions.py."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError

Basis = dict[str, FloatArray]
"""Several columns, each under the label that goes in square brackets."""


class Learned:
    """A transform whose constants come from the fitted rows, a count of k standing for k rows.

    Its attributes are stored with a fit, so they hold only plain values and arrays.
    """

    usage: str
    learns = True

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        raise NotImplementedError

    def __call__(self, x: FloatArray) -> FloatArray | Basis:
        raise NotImplementedError


class Centred(Learned):
    usage = "center(x)"

    def __init__(self) -> None:
        self.mean, self.deviation = 0.0, 1.0

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        self.mean = float(np.average(x, weights=count))

    def __call__(self, x: FloatArray) -> FloatArray:
        return (x - self.mean) / self.deviation


class Scaled(Centred):
    usage = "scale(x)"

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        super().learn(x, count)
        if np.ptp(x) > 0:
            self.deviation = float(np.sqrt(count @ (x - self.mean) ** 2 / (count.sum() - 1)))


class Polynomial(Learned):
    """Orthonormal polynomials by the three-term recurrence, as R's `poly` gives them."""

    usage = "poly(x, 2) or poly(x, 2, raw=True)"

    def __init__(self, degree: int = 1, raw: bool = False) -> None:
        self.degree, self.learns = _whole("degree", degree, 1, 10), not raw
        self.shifts: list[float] = []
        self.norms: list[float] = []

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        _need_distinct(x, self.degree + 1)
        self.norms = [float(np.sqrt(count.sum()))]
        before, last = np.zeros_like(x), np.full_like(x, 1 / self.norms[0])
        for k in range(self.degree):
            self.shifts.append(float(count @ (x * last**2)))
            following = (x - self.shifts[k]) * last - self.norms[k] * before
            self.norms.append(float(np.sqrt(count @ following**2)))
            before, last = last, following / self.norms[-1]

    def __call__(self, x: FloatArray) -> Basis:
        if not self.learns:
            return {str(k): x ** (k + 1) for k in range(self.degree)}
        columns = [np.zeros_like(x), np.full_like(x, 1 / self.norms[0])]
        for k, shift in enumerate(self.shifts):
            columns.append(((x - shift) * columns[-1] - self.norms[k] * columns[-2]) / self.norms[k + 1])
        return {str(k): column for k, column in enumerate(columns[2:], start=1)}


class BSpline(Learned):
    usage = "bs(x, df=4) or bs(x, knots=[40, 60], degree=3)"

    def __init__(self, df: int | None = None, knots: Sequence[float] = (), degree: int = 3) -> None:
        self.degree = _whole("degree", degree, 1, 5)
        self.inner = 0 if df is None else _whole("df", df, self.degree, 50) - self.degree
        self.knots = _knots(knots, df)
        self.state: dict[str, Any] = {}

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        _need_distinct(x, 2, self.knots)
        if self.inner:
            self.knots = quantiles(x, count, np.arange(1, self.inner + 1) / (self.inner + 1)).tolist()
        self(np.array([x.min(), x.max()]))

    def __call__(self, x: FloatArray) -> Basis:
        from formulaic.transforms import basis_spline

        basis = basis_spline(
            x, knots=self.knots, degree=self.degree, extrapolation="extend", _state=self.state
        )
        return {str(label): np.asarray(column) for label, column in basis.items()}


class NaturalSpline(Learned):
    """Always centred, since the full basis would repeat the intercept."""

    usage = "cr(x, df=3) or cr(x, knots=[40, 60])"

    def __init__(
        self, df: int | None = None, knots: Sequence[float] = (), constraints: str = "center"
    ) -> None:
        self.knots = _knots(knots, df)
        if constraints != "center" or (df is None and not self.knots):
            raise TypeError
        self.size = len(self.knots) + 2 if df is None else _whole("df", df, 2, 50) + 1
        self.state: dict[str, Any] = {}

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        _need_distinct(x, self.size, self.knots)
        self.state["constraints"] = np.array([[np.average(b, weights=count) for b in self(x).values()]])

    def __call__(self, x: FloatArray) -> Basis:
        from formulaic.transforms import natural_cubic_spline

        shape = {"knots": self.knots} if self.knots else {"df": self.size}
        basis = natural_cubic_spline(x, **shape, _state=self.state)
        return {str(label): np.asarray(column) for label, column in basis.items()}


class NaturalBSpline(Learned):
    """The basis of R's `ns`, so the coefficients are R's too. `reference` only serves the effect's plot."""

    usage = "ns(x, df=3) or ns(x, knots=[40, 60], boundary_knots=[20, 80], reference=50)"

    def __init__(
        self,
        df: int | None = None,
        knots: Sequence[float] = (),
        boundary_knots: Sequence[float] = (),
        reference: float | None = None,
    ) -> None:
        self.knots, self.boundary = _knots(knots, df), _knots(boundary_knots, None)
        self.inner = 0 if df is None else _whole("df", df, 1, 50) - 1
        self.reference = None if reference is None else _knots([reference], None)[0]
        if len(self.boundary) != (2 if boundary_knots else 0) or (df is None and not self.knots):
            raise TypeError

    def learn(self, x: FloatArray, count: FloatArray) -> None:
        _need_distinct(x, (self.inner or len(self.knots)) + 2, self.knots)
        low, high = self.boundary = self.boundary or [float(x.min()), float(x.max())]
        if self.inner:
            inside = (low <= x) & (x <= high)
            _need_distinct(x[inside], self.inner + 2)
            knots = quantiles(x[inside], count[inside], np.arange(1, self.inner + 1) / (self.inner + 1))
            # Ties can put a knot on a boundary. R moves it an eighth of the way to the next.
            for end in (low, high):
                if len(others := knots[knots != end]):
                    knots[knots == end] += (others[np.abs(others - end).argmin()] - end) / 8
            self.knots = knots.tolist()
        if not all(low < knot < high for knot in self.knots):
            raise InputError(
                f"its knots should lie strictly between {low:g} and {high:g}. State `knots` that do."
            )

    def __call__(self, x: FloatArray) -> Basis:
        from scipy import interpolate

        low, high = self.boundary
        knots = np.r_[[low] * 4, self.knots, [high] * 4]
        plain = np.eye(len(knots) - 4)[:, 1:]
        bends = interpolate.BSpline(knots, plain, 3)(self.boundary, nu=2)
        straight_ended = interpolate.BSpline(knots, plain @ np.linalg.qr(bends.T, "complete").Q[:, 2:], 3)
        nearest = np.clip(x, low, high)
        basis = straight_ended(nearest) + (x - nearest)[:, None] * straight_ended(nearest, nu=1)
        return {str(k): column for k, column in enumerate(basis.T, start=1)}


LEARNED: dict[str, type[Learned]] = {
    "center": Centred,
    "scale": Scaled,
    "poly": Polynomial,
    "bs": BSpline,
    "cr": NaturalSpline,
    "ns": NaturalBSpline,
}


def quantiles(x: FloatArray, count: FloatArray, shares: FloatArray) -> FloatArray:
    """R's default quantiles of the rows, each taken `count` times."""
    order = np.argsort(x)
    reached = np.cumsum(count[order])
    ranks = (reached[-1] - 1) * shares
    below, above = (x[order[np.searchsorted(reached, f(ranks), "right")]] for f in (np.floor, np.ceil))
    return below + (above - below) * (ranks % 1)


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} should be a whole number from {least} to {most}, not {value!r}.")
    return value


def _knots(knots: Sequence[float], df: int | None) -> list[float]:
    if len(knots) > 50 or (knots and df is not None) or not all(isinstance(k, int | float) for k in knots):
        raise TypeError
    if any(abs(knot) > 1e308 for knot in knots):
        raise TypeError
    return sorted({float(knot) for knot in knots})


def _need_distinct(x: FloatArray, least: int, knots: Sequence[float] = ()) -> None:
    distinct = np.unique(x)
    if len(distinct) < least:
        raise InputError(
            f"it needs {least} distinct values, and there are {len(distinct)}. Use fewer columns."
        )
    if distinct[-1] - distinct[0] < 1e-300:
        raise InputError("its values are too close together. Multiply them by a constant.")
    if not all(distinct[0] < knot < distinct[-1] for knot in knots):
        raise InputError(
            f"its knots should lie inside the data, between {distinct[0]:g} and {distinct[-1]:g}."
        )
