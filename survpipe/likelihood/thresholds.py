"""Families whose support starts at a parameter, where Newton's method alone would not find the estimate."""

from dataclasses import replace

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.solve import Fit, Fixed, Reason, degeneracy, solve

# Distances from the first failure back to the threshold, in units of the data's spread.
_GAPS = np.logspace(-7, 3, 41)
_GOLDEN = (np.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 45
_WIDEST_GAP = 30.0


@quietly
def solve_with_threshold(likelihood: Likelihood, fixed: Fixed) -> Fit:
    """The highest local maximum. The global one may be infinite, and is then no estimate (Smith 1985)."""
    excess = likelihood.family.excess
    assert excess is not None
    shared = {position: value for position, value in fixed.items() if position != 2}

    def given(threshold: FloatArray) -> tuple[FloatArray, FloatArray]:
        fit = solve(Likelihood(excess, likelihood.sample.shifted(threshold[:, None])), shared)
        return fit.loglik, np.column_stack([fit.estimate, threshold])

    if 2 in fixed:
        return solve(likelihood, fixed, given(np.broadcast_to(fixed[2], likelihood.size))[1])
    first, spread = first_failure(likelihood), likelihood.unit[:, 2]
    loglik, starts = map(np.array, zip(*(given(first - gap * spread) for gap in _GAPS), strict=True))
    inner = loglik[1:-1]
    peak = (inner >= loglik[:-2]) & (inner >= loglik[2:]) & (2 * inner - loglik[:-2] - loglik[2:] > 1e-7)
    found, best = peak.any(axis=0), 1 + np.where(peak, inner, -np.inf).argmax(axis=0)
    # Problems with no peak start beyond the first failure, where the solver gives up at once.
    hopeless = np.column_stack([likelihood.origin[:, :2], first + spread])
    fit = solve(likelihood, fixed, np.where(found[:, None], starts[best, np.arange(len(best))], hopeless))
    reason = np.where(loglik[-1] > loglik[0], Reason.REMOTE_THRESHOLD, Reason.UNBOUNDED_THRESHOLD)
    reason = np.where(np.isnan(loglik).all(axis=0), Reason.DRIFT, reason)
    return _failing(fit, np.where(found, Reason.NONE, reason))


@quietly
def solve_at_edge(likelihood: Likelihood, fixed: Fixed) -> Fit:
    """Exact and right-censored rows push the minimum up to the first failure; other rows may hold it back."""
    if 0 in fixed:
        return solve(likelihood, fixed)
    sample, spread = likelihood.sample, likelihood.unit[:, 0]
    edge = edge_of(likelihood)
    # Rounding must not carry the minimum past the failure.
    edge = edge - 4 * np.spacing(np.abs(edge) + np.abs(likelihood.origin[:, 0]))

    def given(gap: FloatArray | float) -> Fit:
        return solve(likelihood, {**fixed, 0: edge - gap * spread})

    fit = given(0.0)
    nearby = fit.stopped_at - 1e-6 * spread[:, None] * [1, 0]
    slope = (fit.loglik - likelihood.derivatives(nearby).loglik) / (1e-6 * spread)
    fit.covariance[:, 0, 0] = 1 / slope**2
    held_back = ((sample.lower < sample.upper) & (sample.upper < np.inf)).any(axis=1) | (
        sample.region is not None
    )
    held_back = held_back & ~(slope > 0)
    if held_back.any():
        low, high = np.zeros(likelihood.size), np.full(likelihood.size, _WIDEST_GAP)
        for _ in range(_GOLDEN_STEPS):
            near, far = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
            rising = given(far).loglik > given(near).loglik
            low, high = np.where(rising, near, low), np.where(rising, high, far)
        at_kink = given((low + high) / 2)
        at_kink.covariance[:, 0, :] = at_kink.covariance[:, :, 0] = np.nan
        smooth = solve(likelihood, fixed, at_kink.stopped_at)
        fit = fit.replaced(held_back, at_kink.replaced(smooth.converged, smooth))
    return _failing(replace(fit, free=fit.free | [True, False]), np.full(likelihood.size, Reason.NONE))


def edge_of(likelihood: Likelihood) -> FloatArray:
    """The location at which lifetimes start with the first failure."""
    first = first_failure(likelihood)
    return np.log(first) if likelihood.family.positive else first


def first_failure(likelihood: Likelihood) -> FloatArray:
    sample = likelihood.sample
    upper = sample.upper if sample.weight is None else np.where(sample.weight > 0, sample.upper, np.inf)
    return np.broadcast_to(upper.min(axis=1), likelihood.size)


def _failing(fit: Fit, reason: np.ndarray) -> Fit:
    """`fit`, without the estimates of degenerate problems and of those that have a `reason`."""
    pattern = degeneracy(fit.likelihood, fit.free)
    reason = np.where(pattern == Reason.NONE, reason, pattern)
    failed = replace(
        fit, estimate=fit.estimate * np.nan, covariance=fit.covariance * np.nan, loglik=fit.loglik * np.nan
    )
    return fit.replaced(reason != Reason.NONE, replace(failed, reason=reason))
