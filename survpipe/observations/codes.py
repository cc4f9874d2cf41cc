"""Numbers that are typed for "unknown", such as 9999."""

import re

import numpy as np

from survpipe.core.arrays import BoolArray

_CODE = re.compile(
    r"9{2,}(\.9+)?|9{2,}[78]|8{3,}|7{3,}"
    r"|2958465|2936549"  # 31 December 9999, as spreadsheets and SAS count it
    r"|32767|65535|2147483647|4294967295|1e\+(30|99)"  # the largest values that fields can hold
)
_MOST_CODES = 4


def placeholder_rows(values: np.ndarray) -> BoolArray | None:
    """The rows that hold such a code and lie far beyond the rest, or alone below zero, if there are any."""
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    if least < 0 and (least == -9 or _is_code(least)) and (values > 0).sum() >= 3:
        coded = values == least
        if coded.sum() == (values < 0).sum():
            return coded
    if not (_is_code(least) or _is_code(most) or most == np.inf):
        return None
    sizes = np.abs(np.where(np.isfinite(values), values, 0.0))
    rest = sizes
    for _ in range(_MOST_CODES):
        if not _is_code(rest.max()):
            break
        least, rest = rest.max(), np.where(rest == rest.max(), 0.0, rest)
        rows = sizes >= least
        far = _telling_gap(least, int((sizes == least).sum()))
        if np.count_nonzero(rest) >= 3 and least > far * rest.max() and not _is_code(rest.max()):
            return rows
    return None


def _telling_gap(code: float, rows: int) -> float:
    """How many times the next value a code must be. Long or repeated codes are seldom chance."""
    if code > 100 and rows > 1:
        return 1.1
    return 1.5 if code > 1000 else 3.0


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(f"{abs(float(value)):.15g}") is not None
