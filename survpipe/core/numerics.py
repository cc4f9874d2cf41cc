"""Arithmetic on arrays, which may leave the finite numbers."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


def quietly(function: Function) -> Function:
    """Logs of 0 and overflows are how a tail reaches its limit, so NumPy need not warn of them."""

    @wraps(function)
    def quiet(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, quiet)


def dot(first: np.ndarray, second: np.ndarray) -> Any:
    """Along the last axis. BLAS shares a long sum among threads, which take longer to wake than to add."""
    return np.einsum("...n,...n->...", first, second)


def finite_or_nan(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, np.nan)


def finite_numbers(values: Any, name: str) -> FloatArray:
    """A user's number or numbers, as a flat array."""
    try:
        numbers = np.ravel(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"`{name}` should be finite numbers, such as [30, 365], not {values!r}.")
    return numbers
