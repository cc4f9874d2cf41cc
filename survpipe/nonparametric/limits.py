"""Confidence limits of probabilities and of positive quantities."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from survpipe.core.arrays import FloatArray

ConfType = Annotated[
    Literal["log-log", "log", "plain"], Field(description="The scale on which limits are symmetric.")
]

# Working on pieces that fit in the processor's cache saves large temporary arrays.
_PIECE = 1 << 14


def probability_limits(
    estimate: FloatArray, std_error: FloatArray, z: float, conf_type: str
) -> tuple[FloatArray, FloatArray]:
    """Limits inside [0, 1]. They equal an estimate that has no error, and are NaN where its error is."""
    lower, upper = np.empty(len(estimate)), np.empty(len(estimate))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for start in range(0, len(estimate), _PIECE):
            piece = slice(start, start + _PIECE)
            lower[piece], upper[piece] = _limits(estimate[piece], z * std_error[piece], conf_type)
    certain = np.flatnonzero(std_error == 0)
    lower[certain] = upper[certain] = estimate[certain]
    return lower, upper


def _limits(estimate: FloatArray, margin: FloatArray, conf_type: str) -> tuple[FloatArray, FloatArray]:
    if conf_type == "plain":
        return np.maximum(estimate - margin, 0), np.minimum(estimate + margin, 1)
    if conf_type == "log":
        factor = np.exp(margin / estimate)
        return estimate / factor, np.minimum(estimate * factor, 1)
    logarithm = np.log(estimate)
    power = np.exp(margin / (estimate * logarithm))
    return np.exp(logarithm / power), np.exp(logarithm * power)


def positive_limits(estimate: FloatArray, std_error: FloatArray, z: float) -> tuple[FloatArray, FloatArray]:
    """Limits that are symmetric on the log scale."""
    spread = np.divide(z * std_error, estimate, out=std_error * 0.0, where=estimate > 0)
    with np.errstate(over="ignore"):
        factor = np.exp(spread)
    return estimate / factor, estimate * factor


def incidence_limits(
    incidence: FloatArray, std_error: FloatArray, z: float, conf_type: str
) -> tuple[FloatArray, FloatArray]:
    """On the log-log scale they are those of the complement, in which a hazard's covariates are linear."""
    if conf_type != "log-log":
        return probability_limits(incidence, std_error, z, conf_type)
    lower, upper = probability_limits(1 - incidence, std_error, z, conf_type)
    return 1 - upper, 1 - lower
