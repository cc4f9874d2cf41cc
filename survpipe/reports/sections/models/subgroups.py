"""The first term's effect within subgroups."""

from functools import partial

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Table, column, records, tabulate
from survpipe.reports.figures.forest import MOST_FOREST_ROWS, Forest, ForestRow
from survpipe.reports.sections.common import estimate, split
from survpipe.reports.sections.models.effects import contrast_name
from survpipe.reports.wording import ci, level_of


def subgroup_table(result: Result) -> Table | None:
    subgroups = result.tables.get("subgroups")
    if subgroups is None:
        return None
    return tabulate(
        "The model refitted in each subgroup.",
        subgroups.assign(about=subgroups["subgroup"] + "=" + subgroups["level"]).sort_values(
            "term", kind="stable"
        ),
        {"Term": column("term", partial(contrast_name, result)), "Subgroup": "subgroup", "Level": "level"},
        {
            "n": column("n", numbers.whole),
            "Events": column("events", numbers.whole),
            f"Hazard ratio ({ci(result)})": estimate(result, "hazard_ratio", "ratio_"),
            "p for interaction": column("interaction_p_value", numbers.p_value),
        },
        source="subgroups",
        note="The p-values are not adjusted for the number of subgroups.",
    )


def subgroup_charts(result: Result) -> list[Chart]:
    charts = []
    for position, (term, rows) in enumerate(split(result.tables.get("subgroups"), "term", 3).items(), 1):
        shown = rows.head(MOST_FOREST_ROWS)
        lines = [
            ForestRow(
                f"{row['subgroup']} = {row['level']}",
                [row[k] for k in ("hazard_ratio", "ratio_lower", "ratio_upper")],
            )
            for row in records(shown)
        ]
        caption = (
            f"Hazard ratio ({contrast_name(result, term)}) in each subgroup, with {level_of(result)} "
            "confidence limits."
        )
        if len(rows) > len(shown):
            caption += f" Only the first {len(shown)} of {len(rows):,} are drawn."
        name = "subgroups" if position == 1 else f"subgroups_{position}"
        charts.append(Forest(lines, "Hazard ratio").chart(name, caption))
    return charts
