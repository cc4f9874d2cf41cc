"""What the sections of `pla` and `lvpla` say of covariates."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from survpipe.core.result import Result
from survpipe.families import get_family
from survpipe.mixtures.shared.coefficients import MEMBERSHIP
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Cell, Chart, Table, column, records, tabulate
from survpipe.reports.figures.forest import MOST_FOREST_ROWS, Forest, ForestRow
from survpipe.reports.figures.style import MOST_SERIES
from survpipe.reports.figures.trends import draw_medians, draw_shares
from survpipe.reports.sections.common import MOST_NAMED, band_caption, estimate, split, standard_error
from survpipe.reports.sections.regression.effects import (
    EFFECT_COLUMNS,
    as_effects,
    contrast_name,
    effect_findings,
    term_name,
)
from survpipe.reports.vocabulary import heading_of
from survpipe.reports.wording import capitalised, ci, level_of, parameter_name, time_label

_RATIOS = {"time_ratio": "time ratio", "odds_ratio": "odds ratio"}


def has_covariates(result: Result) -> bool:
    return "coefficients" in result.tables


def term_words(result: Result, term: str) -> str:
    """For a parameter of a family, or a coefficient of either formula."""
    if term in ("log_scale", "log_shape", *result.tables["parameters"]["term"]):
        return parameter_name(term)
    if term.startswith(MEMBERSHIP) and term not in set(result.tables["coefficients"]["term"]):
        return f"log odds, {contrast_name(result, term.removeprefix(MEMBERSHIP))}"
    return contrast_name(result, term)


def covariate_findings(result: Result) -> list[str]:
    findings, first = [], next(iter(result.summary["families"]))
    if len(result.summary["families"]) > MOST_NAMED:
        return []
    for name, opening in (
        ("coefficients", "Within “{}”, "),
        ("membership_coefficients", "For belonging to “{}” rather than “{first}”, "),
    ):
        effects, measure = _effects(result, name)
        for population, rows in split(effects, "population").items():
            neutral = float(measure in _RATIOS.values())
            said = effect_findings(result, rows, measure, neutral)
            if said and rows["ratio"].notna().any():
                start = opening.format(population, first=first)
                findings.append(f"\n{start}{said[0][0].lower()}{said[0][1:]}")
    return findings


def covariate_blocks(result: Result) -> Iterator[Block | None]:
    if not has_covariates(result):
        return
    yield _coefficients(result, "coefficients", "The regression within each population.")
    yield _forest(result, "coefficients", "forest", "for each term within each population")
    yield _medians(result)
    against = f"against “{next(iter(result.summary['families']))}”"
    yield _coefficients(result, "membership_coefficients", f"The log odds of each population {against}.")
    yield _forest(result, "membership_coefficients", "membership_forest", f"of each population {against}")
    yield _shares(result)


def covariate_clauses(result: Result) -> str:
    """For the methods paragraph."""
    text, options = "", result.options
    if options.get("formula"):
        text += f" Each has a location of its own that is linear in {_formula(options['formula'])}."
    if options.get("membership_formula"):
        text += f" The proportions follow a multinomial logit in {_formula(options['membership_formula'])}."
    return text


def _formula(formula: str) -> str:
    return " + ".join(term_name(part.strip()) for part in formula.split(" + "))


def _effects(result: Result, name: str) -> tuple[pd.DataFrame | None, str]:
    """The slopes alone, as ratios where they have them, and what to call one."""
    if (table := result.tables.get(name)) is None:
        return None, ""
    families = map(get_family, result.summary["families"].values())
    others = {
        name
        for family in families
        for name in (*family.parameters[1:], *(term.name for term in family.aft_terms))
    }
    slopes = table[~table["term"].isin(["Intercept", *others])]
    for ratio, measure in _RATIOS.items():
        if ratio in table:
            return slopes.rename(columns={ratio: "ratio"}), measure
    return as_effects(slopes), "shift in location"


def _coefficients(result: Result, name: str, caption: str) -> Table | None:
    table = result.tables.get(name)
    values: dict[str, Cell] = {
        f"Estimate ({ci(result)})": estimate(result, "estimate"),
        "SE": standard_error,
    }
    for ratio, measure in _RATIOS.items():
        if table is not None and ratio in table and table[ratio].notna().any():
            values[f"{capitalised(measure)} ({ci(result)})"] = estimate(result, ratio, "ratio_")
    values["p"] = column("p_value", numbers.p_value)
    labels: dict[str, str | Cell] = {
        "Population": "population",
        "Term": column("term", partial(term_words, result)),
    }
    return tabulate(caption, table, labels, values, source=name)


def _forest(result: Result, table: str, name: str, of_what: str) -> Chart | None:
    effects, measure = _effects(result, table)
    if effects is None or effects["ratio"].count() < 2:
        return None
    rows = []
    for population, own in split(effects, "population").items():
        rows.append(ForestRow(population))
        rows += [
            ForestRow(contrast_name(result, row["term"]), [row[key] for key in EFFECT_COLUMNS])
            for row in records(own)
        ]
    heading = capitalised(measure)
    caption = f"{heading} {of_what}, with {level_of(result)} confidence limits."
    if len(rows) > MOST_FOREST_ROWS:
        caption += " Only the first rows are drawn."
    forest = Forest(
        rows[:MOST_FOREST_ROWS], heading, f"{heading}\n({ci(result)})", log=measure in _RATIOS.values()
    )
    return forest.chart(name, caption)


def _trends(result: Result, measure: str) -> dict[str, pd.DataFrame]:
    effects = result.tables.get("effects")
    return {} if effects is None else split(effects[effects["measure"] == measure], "variable")


def _trend_caption(result: Result, what: str) -> str:
    several = result.tables["effects"]["variable"].nunique() > 1
    others = " The other covariates are at their mean or commonest value." if several else ""
    bands = band_caption(result, len(result.summary["families"]), survival=False)
    return f"{what} against each covariate{bands}.{others}"


def _medians(result: Result) -> Chart | None:
    if not (trends := _trends(result, "median")):
        return None
    families = result.summary["families"]
    assigned = "assignment" in result.tables
    table, weight = ("assignment", "count") if assigned else ("membership", "probability")
    likeliest = result.tables[table].sort_values(weight, kind="stable").drop_duplicates("line", keep="last")
    rows = result.tables["covariate_rows"].merge(likeliest[["line", "population"]], on="line", how="left")
    panels = {
        "" if len(trends) == 1 else heading_of(variable): partial(
            draw_medians,
            populations=list(families)[:MOST_SERIES],
            trend=trend,
            rows=rows[rows["variable"] == variable],
            given="Assigned" if assigned else "Likeliest",
            x_label=heading_of(variable) if len(trends) == 1 else "",
            y_label=time_label(result.unit),
            log=all(get_family(name).positive for name in families.values()),
        )
        for variable, trend in trends.items()
    }
    given = "the population to which it was assigned" if assigned else "its likeliest population"
    caption = (
        _trend_caption(result, "Each population’s median life")
        + f" A hollow mark is a row with no label, in the colour of {given}."
    )
    if (shown := rows["line"].nunique()) < result.summary["n"]:
        caption += f" {shown:,} rows are drawn."
    return Chart("effects", caption, panels)


def _shares(result: Result) -> Chart | None:
    if not (trends := _trends(result, "proportion")):
        return None
    populations, lone = list(result.summary["families"])[:MOST_SERIES], len(trends) == 1
    panels = {
        "" if lone else heading_of(variable): partial(
            draw_shares, populations=populations, trend=trend, x_label=heading_of(variable) if lone else ""
        )
        for variable, trend in trends.items()
    }
    return Chart(
        "proportions",
        _trend_caption(result, "The proportion of each population"),
        panels,
        height=2.1 if lone else None,
    )
