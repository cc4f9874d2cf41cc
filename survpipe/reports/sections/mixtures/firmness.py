"""The part of LVPLA's section that shows how firmly the data hold the assignment."""

from functools import partial

import numpy as np

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Chart, Table, column, tabulate
from survpipe.reports.figures.assignment import places
from survpipe.reports.figures.firmness import draw_barrier_likelihood, draw_leads
from survpipe.reports.figures.style import MOST_SERIES
from survpipe.reports.vocabulary import heading_of
from survpipe.reports.wording import time_label

# Beyond this lead the other population is out of the question, and the close calls need the room.
_DECISIVE = 5.0


def firmness_blocks(result: Result) -> list[Block | None]:
    return [_leads(result), _barrier_likelihood(result), _indifference(result)]


def _leads(result: Result) -> Chart | None:
    if (leads := result.tables.get("leads")) is None:
        return None
    caption = (
        "How firmly each unlabelled row is assigned, against its time and its covariates. Its lead is what "
        "the objective would lose if the row went to its next best population and the fits stayed as they "
        "are. A row near 0 could as well be in either."
    )
    if (leads["lead"] > _DECISIVE).any():
        caption += f" Leads above {_DECISIVE:g} are drawn at {_DECISIVE:g}."
    leads, effects = leads.assign(lead=np.minimum(leads["lead"], _DECISIVE)), result.tables["effects"]
    levels = effects[effects["level"].fillna("") != ""].drop_duplicates(["variable", "value"])
    draw = partial(draw_leads, populations=list(result.summary["families"])[:MOST_SERIES], x_label="")
    panels = {
        time_label(result.unit): partial(draw, rows=leads.assign(value=places(leads)), levels=levels[:0])
    }
    for variable, rows in result.tables["covariate_rows"].groupby("variable", sort=False):
        panels[heading_of(str(variable))] = partial(
            draw, rows=leads.merge(rows[["line", "value"]]), levels=levels[levels["variable"] == variable]
        )
    return Chart("leads", caption, panels)


def _barrier_likelihood(result: Result) -> Chart | None:
    table = result.tables.get("barrier_likelihood")
    if table is None or table.empty:
        return None
    panels = {}
    for barrier, own in table.dropna(subset="likelihood_ratio").groupby("barrier"):
        # Rows that share a time are told apart by their number alone.
        apart = own["time"].notna().all() and own["time"].is_unique
        x, label = ("time", time_label(result.unit)) if apart else ("rows_before", "Rows before the barrier")
        title = f"{barrier}: {own['before'].iloc[0]} to {own['after'].iloc[0]}"
        panels[title] = partial(draw_barrier_likelihood, places=own, x=x, x_label=label)
    caption = (
        "The likelihood against the place of a barrier, relative to the reported assignment. The populations "
        "are fitted anew at each point, and any other barriers stay where they are."
    )
    if len(panels) == 1:
        return Chart("barrier_likelihood", caption, {"": next(iter(panels.values()))}, height=2.1)
    return Chart("barrier_likelihood", caption, panels)


def _indifference(result: Result) -> Table | None:
    table = result.tables.get("indifference")
    return tabulate(
        "The rows on either side of a barrier, and the censoring time at which each would be as likely in "
        "the other population, with the fits as they are.",
        None if table is None else table.dropna(subset="indifferent_at"),
        {"Barrier": column("barrier", numbers.whole), "Assigned to": "population", "Other": "other"},
        {
            time_label(result.unit): column("time", numbers.observed),
            "Indifferent at": column("indifferent_at", numbers.number),
        },
        source="indifference",
    )
