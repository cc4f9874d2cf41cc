"""Many small Cox fits at once, for studies and resampling."""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.formulas.replicates import fixed_columns, stacked_design
from survpipe.inference.wald import Limits, wald
from survpipe.likelihood.newton import maximise
from survpipe.models.cox.likelihood import NOISE, PartialLikelihood
from survpipe.models.cox.risk_sets import Rows, arrange_batch
from survpipe.observations.replicates import BatchedFit, Fitted, Pattern, Replicates, all_at_once

_ROWS_AT_ONCE = 100_000


class CoxBatch(NamedTuple):
    """For b problems of p covariates. Both are NaN for a problem that has no finite maximum."""

    estimate: FloatArray
    std_error: FloatArray


def batched_cox(
    pattern: Pattern, formula: str, ties: str, robust: bool | None, level: float, sides: str
) -> BatchedFit | None:
    columns, limits = fixed_columns(formula, pattern), Limits(level, sides)
    if columns is None or robust or ties == "exact":
        return None

    def fit(replicates: Replicates) -> Fitted:
        covariates, offset, varied = stacked_design(replicates, formula, columns)
        time, event = replicates.lower, replicates.lower == replicates.upper
        fitted = fit_cox_batch(covariates, time, event, entry=replicates.entry, offset=offset, ties=ties)
        found = wald(fitted.estimate, fitted.std_error, limits)
        return found.numbers(tested=True), varied & found.complete(limits)

    return all_at_once([(pattern.everyone, name) for name in columns], fit)


def fit_cox_batch(
    x: FloatArray,
    time: FloatArray,
    event: BoolArray,
    *,
    entry: FloatArray | None = None,
    count: FloatArray | None = None,
    offset: FloatArray | None = None,
    ties: str = "efron",
) -> CoxBatch:
    """Fit `x` of shape (b, n, p) to the other arrays, of shape (b, n), in any row order and unchecked.

    Only equal times are tied. A censored row with the time -inf and a finite `x` is never at risk, so
    it can pad a smaller problem. No problem's result depends on the rest of its batch.
    """
    problems, size, width = x.shape
    flat = (None if part is None else np.asarray(part, np.float64).ravel() for part in (entry, count, offset))
    covariates = np.asarray(x, np.float64).reshape(problems * size, width)
    rows = Rows._make(
        [covariates, np.asarray(time, np.float64).ravel(), np.ravel(event) != 0, *flat, None, None]
    )
    step = max(1, _ROWS_AT_ONCE // size) * size
    parts = []
    for start in range(0, problems * size, step):
        chunk = Rows._make(None if part is None else part[start : start + step] for part in rows)
        parts.append(_fit(chunk, len(chunk.time) // size, ties))
    return CoxBatch._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _fit(rows: Rows, problems: int, ties: str) -> CoxBatch:
    sets = arrange_batch(rows, problems)
    likelihood = PartialLikelihood(sets, ties)
    maximum = maximise(likelihood.standard, np.zeros(sets.scale.shape))
    variance = np.diagonal(maximum.covariance(), axis1=1, axis2=2)
    informed = (variance * likelihood.magnitude < 1 / NOISE).all(axis=1)
    scale = np.where((maximum.converged & informed)[:, None], sets.scale, np.nan)
    return CoxBatch(maximum.estimate / scale, np.sqrt(variance / scale**2))
