"""Analyses of the same terms, side by side, and their paired differences."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Table, records, tabulate
from survpipe.reports.figures.performance import draw_side_by_side
from survpipe.reports.figures.style import MOST_SERIES
from survpipe.reports.sections.common import left_off, split
from survpipe.reports.sections.studies.cases import PARAMETERS, Cases, span
from survpipe.reports.sections.studies.cells import MCSE_NOTE, MOST_ROWS, Labels, percent_with_mcse, with_mcse
from survpipe.reports.sections.studies.charts import joined, scenario_numbers
from survpipe.reports.sections.studies.findings import chance_tail
from survpipe.reports.wording import in_words

METHODS = (
    " Analyses are compared on the replicates in which both have the measure, and the Monte Carlo error of a "
    "difference is that of the mean of the paired differences."
)

_MOST_COLUMNS = 6
_MOST_CHARTS = 4
_MOST_SCENARIOS = 16
_MOST_VERDICTS = 6
_SOLVER_TOLERANCE = 1e-5
_CASE = ["scenario", "population", "term"]
_MEASURES = {
    "bias": "Bias",
    "empirical_se": "Empirical SE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "power": "Power",
}
_SHARES = ("coverage", "power")


def _without_idle_tests(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(power=rows["power"].mask(rows["term"].isin(PARAMETERS)))


def _against_the_first(result: Result) -> pd.DataFrame:
    """Two programs for one estimator differ by their solvers' tolerance, which is shown as 0."""
    rows = result.tables["comparisons"].drop_duplicates([*_CASE, "analysis"])
    scale = rows[[*_CASE, "analysis"]].merge(result.tables["performance"])["rmse"].to_numpy()
    same = (rows["bias"].abs() + rows["bias_mcse"] * np.sqrt(rows["pairs"])) < _SOLVER_TOLERANCE * scale
    rounded = {name: rows[name].mask(same, 0.0) for name in ("bias", "bias_mcse", "mse", "mse_mcse")}
    return _without_idle_tests(rows.assign(**rounded))


def _rivals(result: Result) -> pd.DataFrame:
    """The rows of `performance` whose term several analyses estimate."""
    rows = _without_idle_tests(result.tables["performance"])
    return rows[rows.duplicated([*_CASE, "truth"], keep=False) & rows["mean"].notna()]


def findings(result: Result) -> Iterator[str]:
    pairs = list(_against_the_first(result).groupby(["analysis", "reference"], sort=False))
    for (name, reference), rows in pairs[:_MOST_VERDICTS]:
        cases, claims = Cases(result, rows), []
        for measure, noun in (
            ("coverage", "coverage"),
            ("power", "rate of rejection"),
            ("mse", "mean square error"),
        ):
            known = rows[rows[f"{measure}_mcse"].notna() & rows[measure].notna()]
            if known.empty:
                continue
            margin = -ndtri(chance_tail(known)) * known[f"{measure}_mcse"]
            for word, some in (
                ("higher", known[known[measure] > margin]),
                ("lower", known[known[measure] < -margin]),
            ):
                if len(some):
                    points = span(100 * some[measure].abs(), partial(numbers.number, digits=2))
                    size = f" (by {points} points)"
                    claims.append(
                        f"a {word} {noun}{cases.some(some, known)}{size if measure in _SHARES else ''}"
                    )
        if claims:
            had = in_words(claims, len(claims))
            yield f"Against “{reference}”, on the same data sets, “{name}” had {had}."


def blocks(result: Result, labels: Labels) -> list[Table | Chart | None]:
    tables = (_side_by_side(result, labels), _differences(result, labels))
    return [*(table and replace(table, about=[]) for table in tables), *_charts(result)]


def _side_by_side(result: Result, labels: Labels) -> Table | None:
    rivals = _rivals(result)
    names = rivals["analysis"].unique()[:_MOST_COLUMNS].tolist()
    rows: list[Row] = []
    for case, part in rivals[rivals["analysis"].isin(names)].groupby(_CASE, sort=False):
        if len(rows) > MOST_ROWS:
            break
        for measure, title in _MEASURES.items():
            if part[measure].count() > 1:
                cell = (percent_with_mcse if measure in _SHARES else with_mcse)(measure)
                cells = {row["analysis"]: cell(row) for row in records(part)}
                rows.append({**dict(zip(_CASE, case, strict=True)), "measure": title, "cells": cells})
    heads = {key: cell for key, cell in labels.items() if key != "Analysis"} | {"Measure": "measure"}
    values = {name: partial(_cell_of, name) for name in names}
    more = (
        f" Only the first {_MOST_COLUMNS} analyses are shown."
        if rivals["analysis"].nunique() > len(names)
        else ""
    )
    table = tabulate(
        "The analyses side by side.",
        pd.DataFrame(rows[:MOST_ROWS]),
        heads,
        values,
        note=MCSE_NOTE + more,
        limit=MOST_ROWS,
    )
    return (
        table and replace(table, note=f"The first {MOST_ROWS} rows. {table.note}")
        if len(rows) > MOST_ROWS
        else table
    )


def _cell_of(name: str, row: Row) -> str:
    return row["cells"].get(name, numbers.MISSING)


def _in_points(name: str) -> Cell:
    return with_mcse(name, factor=100, digits=2)


def _differences(result: Result, labels: Labels) -> Table | None:
    rows = _against_the_first(result)
    cells = {
        "bias": ("Bias", with_mcse),
        "mse": ("MSE", with_mcse),
        "coverage": ("Coverage", _in_points),
        "power": ("Power", _in_points),
    }
    values = {title: cell(name) for name, (title, cell) in cells.items() if rows[name].notna().any()}
    heads = {key: cell for key, cell in labels.items() if key != "Analysis"} | {
        "Analysis": "analysis",
        "Minus": "reference",
    }
    rows = rows.dropna(subset=list(cells), how="all")
    note = f"MSE is the mean square error. Coverage and power are in percentage points. {MCSE_NOTE}"
    return tabulate(
        "Paired differences between analyses.",
        rows,
        heads,
        values,
        source="comparisons",
        note=note,
        limit=MOST_ROWS,
    )


def _charts(result: Result) -> Iterator[Chart]:
    rivals, short = _rivals(result).dropna(subset="bias"), scenario_numbers(result)
    if rivals.empty:
        return
    rivals = rivals.assign(estimand=joined(rivals, _CASE[1:]), place=rivals["scenario"].map(short))
    order = rivals["analysis"].unique()[:MOST_SERIES].tolist()
    by_scenario = rivals["place"].nunique() > 1
    # With one scenario, the terms take its place on the axis.
    parts = (
        split(rivals, "estimand", _MOST_CHARTS)
        if by_scenario
        else {"": rivals.assign(place=rivals["estimand"])}
    )
    for number, (estimand, rows) in enumerate(parts.items(), 1):
        draw = partial(
            draw_side_by_side,
            lines=split(rows, "analysis"),
            order=order,
            places=rows["place"].unique()[:_MOST_SCENARIOS].tolist(),
        )
        panels = {
            _MEASURES[measure]: partial(draw, measure=measure)
            for measure in ("bias", "rmse", "coverage")
            if np.isfinite(rows[measure]).any()
        }
        which = f" for “{estimand}”" if estimand else ""
        caption = f"The analyses side by side{which}, with bars of 1.96 Monte Carlo errors."
        caption += left_off(
            rows, "place", "scenarios" if by_scenario else "terms", _MOST_SCENARIOS
        ) + left_off(rows, "analysis", "analyses")
        caption += left_off(rivals, "estimand", "terms", _MOST_CHARTS) if by_scenario else ""
        height = 0.7 + min(rows["place"].nunique(), _MOST_SCENARIOS) * (0.12 + 0.07 * len(order))
        yield Chart("side_by_side" + (f"_{number}" if number > 1 else ""), caption, panels, height)
