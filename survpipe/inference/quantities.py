"""Functions of a fit's parameters, which are what limits and tests are about."""

from collections.abc import Callable

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.likelihood.differences import differentiate, stencil, unpack
from survpipe.likelihood.subspace import Subspace

Function = Callable[[FloatArray], FloatArray]
"""From parameters of shape (..., p) to m values, of shape (..., m)."""
Quantity = FloatArray | Function
"""A matrix (m, p) stands for linear combinations, whose derivatives are exact and cheap."""

_STEP = 1e-3


def evaluate(quantity: Quantity, parameters: FloatArray) -> FloatArray:
    """A parameter that is NaN spoils only the linear combinations that use it."""
    if callable(quantity):
        return quantity(parameters)
    return np.where(quantity != 0, quantity * parameters[..., None, :], 0.0).sum(axis=-1)


def select(quantity: Quantity, which: IntArray) -> Quantity:
    if callable(quantity):
        return lambda parameters: quantity(parameters)[..., which]
    return quantity[which]


def as_matrix(linear: Function, width: int) -> FloatArray:
    return linear(np.eye(width)).T


def expand(
    quantity: Quantity, space: Subspace, v: FloatArray, problems: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The values (c, m), gradients (c, m, f) and Hessians (c, m, f, f) at the free parameters v (c, f)."""
    size = v.shape[1]
    if callable(quantity):
        values = quantity(space.to_estimate(v + _STEP * stencil(size)[:, None], problems))
        return unpack(differentiate(values, np.full((size, 1, 1), _STEP)), size)
    gradient = quantity @ space.axes[problems]
    value = evaluate(quantity, space.to_estimate(v, problems))
    return value, gradient, np.broadcast_to(0.0, (*gradient.shape, size))
