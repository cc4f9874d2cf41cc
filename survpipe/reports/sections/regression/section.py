"""The section of every regression of lifetimes on a formula, parametric or not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.result import Result
from survpipe.reports.blocks import Section, Table, tabulate
from survpipe.reports.sections.common import (
    TEST_COLUMNS,
    family_of,
)
from survpipe.reports.sections.fitted import fit_note, likelihood_clauses, name_of_test
from survpipe.reports.sections.regression.effects import (
    as_effects,
    coefficient_table,
    effect_findings,
    forest_chart,
    formula_text,
    term_cell,
)
from survpipe.reports.sections.regression.periods import period_blocks, period_findings
from survpipe.reports.sections.regression.predictions import prediction_chart, prediction_tables
from survpipe.reports.sections.regression.proportional_hazards import (
    proportionality_finding,
    proportionality_table,
    schoenfeld_chart,
)
from survpipe.reports.sections.regression.residuals import residual_charts
from survpipe.reports.sections.regression.second_formula import (
    second_blocks,
    second_findings,
    second_formula_text,
)
from survpipe.reports.sections.regression.spline_effects import spline_blocks, spline_findings, spline_method
from survpipe.reports.sections.regression.subgroups import subgroup_charts, subgroup_table
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    capitalised,
    cause_name,
)

_NOT_COVARIATES = ["Intercept", "log_scale", "log_shape", "Q", "shape"]
_SCALE = ("scale", "scale_coefficients", "ratio of scales σ")


class _Effect(NamedTuple):
    """How a kind of effect is spoken of."""

    measure: str
    model: str
    action: str


_EFFECTS = {
    "hazard_ratio": _Effect("hazard ratio", "proportional hazards", "multiply the hazard"),
    "time_ratio": _Effect(
        "time ratio",
        "accelerated failure time",
        "multiply the lifetime, so that the coefficients are on the scale of log time",
    ),
    None: _Effect("shift in time", "regression", "shift the location"),
}


def section(result: Result) -> Section:
    """Of a parametric regression."""
    kind = _EFFECTS[result.summary.get("ratio", "hazard_ratio")]
    title = capitalised(f"{family_of(result).title} {kind.model} model")
    return regression_section(result, title, _parametric_methods(result, kind) + spline_method(result))


def regression_section(result: Result, title: str, methods: str) -> Section:
    ratio, parametric = result.summary.get("ratio", "hazard_ratio"), "family" in result.summary
    kind, coefficients = _EFFECTS[ratio], result.tables["coefficients"].rename(columns={ratio: "ratio"})
    effects = _covariates(coefficients) if parametric else coefficients
    if ratio is None:
        effects = as_effects(effects)
    findings = effect_findings(result, effects, _qualified(result, kind.measure), neutral=1 if ratio else 0)
    if findings and ratio == "time_ratio":
        findings.append(worded("A ratio above 1 means a longer time to the event."))
    heading = capitalised(kind.measure)
    findings += second_findings(result, *_SCALE)
    return Section(
        title,
        findings=findings
        + spline_findings(result)
        + period_findings(result)
        + proportionality_finding(result),
        results=[
            fit_note(result, f", with the formula {formula_text(result)}"),
            coefficient_table(
                result,
                coefficients,
                heading if ratio else None,
                "Coefficient" if parametric else "Log hazard ratio",
            ),
            forest_chart(result, effects, heading, ratios=ratio is not None),
            *spline_blocks(result, heading, ratios=ratio is not None),
            *period_blocks(result),
            model_tests(result),
            term_tests(result),
            *second_blocks(result, *_SCALE, "the log scale"),
            subgroup_table(result),
            *subgroup_charts(result),
            *prediction_tables(result, "Covariates"),
            prediction_chart(result),
        ],
        diagnostics=[proportionality_table(result), schoenfeld_chart(result), *residual_charts(result)],
        methods=methods,
    )


def _covariates(coefficients: pd.DataFrame) -> pd.DataFrame:
    """The rows between the intercept and the family's own terms. A covariate may be called `shape` too."""
    own = coefficients["term"].isin(_NOT_COVARIATES)
    return coefficients[~own | coefficients.get("ratio", pd.Series(np.nan, coefficients.index)).notna()]


def _qualified(result: Result, measure: str) -> str:
    """'stratified hazard ratio of “relapse”'."""
    if "strata" in result.roles and "family" not in result.summary:
        measure = f"stratified {measure}"
    cause = result.options.get("cause")
    return measure if cause is None else f"{measure} of {cause_name(cause)}"


def model_tests(result: Result) -> Table | None:
    tests = result.tables["tests"].dropna(subset="statistic")
    stated = result.options.get("null_values")
    hypothesis = "the coefficients have their null values" if stated else "no covariate has an effect"
    if "scale_coefficients" in result.tables and not stated:
        hypothesis += " on the location"
    mixed = tests["test"].str.startswith("robust").nunique() > 1
    note = "Only the robust tests allow for dependent rows." if mixed else ""
    return tabulate(
        f"Tests that {hypothesis}.", tests, {"Test": name_of_test}, TEST_COLUMNS, source="tests", note=note
    )


def term_tests(result: Result) -> Table | None:
    """One test per term, where that adds to the other tables: the likelihood ratio if there is one."""
    if "terms" in result.tables:
        source, caption = "terms", "Test of each term as a whole."
        tests = result.tables[source].assign(test="wald")
        if not (tests["df"] > 1).any() and not result.options.get("null_values"):
            return None
    else:
        source, caption = "term_tests", "Test of each term, together with the interactions that contain it."
        tests = result.tables[source]
    if tests["term"].nunique() < 2:
        return None
    best = "likelihood_ratio" if (tests["test"] == "likelihood_ratio").any() else "wald"
    labels = {"Term": term_cell, "Test": name_of_test}
    return tabulate(caption, tests[tests["test"] == best], labels, TEST_COLUMNS, source=source)


def _parametric_methods(result: Result, kind: _Effect) -> str:
    return (
        f"Lifetimes were taken to be {family_of(result).title}, with covariates that {kind.action}. "
        f"{_scale_method(result)}The model was fitted by maximum likelihood. {likelihood_clauses(result)}"
    )


def _scale_method(result: Result) -> str:
    if "scale_coefficients" not in result.tables:
        return ""
    return (
        f"The log scale follows the formula {second_formula_text(result, 'scale')}. A covariate in it "
        "moves early and late lifetimes by different amounts, and its effect holds at the location alone. "
    )
