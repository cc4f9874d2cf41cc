"""Maximum likelihood for many problems at once."""

from collections.abc import Mapping

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.families import Family
from survpipe.families.cured import Cured
from survpipe.likelihood.cure import solve_with_cure
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.solve import Fit, Fixed, solve
from survpipe.likelihood.thresholds import solve_at_edge, solve_with_threshold

__all__ = ["Fit", "fit_batch"]


def fit_batch(
    family: Family,
    sample: Sample,
    covariates: FloatArray | None = None,
    offset: FloatArray | None = None,
    fixed: Fixed | None = None,
    start: FloatArray | None = None,
    other_covariates: Mapping[int, FloatArray] | None = None,
) -> Fit[Likelihood]:
    """Fit `family` to each problem of `sample`. No problem's result depends on the rest of its batch.

    `Likelihood` describes the covariates and the order of the parameters.
    `fixed` holds some parameters, by position, at a value or at one value per problem.
    """
    likelihood = Likelihood(family, sample, covariates, offset, other_covariates)
    if isinstance(family, Cured):
        return solve_with_cure(likelihood, fixed or {}, start)
    if not family.has_threshold:
        return solve(likelihood, fixed or {}, start)
    if likelihood.has_covariates or offset is not None:
        raise InputError(f"The {family.name} family cannot take covariates. Choose another, such as weibull.")
    return (solve_at_edge if family.peaks_at_edge else solve_with_threshold)(likelihood, fixed or {})
