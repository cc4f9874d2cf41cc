"""Where a fit starts, and the units in which its parameters move."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families import Family, LocationScale
from survpipe.families.start import Points
from survpipe.likelihood.sample import Sample


@quietly
def starting_point(
    family: Family, sample: Sample, offset: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """From a prepared sample, each of shape (b, k). They follow any change in the unit of time."""
    points = _points(sample)
    if offset is None:
        theta, unit = family.start(points)
    elif isinstance(family, LocationScale):
        theta, unit = family.start(points._replace(value=points.value - offset))
    else:
        theta, unit = family.start(points)
        theta[0] = theta[0] - offset.mean(axis=1)
    stacked = np.stack(np.broadcast_arrays(*theta, *unit), axis=1)
    return stacked[:, : family.size], stacked[:, family.size :]


def _points(sample: Sample) -> Points:
    lower, upper = sample.lower, sample.upper
    failed = upper < np.inf
    value = lower
    if (bracketed := failed & (lower < upper)).any():
        value = np.where(bracketed, np.where(lower > -np.inf, (lower + upper) / 2, upper), lower)
    weight = np.isfinite(value) * (1.0 if sample.weight is None else sample.weight)
    if not weight.all() or value.shape != weight.shape:
        value = np.where(weight > 0, value, 0.0)
    return Points(value, weight, weight * failed, sample.entry)
