"""Positions of rows: grouped by a code, or spread evenly."""

import numpy as np

from survpipe.core.arrays import IntArray


def evenly_spaced(size: int, most: int) -> IntArray:
    """At most `most` of the positions below `size`, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)


def order_of_codes(codes: IntArray, size: int) -> IntArray:
    """A stable order. NumPy sorts integers of up to 16 bits by radix, in linear time."""
    return np.argsort(codes.astype(np.min_scalar_type(size)), kind="stable")


def rows_by_code(codes: IntArray, size: int) -> list[IntArray]:
    return np.split(order_of_codes(codes, size), np.cumsum(np.bincount(codes, minlength=size))[:-1])
