"""The section of `cure`, in a clinician's words or an engineer's."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Section, Table, column, tabulate
from survpipe.reports.figures.curves import Curve
from survpipe.reports.figures.paper import Points, draw_paper, paper_for
from survpipe.reports.sections.common import MOST_NAMED, estimate, family_of, share, sound_rows
from survpipe.reports.sections.fitted import fit_note, likelihood_clauses, parameter_table
from survpipe.reports.sections.models.flexible import (
    against_data,
    has_covariates,
    median_row,
    predictions,
    profile_label,
)
from survpipe.reports.sections.regression.effects import coefficient_table, effect_findings, formula_text
from survpipe.reports.sections.regression.residuals import residual_charts
from survpipe.reports.sections.regression.second_formula import (
    second_blocks,
    second_findings,
    second_formula_text,
)
from survpipe.reports.sections.regression.section import model_tests, term_tests
from survpipe.reports.sections.regression.spline_effects import spline_blocks, spline_findings, spline_method
from survpipe.reports.vocabulary import labelled_settings, worded
from survpipe.reports.wording import capitalised, ci, in_words, life_name, stated, time_label, with_unit


class _Words(NamedTuple):
    model: str
    share: str
    failing: str
    """It begins the name of the table of quantiles."""
    those: str
    coefficients: str
    premise: str


_CURE = _Words(
    "cure model",
    "cured",
    "uncured",
    "those not cured",
    "cure_coefficients",
    "A share was taken to be cured, and never to have the event (Boag 1949; Farewell 1982).",
)
_LIMITED = _Words(
    "limited-failure model",
    "defective",
    "defective",
    "the defective units",
    "defective_coefficients",
    "Only a defective share of the units was taken to be able to fail in this way (Meeker 1987).",
)


def section(result: Result) -> Section:
    words = _LIMITED if result.options["limited_failure"] else _CURE
    coefficients = result.tables["coefficients"].rename(columns={"time_ratio": "ratio"})
    effects = coefficients[1 : len(coefficients) + 1 - family_of(result).size]
    odds = ("cure", words.coefficients, f"odds ratio of being {words.share}")
    tests = model_tests(result), term_tests(result)
    return Section(
        capitalised(f"{family_of(result).title} {words.model}"),
        findings=[
            *_share_finding(result, words),
            *_life_finding(result, words),
            *second_findings(result, *odds),
            *effect_findings(result, effects, f"time ratio among {words.those}"),
            *spline_findings(result),
        ],
        results=[
            fit_note(result, _formulas(result, words)),
            _share_table(result, words) if has_covariates(result) else None,
            _life_table(result, words),
            *second_blocks(result, *odds, f"the log odds of being {words.share}"),
            _life_model(result, words, coefficients, len(effects)),
            *spline_blocks(result, "Time ratio"),
            *(table and replace(table, caption=f"Life of {words.those}. {table.caption}") for table in tests),
            against_data(result),
            *predictions(result),
        ],
        diagnostics=[_paper(result, words), residual_charts(result)[0]],
        methods=_methods(result, words) + spline_method(result),
    )


def _formulas(result: Result, words: _Words) -> str:
    if not has_covariates(result):
        return ""
    return (
        f", with the formula {second_formula_text(result, 'cure')} for being {words.share} and "
        f"{formula_text(result)} for the life of {words.those}"
    )


def _share_finding(result: Result, words: _Words) -> list[str]:
    def phrase(row: Row) -> str:
        where = f" at {labelled_settings(row['profile'])}" if varies else ""
        return stated(result, row["estimate"], row["lower"], row["upper"], "%") + where

    varies = len(result.tables["cure_coefficients"]) > 1
    rows = [
        row
        for row in sound_rows(result, result.tables[f"{words.share}_share"])
        if numbers.exists(row["estimate"])
    ]
    rows = rows if varies else rows[:1]
    if not 0 < len(rows) <= MOST_NAMED or (varies and not result.options["predict"]):
        return []
    found = [f"The {words.share} share was {in_words(list(map(phrase, rows)))}."]
    if numbers.exists(p := result.summary.get("no_cure_p_value")):
        found.append(f"Against a model in which all fail in the end, {numbers.p_clause(p)}.")
    return found


def _life_finding(result: Result, words: _Words) -> list[str]:
    if (row := median_row(result, f"{words.failing}_quantiles")) is None:
        return []
    median = stated(result, row["time"], row["lower"], row["upper"], result.unit)
    life = "life" if words is _LIMITED else worded("time to the event")
    return [f"The median {life} of {words.those} was {median}."]


def _share_table(result: Result, words: _Words) -> Table | None:
    name = f"{words.share}_share"
    values = {f"{capitalised(words.share)} ({ci(result)})": share(result, "estimate")}
    return tabulate(
        f"The {words.share} share.", result.tables[name], {"Covariates": "profile"}, values, source=name
    )


def _life_table(result: Result, words: _Words) -> Table | None:
    name = f"{words.failing}_quantiles"
    if words is _LIMITED:
        caption, point = (
            f"Life of {words.those}",
            {"Life": column("probability", lambda p: capitalised(life_name(p)))},
        )
    else:
        caption = worded(f"Time by which a given share of {words.those} has had the event")
        point = {"Share": column("probability", numbers.level_text)}
    values = {f"Time ({ci(result)})": estimate(result, "time")}
    return tabulate(
        f"{with_unit(caption, result.unit)}.",
        result.tables[name],
        {**profile_label(result), **point},
        values,
        source=name,
    )


def _life_model(result: Result, words: _Words, coefficients: pd.DataFrame, effects: int) -> Table | None:
    if not effects:
        return parameter_table(
            result, result.tables["parameters"], f"The life distribution of {words.those}.", {}
        )
    table = coefficient_table(result, coefficients, "Time ratio", "Coefficient")
    return table and replace(table, caption=f"Coefficients of the log life of {words.those}.")


def _paper(result: Result, words: _Words) -> Chart | None:
    average = result.tables.get("average")
    if average is None or average["survival"].isna().all():
        return None
    paper, seen = paper_for(result.summary["family"]), result.tables["points"]
    line = Curve.of("", average[average["time"] > 0].assign(failed=1 - average["survival"]), "failed")
    points = Points("", seen["time"].to_numpy(), seen["probability"].to_numpy(), 0)
    caption = (
        f"The fit and the nonparametric estimate on {paper.name} paper. Both bend and level off as "
        f"{words.those} run out."
    )
    draw = partial(draw_paper, paper=paper, points=[points], lines=[line], x_label=time_label(result.unit))
    return Chart("probability", caption, {"": draw})


def _methods(result: Result, words: _Words) -> str:
    text = (
        f"{worded(words.premise)} The lifetimes of {words.those} were taken to be {family_of(result).title}."
    )
    if has_covariates(result):
        text += f" Covariates multiply those lifetimes, or the odds of being {words.share}."
    text += f" Predictions that do not name {words.those} are for the whole population."
    if "no_cure_p_value" in result.summary:
        text += " The test of a model in which all fail is a likelihood-ratio test on a boundary."
    return f"{text} The model was fitted by maximum likelihood. {likelihood_clauses(result)}"
