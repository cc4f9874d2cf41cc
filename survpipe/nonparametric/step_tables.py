"""Reading step functions off a result's table, so that a stored result predicts as a fresh one does."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.nonparametric.tables import Tables
from survpipe.observations.ties import just_after, just_before


def read_steps(
    curves: pd.DataFrame,
    labels: Sequence[str],
    times: FloatArray,
    before: Mapping[str, float],
    complete: bool = False,
) -> pd.DataFrame:
    """Each curve at `times`, in the columns for which `before` has the value before the first step.

    The `labels` that the table has tell its curves apart. One is NaN after its last row, unless `complete`.
    """
    tables, keys = Tables(), [name for name in labels if name in curves]
    for names, curve in curves.groupby(keys, sort=False) if keys else [((), curves)]:
        steps = curve["time"].to_numpy()
        row, known = (
            np.searchsorted(steps, just_after(times), "right"),
            complete | (just_before(times) <= steps[-1]),
        )
        columns = {
            name: np.where(known, np.append(first, curve[name])[row], np.nan)
            for name, first in before.items()
        }
        tables.add("read", {"time": times, **columns}, **dict(zip(keys, names, strict=True)))
    return tables.frames()["read"]
