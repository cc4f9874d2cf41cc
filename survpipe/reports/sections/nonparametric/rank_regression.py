"""The section of `rank_regression`."""

from functools import partial

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Note, Section, column, limits
from survpipe.reports.figures.profile import draw_profile
from survpipe.reports.figures.scatter import draw_scatter
from survpipe.reports.sections.common import cause_clause, left_off, split, thinned
from survpipe.reports.sections.regression.effects import (
    as_effects,
    effect_findings,
    effect_table,
    forest_chart,
    formula_text,
    term_name,
)
from survpipe.reports.wording import chi_square, ci, evidence_at, level_of

_SCORES = {"logrank": "log-rank", "wilcoxon": "Wilcoxon", "normal": "normal"}


def section(result: Result) -> Section:
    summary, coefficients = result.summary, result.tables["coefficients"]
    response = "log time" if summary["log_time"] else "time"
    zero = not coefficients["null"].any()
    hypothesis = "no covariate has an effect" if zero else "the coefficients have their null values"
    values = {f"Effect on {response} ({ci(result)})": limits("estimate", numbers.interval)}
    values |= {} if zero else {"Null value": column("null", numbers.observed)}
    source = "invert the test (Wei, Ying and Lin 1990)"
    if summary.get("interval") == "wald":
        source = "are Wald’s, from the slope of the score"
    findings, test = [], None
    if numbers.exists(summary["p_value"]):
        test = Note(f"Rank test that {hypothesis}: {chi_square(summary)}.")
        evidence = evidence_at(result, summary["p_value"])
        findings = [
            f"There was {evidence} against the hypothesis that {hypothesis} "
            f"({numbers.p_clause(summary['p_value'])})."
        ]
    effects = as_effects(coefficients)
    return Section(
        "Rank regression",
        findings=findings + effect_findings(result, effects, f"effect on {response}", neutral=0),
        results=[
            test,
            effect_table("Rank estimates.", result, coefficients, values),
            forest_chart(result, effects, f"Effect on {response}", ratios=False),
        ],
        diagnostics=[_profile_chart(result), _points_chart(result, response)],
        methods=(
            f"The model is linear in {response}, with the formula {formula_text(result)} and no law "
            f"assumed for the error. Tests use Prentice’s (1978) {_SCORES[summary['scores']]} scores and "
            f"the {summary['variance']} variance. The estimate is where the score crosses zero, and its "
            f"{level_of(result)} limits {source}.{cause_clause(result)}"
        ),
    )


def _profile_chart(result: Result) -> Chart | None:
    profile = result.tables.get("profile")
    draw = partial(draw_profile, normal=None, level=result.options["level"], y_label="Test statistic")
    panels = {
        term_name(term): partial(draw, values=rows["value"].to_numpy(), deviance=rows["statistic"].to_numpy())
        for term, rows in split(profile, "term").items()
    }
    caption = (
        f"The rank statistic against each coefficient. The {level_of(result)} limits are where it crosses "
        "the line."
    )
    return Chart("profile", caption + left_off(profile, "term", "terms"), panels) if panels else None


def _points_chart(result: Result, response: str) -> Chart | None:
    points = result.tables.get("points")
    if points is None or points["fitted"].isna().all():
        return None
    draw = partial(
        draw_scatter,
        x=points["fitted"].to_numpy(),
        y=(points["response"] - points["fitted"]).to_numpy(),
        x_label="Linear predictor",
        y_label=f"Residual in {response}",
        event=points["event"].to_numpy(bool),
        reference=None,
        trend=False,
    )
    caption = (
        "Residuals, whose law should not depend on the linear predictor. A censored residual is a lower "
        "bound."
    )
    return Chart("residuals", caption + thinned(len(points)), {"": draw}, height=2.4)
