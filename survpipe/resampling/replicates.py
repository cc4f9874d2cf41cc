"""Calibrated limits for the replicates of a study, a few replicates and all their draws at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.estimates import NUMBERS, Term
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Limits
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample
from survpipe.observations.replicates import BatchedFit, Fitted, Replicates, all_at_once
from survpipe.resampling.calibrated import Redrawn, RedrawnLifetimes
from survpipe.resampling.censoring import Censoring, cells_of

_LIFETIMES_AT_ONCE = 200_000


def in_parts(terms: list[Term], limits: Limits, fit: Callable[[Replicates, slice], Fitted]) -> BatchedFit:
    """`fit` takes a part of the replicates. Parts start at fixed places, so rounding ignores batches."""
    if limits.interval != "calibrated":
        return all_at_once(terms, lambda replicates: fit(replicates, slice(None)))

    def fit_wanted(replicates: Replicates, wanted: IntArray) -> Fitted:
        size = max(_LIFETIMES_AT_ONCE // (limits.draws * replicates.lower.shape[1]), 1)
        numbers, sound = (
            np.empty((len(replicates), len(terms), len(NUMBERS))),
            np.zeros(len(replicates), bool),
        )
        for first in size * np.unique(wanted // size):
            part = slice(first, first + size)
            numbers[part], sound[part] = fit(replicates, part)
        return numbers[wanted], sound[wanted]

    return BatchedFit(terms, fit_wanted)


def calibrated_replicates(
    inference: Inference, replicates: Replicates, part: slice, kind: Callable[..., Redrawn] = RedrawnLifetimes
) -> Inference:
    """As `calibrated`, for the fits of a `part` of exact and right-censored replicates."""
    limits, fit = inference.limits, inference.fit
    if limits.interval != "calibrated" or fit is None:
        return inference
    positions, own, censoring = range(len(replicates))[part], fit.likelihood, []
    for problem, position in enumerate(positions):
        sample = Sample(replicates.lower, replicates.upper, entry=replicates.entry).take(position)
        columns: list[FloatArray | None] = [own.covariates, own.offset] if isinstance(own, Likelihood) else []
        censoring.append(
            Censoring(sample, cells_of(*(each[problem] for each in columns if each is not None)))
        )
    seeds = [replicates.seed_of(position, limits.seed) for position in positions]
    return replace(inference, calibration=kind(fit, censoring, seeds, limits.draws))
