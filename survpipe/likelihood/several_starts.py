"""Fits of any objective from given starts, of which a problem may have several."""

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.likelihood.newton import NOT_CONVERGED, Maximum, maximise
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.solve import Fit, Reason, SomeObjective

SAME_MAXIMUM = 1e-5
"""Log-likelihoods closer than this are taken to be those of one peak."""
# In standard parameters, a variance beyond any that data can support.
_FLAT_VARIANCE = 1e8


@quietly
def climb(likelihood: SomeObjective, start: FloatArray) -> Fit[SomeObjective]:
    """A result for each start (b, p): one for each problem, or several for a single one."""
    top, problems = _search(likelihood, start, 200)
    return _as_fit(likelihood, top, problems, _FLAT_VARIANCE)


@quietly
def highest_peak(likelihood: SomeObjective, starts: FloatArray) -> Fit[SomeObjective]:
    """`starts` has the shape (starts, b, p). A problem whose starts are NaN gets no fit."""
    top, _ = _search(likelihood, starts.reshape(-1, likelihood.width), 120)
    # A start that failed counts only if it climbed clearly above those that converged.
    heights = np.nan_to_num(top.loglik, nan=-np.inf) + SAME_MAXIMUM * top.converged
    problems = np.arange(likelihood.size)
    best = heights.reshape(-1, likelihood.size).argmax(axis=0) * likelihood.size + problems
    return _as_fit(likelihood, Maximum(*(part[best] for part in vars(top).values())), problems)


def _search(likelihood: Objective, start: FloatArray, iterations: int) -> tuple[Maximum, IntArray]:
    problems = np.arange(len(start)) % likelihood.size
    u = likelihood.to_standard(start, problems)
    return maximise(lambda at, rows: likelihood.standard(at, problems[rows]), u, iterations), problems


def _as_fit(
    likelihood: SomeObjective, top: Maximum, problems: IntArray, flat_variance: float | None = None
) -> Fit[SomeObjective]:
    sound, covariance, axes = top.converged, top.covariance(), likelihood.axes[problems]
    if flat_variance is not None:
        sound &= (np.diagonal(covariance, axis1=1, axis2=2) < flat_variance).all(axis=1)
    stopped_at = likelihood.to_estimate(top.estimate, problems)
    failure = np.where(top.status == NOT_CONVERGED, Reason.STALLED, Reason.DRIFT)
    return Fit(
        likelihood,
        estimate=np.where(sound[:, None], stopped_at, np.nan),
        covariance=np.where(sound[:, None, None], axes @ covariance @ axes.mT, np.nan),
        loglik=np.where(sound, top.loglik, np.nan),
        reason=np.where(sound, Reason.NONE, failure),
        iterations=top.iterations,
        stopped_at=stopped_at,
        free=np.ones(likelihood.width, dtype=bool),
    )
