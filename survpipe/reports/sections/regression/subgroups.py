"""One term's effect within subgroups, as a table and as a trial's forest plot."""

from functools import partial

import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Table, column, records, tabulate
from survpipe.reports.cells import composite
from survpipe.reports.figures.forest import Forest, ForestRow
from survpipe.reports.sections.common import estimate, split
from survpipe.reports.sections.regression.effects import category_of, contrast_name, reference_of, term_name
from survpipe.reports.vocabulary import heading_of, worded
from survpipe.reports.wording import ci, level_of, speaks_for_itself

_MOST_CHARTS = 3
_MOST_LEVELS = 30
_RATIO = ("hazard_ratio", "ratio_lower", "ratio_upper")
_UNADJUSTED = "The p-values test for an interaction, and are not adjusted for the number of subgroups."


def subgroup_table(result: Result) -> Table | None:
    subgroups = result.tables.get("subgroups")
    if subgroups is None:
        return None
    terms = subgroups["term"].unique()
    rows = subgroups.assign(about=subgroups["subgroup"] + "=" + subgroups["level"])
    rows = rows.sort_values("term", kind="stable", key=lambda names: pd.Index(terms).get_indexer(names))
    rows["first"] = ~rows.duplicated(["term", "subgroup"])
    labels: dict[str, str | Cell] = {"Subgroup": column("subgroup", heading_of), "Level": "level"}
    caption, counts = "The model refitted in each subgroup", _count_columns(result, None)
    if len(terms) == 1:
        caption, counts = f"{caption}, for {_contrast(result, terms[0])}", _count_columns(result, terms[0])
    else:
        labels = {"Term": column("term", partial(contrast_name, result)), **labels}
    values = {header.replace("\n", ", "): cell for header, cell in counts.items()} | {
        f"Hazard ratio ({ci(result)})": estimate(result, "hazard_ratio", "ratio_"),
        "p": lambda row: numbers.p_value(row["interaction_p_value"]) if row["first"] else "",
    }
    return tabulate(f"{caption}.", rows, labels, values, source="subgroups", note=_UNADJUSTED)


def subgroup_charts(result: Result) -> list[Chart]:
    """One for each column of the term, which with several arms is each arm against the reference."""
    by_term = split(result.tables.get("subgroups"), "term", _MOST_CHARTS)
    return [
        _chart(
            result, "subgroups" if position == 1 else f"subgroups_{position}", term, rows, len(by_term) > 1
        )
        for position, (term, rows) in enumerate(by_term.items(), 1)
    ]


def subgroup_method(result: Result) -> str:
    if "subgroups" not in result.tables:
        return ""
    return (
        " The model was refitted within each subgroup. An interaction was tested by Wald’s test, in the "
        "model with the subgroup’s levels and their products with the effect."
    )


def _chart(result: Result, name: str, term: str, subgroups: pd.DataFrame, joint: bool) -> Chart:
    counts, coefficients = _count_columns(result, term), result.tables["coefficients"]

    def line(label: str, row: Row) -> ForestRow:
        return ForestRow(label, [row[key] for key in _RATIO], [cell(row) for cell in counts.values()])

    (overall,) = records(coefficients[coefficients["term"] == term])
    everyone = worded("All subjects")
    rows = [line(everyone, result.summary | overall | {"subgroup": "", "level": ""})]
    for subgroup, levels in split(subgroups.head(_MOST_LEVELS), "subgroup", _MOST_LEVELS).items():
        p_value = numbers.p_value(levels["interaction_p_value"].iloc[0])
        rows.append(ForestRow(heading_of(subgroup), after=[p_value]))
        rows += [line(row["level"], row) for row in records(levels)]
    caption = (
        f"Hazard ratio in each subgroup, for {_contrast(result, term)}, with {level_of(result)} confidence "
        f"limits. {_UNADJUSTED}"
    )
    if joint:
        caption += f" Each tests all the {'levels' if category_of(term) else 'parts'} of the term together."
    if len(subgroups) > _MOST_LEVELS:
        caption += f" Only the first {_MOST_LEVELS} of {len(subgroups):,} are drawn."
    header = f"Hazard ratio\n({ci(result)})"
    return Forest(rows, "Hazard ratio", header, list(counts), ["p for\ninteraction"]).chart(name, caption)


def _contrast(result: Result, term: str) -> str:
    """'tamoxifen against placebo', or 'a unit of age'."""
    category, reference = category_of(term), reference_of(result, term)
    if category is None or reference is None:
        return term_name(term) if category else f"a unit of {term_name(term)}"
    named = (
        ""
        if speaks_for_itself(category[1]) and speaks_for_itself(reference)
        else f"{term_name(category[0])} "
    )
    return f"{named}{category[1]} against {reference}"


def _count_columns(result: Result, term: str | None) -> dict[str, Cell]:
    """Events over n in the two arms that `term` compares, or else in both together.

    A result stored by an earlier release has no counts by arm.
    """
    over = worded("events/n")
    if term is None or (table := result.tables.get("subgroup_arms")) is None:
        return {worded("Events/n"): _events_over_n}
    counts = {(row["subgroup"], row["level"], row["arm"]): row for row in records(table, len(table))}
    category = category_of(term)
    arms = [category[1], reference_of(result, term)] if category else table["arm"].unique()[::-1].tolist()

    def cell(arm: str, row: Row) -> str:
        return _events_over_n(counts[row["subgroup"], row["level"], arm])

    def heading(arm: str) -> str:
        return arm if speaks_for_itself(arm) else f"{term_name(category[0] if category else term)} = {arm}"

    return {f"{heading(arm)}\n{over}": partial(cell, arm) for arm in arms if arm is not None}


def _events_over_n(row: Row) -> str:
    return composite("{events}/{n}", events=numbers.whole(row["events"]), n=numbers.whole(row["n"]))
