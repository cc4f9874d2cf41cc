"""The maximum of the likelihood of modes in series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import listing
from survpipe.core.numerics import quietly
from survpipe.core.result import ResultWarning
from survpipe.likelihood.newton import NOT_CONVERGED, maximise
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.solve import Fit, Reason, solve
from survpipe.models.failure_modes.likelihood import UNKNOWN, SeriesLikelihood
from survpipe.models.failure_modes.series import Series

_ACCURATE = 1e-8
_FINEST = 128
# In standard parameters, a variance beyond any that data can support.
_FLAT_VARIANCE = 1e8
_SAME_MAXIMUM = 1e-5
_RIVAL = 2.0


@quietly
def climb(likelihood: SeriesLikelihood, start: FloatArray) -> Fit[SeriesLikelihood]:
    """From a start (b, p) for each problem, or from several for a single one."""
    problems = np.arange(len(start)) % likelihood.size
    top = maximise(
        lambda u, rows: likelihood.standard(u, problems[rows]), likelihood.to_standard(start, problems)
    )
    covariance, axes = top.covariance(), likelihood.axes[problems]
    sound = top.converged & (np.diagonal(covariance, axis1=1, axis2=2) < _FLAT_VARIANCE).all(axis=1)
    stopped_at = likelihood.to_estimate(top.estimate, problems)
    return Fit(
        likelihood,
        estimate=np.where(sound[:, None], stopped_at, np.nan),
        covariance=np.where(sound[:, None, None], axes @ covariance @ axes.mT, np.nan),
        loglik=np.where(sound, top.loglik, np.nan),
        reason=np.where(
            sound, Reason.NONE, np.where(top.status == NOT_CONVERGED, Reason.STALLED, Reason.DRIFT)
        ),
        iterations=top.iterations,
        stopped_at=stopped_at,
        free=np.ones(likelihood.width, dtype=bool),
    )


def fit_modes(
    series: Series, sample: Sample, mode: IntArray, names: Sequence[str]
) -> tuple[Fit[SeriesLikelihood], list[ResultWarning]]:
    """A single problem. Masked failures can give it several maxima, so each mode is once given them all."""
    likelihood, modes = SeriesLikelihood(series, sample, mode), range(len(names))
    known = [solve(likelihood.alone(k), {}).estimate for k in modes]
    starts = [known]
    if ((mode == UNKNOWN) & (sample.upper < np.inf)).any():
        for k in modes:
            starts.append(
                [*known[:k], solve(likelihood.alone(k, with_masked=True), {}).estimate, *known[k + 1 :]]
            )
    start = np.vstack([np.hstack(blocks) for blocks in starts])
    start = np.where(np.isnan(start), likelihood.origin, start)
    while True:
        peaks = climb(likelihood, start)
        best = [int(np.nan_to_num(peaks.loglik, nan=-np.inf).argmax())]
        inaccurate = likelihood.quadrature_error(peaks.estimate[best]) > _ACCURATE
        if not inaccurate or likelihood.fineness >= _FINEST:
            break
        likelihood = SeriesLikelihood(series, sample, mode, 2 * likelihood.fineness)
        start = np.where(np.isnan(peaks.estimate), start, peaks.estimate)
    fields = ("estimate", "covariance", "loglik", "reason", "iterations", "stopped_at")
    fit = replace(peaks, **{name: getattr(peaks, name)[best] for name in fields})
    if not fit.converged[0]:
        return fit, [_failure([name for name, own in zip(names, known, strict=True) if np.isnan(own).any()])]
    warnings = []
    if inaccurate:
        message = (
            "A mode's failures are so concentrated, beside the length of the intervals, that the chance of "
            "an interval could not be computed accurately. Give the times more closely, or merge that mode."
        )
        warnings.append(ResultWarning("not_converged", message))
    if len(rivals := [gap for gap in fit.loglik - peaks.loglik if _SAME_MAXIMUM < gap < _RIVAL]):
        message = (
            f"Another division of the masked failures fits almost as well (log-likelihood {min(rivals):.2g} "
            "lower), and the limits do not allow for it. Find the modes of some of those failures."
        )
        warnings.append(ResultWarning("second_maximum", message))
    return fit, warnings


def _failure(undetermined: Sequence[str]) -> ResultWarning:
    which = f"the failures of {listing(undetermined)}" if undetermined else "the failures of some mode"
    message = (
        f"The fit has no finite estimate: {which} do not show how that mode's lifetimes spread, as when its "
        "only failure is the last time seen. Give such a mode the exponential family, or merge it with "
        "another by `recode`."
    )
    return ResultWarning("no_finite_estimate", message)
