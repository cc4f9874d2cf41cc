"""Limits for a location-scale regression, corrected as in least squares, with events for rows."""

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.inference.quantities import Quantity, evaluate
from survpipe.inference.wald import Limits


@quietly
def small_sample_limits(
    quantity: Quantity,
    parameters: FloatArray,
    std_error: FloatArray,
    events: FloatArray,
    limits: Limits,
) -> tuple[FloatArray, FloatArray]:
    """`parameters` are the coefficients and then the log scale. NaN without more events than coefficients."""
    freedom = events - (parameters.shape[-1] - 1)
    factor = np.sqrt(events / np.where(freedom > 0, freedom, np.nan))
    corrected = parameters.copy()
    corrected[..., -1] += np.log(factor)
    margin = -(special.stdtrit(freedom, limits.tail) * factor)[..., None] * std_error
    centre = evaluate(quantity, corrected)
    return limits.keep(centre - margin, centre + margin)
