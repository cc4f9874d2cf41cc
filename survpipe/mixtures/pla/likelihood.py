"""PLA on bare arrays: the ordinary likelihood of the mixture, maximised from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.state import store_by_fields
from survpipe.likelihood.newton import NOT_CONVERGED, Maximum, maximise
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.solve import Fit, Reason
from survpipe.mixtures.pla.objective import MOST_FAVOURED, MixtureObjective, Rows
from survpipe.mixtures.shared.parameters import Parameters
from survpipe.mixtures.shared.problem import Problem, covariates_of, membership_of, weight_of, with_covariates

_SAME_MAXIMUM, _SAME_PLACE = 1e-5, 1e-2
# Further starts cut the time axis into this many parts, or into two where each start is dear.
_SPANS, _MANY_REGIONS = 4, 2000
_MOST_ROUNDS = 20
_MOST_FOLLOWED = 9
_TILT = 2.0
_ONLY = np.zeros(1, dtype=np.int64)


class MixtureLikelihood(MixtureObjective):
    """`theta` and `scale` hold a rough estimate of each population's parameters, and a large change in them.

    `windows` are the truncation windows of the rows that have one. A row's likelihood is divided by the
    mixture's probability of its window, which makes the window an unlabelled row of negative weight.
    """

    def __init__(
        self,
        problem: Problem,
        windows: Sample | None,
        theta: FloatArray,
        scale: FloatArray,
        lower_peaks: Sequence[FloatArray] = (),
    ) -> None:
        self.problem, self.windows, self.theta, self.scale = problem, windows, theta, scale
        parameters, labelled = Parameters.of(problem), list(map(Rows.of, problem.labelled))
        shared = Rows.of(problem.regions if windows is None else _with_windows(problem.regions, windows))
        origin, unit = parameters.pack(theta, np.ones(problem.k)), parameters.unit(scale)
        super().__init__(parameters, labelled, shared, origin[None], unit[None], lower_peaks)

    @quietly
    def membership(self, estimate: FloatArray) -> FloatArray:
        """The probability that a row of each region belongs to each population, with shape (k, g)."""
        chances = np.array([self._parts(i, 1, estimate[None], _ONLY)[0, 0] for i in range(self.problem.k)])
        log_p = self.parameters.log_shares(estimate, membership_of(self.problem.regions))
        joint = chances[:, : len(self.problem.weight)] + log_p
        return np.exp(joint - np.logaddexp.reduce(joint, axis=0))


store_by_fields(
    MixtureLikelihood,
    "mixture_likelihood",
    ["problem", "windows", "theta", "scale", "lower_peaks"],
    MixtureLikelihood,
)


class Peaks(NamedTuple):
    """The distinct maxima that were reached, the highest first."""

    loglik: FloatArray
    estimate: FloatArray


@dataclass(frozen=True, eq=False)
class FullFit:
    """The highest point reached from any start. `fit` is a batch of one."""

    likelihood: MixtureLikelihood
    fit: Fit
    starts: int
    peaks: Peaks

    @property
    def maxima(self) -> int:
        return len(self.peaks.loglik)

    @property
    def converged(self) -> bool:
        return bool(self.fit.converged[0])

    @property
    def log_proportions(self) -> FloatArray:
        return self.likelihood.parameters.log_proportions(self.fit.estimate[0])


@quietly
def maximise_mixture(problem: Problem, windows: Sample | None = None) -> FullFit:
    """No population may be `undetermined`."""
    rough = problem.rough_start
    likelihood = MixtureLikelihood(problem, windows, rough.theta, rough.scale(problem.labelled_sizes))
    top = _climb(likelihood, _starting_shares(problem))
    climbs = [top]
    if likelihood.parameters.membership_slopes:
        climbs.append(maximise(likelihood.standard, _tilted(likelihood, top.estimate[_highest(top)])))
        top = max(climbs, key=lambda each: _heights(each).max())
    # Where the starts part ways there are often more maxima than they reach.
    for _ in range(_MOST_ROUNDS):
        if len(_peaks(likelihood, climbs).loglik) <= 1 or not top.converged[_highest(top)]:
            break
        height, at = top.loglik[_highest(top)], top.estimate[_highest(top)]
        membership = likelihood.membership(likelihood.to_estimate(at)[0])
        further = _climb(likelihood, _shares_around(membership, problem.weight))
        climbs.append(further)
        if not further.loglik[_highest(further)] > height + _SAME_MAXIMUM:
            break
        top = further
    best, peaks = [_highest(top)], _peaks(likelihood, climbs)
    likelihood.lower_peaks = list(peaks.estimate[1 : 1 + _MOST_FOLLOWED, None])
    sound = top.converged[best]
    failure = np.where(top.status[best] == NOT_CONVERGED, Reason.STALLED, Reason.DRIFT)
    stopped_at = likelihood.origin + top.estimate[best] * likelihood.unit
    covariance = top.covariance()[best] * likelihood.unit.T * likelihood.unit
    fit = Fit(
        likelihood,
        estimate=np.where(sound, stopped_at, np.nan),
        covariance=np.where(sound, covariance, np.nan),
        loglik=np.where(sound, top.loglik[best], np.nan),
        reason=np.where(sound, Reason.NONE, failure),
        iterations=top.iterations[best],
        stopped_at=stopped_at,
        free=np.ones(likelihood.width, dtype=bool),
    )
    return FullFit(likelihood, fit, sum(len(each.loglik) for each in climbs), peaks)


def _climb(likelihood: MixtureLikelihood, shares: FloatArray) -> Maximum:
    """From the fits to each of a stack of divisions (k, g) of the unlabelled rows."""
    problem = likelihood.problem
    populations = np.tile(np.arange(problem.k), len(shares))
    theta = problem.fit(populations, shares.reshape(len(populations), -1)).theta.reshape(
        len(shares), problem.k, -1
    )
    theta = np.where(np.isnan(theta), problem.rough_start.theta, theta)
    starts = likelihood.parameters.pack(theta, problem.labelled_sizes + shares.sum(axis=2))
    return maximise(likelihood.standard, (starts - likelihood.origin) / likelihood.unit)


def _highest(top: Maximum) -> int:
    return int(_heights(top).argmax())


def _heights(top: Maximum) -> FloatArray:
    """A start that failed counts only if it climbed clearly above those that converged."""
    return np.nan_to_num(top.loglik, nan=-np.inf) + _SAME_MAXIMUM * top.converged


def _tilted(likelihood: MixtureLikelihood, u: FloatArray) -> FloatArray:
    """Starts like `u`, each with one slope of the membership moved far up or down."""
    positions = likelihood.parameters.log_odds(np.arange(likelihood.width, dtype=float))[:-1, 1:]
    moves = _TILT * np.eye(likelihood.width)[positions.ravel()[:MOST_FAVOURED].astype(np.int64)]
    return u + np.vstack([moves, -moves])


def _peaks(likelihood: MixtureLikelihood, climbs: Sequence[Maximum]) -> Peaks:
    """Maxima are told apart by their place, since populations that are alike give pairs of equal height."""
    loglik = np.concatenate([each.loglik[each.converged] for each in climbs])
    place = np.concatenate([each.estimate[each.converged] for each in climbs])
    order = np.argsort(-loglik, kind="stable")
    found = []
    while len(order):
        found.append(order[0])
        order = order[np.abs(place[order] - place[order[0]]).max(axis=1) > _SAME_PLACE]
    return Peaks(loglik[found], likelihood.origin + place[found] * likelihood.unit)


def _shares_around(membership: FloatArray, weight: FloatArray) -> FloatArray:
    """The membership with a span of time given to one population, or with two trading places in it."""
    k, regions = membership.shape
    dear = regions > _MANY_REGIONS or k > MOST_FAVOURED
    edges = np.unique(np.linspace(0, regions, 1 + (2 if dear else _SPANS)).round())
    favoured = _favoured(membership @ weight)
    changed = [np.broadcast_to(own[:, None], membership.shape) for own in np.eye(k)[favoured]]
    for pair in map(list, combinations(favoured, 2)):
        changed.append(membership.copy())
        changed[-1][pair] = membership[pair[::-1]]
    position = np.arange(regions)
    spans = [(first <= position) & (position < last) for first, last in combinations(edges, 2)]
    return np.array([np.where(span, other, membership) for span in spans for other in changed]) * weight


def _starting_shares(problem: Problem) -> FloatArray:
    """Divisions of the unlabelled rows: equal, or giving one population all, the early or the late ones."""
    k, weight = problem.k, problem.weight
    shares = [np.full((k, len(weight)), 1 / k)]
    early = np.cumsum(weight) - weight / 2 < weight.sum() / 2
    if not len(weight):
        return np.array(shares)
    gains = problem.gains(problem.rough_start.theta) + np.log(problem.labelled_sizes)[:, None]
    for own in np.eye(k)[_favoured(special.softmax(gains, axis=0) @ weight), :, None]:
        others = (1 - own) / (k - 1)
        shares.append(own + 0 * weight)
        if len(weight) > 1:
            shares.append(np.where(early, own, others))
        if len(weight) > 1 and k > 2:
            shares.append(np.where(early, others, own))
    return np.array(shares) * weight


def _favoured(unlabelled: FloatArray) -> IntArray:
    """The populations that hold the most unlabelled rows, in their own order."""
    return np.sort(np.argsort(-unlabelled, kind="stable")[:MOST_FAVOURED])


def _with_windows(regions: Sample, windows: Sample) -> Sample:
    region = None if regions.region is None else np.r_[regions.region, np.full(len(windows.lower), -1)]
    ends = np.r_[regions.lower, windows.lower], np.r_[regions.upper, windows.upper]
    rows = Sample(*ends, np.r_[weight_of(regions), -weight_of(windows)], region=region, pieces=regions.pieces)
    return with_covariates(rows, *(np.r_[of(regions), of(windows)] for of in (covariates_of, membership_of)))
