"""The section of `fine_gray`."""

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports.blocks import Section, tabulate
from survpipe.reports.sections.common import TEST_COLUMNS, robust_to, weight_clause
from survpipe.reports.sections.competing.shared import (
    effects_of,
    incidence_blocks,
    incidence_findings,
    scale_of,
)
from survpipe.reports.sections.fitted import fit_note
from survpipe.reports.sections.regression.effects import (
    coefficient_table,
    effect_findings,
    forest_chart,
    formula_text,
    term_cell,
)
from survpipe.reports.sections.regression.proportional_hazards import (
    proportionality_finding,
    proportionality_table,
)
from survpipe.reports.sections.regression.section import model_tests
from survpipe.reports.sections.regression.spline_effects import spline_blocks, spline_findings, spline_method
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import cause_name, interval_method, stratified_by


def section(result: Result) -> Section:
    effects, cause, terms = effects_of(result), cause_name(result.summary["cause"]), result.tables["terms"]
    findings = effect_findings(result, effects, f"subdistribution hazard ratio of {cause}")
    if findings:
        findings.append("A ratio above 1 means a higher cumulative incidence.")
    others = worded(counted(result.summary["competing_events"], "competing event"))
    by_term = terms if len(terms) > 1 and (terms["df"] > 1).any() else None
    return Section(
        "Fine–Gray model",
        [*findings, *spline_findings(result), *proportionality_finding(result), *incidence_findings(result)],
        [
            fit_note(result, f" of {cause} and {others}, with the formula {formula_text(result)}"),
            coefficient_table(result, effects, "Subdistribution hazard ratio", "Log ratio"),
            forest_chart(result, effects, "Subdistribution hazard ratio"),
            *spline_blocks(result, "Subdistribution hazard ratio"),
            model_tests(result),
            tabulate(
                "Wald test of each term as a whole.",
                by_term,
                {"Term": term_cell},
                TEST_COLUMNS,
                source="terms",
            ),
            *incidence_blocks(result),
        ],
        [proportionality_table(result)],
        _methods(result),
    )


def _methods(result: Result) -> str:
    stratified = "strata" in result.roles
    strata = stratified_by(result, ",")
    seen = (
        "observed, after late entry and censoring (Geskus 2011)"
        if result.summary["late_entry"]
        else "uncensored"
    )
    errors = "a sandwich variance that allows for estimating that chance"
    errors += f", and for {robust_to(result)}" if robust_to(result) else ""
    text = (
        f"A proportional model for the subdistribution hazard of {cause_name(result.summary['cause'])} "
        "(Fine and "
        f"Gray 1999){strata} was fitted with Breslow’s method for ties. Those who had "
        f"{worded('an event')} of another cause "
        f"stayed at risk, weighted by the chance of being {seen}, which was taken to be the same for all"
        f"{' in a stratum' if stratified else ''}. {interval_method(result, errors)}"
    )
    if "ph_test" in result.tables:
        text += " Proportionality was judged by a robust score test of a trend in the rank of time."
    if "predictions" in result.tables:
        text += f" Limits of the predicted incidence are {scale_of(result)}."
    return text + weight_clause(result) + spline_method(result)
