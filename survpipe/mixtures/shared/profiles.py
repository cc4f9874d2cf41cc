"""Each parameter's profile likelihood on a grid, beside its normal approximation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.families.base import quietly
from survpipe.likelihood.fit import Fit
from survpipe.likelihood.newton import Derivatives, maximise
from survpipe.mixtures.shared.reading import Mixture
from survpipe.mixtures.shared.tables import frame, term_columns

_REACH = 3.0
# With many rows the profile is near a parabola, and each point is dear.
_MANY_ROWS = 5000
_POINTS, _POINTS_OF_MANY = 25, 9

Profiled = tuple[Fit, Sequence[tuple[int, int]]]
"""A fit, and the problem and position in it of each parameter to profile."""


def profile_table(
    mixture: Mixture, fits: Sequence[Profiled], terms: Sequence[tuple[int, str]]
) -> pd.DataFrame:
    """`terms` names the parameters of all the fits in turn."""
    steps = np.linspace(-_REACH, _REACH, _POINTS_OF_MANY if len(mixture.data) > _MANY_ROWS else _POINTS)
    value, height = np.concatenate([_profile(fit, np.array(wanted), steps) for fit, wanted in fits], axis=1)
    return frame(
        **term_columns(mixture, terms, np.repeat(np.arange(len(terms)), len(steps))),
        value=value,
        relative_likelihood=height,
        normal_approximation=np.tile(np.exp(-(steps**2) / 2), len(terms)),
    )


@quietly
def _profile(fit: Fit, wanted: IntArray, steps: FloatArray) -> FloatArray:
    """The values `steps` standard errors from each estimate, and the relative likelihood there."""
    problem, position = np.repeat(wanted, len(steps), axis=0).T
    each, likelihood = np.arange(len(problem)), fit.likelihood
    along = fit.covariance[problem, position]
    guess = (
        fit.estimate[problem]
        + along * (np.tile(steps, len(wanted)) / np.sqrt(along[each, position]))[:, None]
    )
    free = np.arange(likelihood.width) != position[:, None]

    def held(u: FloatArray, rows: IntArray) -> Derivatives:
        at, moves = likelihood.standard(u, problem[rows]), free[rows]
        information = np.where(moves[:, :, None] & moves[:, None], at.information, np.eye(likelihood.width))
        return Derivatives(at.loglik, np.where(moves, at.score, 0.0), information)

    top = maximise(held, likelihood.to_standard(guess, problem))
    return np.array(
        [guess[each, position], np.where(top.converged, np.exp(top.loglik - fit.loglik[problem]), np.nan)]
    )
