"""What every analysis returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survpipe.core.errors import Unavailable
from survpipe.core.estimates import EVERYONE, USUAL, Found, estimates_table
from survpipe.core.registry import METHODS, get_method

NewRows: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
Numbers: TypeAlias = float | Sequence[float] | np.ndarray | pd.Series

NO_ESTIMATE_CODES = ("not_converged", "no_finite_estimate")
"""The codes of the warnings which say that a fit, or one of its terms, has failed."""

_PRINTED_ROWS = 20
_PRINTED_TABLES = 3


@dataclass(frozen=True)
class ResultWarning:
    """Something that the reader must know before trusting a number.

    `about` is the term, group or population concerned, so that a report can mark its row.
    """

    code: str
    message: str
    about: str | None = None

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """Plain values in `summary`, DataFrames in `tables`, and `warnings`.

    A report sees nothing else, so whatever a figure needs is in a table. The remaining fields say which
    method made the result, with what options, and from which columns.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[ResultWarning] = field(default_factory=list)
    method: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    unit: str | None = None
    selection: dict[str, Any] | None = None
    """Of the analysis's own filters: their `rule`, and how many `rows` they kept `of` how many."""

    def estimates(self) -> pd.DataFrame:
        """What a study stores: population, term, estimate, std_error, lower, upper and p_value."""
        return estimates_table(find_estimates(self))

    @property
    def covariance(self) -> pd.DataFrame:
        """A fitted model's covariance, by term; robust where its errors are."""
        raise self._lacks("covariance matrix")

    def survival(self, rows: NewRows | None, times: Numbers) -> pd.DataFrame:
        """A fitted model's survival, with limits, for each of `rows` at each of `times`.

        `rows` is a DataFrame or a list of mappings, or None where there are no covariates. The columns are
        row (from 1), the group, stratum or population if the fit has them, time, survival, std_error, lower
        and upper. A row with a missing covariate gets NaN.
        """
        raise self._lacks("survival function")

    def _lacks(self, part: str) -> Unavailable:
        return Unavailable(
            f"A result of {self.method or 'this kind'} has no {part}. Its numbers are in .tables."
        )

    def __repr__(self) -> str:
        parts = [self.method, *(f"warning {warning}" for warning in self.warnings)]
        parts += [f"  {key}: {text}" for key, text in self._printed_summary()]
        for name, table in self._printed_tables().items():
            text = table.to_string(index=False, max_rows=_PRINTED_ROWS, float_format="{:.6g}".format)
            parts.append(f"\n{name}\n{text}")
        return "\n".join([*parts, *self._other_tables()])

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self.method)}</h4>"]
        parts += [f"<p><b>Warning</b> {escape(str(warning))}</p>" for warning in self.warnings]
        values = "; ".join(f"{key}: {text}" for key, text in self._printed_summary())
        parts.append(f"<p>{escape(values)}</p>")
        for name, table in self._printed_tables().items():
            html = table.to_html(index=False, max_rows=_PRINTED_ROWS, float_format="{:.6g}".format)
            parts.append(f"<h5>{escape(name)}</h5>{html}")
        return "".join([*parts, *(f"<p>{escape(text)}</p>" for text in self._other_tables())])

    def _printed_summary(self) -> list[tuple[str, str]]:
        return [
            (key, f"{value:.7g}" if isinstance(value, float) else str(value))
            for key, value in self.summary.items()
        ]

    def _printed_tables(self) -> dict[str, pd.DataFrame]:
        """The first table, which is the main one, and the next short ones."""
        names = [
            name
            for position, (name, table) in enumerate(self.tables.items())
            if position == 0 or 0 < len(table) <= _PRINTED_ROWS
        ]
        return {name: self.tables[name] for name in names[:_PRINTED_TABLES]}

    def _other_tables(self) -> list[str]:
        printed = self._printed_tables()
        names = [name for name in self.tables if name not in printed]
        return [f"\nAlso in .tables: {', '.join(names)}"] if names else []


def find_estimates(result: Result, everyone: str = EVERYONE) -> Found:
    """`everyone` is the population of estimates that belong to no group."""
    readers = get_method(result.method).record.estimates if result.method in METHODS else USUAL
    for read in readers:
        yield from read(result, everyone)


def plain(value: Any) -> Any:
    """`value` with NumPy scalars, arrays and tuples turned into Python's numbers and lists."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value
