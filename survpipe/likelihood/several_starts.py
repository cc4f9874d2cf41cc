"""The highest maximum of each problem of a batch, from several starts."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.likelihood.newton import NOT_CONVERGED, invert_information, maximise
from survpipe.likelihood.solve import Fit, Reason, SomeObjective

_SAME_MAXIMUM = 1e-5
_ITERATIONS = 120


@quietly
def highest_peak(likelihood: SomeObjective, starts: FloatArray) -> Fit[SomeObjective]:
    """`starts` has the shape (starts, b, p). A problem whose starts are NaN gets no fit."""
    size = likelihood.size
    problems = np.tile(np.arange(size), len(starts))
    u = likelihood.to_standard(starts.reshape(len(problems), -1), problems)
    top = maximise(lambda at, rows: likelihood.standard(at, problems[rows]), u, _ITERATIONS)
    # A start that failed counts only if it climbed clearly above those that converged.
    heights = np.nan_to_num(top.loglik, nan=-np.inf) + _SAME_MAXIMUM * top.converged
    best = heights.reshape(-1, size).argmax(axis=0) * size + np.arange(size)
    sound, stopped_at, axes = top.converged[best], likelihood.to_estimate(top.estimate[best]), likelihood.axes
    failure = np.where(top.status[best] == NOT_CONVERGED, Reason.STALLED, Reason.DRIFT)
    covariance = axes @ invert_information(top.information[best]) @ axes.mT
    return Fit(
        likelihood,
        estimate=np.where(sound[:, None], stopped_at, np.nan),
        covariance=np.where(sound[:, None, None], covariance, np.nan),
        loglik=np.where(sound, top.loglik[best], np.nan),
        reason=np.where(sound, Reason.NONE, failure),
        iterations=top.iterations[best],
        stopped_at=stopped_at,
        free=np.ones(likelihood.width, dtype=bool),
    )
