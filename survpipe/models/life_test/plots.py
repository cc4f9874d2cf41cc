"""The data of the life-stress plot and of the probability plot."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survpipe.families.distribution import Distribution
from survpipe.fits.rows import describe_rows
from survpipe.formulas.recipe import as_frame
from survpipe.models.life_test.laws import Stress
from survpipe.models.life_test.levels import Levels
from survpipe.models.parametric.positions import plotting_positions, probability_points
from survpipe.models.regression.fit import Regression
from survpipe.models.regression.predictions import quantiles_at
from survpipe.observations.data import RIGHT, Observations

_GRID = 40
_LINE_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99)
_MOST_HELD = 6
_MOST_LIFETIMES = 5000


def life_stress(
    model: Regression, data: Observations, stresses: Mapping[str, Stress], probabilities: Sequence[float]
) -> pd.DataFrame:
    """Quantiles along each stress, with the other held at its use value and at each of a few tested ones."""
    parts = []
    for position, (column, stress) in enumerate(stresses.items()):
        ends = (*model.recipe.ranges[column], stress.use)
        grid = np.union1d(np.linspace(min(ends), max(ends), _GRID), ends)
        for held in _held_values(data, {name: other for name, other in stresses.items() if name != column}):
            rows = pd.DataFrame({column: grid, **held})
            table = quantiles_at(model, rows, sorted(set(probabilities)) or [0.5]).drop(columns="std_error")
            row = table.pop("row").to_numpy() - 1
            where = {
                "stress": column,
                "held": describe_rows(pd.DataFrame([held]))[0] if held else "",
                "value": grid[row],
                "axis": model.recipe.for_new(rows)[0][row, position],
            }
            parts.append(pd.DataFrame(where).join(table))
    return pd.concat(parts, ignore_index=True)


def _held_values(data: Observations, others: Mapping[str, Stress]) -> list[dict[str, float]]:
    for column, stress in others.items():
        tested = np.unique(data.source[column].to_numpy(np.float64)).tolist()
        shown = tested if len(tested) <= _MOST_HELD else []
        return [{column: value} for value in dict.fromkeys([stress.use, *shown])]
    return [{}]


def lifetimes(model: Regression, levels: Levels) -> pd.DataFrame:
    """An event is drawn at the end of its interval, and a survivor when last seen."""
    data = model.data
    event = data.kind != RIGHT
    rows = pd.DataFrame({"level": levels.codes, "time": data.last_seen})
    rows = rows.assign(event=event, count=data.count)[rows["time"] > 0]
    table = rows.groupby(["level", "time", "event"], as_index=False).sum()
    table = table.iloc[:: 1 + len(table) // _MOST_LIFETIMES].reset_index(drop=True)
    return table.assign(level=pd.array(levels.labels, dtype="str")[table["level"].to_numpy()])


def level_points(model: Regression, levels: Levels) -> pd.DataFrame:
    """Under truncation, a level's own fit, or else the law, supplies the share outside its window."""
    points = []
    for fit, by_law in zip(levels.fits, model.at(levels.stresses)(model.point), strict=True):
        theta = fit.point if fit.usable else by_law
        law = Distribution(model.family, theta) if np.isfinite(theta).all() else None
        points.append(pd.DataFrame(probability_points(fit.data, plotting_positions(fit.data), law)))
    return _stack(levels.labels, points)[["level", "time", "probability"]]


def probability_lines(model: Regression, levels: Levels, use: pd.DataFrame) -> pd.DataFrame:
    own = [_line(fit.with_wald("two"), as_frame(None), "own") for fit in levels.fits]
    by_law = [_line(model, levels.stresses.iloc[[k]], "law") for k in range(len(own))]
    return _lines([*levels.labels * 2, *describe_rows(use)], [*own, *by_law, _line(model, use, "use")])


def line_in_use(model: Regression, use: pd.DataFrame) -> pd.DataFrame:
    return _lines(describe_rows(use), [_line(model, use, "use")])


def _line(fit: Regression, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    return quantiles_at(fit, rows, _LINE_SHARES).assign(fit=name)


def _lines(labels: list[str], lines: list[pd.DataFrame]) -> pd.DataFrame:
    table = _stack(labels, lines)[["level", "fit", "probability", "time", "lower", "upper"]]
    return table.dropna(subset="time").reset_index(drop=True)


def _stack(labels: list[str], tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(
        [t.assign(level=label) for label, t in zip(labels, tables, strict=True)], ignore_index=True
    )
