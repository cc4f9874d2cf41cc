"""A mixture method on replicates, without tables."""

from collections.abc import Callable, Mapping

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.inference.wald import Estimates, Limits
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.shared.parameters import Parameters
from survpipe.mixtures.shared.problem import Problem
from survpipe.mixtures.shared.reading import families_of
from survpipe.observations.replicates import BatchedFit, Pattern, Replicates, one_by_one


def batched_mixture(
    pattern: Pattern,
    family: str | Mapping[str, str],
    limits: Limits,
    estimate: Callable[[Problem], Estimates | None],
) -> BatchedFit | None:
    """`estimate` gives None for a problem that is not sound."""
    names = pattern.probe.labels("population")[1]
    families = families_of(family, names)
    if "region" in pattern.kinds or pattern.late_entry or any(each.discrete for each in families):
        return None
    earliest = 0.0 if any(each.positive for each in families) else -np.inf

    def fit(replicates: Replicates, position: int) -> FloatArray | None:
        assert replicates.population is not None
        lower, upper = replicates.lower[position], replicates.upper[position]
        population = np.where(lower == upper, replicates.population[position], -1)
        if upper.min() <= earliest or not np.bincount(population + 1, minlength=len(names) + 1)[1:].all():
            return None
        found = estimate(Problem.of(families, Sample(lower, upper), population))
        return np.array(found) if found is not None and found.complete(limits) else None

    return one_by_one([(names[i], name) for i, name in Parameters(families).terms], fit)
