"""Which columns a baseline table shows, and which of them are categories."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, listing
from survpipe.observations.cautions.outcome import outcomes_among
from survpipe.observations.cautions.repeats import identifiers
from survpipe.observations.data import Observations
from survpipe.observations.labels import as_labels
from survpipe.records.cells.text import MOST_GRADES

MAX_LEVELS = 200
# Text with more is left out unless it is asked for, since it is likely a name or a remark.
_MOST_LEVELS_UNASKED = 12

Names = str | Sequence[str] | None


class Variable(NamedTuple):
    name: str
    values: FloatArray
    """Numbers, or positions in `levels`. NaN where missing."""
    levels: list[str] | None


def read_variables(
    data: Observations, variables: Names, categorical: Names, continuous: Names
) -> list[Variable]:
    """Of data with one row for each subject."""
    as_levels, as_numbers = data.find(categorical, "categorical"), data.find(continuous, "continuous")
    names = data.find(variables, "variables") or tuple(_usual_columns(data, {*as_levels, *as_numbers}))
    if both := [name for name in as_levels if name in as_numbers]:
        raise InputError(f"describe: {listing(both)} cannot be both `categorical` and `continuous`.")
    if unlisted := [name for name in (*as_levels, *as_numbers) if name not in names]:
        raise InputError(f"describe: add {listing(unlisted)} to `variables`, which lists all that is shown.")
    read = []
    for name in names:
        column = data.source[name]
        place = f"{data.account.source}: describe cannot show column {name!r}"
        if _is_time(column):
            raise InputError(f"{place}, which holds dates or durations. Make a number of it with `derive`.")
        if name in as_numbers and not _is_number(column):
            raise InputError(f"{place} as `continuous`, since it holds text. See `missing_values`.")
        if (
            _is_number(column)
            and name not in as_levels
            and (name in as_numbers or not _is_graded(data, column))
        ):
            values = column.to_numpy(float, na_value=np.nan)
            read.append(Variable(name, np.where(np.isfinite(values), values, np.nan), None))
            continue
        if (levels := column.nunique()) > MAX_LEVELS:
            raise InputError(f"{place} by its {levels:,} values. Merge them to {MAX_LEVELS} with `recode`.")
        labels = as_labels(column)
        read.append(Variable(name, np.where(labels.codes < 0, np.nan, labels.codes), list(labels.categories)))
    return read


def _usual_columns(data: Observations, asked_for: set[str]) -> list[str]:
    """Those that vary, are no part of the outcome, and have no role but that of `strata`."""
    taken = {name for role in data.roles if role != "strata" for name in data.columns_of(role)}
    taken.update(identifiers(tuple(data.source_columns)), outcomes_among(data, data.source_columns))

    def suits(column: pd.Series) -> bool:
        most = np.inf if _is_number(column) else _MOST_LEVELS_UNASKED
        return not _is_time(column) and 1 < column.nunique() <= most

    return [
        name
        for name in data.source_columns
        if name in asked_for or (name not in taken and suits(data.source[name]))
    ]


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _is_time(column: pd.Series) -> bool:
    return column.dtype.kind in "mM"


def _is_graded(data: Observations, column: pd.Series) -> bool:
    """A few whole numbers that repeat, such as a stage or a flag."""
    values = column.dropna().unique()
    few = 0 < len(values) <= min(MOST_GRADES, data.count.sum() / 2)
    return few and bool((np.asarray(values, float) % 1 == 0).all())
