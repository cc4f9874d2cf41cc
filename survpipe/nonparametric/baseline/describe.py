"""The baseline table of a study: its subjects' characteristics, by group."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, listing, name_lines
from survpipe.core.estimates import Found, table_rows
from survpipe.core.positions import rows_by_code
from survpipe.core.result import Result, ResultWarning
from survpipe.nonparametric.baseline.summaries import Spread, difference_of_shares, shares_of
from survpipe.nonparametric.baseline.variables import Variable, read_variables
from survpipe.nonparametric.groups import Reference, reference_among
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.repeats import identifiers
from survpipe.observations.data import Observations
from survpipe.observations.record import Options
from survpipe.observations.settings import Names
from survpipe.observations.traits import label_count

MAX_GROUPS = 1000

_Variables = Annotated[
    Names | None,
    Field(description="The columns to show, in order. By default, those that vary and have no role."),
]
_Categorical = Annotated[
    Names | None,
    Field(description="Numbers to show as categories. Up to five distinct whole numbers are so by default."),
]
_Continuous = Annotated[Names | None, Field(description="Numbers to summarise as such, however few.")]

_TEXT = dict.fromkeys(("group", "reference", "variable", "level"), "str")
_CHARACTERISTICS = ("variable", "level", "n", "missing", "count", "share", *Spread._fields)


def _check(data: Observations, options: Options) -> None:
    if (groups := label_count(data, "group")) > MAX_GROUPS:
        raise InputError(
            f"{data.account.source}: describe takes up to {MAX_GROUPS:,} groups, not {groups:,}. Choose "
            "another `group`, or set it to null."
        )
    read_variables(data, options["variables"], options["categorical"], options["continuous"])


def _means_and_shares(result: Result, everyone: str) -> Found:
    table = result.tables["characteristics"]
    names = table["variable"] + ("=" + table["level"]).fillna("")
    return table_rows(table.assign(estimate=table["mean"].fillna(table["share"])), names, everyone)


@analysis(
    uses=("group",),
    weighted=True,
    allows_overlap=True,
    check=_check,
    reads_outcome=False,
    estimates=[_means_and_shares],
    section="characteristics",
)
def describe(
    data: Observations,
    *,
    variables: _Variables = None,
    categorical: _Categorical = None,
    continuous: _Continuous = None,
    reference: Reference = None,
) -> Result:
    """Each subject once, at baseline, with standardised differences (Austin 2009; Yang and Dalton 2012)."""
    subjects = _first_rows(data)
    count = subjects.count
    weight = np.ones(len(count)) if subjects.weight is None else subjects.weight
    everyone = np.arange(len(subjects))
    groups: dict[str | None, IntArray] = {None: everyone}
    if data.has("group"):
        codes, names = subjects.labels("group")
        groups = dict(zip(names, rows_by_code(codes, len(names)), strict=True))
    base = reference_among(groups, reference, "describe")
    by_group, overall, balance = [], [], []
    shown = read_variables(subjects, variables, categorical, continuous)
    for variable in shown:
        summaries = {group: _Summary(variable, rows, count, weight) for group, rows in groups.items()}
        by_group += [{"group": group, **row} for group, own in summaries.items() for row in own.rows()]
        overall += (summaries.get(None) or _Summary(variable, everyone, count, weight)).rows()
        balance += [
            (group, base, variable.name, own.difference_from(summaries[base]))
            for group, own in summaries.items()
            if group != base
        ]
    labels = ["group"] if data.has("group") else []
    sizes = [{"group": group, "n": int(count[rows].sum())} for group, rows in groups.items()]
    tables = {
        "characteristics": _table(by_group, [*labels, *_CHARACTERISTICS]),
        "groups": _table(sizes, [*labels, "n"]),
    }
    if len(groups) > 1:
        tables["overall"] = _table(overall, list(_CHARACTERISTICS))
        tables["balance"] = _table(balance, ["group", "reference", "variable", "standardised_difference"])
    summary = {"n": int(count.sum()), "rows": len(data), "weighted": data.has("weight")}
    used = [*data.columns_of("group"), *data.columns_of("weight"), *(variable.name for variable in shown)]
    warnings = [*_uncounted_repeats(data), *_several_baselines(data, used)]
    return Result(summary=summary, tables=tables, warnings=warnings)


class _Summary:
    """Of one variable among some of the subjects."""

    def __init__(self, variable: Variable, rows: IntArray, count: FloatArray, weight: FloatArray) -> None:
        known = rows[~np.isnan(variable.values[rows])]
        self.variable, self.n = variable, int(count[known].sum())
        self.missing = int(count[rows].sum()) - self.n
        values, count, weight = variable.values[known], count[known], weight[known]
        if variable.levels is None:
            self.spread = Spread.of(values, count, weight)
        else:
            codes, levels = values.astype(np.int64), len(variable.levels)
            self.counts = np.bincount(codes, count, levels)
            self.shares = shares_of(codes, count * weight, levels)

    def rows(self) -> list[dict[str, Any]]:
        shared = {"variable": self.variable.name, "n": self.n, "missing": self.missing}
        if self.variable.levels is None:
            return [shared | self.spread._asdict()]
        levels = zip(self.variable.levels, self.counts, self.shares, strict=True)
        return [
            shared | {"level": level, "count": count, "share": share} for level, count, share in levels
        ] or [shared]

    def difference_from(self, other: "_Summary") -> float:
        if self.variable.levels is None:
            return self.spread.difference_from(other.spread)
        return difference_of_shares(self.shares, other.shares)


def _first_rows(data: Observations) -> Observations:
    """Each subject's earliest row; of several that start together, the first in the file."""
    if not data.links_rows:
        return data
    order = np.arange(len(data)) if data.entry is None else np.argsort(data.entry, kind="stable")
    return data.take(np.sort(order[np.unique(data.codes("id")[order], return_index=True)[1]]))


def _several_baselines(data: Observations, names: list[str]) -> Iterator[ResultWarning]:
    """A subject's rows that start together, such as endpoints, leave the choice to the file's order."""
    if not data.has("id") or data.subjects == len(data):
        return
    subject = data.codes("id")
    entry = pd.Series(np.zeros(len(data)) if data.entry is None else data.entry)
    earliest = (entry == entry.groupby(subject).transform("min")).to_numpy()
    values = data.source.loc[earliest, list(dict.fromkeys(names))]
    differs = values.groupby(subject[earliest]).nunique(dropna=False) > 1
    if differs.any(axis=None):
        lines = data.line[earliest & (subject == differs.any(axis=1).idxmax())].tolist()
        yield ResultWarning(
            "repeated_subjects",
            f"Some subjects have rows that start together and differ in "
            f"{listing(list(differs.columns[differs.any()]))}, such as {name_lines(lines, limit=3)}. The "
            "first in the file was taken. Choose the rows with `include` or `for_each`, or list `variables`.",
        )


def _table(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    kinds = {name: _TEXT.get(name, "int64" if name in ("n", "missing") else "float64") for name in columns}
    return pd.DataFrame(rows, columns=columns).astype(kinds)


def _uncounted_repeats(data: Observations) -> Iterator[ResultWarning]:
    """Start-stop rows that follow each other do a curve no harm, but here each counts as a subject."""
    for name in () if data.links_rows else identifiers(tuple(data.source_columns)):
        column = data.source[name].dropna()
        repeated = column.duplicated(keep=False)
        if repeated.any() and column.nunique() > 1:
            lines = data.line[column.index[column == column[repeated].iloc[0]]]
            yield ResultWarning(
                "repeated_subjects",
                f"Column {name!r} seems to name the subjects, and some have several rows, such as "
                f"{name_lines(lines.tolist(), limit=3)}. Every row was counted. To count each subject once, "
                f"give {name} the role `id`.",
            )
            return
