"""The true distribution of lifetimes in a part of a design's population."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families import Family, LocationScale
from survpipe.observations.labels import label_text
from survpipe.studies.design.laws import Law
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.subjects import POPULATION, Source

_MOST_GROUPS = 1000
_HALVINGS = 200


@dataclass(frozen=True)
class Marginal:
    """A mixture over populations and over the values of the covariates' linear predictor."""

    source: Source
    laws: list[Law]
    weights: FloatArray
    predictors: FloatArray
    predictor_weights: FloatArray

    def survival(self, t: float) -> float:
        hazards = [self.source.cumulative_hazard(law, np.array(t), self.predictors) for law in self.laws]
        return float(self.weights @ np.exp(-np.array(hazards)) @ self.predictor_weights)

    def hazard(self, t: float) -> float:
        step = 1e-5 * (abs(t) or 1.0)
        before = t - step if t or not self.source.positive else t
        return float(np.log(self.survival(before) / self.survival(t + step)) / (t + step - before))

    def quantile(self, probability: float) -> float:
        """The first time by which this share has failed; NaN if it never does."""
        if self.survival(np.inf) >= 1 - probability:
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

    def restricted_mean(self, horizon: float) -> float:
        """The mean of the lifetime or the horizon, whichever is less."""
        from scipy.integrate import quad

        # The middle is a break, so that a drop far below the horizon is not missed.
        middle = np.fmin(self.quantile(0.5), horizon)
        tail = np.fmin(self.quantile(1 - 1e-6), horizon)
        start = 0.0 if self.source.positive else min(self.quantile(1e-12), middle)
        area = quad(self.survival, start, horizon, points=[middle, tail], limit=200, full_output=True)[0]
        return float(start + area)

    def theta_in(self, family: Family) -> FloatArray | None:
        """The working parameters, if this is one law of `family`."""
        found = (shifted_theta(self.source, law, family, self.predictors[:1]) for law in self.laws)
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
    """Of the subjects with the `given` population and covariates. None if the design does not fix it."""
    source = simulator.source
    free = [name for name in source.effects if name not in given]
    if any(source.covariates[name].values for name in free) and not source.balanced:
        return None
    predictors, weights = _predictors(source, free)
    predictors = predictors + sum(
        source.effects.get(name, 0) * given[name] for name in given if name != POPULATION
    )
    kept = [position for position, name in enumerate(source.names) if given.get(POPULATION, name) == name]
    shares = simulator.weights[kept]
    return Marginal(source, [source.laws[i] for i in kept], shares / shares.sum(), predictors, weights)


def _predictors(source: Source, names: list[str]) -> tuple[FloatArray, FloatArray]:
    """The values and probabilities of these covariates' joint effect: exact if they have few levels."""
    if not 0 < prod(len(source.levels(name)) for name in names) <= _MOST_GROUPS:
        spread = source.spread()[0].covariates
        values = np.sum([source.effects[name] * spread[name][0] for name in names], axis=0)
        return values, np.full(len(values), 1 / len(values))
    values, weights = np.zeros(1), np.ones(1)
    for name in names:
        levels, chance = np.array(source.levels(name)), source.covariates[name].probability
        values = np.add.outer(values, source.effects[name] * levels).ravel()
        weights = np.outer(weights, [1 - chance, chance] if chance else np.ones(len(levels))).ravel()
    return values, weights / weights.sum()
