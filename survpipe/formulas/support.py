"""Where the fitted covariates lie together. Each may be within its range, and the combination unseen.

A row is far out if its Mahalanobis distance is well beyond that of every fitted row (Cook 1979).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.state import stored_as
from survpipe.formulas.values import Column

_FAR = 1.5
_MOST_ROWS = 5000
_MOST_AXES = 100
# Variables that determine each other leave no spread in some direction, and must be allowed their rounding.
_LEAST_VARIANCE = 1e-4

Axis = tuple[str, int | None]
"""A variable, and if it is text the code of one of its labels."""


@stored_as("support")
@dataclass(frozen=True, eq=False)
class Support:
    """An ellipsoid that holds the fitted rows."""

    axes: list[Axis]
    centre: FloatArray
    whitening: FloatArray
    """Makes it the unit ball."""

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.axes))

    def far(self, columns: Mapping[str, Column]) -> BoolArray:
        distance = np.linalg.norm((_points(columns, self.axes) - self.centre) @ self.whitening, axis=1)
        for name in self.variables:
            if isinstance(column := columns[name], pd.Categorical):
                # A rare label can miss the sample of a large fit, and then nothing is known of its rows.
                seen = [code for own, code in self.axes if own == name]
                distance[~np.isin(column.codes, np.array(seen))] = 0
        return distance > _FAR


def supports(columns: Mapping[str, Column]) -> list[Support]:
    """Of the measured variables, and of all. A rare label widens the second so much that it sees little."""
    if len(columns) < 2:
        return []
    numbers = [column for column in columns.values() if not isinstance(column, pd.Categorical)]
    size = len(next(iter(columns.values())))
    if size > _MOST_ROWS:
        extremes = [place for column in numbers for place in (column.argmin(), column.argmax())]
        rows = np.append(np.random.default_rng(0).integers(size, size=_MOST_ROWS), extremes).astype(np.int64)
        columns = {name: column[rows] for name, column in columns.items()}
    axes: list[Axis] = []
    measured: list[Axis] = []
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            axes += [(name, code) for code in np.unique(column.codes).tolist()]
        elif (least := column.min()) < (most := column.max()) and np.isfinite([least, most]).all():
            axes.append((name, None))
            if ((column > least) & (column < most)).any():
                measured.append((name, None))
    sets = [measured] if measured == axes else [measured, axes]
    return [
        _around(columns, each)
        for each in sets
        if len({name for name, _ in each}) > 1 and len(each) <= _MOST_AXES
    ]


def _around(columns: Mapping[str, Column], axes: list[Axis]) -> Support:
    points = _points(columns, axes)
    unit = np.ptp(points, axis=0)
    unit[unit == 0] = 1
    origin = points[0]
    points = (points - origin) / unit
    # A condition counts once, however many units were tested at it.
    points = points[np.unique(points @ np.exp(np.linspace(0, 1, len(axes))), return_index=True)[1]]
    mean = points.mean(axis=0)
    points -= mean
    variances, directions = np.linalg.eigh(points.T @ points / len(points))
    whitening = directions / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    reach = max(np.linalg.norm(points @ whitening, axis=1).max(), 1.0)
    return Support(axes, origin + mean * unit, whitening / unit[:, None] / reach)


def _points(columns: Mapping[str, Column], axes: list[Axis]) -> FloatArray:
    values = {
        name: column.codes if isinstance(column, pd.Categorical) else column
        for name, column in columns.items()
    }
    parts = [values[name] if code is None else values[name] == code for name, code in axes]
    return np.column_stack(parts).astype(np.float64)
