"""Wald, score and likelihood-ratio tests, of one problem or a batch."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.likelihood.newton import Derivatives, invert_information


class ChiSquare(NamedTuple):
    statistic: Any
    df: int
    p_value: Any


def chi_square(statistic: Any, df: int) -> ChiSquare:
    """With no degrees of freedom there is nothing to test, and the result is NaN."""
    statistic = np.maximum(statistic, 0.0 if df else np.nan)
    return ChiSquare(statistic, df, special.chdtrc(df, statistic))


def wald_test(difference: FloatArray, covariance: FloatArray) -> ChiSquare:
    """That estimates differ from their stated values by chance. NaN if the covariance is singular."""
    return chi_square(_quadratic_form(difference, covariance), difference.shape[-1])


def score_test(score: FloatArray, information: FloatArray, df: int) -> ChiSquare:
    """From the full model's derivatives at the null fit. NaN unless that is a point of concavity."""
    return chi_square(_quadratic_form(score, information), df)


def likelihood_ratio_test(full_loglik: Any, null_loglik: Any, df: int) -> ChiSquare:
    return chi_square(2 * (full_loglik - null_loglik), df)


def three_tests(
    wald: ChiSquare, loglik: float, restricted: Sequence[Derivatives] | None
) -> dict[str, ChiSquare]:
    """`restricted` has the derivatives under the hypothesis, of independent parts of the likelihood.

    Without it, as when rows are not independent, only Wald's test has a value.
    """
    ratio = score = chi_square(np.nan, wald.df)
    if restricted is not None:
        ratio = likelihood_ratio_test(loglik, sum(np.sum(part.loglik) for part in restricted), wald.df)
        statistics = (_quadratic_form(part.score, part.information).sum() for part in restricted)
        score = chi_square(sum(statistics), wald.df)
    return {"likelihood_ratio": ratio, "wald": wald, "score": score}


def null_coefficients(names: Sequence[str], null_values: Mapping[str, float] | None) -> FloatArray:
    """A regression's hypothesis, in which the coefficients that are left out are 0."""
    stated = null_values or {}
    for name in stated:
        if name not in names:
            raise InputError(
                f"null_values: no coefficient {name!r} is estimated. {did_you_mean(name, names)}"
            )
    return np.array([stated.get(name, 0.0) for name in names])


def _quadratic_form(vector: FloatArray, matrix: FloatArray) -> FloatArray:
    return (vector[..., :, None] * invert_information(matrix) * vector[..., None, :]).sum(axis=(-2, -1))


def normal_p_value(z: FloatArray | float, alternative: str) -> FloatArray:
    """The `alternative` is `two-sided`, or that z is `less` or `greater` than 0."""
    if alternative == "two-sided":
        return 2 * special.ndtr(-np.abs(z))
    return special.ndtr(z if alternative == "less" else -z)
