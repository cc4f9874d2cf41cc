"""A mixture method on replicates, without tables."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families import Family
from survpipe.inference.wald import Estimates, Limits
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.shared.parameters import Parameters
from survpipe.mixtures.shared.problem import Problem
from survpipe.mixtures.shared.reading import families_of
from survpipe.observations.replicates import BatchedFit, Fitted, Pattern, Replicates, one_by_one
from survpipe.resampling.replicates import in_parts


def batched_mixture(
    pattern: Pattern,
    family: str | Mapping[str, str],
    limits: Limits,
    estimate: Callable[[Problem], Estimates | None],
    calibrate: Callable[..., Fitted] | None = None,
) -> BatchedFit | None:
    """`estimate` gives None for a problem that is not sound."""
    names = pattern.probe.labels("population")[1]
    families = families_of(family, names)
    if "region" in pattern.kinds or pattern.late_entry or any(each.discrete for each in families):
        return None
    terms = [(names[i], name) for i, name in Parameters(families).terms]
    if calibrate and limits.interval == "calibrated":
        plain = pattern.plainly_right_censored
        return in_parts(terms, limits, partial(calibrate, names, families, limits)) if plain else None

    def fit(replicates: Replicates, position: int) -> FloatArray | None:
        problem = problem_of(families, replicates, position)
        found = None if problem is None else estimate(problem)
        return np.array(found) if found is not None and found.complete(limits) else None

    return one_by_one(terms, fit)


def problem_of(families: Sequence[Family], replicates: Replicates, position: int) -> Problem | None:
    """None where a time is impossible, or a population has no row."""
    assert replicates.population is not None
    lower, upper = replicates.lower[position], replicates.upper[position]
    population = np.where(lower == upper, replicates.population[position], -1)
    earliest = 0.0 if any(each.positive for each in families) else -np.inf
    if upper.min() <= earliest or not np.bincount(population + 1, minlength=len(families) + 1)[1:].all():
        return None
    return Problem.of(families, Sample(lower, upper), population)
