"""The true coefficients of a regression, where the fitted model holds.

The design gives each subject a true linear predictor on the model's scale. If the formula's columns
reproduce it exactly, their coefficients are the truth; if not, the model is wrong and there is none.
"""

from collections.abc import Callable, Sequence

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families import Family, Term
from survpipe.formulas.design import build_design
from survpipe.observations.data import Observations
from survpipe.studies.design.laws import Law
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.subjects import POPULATION, Source
from survpipe.studies.truths.marginals import shifted_theta

_EXACT = 1e-9
_MOST_STRATA = 200

Predictor = Callable[[int, FloatArray], FloatArray | None]
"""From a population's position and its subjects' covariate effects, their predictor on the model's scale."""


def aft_truths(simulator: Simulator, formula: str, family: Family) -> dict[str, float]:
    """The coefficients on the family's location, and its other parameters."""
    return location_truths(simulator, formula, family, family.aft_terms, simulator.source.laws)


def location_truths(
    simulator: Simulator, formula: str, family: Family, terms: Sequence[Term], laws: Sequence[Law]
) -> dict[str, float]:
    """`terms` are the intercept and the other parameters. `laws` has one for each population's subjects."""
    thetas = [theta for law in laws if (theta := law.theta_in(family)) is not None]
    if len(thetas) < len(laws) or np.ptp(thetas, axis=0)[1:].max(initial=0) > _EXACT:
        return {}
    intercept, *others = terms

    def location(position: int, effects: FloatArray) -> FloatArray | None:
        theta = shifted_theta(simulator.source, laws[position], family, effects)
        return None if theta is None else theta @ intercept.weights

    truths = true_coefficients(simulator, formula, location, [])
    return truths and truths | {term.name: float(thetas[0] @ term.weights) for term in others}


def ph_truths(simulator: Simulator, formula: str, family: Family) -> dict[str, float]:
    """The log hazard ratios, and the parameters of the baseline."""
    theta, truths = simulator.source.laws[0].theta_in(family), cox_truths(simulator, formula, [])
    if theta is None or not truths:
        return {}
    intercept = theta[0] * family.hazard_slope(theta) + truths.get("Intercept", np.nan)
    return (
        truths
        | {"Intercept": intercept}
        | {term.name: float(theta @ term.weights) for term in family.hazard_terms}
    )


def rank_truths(simulator: Simulator, formula: str, strata: list[str], log_time: bool) -> dict[str, float]:
    """The shifts of log time, or of time, whatever the law of the errors."""
    source, shares = simulator.source, np.linspace(0.002, 0.998, 250)

    def shift(position: int, effects: FloatArray) -> FloatArray | None:
        law = source.laws[position]
        with np.errstate(all="ignore"):
            own, first = (
                each.outlived_by(shares) for each in (law, law if POPULATION in strata else source.laws[0])
            )
            gap = _constant(np.log(own / first) if log_time else own - first)
        if gap is None or not source.effects:
            return None if gap is None else gap + effects
        if source.design.model == "aft":
            return gap + effects if log_time == source.positive else None
        return gap - effects * law.weibull_scale if log_time and law.weibull_scale else None

    return true_coefficients(simulator, formula, shift, strata)


def cox_truths(simulator: Simulator, formula: str, strata: list[str]) -> dict[str, float]:
    """The log hazard ratios of a Cox model."""
    source = simulator.source

    def log_ratio(position: int, effects: FloatArray) -> FloatArray | None:
        law = source.laws[position]
        own = 0.0 if POPULATION in strata else _log_hazard_ratio(law, source.laws[0])
        if own is None:
            return None
        if source.design.model == "ph" or not source.effects:
            return own + effects
        return None if law.weibull_scale is None else own - effects / law.weibull_scale

    return true_coefficients(simulator, formula, log_ratio, strata)


def _log_hazard_ratio(law: Law, reference: Law) -> float | None:
    """None unless the two hazards are proportional."""
    shares = np.concatenate([np.logspace(-9, -3, 7), np.linspace(0.002, 0.998, 250)])
    times = np.concatenate([law.outlived_by(shares), reference.outlived_by(shares)])
    times = times[np.isfinite(times)]
    with np.errstate(all="ignore"):
        hazards = np.array([law.cumulative_hazard(times), reference.cumulative_hazard(times)])
        return _constant(np.log(hazards[0] / hazards[1])[hazards.any(axis=0)])


def _constant(values: FloatArray) -> float | None:
    steady = values.size and np.isfinite(values).all() and np.ptp(values) < _EXACT * (1 + abs(values[0]))
    return float(np.median(values)) if steady else None


def true_coefficients(
    simulator: Simulator, formula: str, predictor: Predictor, strata: list[str]
) -> dict[str, float]:
    """Those that are the same in two samples, which a spline's or a standardised column's are not."""
    first, second = (
        _solve(simulator.source, data, formula, predictor, strata)
        for data in (simulator.probe, simulator.half_probe)
    )
    return {
        term: value for term, value in first.items() if np.isclose(value, second.get(term, np.nan), _EXACT, 0)
    }


def _solve(
    source: Source, data: Observations, formula: str, predictor: Predictor, strata: list[str]
) -> dict[str, float]:
    design = build_design(data, formula)
    population = data.source[POPULATION].array.codes
    effects = source.predictor({name: data.source[name].to_numpy() for name in source.effects}) + np.zeros(
        len(data)
    )
    target = np.empty(len(data))
    for position in range(len(source.laws)):
        own = predictor(position, effects[population == position])
        if own is None:
            return {}
        target[population == position] = own
    if design.offset is not None:
        target -= design.offset
    stratum = data.with_roles({"strata": strata}).labels("strata")[0] if strata else np.zeros(len(data), int)
    if stratum.max() >= _MOST_STRATA:
        return {}
    matrix = np.column_stack([design.matrix, np.eye(stratum.max() + 1)[stratum]])
    scale = np.abs(matrix).max(axis=0).clip(min=1e-300)
    solution, _, rank, _ = np.linalg.lstsq(matrix / scale, target, rcond=1e-10)
    size = 1 + np.abs(target).max()
    if rank < matrix.shape[1] or np.abs(matrix / scale @ solution - target).max() > _EXACT * size:
        return {}
    solution = np.where(np.abs(solution) < _EXACT * size, 0.0, solution) / scale
    names = design.columns if strata else [*design.columns, "Intercept"]
    return {name: float(f"{value:.11g}") for name, value in zip(names, solution, strict=False)}
