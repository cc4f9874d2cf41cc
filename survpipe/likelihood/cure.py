"""The maximum of a cure model's likelihood, which may lie where nobody is cured."""

from dataclasses import replace

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families.cured import Cured
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.solve import Fit, Fixed, solve

# The log odds of being cured from which the second search starts.
_FEW_CURED = -8.0
_HIGHER = 1e-6
_FIELDS = ("estimate", "covariance", "loglik", "reason", "iterations", "stopped_at")


def solve_with_cure(likelihood: Likelihood, fixed: Fixed, start: FloatArray | None) -> Fit[Likelihood]:
    """The search starts with many cured. Where a fit with none does better, it starts again from that."""
    fit = solve(likelihood, fixed, start)
    if fixed or start is not None:
        return fit
    plain = without_cure(likelihood)
    again = np.isfinite(plain.loglik) & ~(fit.loglik > plain.loglik - _HIGHER)
    if not again.any():
        return fit
    start, width = np.zeros_like(fit.stopped_at), plain.likelihood.width
    start[:, :width], start[:, width] = plain.stopped_at, _FEW_CURED
    second = solve(likelihood, {}, np.where(again[:, None], start, fit.stopped_at))
    merged = {name: np.where(again, getattr(second, name).T, getattr(fit, name).T).T for name in _FIELDS}
    return replace(fit, **merged)


def without_cure(likelihood: Likelihood) -> Fit[Likelihood]:
    """The fit of the same rows and the same model of life, in which everyone fails in the end."""
    assert isinstance(likelihood.family, Cured)
    return solve(
        Likelihood(likelihood.family.uncured, likelihood.observed, likelihood.covariates, likelihood.offset),
        {},
    )
