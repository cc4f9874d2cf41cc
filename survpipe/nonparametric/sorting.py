"""Putting rows in order of stratum and time, which is most of the cost of a curve or a rank test."""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, Int32Array, IntArray, Written
from survpipe.core.kernels import kernel
from survpipe.core.positions import order_of_codes

_MAGNITUDE = (1 << 63) - 1


def stratum_ends(strata: IntArray | None, rows: int) -> IntArray:
    return np.array([rows]) if strata is None else np.cumsum(np.bincount(strata))


def order_in_strata(time: FloatArray, strata: IntArray | None = None) -> IntArray:
    order = np.argsort(time)
    return order if strata is None else order[order_of_codes(strata[order], strata.max())]


def sort_tagged(
    time: FloatArray, tag: np.ndarray, strata: IntArray | None = None
) -> tuple[FloatArray, np.ndarray]:
    """The times in order within strata, each with its `tag`, a small whole number or a flag.

    Sorting values is several times faster than finding their order. Floats that are not negative sort as
    their bits do, and their exponents seldom use the whole range, which leaves room for stratum and tag.
    """
    bits = np.ascontiguousarray(time).view(np.int64)
    negative, smallest, largest, used = _survey(bits)
    # Whole numbers all end in many zero bits, which need not be kept. Key 0 is the time 0.
    unused = max((used & -used).bit_length() - 1, 0)
    offset = (smallest >> unused) - 1
    time_bits, tag_bits = max((largest >> unused) - offset, 0).bit_length(), int(tag.max()).bit_length()
    stratum_bits = 0 if strata is None else int(strata.max()).bit_length()
    if negative or stratum_bits + time_bits + tag_bits > 63:
        order = order_in_strata(time, strata)
        return time[order], tag[order]
    keys, sorted_tag = np.empty_like(bits), np.empty_like(tag)
    _pack(keys, bits, tag, strata, unused, offset, time_bits, tag_bits)
    keys.sort()
    _unpack(keys, sorted_tag, unused, offset, time_bits, tag_bits)
    return keys.view(np.float64), sorted_tag


@kernel
def _survey(bits: IntArray) -> tuple[bool, int, int, int]:
    """Whether any is negative; the least above zero, the greatest, and every bit in use. -0.0 is zero."""
    negative, smallest, largest, used = False, _MAGNITUDE, 0, 0
    for row in range(len(bits)):
        size = bits[row] & _MAGNITUDE
        negative |= (bits[row] < 0) & (size > 0)
        smallest, largest = min(smallest, size if size else _MAGNITUDE), max(largest, size)
        used |= size
    return negative, smallest, largest, used


@kernel
def _pack(
    keys: Written[IntArray],
    bits: IntArray,
    tag: BoolArray | Int32Array,
    strata: IntArray | None,
    unused: int,
    offset: int,
    time_bits: int,
    tag_bits: int,
) -> None:
    for row in range(len(keys)):
        stratum = 0 if strata is None else strata[row]
        keys[row] = (
            stratum << time_bits | max(((bits[row] & _MAGNITUDE) >> unused) - offset, 0)
        ) << tag_bits | tag[row]


@kernel
def _unpack(
    keys: Written[IntArray],
    tag: Written[BoolArray | Int32Array],
    unused: int,
    offset: int,
    time_bits: int,
    tag_bits: int,
) -> None:
    """Turn `keys` back into the bits of times, and fill `tag`."""
    for row in range(len(keys)):
        tag[row] = keys[row] & ((1 << tag_bits) - 1)
        key = keys[row] >> tag_bits & ((1 << time_bits) - 1)
        keys[row] = (key + offset) << unused if key else 0
