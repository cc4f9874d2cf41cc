"""`parametric` on many replicates at once."""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.estimates import point_terms
from survpipe.families import Family, LocationScale, get_family
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.wald import Estimates, Limits
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.sample import Sample
from survpipe.observations.replicates import BatchedFit, Fitted, Pattern, Replicates, all_at_once


def batched_parametric(
    pattern: Pattern,
    family: str,
    probabilities: Sequence[float],
    times: Sequence[float],
    level: float,
    sides: str,
    interval: str,
) -> BatchedFit | None:
    chosen, limits = get_family(family), Limits(level, sides, interval)

    def fit(replicates: Replicates) -> Fitted:
        fitted, sound = fit_replicates(chosen, replicates)
        laws = Laws(Inference.of(fitted, limits), chosen)
        parts = [laws.terms(), laws.quantiles(probabilities), laws.survival(times)]
        found = Estimates(*np.concatenate(parts, axis=2))
        return found.numbers(), sound & found.complete(limits)

    names = [*(term.name for term in chosen.terms), *point_terms(probabilities, times)]
    return (
        all_at_once([(pattern.everyone, name) for name in names], fit) if batches(chosen, pattern) else None
    )


def batches(family: Family, pattern: Pattern) -> bool:
    return isinstance(family, LocationScale) and "region" not in pattern.kinds


def fit_replicates(
    family: Family,
    replicates: Replicates,
    covariates: FloatArray | None = None,
    offset: FloatArray | None = None,
) -> tuple[Fit, BoolArray]:
    """The fits, and which are sound."""
    sample = Sample(replicates.lower, replicates.upper, entry=replicates.entry)
    fit = fit_batch(family, sample, covariates, offset)
    return fit, fit.converged & ((replicates.upper > 0).all(axis=1) | (not family.positive))
