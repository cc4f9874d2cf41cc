"""The section of `spline`."""

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Section
from survpipe.reports.sections.fitted import fit_note, likelihood_clauses
from survpipe.reports.sections.models.flexible import (
    against_data,
    has_covariates,
    median_finding,
    predictions,
)
from survpipe.reports.sections.regression.effects import (
    as_effects,
    coefficient_table,
    effect_findings,
    forest_chart,
    formula_text,
)
from survpipe.reports.sections.regression.residuals import residual_charts
from survpipe.reports.sections.regression.section import model_tests, term_tests
from survpipe.reports.sections.regression.spline_effects import spline_blocks, spline_findings, spline_method
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import capitalised, duration, in_words

# For each link: the name of the model, of an effect, and of what the spline stands for.
_LINKS = {
    "hazard": ("proportional hazards", "hazard ratio", "The log cumulative hazard"),
    "odds": ("proportional odds", "odds ratio of an event", "The log odds of having had the event"),
    "normal": ("probit", "shift in the probit of an event", "The probit of having had the event"),
}


def section(result: Result) -> Section:
    summary, ratio = result.summary, result.summary["ratio"]
    model, measure, transform = map(worded, _LINKS[summary["link"]])
    coefficients = result.tables["coefficients"].rename(columns={ratio: "ratio"})
    effects, heading = coefficients[1 : -1 - summary["knots"]], capitalised(measure)
    if ratio is None:
        effects = as_effects(effects)
    formula = f" and the formula {formula_text(result)}" if has_covariates(result) else ""
    knots = duration(
        in_words([numbers.number(time) for time in result.tables["time_knots"]["time"]], 12), result.unit
    )
    return Section(
        f"Spline {model} model",
        findings=effect_findings(result, effects, measure, neutral=1 if ratio else 0)
        + spline_findings(result)
        + median_finding(result),
        results=[
            fit_note(result, f", with {counted(summary['knots'], 'inner knot')}{formula}"),
            coefficient_table(
                result, coefficients, heading if ratio and len(effects) else None, "Coefficient"
            ),
            forest_chart(result, effects, heading, ratios=ratio is not None),
            *spline_blocks(result, heading, ratios=ratio is not None),
            model_tests(result),
            term_tests(result),
            against_data(result),
            *predictions(result),
        ],
        diagnostics=residual_charts(result)[: 2 if formula else 1],
        methods=(
            f"{transform} was taken to be a natural cubic spline in log time (Royston and Parmar 2002)"
            f"{', to which the covariates add' if formula else ''}. Its knots are at {knots}, and "
            f"outside them it is a straight line. The model was fitted by maximum likelihood. "
            f"{likelihood_clauses(result)}{spline_method(result)}"
        ),
    )
