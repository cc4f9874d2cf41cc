"""Expected (Fisher) information, for designs that say what would have been seen of any lifetime."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.families.distribution import Distribution
from survpipe.likelihood.rows import row_derivatives
from survpipe.likelihood.sample import Sample

# Quadrature is over the log odds of failure, in which every family is smooth.
_CUTS = np.arange(-36.0, 36.5, 0.5)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_AT_ONCE = 100_000


class Plan(NamedTuple):
    """`units[i]` units would be censored to the interval (lower[i], upper[i]], were their lifetime in it.

    Any other lifetime of the `total` units would be seen exactly. The pieces of a union share a `label`.
    """

    lower: FloatArray
    upper: FloatArray
    units: np.ndarray
    label: IntArray
    total: float


@quietly
def expected_information(law: Distribution, plan: Plan) -> FloatArray:
    """The expected square of the score, summed over all that could have been seen."""
    chance, scores = _chances_and_scores(law, plan.lower, plan.upper)
    whole = np.bincount(plan.label, chance)
    pooled = np.column_stack([np.bincount(plan.label, chance * score) for score in scores.T])
    units = np.bincount(plan.label, plan.units) / np.maximum(np.bincount(plan.label), 1)
    information: np.ndarray = (pooled.T * np.where(whole > 0, units / whole, 0.0)) @ pooled

    times, mass = _nodes(law, np.concatenate([plan.lower, plan.upper]))
    hidden = _units_below(plan.lower, plan.units, times) - _units_below(plan.upper, plan.units, times)
    weight = mass * (plan.total - hidden)
    times, weight = times[weight > 0], weight[weight > 0]
    for first in range(0, len(times), _AT_ONCE):
        rows = slice(first, first + _AT_ONCE)
        scores = _chances_and_scores(law, times[rows], times[rows])[1]
        information += (scores.T * weight[rows]) @ scores
    return information


def _chances_and_scores(
    law: Distribution, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    rows = row_derivatives(law.family, Sample(lower, upper), law.theta[None])
    possible = np.isfinite(rows.loglik[0] + rows.score[0].sum(axis=1))
    return np.where(possible, np.exp(rows.loglik[0]), 0.0), np.where(possible[:, None], rows.score[0], 0.0)


def _units_below(ends: FloatArray, units: FloatArray, times: FloatArray) -> FloatArray:
    order = np.argsort(ends)
    return np.append(0.0, np.cumsum(units[order]))[np.searchsorted(ends[order], times)]


def _nodes(law: Distribution, breaks: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Times and probabilities that stand for `law`, with no panel across one of `breaks`."""
    if law.family.discrete:
        return law.atoms(), law.density(law.atoms())
    log_odds = law.family.log_cdf(breaks, law.theta) - law.log_survival(breaks)
    cuts = np.unique(np.append(_CUTS, np.clip(log_odds, _CUTS[0], _CUTS[-1])))
    half = np.diff(cuts)[:, None] / 2
    x = (cuts[:-1, None] + half * (1 + _NODES)).ravel()
    failed, surviving = special.expit(x), special.expit(-x)
    times = np.where(x < 0, law.quantile(failed), law.quantile(surviving, upper=True))
    return times, (half * _WEIGHTS).ravel() * failed * surviving
