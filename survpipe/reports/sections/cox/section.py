"""The section of `cox`."""

from dataclasses import replace

from survpipe.core.result import Result
from survpipe.reports.blocks import Note, Section
from survpipe.reports.sections.common import cause_clause, weight_clause
from survpipe.reports.sections.cox.frailty import frailty_blocks, frailty_findings, frailty_method
from survpipe.reports.sections.cox.net import net_method, net_section
from survpipe.reports.sections.fitted import limits_clause
from survpipe.reports.sections.regression.periods import period_method
from survpipe.reports.sections.regression.proportional_hazards import proportionality_method
from survpipe.reports.sections.regression.section import regression_section
from survpipe.reports.sections.regression.spline_effects import spline_method
from survpipe.reports.sections.regression.subgroups import subgroup_method
from survpipe.reports.wording import stratified_by

_TIES = {
    "efron": "Efron’s (1977) method for ties.",
    "breslow": "Breslow’s (1974) method for ties.",
    "exact": "the exact method for ties. That takes time to be discrete, so a hazard ratio is the ratio of "
    "the odds of an event at each time.",
}


def section(result: Result) -> Section:
    summary = result.summary
    if summary.get("penalty") == "elastic_net":
        return replace(net_section(result), methods=_methods(result, "penalised partial", net_method(result)))
    if "frailty" in summary:
        methods = _methods(result, "marginal", f"{frailty_method(result)} {_limits(result)}")
        plain = regression_section(result, "Cox model with a gamma frailty", methods)
        findings = [*plain.findings, *frailty_findings(result)]
        return replace(plain, findings=findings, results=[*plain.results, *frailty_blocks(result)])
    if summary.get("penalty") == "firth":
        penalty = "Firth’s penalty reduces bias and keeps estimates finite (Heinze and Schemper 2001)."
        methods = _methods(result, "penalised partial", f"{penalty} {_limits(result)}")
        plain = regression_section(result, "Cox model with Firth’s correction", methods)
        return replace(
            plain, results=[plain.results[0], Note(summary["note"], advice=True), *plain.results[1:]]
        )
    return regression_section(result, "Cox model", _methods(result, "partial", _limits(result)))


def _limits(result: Result) -> str:
    profiled = result.summary.get("penalty") == "firth" and result.summary["interval"] == "profile"
    tests = "penalised likelihood-ratio" if profiled else "Wald"
    return f"{limits_clause(result)} The p-values of coefficients are from two-sided {tests} tests."


def _methods(result: Result, likelihood: str, details: str) -> str:
    strata = stratified_by(result, ",")
    return (
        f"A proportional hazards model (Cox 1972){strata} was fitted by {likelihood} likelihood, with "
        f"{_TIES[result.summary['ties']]} {details}{subgroup_method(result)}"
        f"{period_method(result)}{proportionality_method(result)}"
        f"{weight_clause(result)}{cause_clause(result)}{spline_method(result)}"
    )
