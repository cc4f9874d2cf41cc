"""The maximum of the likelihood of modes in series."""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import IntArray
from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.several_starts import SAME_MAXIMUM, climb
from survpipe.likelihood.solve import Fit, solve
from survpipe.models.failure_modes.likelihood import UNKNOWN, SeriesLikelihood
from survpipe.models.failure_modes.series import Series

_ACCURATE = 1e-8
_FINEST = 128
_RIVAL = 2.0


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
    fit = peaks.take(best)
    if not fit.converged[0]:
        return fit, [_failure([name for name, own in zip(names, known, strict=True) if np.isnan(own).any()])]
    warnings = []
    if inaccurate:
        message = (
            "A mode's failures are so concentrated, beside the length of the intervals, that the chance of "
            "an interval could not be computed accurately. Give the times more closely, or merge that mode."
        )
        warnings.append(ResultWarning("not_converged", message))
    if len(rivals := [gap for gap in fit.loglik - peaks.loglik if SAME_MAXIMUM < gap < _RIVAL]):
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
