"""The maximum of a cure model's likelihood, which may lie where nobody is cured."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families.cured import Cured
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.newton import maximise
from survpipe.likelihood.solve import Fit, Fixed, solve

# The log odds of being cured from which the second search starts.
_FEW_CURED = -8.0
_HIGHER = 1e-6
_GLANCED_ROWS = 2000
_PILOT_STEPS = 20
# A lead in log-likelihood that the other rows will not overturn.
_DECISIVE = 30.0


def solve_with_cure(likelihood: Likelihood, fixed: Fixed, start: FloatArray | None) -> Fit[Likelihood]:
    """The search starts with many cured. Where a fit with none does better, it starts again from that."""
    if fixed or start is not None:
        return solve(likelihood, fixed, start)
    if (fit := _clearly_cured(likelihood)) is not None:
        return fit
    fit = solve(likelihood, {})
    plain = without_cure(likelihood)
    again = np.isfinite(plain.loglik) & ~(fit.loglik > plain.loglik - _HIGHER)
    if not again.any():
        return fit
    start, width = np.zeros_like(fit.stopped_at), plain.likelihood.width
    start[:, :width], start[:, width] = plain.stopped_at, _FEW_CURED
    second = solve(likelihood, {}, np.where(again[:, None], start, fit.stopped_at))
    return fit.replaced(again, second)


def _clearly_cured(full: Likelihood) -> Fit[Likelihood] | None:
    """For many like rows: the fit from a slice's estimate, if on that slice it is far ahead of no cure."""
    stride = full.rows // _GLANCED_ROWS
    if stride < 4 or full.size > 1 or full.sample.weight is not None:
        return None
    thin = full.thinned(stride)
    pilot = maximise(thin.standard, np.zeros((1, full.width)), _PILOT_STEPS)
    if not pilot.converged[0]:
        return None
    fit, rival = (
        solve(full, {}, full.to_estimate(pilot.estimate)),
        without_cure(full, slice(None, None, stride)),
    )
    ahead = fit.converged[0] and thin.derivatives(fit.estimate).loglik[0] > rival.loglik[0] + _DECISIVE
    return fit if ahead else None


def without_cure(likelihood: Likelihood, rows: slice = slice(None)) -> Fit[Likelihood]:
    """The fit of the same rows and the same model of life, in which everyone fails in the end."""
    assert isinstance(likelihood.family, Cured)
    covariates = None if likelihood.covariates is None else likelihood.covariates[..., rows, :]
    offset = None if likelihood.offset is None else likelihood.offset[..., rows]
    sample = likelihood.observed.take(slice(None), rows)
    return solve(Likelihood(likelihood.family.uncured, sample, covariates, offset), {})
