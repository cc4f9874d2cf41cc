"""Rows to predict at: their groups or strata, their names, and the table of their predictions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.result import ResultWarning
from survpipe.core.state import stored_as
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import Recipe
from survpipe.observations.labels import label_text

Columns = Mapping[str, np.ndarray]


@stored_as("split")
@dataclass(frozen=True)
class Split:
    """The groups or strata of a fit. With no `labels`, everyone is in the one part."""

    name: str
    """What tables call a part."""
    column: str = ""
    """The source of the labels: a column, or several joined by commas."""
    labels: Sequence[str] = ()

    def rows_by_part(self, rows: pd.DataFrame) -> dict[int, IntArray]:
        """A row that does not name its part is in all of them."""
        codes = self._codes(rows)
        if (codes < 0).any():
            return {k: np.flatnonzero((codes == k) | (codes < 0)) for k in range(len(self.labels))}
        return pd.Series(codes).groupby(codes).indices

    def rows_by_own_part(self, rows: pd.DataFrame) -> dict[int, IntArray]:
        """Every row must name its part."""
        codes = self.own_parts(rows)
        return pd.Series(codes).groupby(codes).indices

    def own_parts(self, rows: pd.DataFrame) -> IntArray:
        codes = self._codes(rows)
        if (codes < 0).any():
            raise InputError(f"Line {codes.argmin() + 1} of the rows names no {self.name} ({self.column}).")
        return codes

    def _codes(self, rows: pd.DataFrame) -> IntArray:
        if not self.labels:
            return np.zeros(len(rows), dtype=np.int64)
        crossed = self.column.split(", ")
        if len(crossed) > 1 and set(crossed) <= set(rows.columns):
            given, unnamed = describe_rows(rows[crossed], exactly=True), rows[crossed].isna().any(axis=1)
        elif named := [name for name in (self.column, self.name) if name in rows.columns]:
            given, unnamed = [label_text(value) for value in rows[named[0]]], rows[named[0]].isna()
        elif rows.columns.isin(crossed).any():
            raise InputError(
                f"The rows to predict at need all of {self.column} to name a {self.name}, or none."
            )
        else:
            return np.full(len(rows), -1)
        codes = np.where(unnamed, -1, pd.Index(self.labels).get_indexer(given))
        if (unknown := (codes < 0) & ~unnamed.to_numpy()).any():
            label = given[unknown.argmax()]
            raise InputError(
                f"In the covariates to predict at, line {unknown.argmax() + 1} has the {self.name} "
                f"{label!r}, which no fitted row has. {did_you_mean(label, self.labels)}"
            )
        return codes


def prediction_table(
    split: Split, point: str, parts: Iterable[tuple[int, IntArray, FloatArray, Columns]]
) -> pd.DataFrame:
    """Each part has its position in `split`, its rows, its points, and columns for each row at each point."""
    blocks = [
        {
            "row": np.repeat(rows + 1, len(points)),
            split.name: np.full(len(rows) * len(points), code),
            point: np.tile(points, len(rows)),
            **columns,
        }
        for code, rows, points, columns in parts
    ]
    table = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    order = np.argsort(table["row"], kind="stable")
    table = {name: values[order] for name, values in table.items()}
    if split.labels:
        table[split.name] = pd.array(split.labels, dtype="str").take(table[split.name])
    else:
        del table[split.name]
    return pd.DataFrame(table, copy=False)


def survival_by_part(
    split: Split, rows: pd.DataFrame, times: FloatArray, read: Callable[[int], Columns]
) -> pd.DataFrame:
    """For a fit without covariates. `read` gives one part's columns at `times`."""
    parts = []
    for code, own in split.rows_by_part(rows).items():
        found = read(code)
        columns = {
            name: np.tile(found[name], len(own)) for name in ("survival", "std_error", "lower", "upper")
        }
        parts.append((code, own, times, columns))
    return prediction_table(split, "time", parts)


def describe_rows(rows: pd.DataFrame, empty: str = "all", exactly: bool = False) -> list[str]:
    """'age=60, sex=male' for each row."""

    def text(value: object) -> str:
        rounded = isinstance(value, float) and not value.is_integer() and not exactly
        return f"{value:.6g}" if rounded else label_text(value)

    records = rows.to_dict("records") if len(rows.columns) else [{}] * len(rows)
    return [", ".join(f"{name}={text(value)}" for name, value in row.items()) or empty for row in records]


def extrapolation_warnings(recipe: Recipe, rows: pd.DataFrame, labels: Sequence[str]) -> list[ResultWarning]:
    """`labels` name the rows, as the table of predictions does."""
    beyond, unseen, found = recipe.outside(rows), recipe.unseen(rows), []
    for position, label in enumerate(labels):
        if names := [name for name, marked in beyond.items() if marked[position]]:
            ranges = " and ".join("{} from {:g} to {:g}".format(name, *recipe.ranges[name]) for name in names)
            cause = f"the data cover {ranges}"
        elif sets := [together for together, marked in unseen.items() if marked[position]]:
            cause = f"no row of the data comes near that combination of {listing(sets[0])}"
        else:
            continue
        message = (
            f"The predictions at {label} are extrapolated: {cause}. They hold only if the model's form "
            "holds out there, and their limits do not allow for that doubt."
        )
        found.append(ResultWarning("extrapolated", message, label))
    return found


def unused_covariates(profiles: pd.DataFrame, design: Design) -> list[ResultWarning]:
    strata = ["stratum", design.data.roles["strata"]] if design.data.has("strata") else []
    known = {*design.variables, *design.data.columns_of("strata"), *strata}
    if not (unused := [name for name in profiles if name not in known]):
        return []
    message = (
        f"`predict` gives {listing(unused)}, which the model does not have, so it has no effect on the "
        "curves. Add it to the formula, or leave it out."
    )
    return [ResultWarning("option_ignored", message)]


def profile_names(rows: pd.DataFrame, recipe: Recipe) -> list[str]:
    return describe_rows(rows[recipe.variables], "baseline", exactly=True)
