"""Which figures a simulation study gets, whatever the size of its grid."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from survpipe.core.result import Result
from survpipe.reports.blocks import Chart, Draw
from survpipe.reports.figures.forest import FOREST_WIDTH
from survpipe.reports.figures.performance import draw_against_size, draw_coverage, draw_zip
from survpipe.reports.figures.style import COLOURS, MOST_SERIES
from survpipe.reports.sections.common import left_off, split

_MOST_ESTIMANDS = 36
_MOST_CHARTS = 6
_MOST_ZIPS = 9
_CELL = ["scenario", "analysis", "population", "term"]


def joined(frame: pd.DataFrame, columns: list[str]) -> pd.Series:
    """A label from those of `columns` that vary, or from the last if none does."""
    first, *rest = [name for name in columns if frame[name].nunique() > 1] or columns[-1:]
    label = frame[first].astype("str")
    for name in rest:
        label = label + ", " + frame[name].astype("str")
    return label


def scenario_numbers(result: Result) -> dict[str, str]:
    """'S1', where a scenario's settings would take too much room."""
    return {label: f"S{number}" for number, label in enumerate(result.tables["scenarios"]["scenario"], 1)}


def coverage_chart(result: Result) -> Chart | None:
    rows = result.tables["performance"].dropna(subset="coverage")
    if rows.empty:
        return None
    rows = rows.assign(estimand=joined(rows, _CELL[1:]))
    labels = rows["estimand"].unique()[:_MOST_ESTIMANDS].tolist()
    draw = partial(draw_coverage, rows=rows[rows["estimand"].isin(labels)], labels=labels)
    caption = (
        "Coverage, with a point for each scenario. Intervals that are exactly right fall in the grey band "
        f"95 times in 100.{left_off(rows, 'estimand', 'estimands', _MOST_ESTIMANDS)}"
    )
    return Chart("coverage", caption, {"": draw}, 0.5 + 0.25 * len(labels), FOREST_WIDTH + 1.3)


def size_charts(result: Result) -> Iterator[Chart]:
    """One figure with a panel per term; or, with many lines, one per term with a panel per setting."""
    scenarios = result.tables["scenarios"]
    if scenarios["n"].nunique() < 2:
        return
    axes = [axis for axis in result.summary["axes"] if not sets_the_size(scenarios, axis)]
    settings = settings_of(scenarios, axes)
    performance = result.tables["performance"].merge(scenarios[["scenario", "n"]].assign(setting=settings))
    for measure in ("bias", "coverage"):
        rows = performance.dropna(subset=measure)
        if rows["n"].nunique() < 2:
            continue
        rows = rows.assign(
            estimand=joined(rows, ["population", "term"]), line=joined(rows, ["setting", "analysis"])
        )
        name, bars = f"{measure}_by_size", "against sample size, with bars of 1.96 Monte Carlo errors."
        if rows["line"].nunique() <= len(COLOURS) or rows["setting"].nunique() == 1:
            caption = (
                f"{measure.capitalize()} "
                f"{bars}{left_off(rows, 'estimand', 'terms')}{left_off(rows, 'line', 'lines')}"
            )
            yield Chart(name, caption, _size_panels(rows, "estimand", "line", measure))
            continue
        ending = left_off(rows, "estimand", "terms", _MOST_CHARTS) + left_off(rows, "setting", "settings")
        for position, (estimand, part) in enumerate(split(rows, "estimand", _MOST_CHARTS).items(), 1):
            caption = (
                f"{measure.capitalize()} for “{estimand}” "
                f"{bars}{ending}{left_off(part, 'analysis', 'analyses')}"
            )
            yield Chart(
                name if position == 1 else f"{name}_{position}",
                caption,
                _size_panels(part, "setting", "analysis", measure),
            )


def settings_of(scenarios: pd.DataFrame, axes: list[str]) -> list[str]:
    return [", ".join(f"{axis}={row[axis]}" for axis in axes) for row in scenarios.to_dict("records")]


def sets_the_size(scenarios: pd.DataFrame, axis: str) -> bool:
    return axis.endswith("size") or bool((scenarios.groupby(axis)["n"].nunique() == 1).all())


def _size_panels(rows: pd.DataFrame, panel: str, line: str, measure: str) -> dict[str, Draw]:
    order = rows[line].unique()[:MOST_SERIES].tolist()
    return {
        title: partial(draw_against_size, lines=split(part, line), order=order, measure=measure)
        for title, part in split(rows, panel).items()
    }


def zip_chart(result: Result) -> Chart | None:
    """The cases furthest from nominal coverage, since those are the ones to explain."""
    intervals = result.tables.get("zip")
    if intervals is None or intervals.empty:
        return None
    cases = result.tables["performance"].dropna(subset="coverage").merge(intervals[_CELL].drop_duplicates())
    if cases.empty:
        return None
    numbered = cases.assign(scenario=cases["scenario"].map(scenario_numbers(result)))
    cases = cases.assign(title=joined(numbered, _CELL), miss=(cases["coverage"] - cases["level"]).abs())
    chosen = cases.nlargest(_MOST_ZIPS, "miss").sort_index()
    rows = intervals.merge(chosen[[*_CELL, "title", "level"]])
    panels = {
        title: partial(draw_zip, rows=part, level=part["level"].iloc[0])
        for title, part in split(rows, "title").items()
    }
    which = ""
    if len(cases) > len(chosen):
        which = f" of the {len(chosen)} cases, out of {len(cases):,}, whose coverage is furthest from nominal"
    caption = (
        f"Zip plots{which}. Intervals from the first replicates are stacked by their distance from the true "
        "value, the vertical line. With nominal coverage, those that miss lie above the dashed line."
    )
    return Chart("zip", caption, panels)
