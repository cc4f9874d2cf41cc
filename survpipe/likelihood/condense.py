"""Many rows as a few weighted ones with the same likelihood.

Without covariates a log-likelihood is a sum of smooth functions of log time. Within a narrow bin, two
weighted times that match the rows' first three moments (a Gauss rule) give that sum almost to rounding.
"""

from functools import cached_property

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families import Family
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.solve import Fixed

_MANY_ROWS = 8000
_BINS = 512
_AGREEMENT = 1e-10


class FewerRows:
    """One problem with its ties merged and, where a family allows, its times condensed."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample

    @cached_property
    def merged(self) -> Sample:
        return self._sample.merged()

    @cached_property
    def condensed(self) -> Sample | None:
        return _condense(self.merged) if len(self.merged.lower) > _MANY_ROWS else None

    def fit(self, family: Family, fixed: Fixed) -> Fit:
        """An estimate from the condensed rows stands only if all the rows give it the same likelihood."""
        if family.positive and not family.peaks_at_edge and self.condensed is not None:
            fit = fit_batch(family, self.condensed, fixed=fixed)
            if not fit.converged[0] or _reproduces(family, self.merged, fit.estimate[0], fit.loglik[0]):
                return fit
        return fit_batch(family, self.merged, fixed=fixed)


def _condense(sample: Sample) -> Sample | None:
    """Intervals stay as they are. None where windows or unions tie a row's times together."""
    lower, upper = sample.lower, sample.upper
    exact, right = lower == upper, upper == np.inf
    two_ended = ~(exact | right)
    if sample.region is not None or sample.truncated_after is not None:
        return None
    if sample.entry is not None and two_ended.any():
        return None
    weight = np.ones(len(lower)) if sample.weight is None else sample.weight
    left = two_ended & (lower <= 0)
    failed, failures = _gauss_rule(lower[exact], weight[exact])
    alive, survivors = _gauss_rule(lower[right], weight[right])
    found, early = _gauss_rule(upper[left], weight[left])
    rest = two_ended & ~left
    few = Sample(
        np.concatenate([failed, alive, np.full(len(found), -np.inf), lower[rest]]),
        np.concatenate([failed, np.full(len(alive), np.inf), found, upper[rest]]),
        np.concatenate([failures, survivors, early, weight[rest]]),
    )
    return few if sample.entry is None else _with_entries(few, *_gauss_rule(sample.entry, weight))


@quietly
def _reproduces(family: Family, sample: Sample, theta: FloatArray, loglik: float) -> bool:
    """Whether the rows of `sample` themselves have this log-likelihood at `theta`."""
    exact, right = sample.lower == sample.upper, sample.upper == np.inf
    rest, each = ~(exact | right), np.empty(len(exact))
    each[exact] = family.log_density(sample.lower[exact], theta)
    each[right] = family.log_survival(sample.lower[right], theta)
    each[rest] = family.log_interval(sample.lower[rest], sample.upper[rest], theta)
    if sample.entry is not None:
        each -= family.log_survival(sample.entry, theta)
    each *= 1.0 if sample.weight is None else sample.weight
    return bool(abs(each.sum() - loglik) < _AGREEMENT * np.abs(each).sum())


def _gauss_rule(times: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At most two times and weights for each bin. Bins are narrow both in log time and in rank."""
    if len(times) <= 4 * _BINS:
        return times, weight
    if (at_zero := times <= 0).any():
        nodes, weights = _gauss_rule(times[~at_zero], weight[~at_zero])
        return np.append(0.0, nodes), np.append(weight[at_zero].sum(), weights)
    order = np.argsort(times)
    times, weight = times[order], weight[order]
    by_time = np.searchsorted(times, np.geomspace(times[0], times[-1], _BINS, endpoint=False))
    starts = np.union1d(by_time, np.arange(_BINS) * len(times) // _BINS)
    starts = starts[starts < len(times)]
    sizes, total = np.diff(starts, append=len(times)), np.add.reduceat(weight, starts)

    def average(values: FloatArray) -> FloatArray:
        return np.add.reduceat(weight * values, starts) / total

    # Measured from its bin's first time, a tied time stays exactly what it is.
    apart = np.log(times / np.repeat(times[starts], sizes))
    mean = average(apart)
    apart -= np.repeat(mean, sizes)
    variance = average(apart * apart)
    lean = average(apart * apart * apart) / np.where(variance > 0, 2 * variance, 1.0)
    reach = np.sqrt(lean * lean + variance)
    later = (1 - lean / np.where(reach > 0, reach, 1.0)) / 2
    nodes = times[starts] * np.exp(mean + lean + [-reach, reach])
    return nodes.ravel(), (total * [1 - later, later]).ravel()


def _with_entries(exits: Sample, entry: FloatArray, entering: FloatArray) -> Sample:
    """The likelihood does not depend on which entry goes with which exit, so they pair off in order."""
    assert exits.weight is not None
    by_exit, by_entry = np.argsort(exits.lower), np.argsort(entry)
    gone, come = np.cumsum(exits.weight[by_exit]), np.cumsum(entering[by_entry])
    ends = np.union1d(gone, come)
    rows = by_exit[np.searchsorted(gone[:-1], ends)]
    entry = entry[by_entry[np.searchsorted(come[:-1], ends)]]
    return Sample(exits.lower[rows], exits.upper[rows], np.diff(ends, prepend=0.0), entry)
