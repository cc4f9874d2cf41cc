"""The terms of a fit without covariates."""

import numpy as np

from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.families import Family
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.wald import Estimates
from survpipe.likelihood.fit import Fit
from survpipe.likelihood.thresholds import edge_of


@quietly
def fit_terms(fit: Fit, inference: Inference) -> Estimates:
    """Of shape (b, terms). A term that was held fixed has no error."""
    family, limits = fit.likelihood.family, inference.limits
    terms = Laws(inference, family).terms()
    if family.peaks_at_edge:
        # The first failure overshoots the location by an exponential amount, whose mean is its error.
        first, scale = fit.estimate[:, 0], 1.0 if family.positive else fit.likelihood.unit[:, 0]
        at_edge = fit.free[0] & np.isclose(first, edge_of(fit.likelihood), rtol=1e-12, atol=1e-12 * scale)
        spread = np.sqrt(inference.covariance[:, 0, 0])
        ends = limits.keep(first + spread * np.log(limits.tail), first + spread * np.log1p(-limits.tail))
        terms.lower[at_edge, -1], terms.upper[at_edge, -1] = (np.exp if family.positive else np.array)(ends)[
            :, at_edge
        ]
    return terms


def require_smooth(family: Family) -> None:
    if family.peaks_at_edge:
        raise InputError(
            f"The {family.name} likelihood peaks at an edge, where its ratio is not chi-square. Leave out "
            "`interval` and `null_values`; the default limits allow for the edge."
        )
