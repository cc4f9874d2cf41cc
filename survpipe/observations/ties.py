"""The tie rule: times that differ only by rounding error become one time."""

from collections.abc import Callable, Sequence

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray

TOLERANCE = 5e-11
"""Relative. It covers 2020.31 - 2020.30, and keeps tenths of a second apart on the Unix clock."""

_LARGEST_SURE_INTEGER = 1e15
_BLOCK = 2**15
_HASH_MASK = 2**16 - 1


def merge_ties(columns: Sequence[FloatArray]) -> list[FloatArray]:
    """The columns, with each set of near-equal values replaced by the shortest decimal among them.

    Infinities and NaN are left alone, and a column in which nothing moves is returned as it is.
    """
    if all(_is_whole(column[at]) for column in columns for at in _blocks(len(column))):
        return list(columns)
    old, new = _moves(_crowded(columns))
    return [_moved(column, old, new) for column in columns] if len(old) else list(columns)


def _is_whole(values: FloatArray) -> bool:
    """Whole numbers, such as milliseconds on the Unix clock, carry no rounding error."""
    unsure = (values != np.rint(values)) | (np.abs(values) >= _LARGEST_SURE_INTEGER)
    return not (unsure.any() and np.isfinite(values[unsure]).any())


def _crowded(columns: Sequence[FloatArray]) -> FloatArray:
    """The sorted distinct values that have a different value within the tolerance."""
    values = np.concatenate(columns)
    values.sort()
    values = values[np.searchsorted(values, -np.inf, side="right") : np.searchsorted(values, np.inf)]
    below, above = values[:-1], values[1:]
    near = _rows_where(lambda at: (above[at] <= _reach(below[at])) & (above[at] != below[at]), len(below))
    return np.union1d(below[near], above[near])


def _blocks(size: int) -> list[slice]:
    """Work done a block at a time keeps its temporary arrays in the processor's cache."""
    return [slice(start, start + _BLOCK) for start in range(0, max(size, 1), _BLOCK)]


def _rows_where(test: Callable[[slice], BoolArray], size: int) -> IntArray:
    return np.concatenate([at.start + np.flatnonzero(test(at)) for at in _blocks(size)])


def _reach(values: FloatArray) -> FloatArray:
    """The largest value that is tied with each of `values`."""
    reach = np.abs(values)
    reach *= TOLERANCE
    with np.errstate(over="ignore"):
        reach += values
    return reach


def _moves(crowded: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The values that move, sorted, and where each goes."""
    if not len(crowded):
        return crowded, crowded
    starts = _set_starts(crowded)
    member_of = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(crowded)))
    digits = np.fromiter((len(repr(value)) for value in crowded.tolist()), np.int64, len(crowded))
    target = crowded[np.lexsort((digits, member_of))[starts]][member_of]
    moves = target != crowded
    return crowded[moves], target[moves]


def _set_starts(crowded: FloatArray) -> IntArray:
    """Each set is measured from its smallest member, so that a run of small steps does not chain."""
    beyond = np.searchsorted(crowded, _reach(crowded), side="right").tolist()
    starts, position = [], 0
    while position < len(beyond):
        starts.append(position)
        position = beyond[position]
    return np.array(starts)


def _moved(column: FloatArray, old: FloatArray, new: FloatArray) -> FloatArray:
    # Few values move. A table of their last bits finds them far sooner than a search of every row.
    suspect = np.zeros(_HASH_MASK + 1, dtype=bool)
    suspect[old.view(np.int64) & _HASH_MASK] = True
    rows = _rows_where(lambda at: suspect.take(column[at].view(np.int64) & _HASH_MASK), len(column))
    places = np.minimum(np.searchsorted(old, column[rows]), len(old) - 1)
    found = old[places] == column[rows]
    if not found.any():
        return column
    column = column.copy()
    column[rows[found]] = new[places[found]]
    return column


def just_before(times: FloatArray | float) -> FloatArray:
    return times - _rounding(times)


def just_after(times: FloatArray | float) -> FloatArray:
    return times + _rounding(times)


def _rounding(times: FloatArray | float) -> FloatArray:
    """Times in options are tied with those of the data as those are with each other: whole numbers never."""
    return np.minimum(TOLERANCE * np.abs(times), 0.25)
