"""`aft` on many replicates at once."""

import numpy as np

from survpipe.families import get_family
from survpipe.formulas.replicates import fixed_columns, stacked_design
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Limits
from survpipe.models.parametric.batched import batches, fit_replicates
from survpipe.observations.replicates import BatchedFit, Fitted, Pattern, Replicates
from survpipe.resampling.replicates import calibrated_replicates, in_parts


def batched_aft(
    pattern: Pattern,
    formula: str,
    family: str,
    level: float,
    sides: str,
    interval: str,
    draws: int,
    seed: int,
) -> BatchedFit | None:
    chosen, limits, columns = (
        get_family(family),
        Limits(level, sides, interval, draws, seed),
        fixed_columns(formula, pattern),
    )
    if (
        columns is None
        or not batches(chosen, pattern, limits)
        or (interval == "small-sample" and not chosen.has_scale)
    ):
        return None
    names = ["Intercept", *columns, *(term.name for term in chosen.aft_terms[1:])]

    def fit(replicates: Replicates, part: slice) -> Fitted:
        covariates, offset, varied = stacked_design(replicates, formula, columns)
        fitted, sound = fit_replicates(chosen, replicates, part, covariates, offset)
        events = (replicates.upper[part] < np.inf).sum(axis=1)
        inference = calibrated_replicates(Inference.of(fitted, limits, events), replicates, part)
        found = inference.estimates(np.eye(len(names)))
        return found.numbers(tested=True), sound & varied[part] & found.complete(limits)

    return in_parts([(pattern.everyone, name) for name in names], limits, fit)
