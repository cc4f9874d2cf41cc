"""The section of `logrank`."""

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Note, Section, Table, column, tabulate
from survpipe.reports.sections.common import cause_clause, robust_to
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    capitalised,
    chi_square,
    evidence_at,
    group_header,
    is_significant,
    role_label,
)

_TESTS = {
    "logrank": ("log-rank test", "Every event time has the same weight (Mantel 1966)."),
    "gehan": ("Gehan–Wilcoxon test", "Each event time is weighted by the number at risk (Gehan 1965)."),
    "peto": (
        "Peto–Peto test",
        "Each event time is weighted by the pooled Kaplan–Meier estimate just before it (Peto and Peto "
        "1972).",
    ),
    "tarone-ware": (
        "Tarone–Ware test",
        "Each event time is weighted by the square root of the number at risk (Tarone and Ware 1977).",
    ),
    "fleming-harrington": (
        "Fleming–Harrington test",
        "Each event time is weighted by S^ρ (1 − S)^γ, where S is the pooled Kaplan–Meier estimate just "
        "before it (Harrington and Fleming 1982).",
    ),
    "maxcombo": (
        "MaxCombo test",
        "It takes the most extreme of several Fleming–Harrington statistics, and its p-value allows for that "
        "choice through their joint normal law (Lin and others 2020).",
    ),
}
_STRESSED = {
    (False, False): "All times alike",
    (False, True): "Late differences",
    (True, False): "Early differences",
    (True, True): "Differences in the middle",
}
_ADJUSTMENTS = {"holm": "Holm", "bonferroni": "Bonferroni", "benjamini-hochberg": "Benjamini–Hochberg"}


def section(result: Result) -> Section:
    summary = result.summary
    verdict = None
    if numbers.exists(summary["p_value"]):
        p = numbers.p_clause(summary["p_value"])
        if "z" in summary:
            outcome = f"z = {numbers.fixed(summary['z'], 2)}, {p}"
        elif "components" in result.tables:
            outcome = f"the largest |z| is {numbers.fixed(summary['statistic'], 2)}, {p}"
        else:
            outcome = chi_square(summary)
        verdict = Note(f"{capitalised(name_of_test(result))}: {outcome}.")
    return Section(
        capitalised(_TESTS[summary["weights"]][0]),
        findings=_findings(result),
        results=[verdict, _components(result), _groups(result), _pairwise(result)],
        methods=_methods(result),
    )


def name_of_test(result: Result) -> str:
    """'stratified log-rank test'."""
    summary = result.summary
    powers = f" (ρ = {summary['rho']:g}, γ = {summary['gamma']:g})" if "rho" in summary else ""
    sides = "one-sided " if "z" in summary else ""
    return f"{sides}{'stratified ' if summary['strata'] > 1 else ''}{_TESTS[summary['weights']][0]}{powers}"


def _findings(result: Result) -> list[str]:
    summary = result.summary
    if not numbers.exists(summary["p_value"]):
        return ["The groups could not be compared."]
    cause = result.options.get("cause")
    subject = worded("survival") if cause is None else f"the hazard of cause {cause}"
    evidence = evidence_at(result, summary["p_value"])
    claim = f"{subject} differs by {role_label(result, 'group')}"
    if "z" in summary:
        first, second = result.tables["groups"]["group"]
        hazard = "the hazard" if cause is None else subject
        direction = "lower" if result.options["alternative"] == "less" else "higher"
        claim = f"{hazard} is {direction} in {role_label(result, 'group')} “{second}” than in “{first}”"
    findings = [
        f"There was {evidence} that {claim} ({name_of_test(result)}, {numbers.p_clause(summary['p_value'])})."
    ]
    if "components" in result.tables and is_significant(result, summary["p_value"]):
        rho, gamma = summary["best_rho"], summary["best_gamma"]
        findings.append(
            f"The clearest weighting was ρ = {rho:g}, γ = {gamma:g}, which stresses "
            f"{_STRESSED[rho > 0, gamma > 0].lower()}. That does not show that one group did better overall, "
            "since the curves may cross."
        )
    if numbers.exists(trend := summary.get("trend_p_value")):
        direction = "rose" if summary["trend_z"] > 0 else "fell"
        claim = (
            f"The hazard {direction} with"
            if is_significant(result, trend)
            else "There was no clear trend with"
        )
        findings.append(f"{claim} the groups’ scores (test for trend, {numbers.p_clause(trend)}).")
    return findings


def _groups(result: Result) -> Table | None:
    groups = result.tables["groups"]
    values = {
        "n": column("n", numbers.whole),
        "Observed": column("observed", numbers.whole),
        "Expected": lambda row: numbers.fixed(row["expected"], 1),
    }
    if "trend_score" in groups:
        values["Score for trend"] = column("trend_score", numbers.observed)
    caption = "Events observed, and expected if the groups had the same hazard."
    if "events" in groups:
        weighted = {"Weighted observed": lambda row: numbers.fixed(row["observed"], 1)}
        values = {
            "n": values.pop("n"),
            worded("Events"): column("events", numbers.whole),
            **weighted,
            **values,
        }
        del values["Observed"]
        caption = "Weighted events observed, and expected if the groups had the same hazard."
    return tabulate(worded(caption), groups, {group_header(result): "group"}, values, source="groups")


def _components(result: Result) -> Table | None:
    second = result.tables["groups"]["group"].iloc[-1]
    return tabulate(
        "The weighted log-rank tests that MaxCombo chooses among.",
        result.tables.get("components"),
        {"Stresses": lambda row: _STRESSED[row["rho"] > 0, row["gamma"] > 0]},
        {
            "ρ": column("rho", numbers.observed),
            "γ": column("gamma", numbers.observed),
            "z": lambda row: numbers.fixed(row["z"], 2),
            "p alone": column("p_value", numbers.p_value),
        },
        source="components",
        note=f"z is positive where the hazard is higher in {role_label(result, 'group')} “{second}”. These "
        "p-values do not allow for the choice.",
    )


def _pairwise(result: Result) -> Table | None:
    values = {"χ²": lambda row: numbers.fixed(row["statistic"], 2), "p": column("p_value", numbers.p_value)}
    if adjustment := _ADJUSTMENTS.get(result.options.get("pairwise") or ""):
        values[f"p, {adjustment}"] = column("adjusted_p_value", numbers.p_value)
    return tabulate(
        "Each pair of groups, tested on its own rows.",
        result.tables.get("pairwise"),
        {group_header(result): "reference", "Against": "group"},
        values,
        source="pairwise",
        limit=66,
    )


def _methods(result: Result) -> str:
    summary = result.summary
    sides = "" if "z" in summary else "two-sided "
    text = f"Groups were compared by a {sides}{name_of_test(result)}. {_TESTS[summary['weights']][1]}"
    if summary["strata"] > 1:
        levels = counted(summary["strata"], "level")
        text += f" Scores were summed over {levels} of {role_label(result, 'strata')}."
    if summary["variance"] == "robust":
        return f"{text} The variance is robust to {robust_to(result)}.{cause_clause(result)}"
    return f"{text} The variance is hypergeometric, which allows for ties.{cause_clause(result)}"
