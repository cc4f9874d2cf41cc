"""The tuned paths of PLA and LVPLA."""

from collections.abc import Callable

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families import get_family
from survpipe.likelihood.newton import CONVERGED
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.estimates import MixtureEstimates, estimate_lvpla, estimate_pla, terms_of
from survpipe.mixtures.shared.problem import Problem
from survpipe.mixtures.shared.reading import in_order, known_proportions
from survpipe.studies.design.simulator import Replicates, Simulator
from survpipe.studies.running.tuned import Options, Tuned, one_by_one


def pla(options: Options, simulator: Simulator) -> Tuned | None:
    return _mixture(
        options, simulator, lambda problem: estimate_pla(problem, options["level"], options["interval"])
    )


def lvpla(options: Options, simulator: Simulator) -> Tuned | None:
    shares = options["proportions"]
    if isinstance(shares, dict | list):
        shares = known_proportions(shares, simulator.source.names)
    return _mixture(
        options,
        simulator,
        lambda problem: estimate_lvpla(problem, options["level"], options["interval"], shares),
    )


def _mixture(
    options: Options, simulator: Simulator, estimate: Callable[[Problem], MixtureEstimates]
) -> Tuned | None:
    names, chosen = simulator.source.names, options["family"]
    chosen = [chosen] * len(names) if isinstance(chosen, str) else in_order("family", chosen, names)
    families = [get_family(name) for name in chosen]
    if (
        simulator.has_unions
        or simulator.design.censoring.entry
        or any(family.discrete for family in families)
    ):
        return None
    earliest = 0.0 if any(family.positive for family in families) else -np.inf

    def fit(chunk: Replicates, position: int) -> FloatArray | None:
        lower, upper = chunk.bounds.lower[position], chunk.bounds.upper[position]
        population = np.where(lower == upper, chunk.subjects.population[position], -1)
        if upper.min() <= earliest or not np.bincount(population + 1, minlength=len(names) + 1)[1:].all():
            return None
        found = estimate(Problem.of(families, Sample(lower, upper), population))
        proven = found.outcome is None or found.outcome.certified
        values = np.array(found.values)
        return values if found.status == CONVERGED and proven and np.isfinite(values).all() else None

    return one_by_one([(names[position], name) for position, name in terms_of(families)], fit)
