"""A discrete or mixed law: atoms, and perhaps a continuous part."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.families.distribution import (
    Distribution,
    Lifetime,
    as_floats,
    as_probabilities,
    check_order,
    in_chunks,
)

_ROUNDING = 1e-12


class MixedDistribution(Lifetime):
    """The atoms cut time into stretches. On stretch i, S(t) = level[i] + weight[i] * the continuous S(t)."""

    def __init__(
        self,
        times: FloatArray,
        masses: FloatArray,
        level: FloatArray,
        weight: FloatArray,
        continuous: Distribution | None,
    ) -> None:
        self.times, self.masses, self.continuous = times, masses, continuous
        self._level, self._weight = level, weight
        self._starts, self._ends = np.append(-np.inf, times), np.append(times, np.inf)

    def __repr__(self) -> str:
        atoms = ", ".join(f"{time:g}: {mass:.6g}" for time, mass in zip(self.times, self.masses, strict=True))
        return f"mixed_distribution({{{atoms}}}, continuous={self.continuous})"

    def log_survival(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        return np.where(np.isnan(t), np.nan, self._log_survival_on(self._stretch(t), t))[()]

    @quietly
    def cdf(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        stretch = self._stretch(t)
        failed = np.append(0.0, np.cumsum(self.masses))[stretch] + 0 * np.sign(t)
        if self.continuous is not None:
            whole = self._weight * self.continuous.probability(self._starts, self._ends)
            begun = self._weight[stretch] * self.continuous.probability(self._starts[stretch], t)
            failed = failed + np.append(0.0, np.cumsum(whole))[stretch] + begun
        return np.minimum(failed, 1.0)

    @quietly
    def density(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        stretch = self._stretch(t)
        between = 0 * t if self.continuous is None else self._weight[stretch] * self.continuous.density(t)
        return np.where(t == self._starts[stretch], np.append(0.0, self.masses)[stretch], between)[()]

    @quietly
    def hazard(self, t: ArrayLike) -> Any:
        t = as_floats(t)
        stretch, log_survival = self._stretch(t), self.log_survival(t)
        between = np.where(log_survival > -np.inf, 0.0, np.nan)
        if self.continuous is not None:
            share = np.exp(np.log(self._weight[stretch]) + self.continuous.log_survival(t) - log_survival)
            between = share * self.continuous.hazard(t)
        return np.where(t == self._starts[stretch], np.append(0.0, self._atom_hazards())[stretch], between)[
            ()
        ]

    @quietly
    def cumulative_hazard(self, t: ArrayLike) -> Any:
        t, stretches = as_floats(t), np.arange(len(self._starts))
        entering = self._log_survival_on(stretches, self._starts)
        whole = np.nan_to_num(entering - self._log_survival_on(stretches, self._ends))[:-1]
        before = np.append(0.0, np.cumsum(whole + np.nan_to_num(self._atom_hazards())))
        stretch = self._stretch(t)
        return before[stretch] + np.where(
            entering[stretch] > -np.inf, entering[stretch] - self.log_survival(t), 0
        )

    @quietly
    def quantile(self, p: ArrayLike, upper: bool = False) -> Any:
        p = as_probabilities(p)
        # The first atom by which p is reached closes the stretch that holds the answer.
        if upper:
            stretch = np.searchsorted(-self.survival(self.times), -p * (1 + _ROUNDING))
        else:
            stretch = np.searchsorted(self.cdf(self.times), p * (1 - _ROUNDING))
        if self.continuous is None:
            return np.where(np.isnan(p), np.nan, self.times[np.minimum(stretch, len(self.times) - 1)])[()]
        start, weight = self._starts[stretch], self._weight[stretch]
        if upper:
            share = (p - self._level[stretch]) / weight
        else:
            share = self.continuous.cdf(start) + (p - self.cdf(start)) / weight
        inside = self.continuous.quantile(np.clip(share, 0.0, 1.0), upper)
        beyond = (share < 0 if upper else share > 1) | (weight == 0)
        return np.clip(np.where(beyond, np.inf, inside), start, self._ends[stretch])[()]

    def moment(self, order: int) -> float:
        check_order(order)
        return float(self._expect(lambda t: t**order, lambda part: part.moment(order)))

    def variance(self) -> float:
        if (mean := self.mean()) == np.inf:
            return np.inf
        return float(
            self._expect(lambda t: (t - mean) ** 2, lambda part: part.variance() + (part.mean() - mean) ** 2)
        )

    @quietly
    def mean_residual_life(self, t: ArrayLike) -> Any:
        def residual_life(t: FloatArray) -> FloatArray:
            log_survival = self.log_survival(t)
            excess = self._expect(lambda time: time - t[:, None, None], None, start=t) / np.exp(log_survival)
            if self.continuous is None or self._weight[-1] == 0:
                return excess
            share = self._weight[-1] * np.exp(self.continuous.log_survival(t) - log_survival)
            return np.where(t < self.times[-1], excess, 0.0) + share * self.continuous.mean_residual_life(t)

        return in_chunks(residual_life, as_floats(t))

    @quietly
    def restricted_mean(self, t: ArrayLike) -> Any:
        def mean(t: FloatArray) -> FloatArray:
            failed = self._expect(
                lambda time: time, lambda part: part.integrate(lambda time: time, end=t), end=t
            )
            return np.where(t == np.inf, self.mean(), failed + t * self.survival(t))

        return in_chunks(mean, as_floats(t))

    def _stretch(self, t: FloatArray) -> np.ndarray:
        return np.searchsorted(self.times, t, side="right")

    @quietly
    def _log_survival_on(self, stretch: np.ndarray, t: FloatArray) -> FloatArray:
        smooth = 0.0 if self.continuous is None else self.continuous.log_survival(t)
        return np.logaddexp(np.log(self._level[stretch]), np.log(self._weight[stretch]) + smooth)

    @quietly
    def _atom_hazards(self) -> FloatArray:
        return self.masses / (self.masses + self.survival(self.times))

    def _expect(
        self,
        function: Callable[[FloatArray], FloatArray],
        of_continuous: Callable[[Distribution], Any] | None,
        start: ArrayLike = -np.inf,
        end: ArrayLike = np.inf,
    ) -> FloatArray:
        """E[function(T); start < T <= end].

        The continuous part counts with its last weight throughout, by `of_continuous`, which can handle
        a heavy tail. Only the extra weight of earlier stretches needs quadrature.
        """
        start, end = as_floats(start)[..., None], as_floats(end)[..., None]
        inside = (self.times > start) & (self.times <= end)
        total = (self.masses * function(self.times[:, None])[..., 0] * inside).sum(axis=-1)
        if self.continuous is None:
            return total
        extra = self._weight - self._weight[-1]
        early = extra != 0
        starts = np.maximum(self._starts[early], start)
        ends = np.maximum(np.minimum(self._ends[early], end), starts)
        total = total + (extra[early] * self.continuous.integrate(function, starts, ends)).sum(axis=-1)
        if of_continuous is not None and self._weight[-1] > 0:
            total = total + self._weight[-1] * of_continuous(self.continuous)
        return total


def mixed_distribution(
    atoms: Mapping[float, float] | None = None,
    continuous: Distribution | None = None,
    *,
    hazards: Mapping[float, float] | None = None,
) -> MixedDistribution:
    """A law with `atoms`, {time: probability}, whose remaining probability follows `continuous`.

    Or give `hazards`, {time: chance of failing then, having got there}, which act beside the hazard of
    `continuous`.
    """
    if (atoms is None) == (hazards is None):
        raise InputError("mixed_distribution: give either `atoms` or `hazards`, as {time: probability}.")
    if continuous is not None and (not isinstance(continuous, Distribution) or continuous.family.discrete):
        raise InputError("mixed_distribution: `continuous` must be a continuous survpipe.distribution(...).")
    times, chances = _sorted_atoms(hazards if atoms is None else atoms)
    if atoms is None:
        level, weight = np.zeros(len(times) + 1), np.append(1.0, np.cumprod(1 - chances))
        masses = chances * weight[:-1] * (1.0 if continuous is None else continuous.survival(times))
        rest = weight[-1]
    else:
        masses, level = chances, np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        rest = 1 - level[0] if abs(1 - level[0]) > _ROUNDING * len(times) else 0.0
        weight = np.full(len(level), rest)
    if rest < 0:
        raise InputError(
            f"mixed_distribution: the atoms' probabilities add up to {1 - rest:.12g}, more than 1."
        )
    if continuous is None and rest > 0:
        raise InputError(
            f"mixed_distribution: a probability of {rest:.12g} is left after the last atom. "
            "Give it to an atom, or add a `continuous` part."
        )
    return MixedDistribution(times, masses, level, weight, continuous)


def _sorted_atoms(given: Any) -> tuple[FloatArray, FloatArray]:
    try:
        times, chances = np.array(sorted(dict(given).items()), dtype=np.float64).T
    except (TypeError, ValueError):
        raise InputError("mixed_distribution: give at least one atom, as {time: probability}.") from None
    if (bad := ~(np.isfinite(times) & (chances >= 0) & (chances <= 1))).any():
        raise InputError(
            "mixed_distribution: an atom needs a finite time and a probability between 0 and 1, "
            f"not {times[bad][0]:g}: {chances[bad][0]:g}."
        )
    if not chances.any():
        raise InputError(
            "mixed_distribution: every atom has probability 0. Use survpipe.distribution instead."
        )
    return times[chances > 0], chances[chances > 0]
