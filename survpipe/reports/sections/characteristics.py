"""The baseline table, as a journal prints it."""

from collections.abc import Iterator
from math import floor, log10

import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Row, Section, Table, records
from survpipe.reports.cells import composite
from survpipe.reports.sections.common import group_name, split
from survpipe.reports.vocabulary import distinct_headings, label_of, worded
from survpipe.reports.wording import in_words

_MOST_GROUPS = 8
_MOST_VARIABLES = 200
# Austin (2009).
_NEGLIGIBLE = 0.1


def section(result: Result) -> Section:
    return Section(
        "Baseline characteristics",
        findings=[*_balance_finding(result), *_missing_finding(result)],
        baseline=[_table(result)],
        methods=_methods(result),
    )


def _everyone(result: Result) -> pd.DataFrame:
    return result.tables.get("overall", result.tables["characteristics"])


def _largest_differences(result: Result) -> pd.Series:
    """By variable, among the groups. NaN if any group's is."""
    balance = result.tables["balance"]
    sizes = balance["standardised_difference"].abs()
    return sizes.groupby(balance["variable"], sort=False).max(skipna=False)


def _table(result: Result) -> Table | None:
    everyone = _everyone(result)
    if everyone.empty:
        return None
    grouped, sizes = "balance" in result.tables, records(result.tables["groups"], _MOST_GROUPS)
    columns = list(split(result.tables["characteristics"], most=_MOST_GROUPS).values())
    headers = [f"{group_name(result, row.get('group', '')) or 'All'} (N = {row['n']:,})" for row in sizes]
    if grouped:
        columns.append(everyone)
        headers += [f"Total (N = {result.summary['n']:,})", "SMD"]
    differences, rows = _largest_differences(result) if grouped else None, []
    for variable, heading in distinct_headings(everyone["variable"].unique()[:_MOST_VARIABLES]).items():
        own = [records(table[table["variable"] == variable], len(table)) for table in columns]
        for position, line in enumerate(_lines(own)):
            rows.append([heading, *line])
            if differences is not None:
                rows[-1].append("" if position else numbers.fixed(differences[variable], 2))
    caption = "Baseline characteristics"
    caption += f", by {label_of(result.roles['group'])}." if grouped else "."
    return Table(
        caption, ["Characteristic", "", *headers], rows, 2, source="characteristics", note=_note(result)
    )


def _lines(columns: list[list[Row]]) -> Iterator[list[str]]:
    """One variable's lines, from its rows for each column. The last column is everyone."""
    firsts = [rows[0] for rows in columns]
    if isinstance(firsts[-1]["level"], str):
        for level in zip(*columns, strict=True):
            yield [level[0]["level"], *(_share(row["count"], row["share"]) for row in level)]
    elif firsts[-1]["n"]:
        decimals = _decimals(firsts[-1])
        quartiles = [[row[name] for name in ("median", "lower_quartile", "upper_quartile")] for row in firsts]
        whole = all(value % 1 == 0 for three in quartiles for value in three if numbers.exists(value))
        yield ["Mean (SD)", *(_mean(row, decimals) for row in firsts)]
        yield ["Median (Q1, Q3)", *(_median(three, 0 if whole else decimals) for three in quartiles)]
    if firsts[-1]["missing"]:
        yield ["Missing", *(numbers.whole(row["missing"]) for row in firsts)]


def _decimals(row: Row) -> int:
    """Two digits of the standard deviation, and at least one decimal unless it is in the hundreds."""
    scale = row["sd"] if row["sd"] > 0 else abs(row["mean"]) or 1.0
    return 0 if scale >= 100 else max(1 - floor(log10(scale)), 1)


def _share(count: float, share: float) -> str:
    return numbers.count_with_share(count, share, 1) if numbers.exists(share) else numbers.MISSING


def _mean(row: Row, decimals: int) -> str:
    mean, sd = (numbers.fixed(row[name], decimals) for name in ("mean", "sd"))
    return composite("{mean} ({SD})", mean=mean, SD=sd) if row["n"] else numbers.MISSING


def _median(quartiles: list[float], decimals: int) -> str:
    median, lower, upper = (numbers.fixed(value, decimals) for value in quartiles)
    text = composite("{median} ({Q1}, {Q3})", median=median, Q1=lower, Q3=upper)
    return text if numbers.exists(quartiles[0]) else numbers.MISSING


def _note(result: Result) -> str:
    everyone, groups, sentences = _everyone(result), len(result.tables["groups"]), []
    if everyone["level"].notna().any():
        known = " of those with a known value" if everyone["missing"].any() else ""
        sentences.append(f"Categories are given as n (%){known}.")
    if result.summary["weighted"]:
        sentences.append(
            f"Counts are unweighted; all else is weighted by {label_of(result.roles['weight'])}."
        )
    if everyone["mean"].notna().any():
        sentences.append("SD, standard deviation; Q1 and Q3, quartiles.")
    if groups > 1:
        which = "absolute standardised mean difference"
        sentences.append(
            f"SMD, {which}." if groups == 2 else f"SMD, the largest {which} from {_reference(result)}."
        )
        if _largest_differences(result).isna().any():
            sentences.append("It has none where a group has too few values, or the groups do not overlap.")
    if groups > _MOST_GROUPS:
        sentences.append(f"The first {_MOST_GROUPS} of the {groups:,} groups are shown.")
    if (variables := everyone["variable"].nunique()) > _MOST_VARIABLES:
        sentences.append(f"The first {_MOST_VARIABLES} of the {variables:,} characteristics are shown.")
    return " ".join(sentences)


def _reference(result: Result) -> str:
    return group_name(result, result.tables["balance"]["reference"].iloc[0])


def _balance_finding(result: Result) -> Iterator[str]:
    if result.tables.get("balance", pd.DataFrame()).empty:
        return
    differences = _largest_differences(result)
    large = differences[differences > _NEGLIGIBLE].sort_values(ascending=False)
    after = " after weighting" if result.summary["weighted"] else ""
    if len(large):
        named = in_words(
            [f"{label_of(str(name))} ({numbers.fixed(size, 2)})" for name, size in large.items()], 4
        )
        yield f"The groups’ standardised differences{after} were above {_NEGLIGIBLE} for {named}."
    elif differences.notna().any():
        yield f"No standardised difference between the groups{after} was above {_NEGLIGIBLE}."
    if unknown := [label_of(name) for name in differences.index[differences.isna()]]:
        yield f"For {in_words(unknown, 4)}, the groups have too few values to compare, or none in common."


def _missing_finding(result: Result) -> Iterator[str]:
    rows = _everyone(result).drop_duplicates("variable")
    missing = records(
        rows[rows["missing"] > 0].sort_values("missing", ascending=False, kind="stable"), len(rows)
    )
    total = worded(counted(result.summary["n"], "subject"))
    if missing:
        named = [f"{label_of(row['variable'])} ({row['missing']:,})" for row in missing]
        named[0] = f"{named[0].removesuffix(')')} of the {total})"
        yield f"Values were missing for {in_words(named, 4)}."
    elif len(rows):
        yield f"The characteristics were known for all {total}."
    else:
        yield f"There were {total}, and no characteristics to describe."


def _methods(result: Result) -> str:
    text = "Missing values are left out. Quartiles interpolate between ordered values."
    if result.summary["rows"] > result.summary["n"]:
        text += " A subject with several rows is described by the earliest."
    if "balance" in result.tables:
        text += (
            " A standardised difference is the difference of two means over the root of the mean of their "
            "variances (Austin 2009), or for more than two categories a Mahalanobis distance (Yang and "
            "Dalton 2012)."
        )
    return text
