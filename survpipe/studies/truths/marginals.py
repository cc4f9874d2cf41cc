"""The true distribution of lifetimes in a part of a design's population."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families import Family, LocationScale
from survpipe.observations.labels import label_text
from survpipe.studies.design.laws import Law
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.streams import FINE_LATTICE, Lattice
from survpipe.studies.design.subjects import POPULATION, Source

_MOST_GROUPS = 1000
_HALVINGS = 200
_NEGLIGIBLE = 1e-12
# With more steps than this, a discrete law is as good as a smooth one.
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Marginal:
    """A mixture over populations and over the values of the covariates' linear predictor."""

    source: Source
    laws: dict[str, Law]
    predictors: FloatArray
    weights: FloatArray
    """A row for each population, and a column for each predictor."""
    start: float = -np.inf
    """Everything is conditional on outliving this time."""

    def outliving(self, start: float) -> Self:
        return replace(self, start=start)

    def survival(self, t: float) -> float:
        return float(self._surviving(t).sum() / self._at_start.sum())

    def incidence(self, population: str, t: float) -> float:
        """The chance of being in this population, and failing by `t`."""
        failed = dict(zip(self.laws, self._at_start - self._surviving(t), strict=True))
        return float(failed.get(population, 0.0) / self._at_start.sum())

    def cumulative_hazard(self, t: float) -> float:
        """Where survival falls in steps, each adds the share that fails, and not its logarithm."""
        if not self._discrete:
            return float(abs(np.log(self.survival(t))))
        if not self._steps.size:
            return np.nan
        steps = self._steps[self._steps <= t]
        falls = np.array([np.divide(self.survival(step), self.survival(step - 1e-6)) for step in steps])
        return float(abs(np.log(self.survival(t))) + (1 - falls + np.log(falls)).sum())

    def hazard(self, t: float) -> float:
        if self._discrete:
            return np.nan
        step = 1e-5 * (abs(t) or 1.0)
        before = max(t - step if t or not self.source.positive else t, min(self.start, t))
        return float(np.log(np.divide(self.survival(before), self.survival(t + step))) / (t + step - before))

    def quantile(self, probability: float) -> float:
        """NaN if this share never fails, or if the curve then stays level, so that no one time is meant."""
        time = self._first_time(probability)
        fall = 1 - probability - self.survival(time + 1e-4 * self._spread)
        return np.nan if fall < _NEGLIGIBLE * min(probability, 1 - probability) else time

    def restricted_mean(self, horizon: float) -> float:
        """The mean of the lifetime or the horizon, whichever is less."""
        from scipy.integrate import quad

        # The middle is a break, so that a drop far below the horizon is not missed.
        middle, tail = (np.fmin(self._first_time(share), horizon) for share in (0.5, 1 - 1e-6))
        start = min(self._first_time(_NEGLIGIBLE), middle)
        breaks = [middle, tail, *self._steps[self._steps < horizon]]
        area = quad(self.survival, start, horizon, points=breaks, limit=200 + len(breaks), full_output=True)[
            0
        ]
        return float(start + area)

    def _surviving(self, t: float) -> FloatArray:
        time = np.array(max(t, self.start))
        hazards = [self.source.cumulative_hazard(law, time, self.predictors) for law in self.laws.values()]
        return (self.weights * np.exp(-np.array(hazards))).sum(axis=1)

    @cached_property
    def _at_start(self) -> FloatArray:
        return self.weights.sum(axis=1) if self.start == -np.inf else self._surviving(self.start)

    @cached_property
    def _spread(self) -> float:
        """A large change in time."""
        failing = 1 - self.survival(np.inf)
        late = self._first_time(0.999 * failing)
        return max(late - self._first_time(0.001 * failing), 1e-6 * abs(late))

    @property
    def _discrete(self) -> bool:
        return any(law.discrete for law in self.laws.values())

    @cached_property
    def _steps(self) -> FloatArray:
        """The whole numbers at which survival steps down; none if covariates move them, or if many."""
        if not self._discrete or (self.source.design.model == "aft" and self.predictors.any()):
            return np.zeros(0)
        first, last = self._first_time(_NEGLIGIBLE), self._first_time(1 - _NEGLIGIBLE)
        return np.arange(np.floor(first), last + 1) if last - first < _MOST_STEPS else np.zeros(0)

    def _first_time(self, probability: float) -> float:
        """By which this share has failed; NaN if it never does."""
        if not self.survival(np.inf) < 1 - probability < 1:
            return np.nan
        low, high = -1.0, 1.0
        while self.survival(low) <= 1 - probability:
            low *= 256
        while self.survival(high) > 1 - probability:
            high *= 256
        for _ in range(_HALVINGS):
            if (middle := (low + high) / 2) in (low, high):
                break
            low, high = (middle, high) if self.survival(middle) > 1 - probability else (low, middle)
        return high

    def theta_in(self, family: Family) -> FloatArray | None:
        """The working parameters, if this is one law of `family`."""
        found = (shifted_theta(self.source, law, family, self.predictors[:1]) for law in self.laws.values())
        thetas = [theta[0] for theta in found if theta is not None]
        if len(self.predictors) > 1 or len(thetas) < len(self.laws):
            return None
        return thetas[0] if np.allclose(thetas, thetas[0], rtol=1e-12, atol=1e-12) else None


def shifted_theta(source: Source, law: Law, family: Family, predictors: FloatArray) -> FloatArray | None:
    """For each linear predictor, the law's working parameters in `family`; None if it leaves the family."""
    theta = law.theta_in(family)
    if theta is None:
        return None
    thetas = np.tile(theta, (len(predictors), 1))
    if not predictors.any():
        return thetas
    scale, proportional = law.weibull_scale, source.design.model == "ph"
    if family.location_shifts == "log_hazard":
        # Only for an exponential law does a shift of log time shift the log hazard too.
        slope = 1.0 if proportional else scale and -1.0
    elif proportional:
        slope = scale and -scale
    else:
        slope = 1.0 if family.positive or isinstance(family, LocationScale) else None
    if slope is None:
        return None
    thetas[:, 0] += slope * predictors
    return thetas


def groups_of(source: Source, columns: list[str]) -> dict[str, dict[str, Any]]:
    """The values of `columns` in each group, by the label that an analysis gives the group."""
    levels = [source.names if name == POPULATION else source.levels(name) for name in columns]
    if prod(map(len, levels)) > _MOST_GROUPS:
        return {}
    groups = [dict(zip(columns, values, strict=True)) for values in product(*levels)]
    if len(columns) == 1:
        return {label_text(group[columns[0]]): group for group in groups}
    return {", ".join(f"{name}={label_text(value)}" for name, value in g.items()): g for g in groups}


def marginal(simulator: Simulator, given: Mapping[str, Any]) -> Marginal | None:
    """Of the subjects with the `given` population and covariates, before late entry. None if unknown."""
    source, places = simulator.source, simulator.places
    shares = simulator.shares * np.array([[given.get(POPULATION, name) == name] for name in source.names])
    fixed = places.values
    for name in fixed.keys() & given.keys():
        shares *= fixed[name] == given[name]
    populations, combinations = shares.any(axis=1), shares.any(axis=0)
    if not places.complete or not populations.any():
        return None
    effects, which = np.unique(places.effects[combinations], return_inverse=True)
    by_effect = np.array([np.bincount(which, row[combinations]) for row in shares[populations]])
    free = [name for name in source.effects if name not in given and name not in fixed]
    predictors, weights = _with_random_covariates(source, free, effects, by_effect / by_effect.sum())
    predictors += source.predictor({name: value for name, value in given.items() if name not in fixed})
    laws = {name: law for name, law, kept in zip(source.names, source.laws, populations, strict=True) if kept}
    return Marginal(source, laws, predictors, weights)


def _with_random_covariates(
    source: Source, names: list[str], predictors: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Add these covariates' joint effect to each predictor: exactly, if they are binary and few."""
    chances = [chance for name in names if (chance := source.covariates[name].probability)]
    if len(chances) < len(names) or len(predictors) * 2 ** len(names) > FINE_LATTICE:
        spread = source.predictor(source.draw_covariates(Lattice(FINE_LATTICE), FINE_LATTICE, names))
        own = np.arange(FINE_LATTICE) % len(predictors)
        return predictors[own] + spread, (weights / np.bincount(own))[:, own]
    for name, chance in zip(names, chances, strict=True):
        predictors = np.append(predictors, predictors + source.effects[name])
        weights = np.hstack([(1 - chance) * weights, chance * weights])
    return predictors, weights
