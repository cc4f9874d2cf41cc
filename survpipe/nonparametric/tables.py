"""Assembling result tables group by group, and the tables that every curve shares."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import Unavailable
from survpipe.core.numerics import finite_numbers
from survpipe.core.options import Finite
from survpipe.core.result import NewRows, Numbers, Result
from survpipe.fits.result import rows_to_predict
from survpipe.fits.rows import Split, survival_by_part
from survpipe.nonparametric.curves.estimators import Curve
from survpipe.nonparametric.limits import probability_limits
from survpipe.nonparametric.risk_sets import RiskSets
from survpipe.observations.ties import just_after

Columns = Mapping[str, Any]

StartTime = Annotated[
    Finite | None, Field(description="Give estimates conditional on having survived to this time.")
]


class Tables:
    """Collects each table's columns for one group after another, and builds each DataFrame once."""

    def __init__(self) -> None:
        self._parts: dict[str, list[tuple[dict[str, str], Columns]]] = defaultdict(list)

    def add(self, name: str, columns: Columns, **labels: str | None) -> None:
        """`labels` become leading columns of text; one that is None is left out."""
        self._parts[name].append(({key: text for key, text in labels.items() if text is not None}, columns))

    def frames(self) -> dict[str, pd.DataFrame]:
        return {name: _stack(parts) for name, parts in self._parts.items()}


def _stack(parts: Sequence[tuple[dict[str, str], Columns]]) -> pd.DataFrame:
    labels, columns = zip(*parts, strict=True)
    sizes = [len(next(iter(part.values()))) for part in columns]
    owner = np.repeat(np.arange(len(parts)), sizes) if labels[0] else None
    stacked = {key: pd.array([part[key] for part in labels], dtype="str").take(owner) for key in labels[0]}
    for key, first in columns[0].items():
        stacked[key] = first if len(parts) == 1 else np.concatenate([part[key] for part in columns])
    return pd.DataFrame(stacked, copy=False)


@dataclass(repr=False, eq=False, kw_only=True)
class CurveResult(Result):
    """A result that can be read off at any time."""

    readers: list[tuple[dict[str, str | None], Callable[[FloatArray], Columns]]] = field(default_factory=list)
    """The labels of each curve, and the function that gives its columns at some times."""

    def set_tables(self, tables: Tables, times: Sequence[float]) -> None:
        self.tables = tables.frames() | ({"landmarks": self.predict(times)} if len(times) else {})

    def predict(self, times: Numbers) -> pd.DataFrame:
        """The `landmarks` table for `times`. Estimates are NaN where the curve is undefined."""
        if not self.readers:
            raise Unavailable("A stored curve cannot `predict`. Use `survival`, or its table `curve`.")
        points, tables = finite_numbers(times, "times"), Tables()
        for labels, read in self.readers:
            tables.add("landmarks", {"time": points, **read(points)}, **labels)
        return tables.frames()["landmarks"]

    def survival(self, rows: NewRows | None, times: Numbers) -> pd.DataFrame:
        """Read from the table `curve`, so that a stored result gives the same."""
        points, table = finite_numbers(times, "times"), self.tables["curve"]
        curves = dict(iter(table.groupby("group", sort=False))) if "group" in table else {}
        groups = Split("group", self.roles.get("group", "group"), list(curves))
        parts = list(curves.values()) or [table]
        return survival_by_part(
            groups, rows_to_predict(rows), points, lambda k: self._survival(parts[k], points)
        )

    def _survival(self, curve: pd.DataFrame, times: FloatArray) -> Columns:
        """One group's survival, std_error, lower and upper."""
        raise self._lacks("survival function")


def risk_sets_of(curve: pd.DataFrame) -> RiskSets:
    return RiskSets(*(curve[name].to_numpy() for name in ("time", "at_risk", "events", "censored")))


def probability_columns(
    name: str, estimate: FloatArray, std_error: FloatArray, z: float, conf_type: str
) -> dict[str, FloatArray]:
    lower, upper = probability_limits(estimate, std_error, z, conf_type)
    return {name: estimate, "std_error": std_error, "lower": lower, "upper": upper}


def read_probability(
    curve: Curve, name: str, z: float, conf_type: str, origin: float | None, times: FloatArray
) -> Columns:
    """A curve at `times`. One estimated in reversed time has no `origin`, and no numbers at risk."""
    at_risk = {} if origin is None else {"at_risk": curve.risk.at_risk_at(times, origin)}
    return {**at_risk, **probability_columns(name, *curve.at(times), z, conf_type)}


def round_times(start: float, end: float, about: int = 6) -> FloatArray:
    """`start`, then round times up to `end`, as on the axis of a figure."""
    if end <= start:
        return np.array([start])
    rough = (end - start) / about
    power = 10.0 ** np.floor(np.log10(rough))
    step = power * min((1, 2, 5, 10), key=lambda multiple: abs(np.log(multiple * power / rough)))
    multiples = np.arange(np.floor(start / step), np.floor(end / step) + 2)
    times = np.array([float(f"{multiple * step:.15g}") for multiple in multiples])
    return np.concatenate([[start], times[(times > just_after(start)) & (times <= just_after(end))]])


def add_risk_tables(tables: Tables, risk: RiskSets, grid: FloatArray, group: str | None) -> None:
    """Numbers at risk at the times of `grid`, and the entries from which any other time's follow."""
    counts = {
        "time": grid,
        "at_risk": risk.at_risk_at(grid, origin=grid[0]),
        "events": risk.totals_up_to(risk.events, grid),
        "censored": risk.totals_up_to(risk.censored, grid),
    }
    tables.add("at_risk", counts, group=group)
    if risk.entries is not None:
        entered = np.diff(risk.entries.earlier)
        tables.add(
            "entries", {"time": np.maximum(risk.entries.time, grid[0]), "entered": entered}, group=group
        )
