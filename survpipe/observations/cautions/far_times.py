"""Quantiles and survival at times that the data come nowhere near."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import in_part, listing
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.data import Observations

# The usual quantiles of a sound life test, with a fifth of its units failed, reach about this far.
_FAR = 25
_GLANCED_ROWS = 2000
_NAMES = {"quantiles": "quantile", "survival": "survival", "landmarks": "survival", "predictions": "survival"}


def far_times(data: Observations, result: Result) -> Iterator[ResultWarning]:
    """Fits are meant to reach somewhat past the data, so only a long reach is warned of."""
    warned = [warning.about for warning in result.warnings if warning.code == "extrapolated"]
    # What is within reach of some rows is within reach of all, which spares most fits a pass over the data.
    glance = slice(None, None, 1 + len(data) // _GLANCED_ROWS)
    for name in filter(result.tables.__contains__, _NAMES):
        table = result.tables[name]
        times = table["time"].to_numpy()
        first, last = _spans(data, table, glance)
        if (first <= last).all() and not _is_far(times, first, last).any():
            continue
        first, last = _spans(data, table, slice(None))
        far = table.assign(first=first, last=last)[_is_far(times, first, last)]
        if "family" in far:
            far = far[far["family"] == result.summary["best"]]
        key = next((key for key in ("group", "profile") if key in far), None)
        for label, rows in far.groupby(key, sort=False) if key else [(None, far)]:
            if len(rows) and label not in warned:
                yield _warning(_NAMES[name], rows, key, label)


def _spans(data: Observations, table: pd.DataFrame, rows: slice) -> tuple[FloatArray, FloatArray]:
    """For each line of the table, the first and last times that these rows of its group name."""
    own, wanted, groups = np.zeros(len(data), np.int8)[rows], np.zeros(len(table), np.int8), 1
    if "group" in table:
        labels = data.frame["group"].array
        own, wanted = labels.codes[rows], labels.categories.get_indexer(table["group"])
        groups = len(labels.categories)
    first, last = np.full(groups, np.inf), np.full(groups, -np.inf)
    for ends in (data.lower[rows], data.upper[rows]):
        named = np.isfinite(ends) & (ends != 0)
        np.minimum.at(first, own[named], ends[named])
        np.maximum.at(last, own[named], ends[named])
    return first[wanted], last[wanted]


def _is_far(times: FloatArray, first: FloatArray, last: FloatArray) -> BoolArray:
    origin = np.minimum(first, 0)
    beyond = (times - origin > _FAR * (last - origin)) | ((times > 0) & (times < first / _FAR))
    return beyond & (first <= last)


def _warning(what: str, rows: pd.DataFrame, key: str | None, label: str | None) -> ResultWarning:
    points = [f"{time:.3g}" for time in rows["time"]]
    if what == "quantile":
        points = [f"{share:g} (time {time})" for share, time in zip(rows["probability"], points, strict=True)]
    where = "" if label == "all" else in_part(key, label)
    message = (
        f"The {what}{where} at {listing(list(dict.fromkeys(points)), 4)} lies far outside the data, whose "
        f"times run from {rows['first'].iloc[0]:g} to {rows['last'].iloc[0]:g}. It rests on the family's "
        "tail alone, and its limits do not allow for that doubt. See whether another family agrees, or ask "
        f"for `{'probabilities' if what == 'quantile' else 'times'}` nearer the data."
    )
    return ResultWarning("extrapolated", message, label)
