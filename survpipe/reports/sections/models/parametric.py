"""The section of `parametric`."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Row, Section, Table, column, records, tabulate
from survpipe.reports.sections.common import (
    MOST_NAMED,
    estimate,
    family_of,
    per_group,
    quantile_table,
    share,
    sound_rows,
    split,
)
from survpipe.reports.sections.fitted import (
    fit_note,
    hypothesis_table,
    likelihood_clauses,
    parameter_table,
)
from survpipe.reports.sections.models.parametric_charts import (
    fitted_chart,
    hazard_chart,
    paper_chart,
    term_profiles,
)
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    capitalised,
    ci,
    duration,
    family_name,
    group_header,
    in_words,
    is_significant,
    level_of,
    life_name,
    parameter_name,
    role_label,
    stated,
    time_label,
)


def section(result: Result) -> Section:
    family, group = result.summary["family"], {group_header(result): "group"}
    assumed = [
        f"The {name} was taken to be {numbers.observed(value)}."
        for name in ("shape", "scale", "threshold")
        if (value := result.options.get(name)) is not None and not isinstance(value, bool)
    ]
    survival = tabulate(
        worded("Survival at chosen times."),
        result.tables.get("survival"),
        {**group, time_label(result.unit): column("time", numbers.observed)},
        {worded(f"Survival ({ci(result)})"): share(result, "survival")},
        source="survival",
    )
    findings = _findings(result)
    fitted_to = " to each group" if "group" in result.tables["parameters"] else ""
    methods = [
        f"The {family_name(family)} distribution was fitted{fitted_to} by maximum likelihood.",
        family_of(result).note,
        *assumed,
        likelihood_clauses(result),
    ]
    return Section(
        capitalised(f"{family_name(family)} fit"),
        findings=findings and [*findings, *_unequal_shapes(result), *assumed, *_reach_of_the_data(result)],
        results=[
            fit_note(result),
            paper_chart(result),
            parameter_table(result, _parameters_and_mean(result), "Parameters.", {**group}),
            _bounds(result),
            quantile_table(result, estimate(result, "time"), f"Time ({ci(result)})"),
            survival,
            hypothesis_table(result),
            hypothesis_table(result, "group_tests", "Tests that the groups agree."),
        ],
        diagnostics=[fitted_chart(result), hazard_chart(result), term_profiles(result)],
        methods=" ".join(filter(None, methods)),
    )


def _parameters_and_mean(result: Result) -> pd.DataFrame:
    """The terms that people quote come before μ and σ."""
    rows = result.tables["parameters"]
    if "mean" in result.tables and not (rows["term"] == "mean").any():
        rows = pd.concat(
            [rows, result.tables["mean"].rename(columns={"mean": "estimate"}).assign(term="mean")]
        )
    quoted = rows["term"].isin(["shape", "characteristic_life", "rate", "threshold"]).to_numpy()
    groups = pd.factorize(rows["group"])[0] if "group" in rows else np.zeros(len(rows))
    return rows.iloc[np.lexsort((~quoted, groups))]


def _unequal_shapes(result: Result) -> list[str]:
    """It bears on every regression of the same page, which takes one shape for granted."""
    return [
        f"There was evidence that the shape differs by {role_label(result, 'group')} "
        f"({numbers.p_clause(row['p_value'])}), so one ratio may not describe how the groups differ."
        for row in records(result.tables.get("group_tests"))
        if (row["hypothesis"], row["test"]) == ("same shape", "likelihood_ratio")
        and is_significant(result, row["p_value"])
    ]


def _reach_of_the_data(result: Result) -> list[str]:
    reached = [
        rows["probability"].max() for rows in split(result.tables.get("points"), most=MOST_NAMED).values()
    ]
    if not reached or not min(reached) < 0.5:
        return []
    where = (
        ""
        if len(reached) == 1
        else "In one group "
        if sum(p < 0.5 for p in reached) == 1
        else "In some groups "
    )
    return [
        capitalised(
            where + worded("the data end before half have had the event, so the median rests on the model.")
        )
    ]


def _findings(result: Result) -> list[str]:
    quantiles, parameters = result.tables["quantiles"], result.tables["parameters"]

    def clause(frame: pd.DataFrame | None, name: str, value: str, unit: str | None) -> list[str]:
        rows = [row for row in sound_rows(result, frame) if numbers.exists(row[value])]
        phrases = per_group(
            result, rows, lambda row: stated(result, row[value], row["lower"], row["upper"], unit)
        )
        return [f"{name} was {phrases}."] if 0 < len(rows) <= MOST_NAMED else []

    sentences = []
    shares = [p for p in (0.5, 0.1) if (quantiles["probability"] == p).any()] or quantiles[
        "probability"
    ].tolist()
    for probability in shares[: 1 if "group" in quantiles else 2]:
        sentences += clause(
            quantiles[quantiles["probability"] == probability], life_name(probability), "time", result.unit
        )
    if (survival := result.tables.get("survival")) is not None and len(survival):
        time = survival["time"].iloc[0]
        sentences += clause(
            survival[survival["time"] == time],
            f"{worded('survival')} at {at_time(time, result.unit)}",
            "survival",
            "%",
        )
    if family_of(result).power_hazard:
        sentences += clause(
            parameters[(parameters["term"] == "shape") & (parameters["std_error"] > 0)],
            "the shape",
            "estimate",
            None,
        )
    sentences = sentences or _range_finding(result) or _bound_finding(result)
    opening = f"Under the {family_name(result.summary['family'])} model, "
    return [opening + sentences[0], *map(capitalised, sentences[1:])] if sentences else []


def _range_finding(result: Result) -> list[str]:
    """Groups that are too many to list."""
    quantiles = result.tables["quantiles"]
    medians = quantiles[quantiles["probability"] == 0.5].dropna(subset="time").sort_values("time")
    rows = sound_rows(result, medians, len(medians))
    if len(rows) <= MOST_NAMED:
        return []
    low, high = (
        per_group(
            result, [row], lambda row: stated(result, row["time"], row["lower"], row["upper"], result.unit)
        )
        for row in (rows[0], rows[-1])
    )
    return [f"median life ranged from {low} to {high}."]


def _bound_finding(result: Result) -> list[str]:
    """With no failures there is no estimate, but an assumed shape still bounds life from below."""
    rows = [row for row in records(result.tables.get("bounds")) if numbers.exists(row["lower"])]
    clauses = [
        f"{_bounded(result, row)} is at least {per_group(result, [row], partial(_bound, unit=result.unit))}"
        for row in rows
        if row["quantity"] in ("characteristic_life", "survival") or row["at"] == 0.1
    ]
    return [f"with {level_of(result)} confidence, {in_words(clauses[:MOST_NAMED])}."] if clauses else []


def _bounded(result: Result, row: Row) -> str:
    if row["quantity"] == "quantile":
        return life_name(row["at"])
    return (
        f"{worded('survival')} at {at_time(row['at'], result.unit)}"
        if row["quantity"] == "survival"
        else parameter_name(row["quantity"])
    )


def _bound(row: Row, unit: str | None = None) -> str:
    return (
        numbers.percent(row["lower"])
        if row["quantity"] == "survival"
        else duration(numbers.number(row["lower"]), unit)
    )


def _bounds(result: Result) -> Table | None:
    return tabulate(
        "Lower bounds from the assumed shape, which need no failure.",
        result.tables.get("bounds"),
        {group_header(result): "group", "Quantity": partial(_bounded, result)},
        {f"{level_of(result)} lower bound": _bound},
        source="bounds",
    )
