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
from survpipe.observations.replicates import BatchedFit, Fitted, Pattern, Replicates
from survpipe.resampling.replicates import calibrated_replicates, in_parts


def batched_parametric(
    pattern: Pattern,
    family: str,
    probabilities: Sequence[float],
    times: Sequence[float],
    level: float,
    sides: str,
    interval: str,
    draws: int,
    seed: int,
) -> BatchedFit | None:
    chosen, limits = get_family(family), Limits(level, sides, interval, draws, seed)

    def fit(replicates: Replicates, part: slice) -> Fitted:
        fitted, sound = fit_replicates(chosen, replicates, part)
        laws = Laws(calibrated_replicates(Inference.of(fitted, limits), replicates, part), chosen)
        parts = [laws.terms(), laws.quantiles(probabilities), laws.survival(times)]
        found = Estimates(*np.concatenate(parts, axis=2))
        return found.numbers(), sound & found.complete(limits)

    names = [*(term.name for term in chosen.terms), *point_terms(probabilities, times)]
    terms = [(pattern.everyone, name) for name in names]
    return in_parts(terms, limits, fit) if batches(chosen, pattern, limits) else None


def batches(family: Family, pattern: Pattern, limits: Limits) -> bool:
    if limits.interval == "calibrated" and not pattern.kinds <= {"exact", "right"}:
        return False
    return isinstance(family, LocationScale) and "region" not in pattern.kinds


def fit_replicates(
    family: Family,
    replicates: Replicates,
    part: slice,
    covariates: FloatArray | None = None,
    offset: FloatArray | None = None,
) -> tuple[Fit, BoolArray]:
    """The fits of a `part` of the replicates, and which are sound."""
    sample = Sample(replicates.lower, replicates.upper, entry=replicates.entry).take(part)
    covariates, offset = (None if each is None else each[part] for each in (covariates, offset))
    fit = fit_batch(family, sample, covariates, offset)
    return fit, fit.converged & ((sample.upper > 0).all(axis=1) | (not family.positive))
