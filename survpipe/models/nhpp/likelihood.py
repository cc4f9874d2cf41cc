"""The likelihood of a Poisson process whose mean is a power of age."""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.inference.hypotheses import ChiSquare, likelihood_ratio_test
from survpipe.likelihood.newton import NOT_CONVERGED, Derivatives, maximise
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.solve import Fit, Reason
from survpipe.nonparametric.recurrent.histories import Histories

# A log shape beyond this is on its way to infinity.
_FAR = 12.0


class PowerLaw(Objective):
    """Its parameters are the log of the mean at the `oldest` age, and the log of the shape."""

    def __init__(self, histories: Histories) -> None:
        self.histories, windows, events = histories, histories.windows, histories.events
        self.oldest, self.events = windows.end.max(), events.number.sum()
        self.exposure = (windows.end - windows.start).sum()
        ages, place = np.unique(np.concatenate([windows.end, windows.start]), return_inverse=True)
        # How many more windows end at each age than start there.
        self._net = np.bincount(place, np.repeat([1.0, -1.0], len(windows.end)))[ages > 0]
        self._log_age = np.log(ages[ages > 0] / self.oldest)
        self._event_logs = events.number @ np.log(events.time / self.oldest)
        self.origin = np.array([[np.log(self.events * self.oldest / self.exposure), 0.0]])
        self.axes = np.eye(2)[None]

    @quietly
    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        log_mean, log_shape = (self.origin + u).T
        shape, events = np.exp(log_shape), self.events
        z = shape[:, None] * self._log_age
        means = np.exp(log_mean[:, None] + z) * self._net
        total, first, second = means.sum(axis=1), np.vecdot(means, z), np.vecdot(means * z, z)
        logs = shape * self._event_logs
        loglik = events * (log_mean + log_shape - np.log(self.oldest)) + logs - self._event_logs - total
        score = np.column_stack([events - total, events + logs - first])
        information = np.column_stack([total, first, first, first + second - logs]).reshape(-1, 2, 2)
        return Derivatives(loglik, score, information)

    @quietly
    def expected(self, estimate: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean number of events in each window, and its slope in the log of the shape."""
        windows, (log_mean, log_shape) = self.histories.windows, estimate[0]
        z = np.exp(log_shape) * np.log(np.array([windows.end, windows.start]) / self.oldest)
        means = np.exp(log_mean + z)
        slopes = np.where(means > 0, means * z, 0.0)
        return means[0] - means[1], slopes[0] - slopes[1]

    def row_scores(self, estimate: FloatArray) -> FloatArray:
        """A row is a window."""
        events, expected = self.histories.events, self.expected(estimate)
        seen = [np.ones(len(events.time)), 1 + np.exp(estimate[0, 1]) * np.log(events.time / self.oldest)]
        scores = [
            np.bincount(events.window, events.number * each, len(mean)) - mean
            for each, mean in zip(seen, expected, strict=True)
        ]
        return np.column_stack(scores)[None]

    @quietly
    def profile(self, log_shape: float) -> Derivatives:
        """In the log of the shape, with the best mean for it."""
        log_mean = np.log(self.events / (self._net @ np.exp(np.exp(log_shape) * self._log_age)))
        loglik, score, information = self.derivatives(np.array([[log_mean, log_shape]]))
        return Derivatives(
            loglik, score[:, 1:], np.linalg.det(information)[:, None, None] / information[:, :1, :1]
        )

    def natural(self, estimate: FloatArray) -> FloatArray:
        """The logs of the shape and of the characteristic time, on the last axis."""
        log_mean, log_shape = estimate[..., 0], estimate[..., 1]
        return np.stack([log_shape, np.log(self.oldest) - log_mean * np.exp(-log_shape)], axis=-1)


@quietly
def fit_power_law(histories: Histories) -> Fit[PowerLaw]:
    likelihood = PowerLaw(histories)
    top = maximise(likelihood.standard, np.zeros((1, 2)))
    point, covariance = likelihood.to_estimate(top.estimate), top.covariance()
    drifted = top.status[0] != NOT_CONVERGED or abs(point[0, 1]) > _FAR
    if not likelihood.events:
        reason = Reason.NO_EVENTS
    elif top.converged[0] and abs(point[0, 1]) < _FAR and np.isfinite(covariance).all():
        reason = Reason.NONE
    else:
        reason = Reason.DRIFT if drifted else Reason.STALLED
    known = 1.0 if reason == Reason.NONE else np.nan
    found = point * known, covariance * known, top.loglik * known
    return Fit(likelihood, *found, np.array([reason]), top.iterations, point, np.ones(2, dtype=bool))


def tests_across_groups(fits: Sequence[Fit[PowerLaw]], everyone: Histories) -> dict[str, ChiSquare]:
    """By the likelihood ratio."""
    loglik, others = sum(fit.loglik[0] for fit in fits), len(fits) - 1

    def common(log_shape: FloatArray, _: IntArray) -> Derivatives:
        parts = [fit.likelihood.profile(log_shape[0, 0]) for fit in fits]
        return Derivatives(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    top = maximise(common, np.zeros((1, 1)))
    return {
        "same process": likelihood_ratio_test(loglik, fit_power_law(everyone).loglik[0], 2 * others),
        "same shape": likelihood_ratio_test(loglik, top.loglik[0] if top.converged[0] else np.nan, others),
    }
