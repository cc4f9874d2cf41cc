"""Phrases that several sections share."""

from collections.abc import Mapping, Sequence
from typing import Any

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.families import get_family
from survpipe.observations.propose.role_names import UNITS
from survpipe.reports.conventions import conventions
from survpipe.reports.numbers import exists, fixed, level_text, observed, p_clause, percents, with_limits
from survpipe.reports.vocabulary import heading_of, label_of, sentence_case, worded

_PARAMETERS = {"location": "location μ", "log_scale": "log scale, log σ", "scale": "scale σ"}

_CENSORING_RULES = {
    "none": "followed until all had failed",
    "stated": "censored at the stated times",
    "common_end": "censored at the common end of observation",
    "common_end_by_level": "censored at the end of observation of each level",
    "failure_count": "stopped at the same number of failures",
    "failure_count_by_level": "stopped as each level was, at its number of failures or its time",
    "reverse_kaplan_meier": "censored at the observed times, or else by the reverse Kaplan-Meier curve",
    "one_inspection": "seen once, at the observed times of inspection",
    "inspections": "seen at the common times of inspection",
    "regions": "censored to the observed regions",
}


def in_words(items: Sequence[str], limit: int = 6) -> str:
    """'a, b and c'."""
    shown = [*items[:limit], f"{len(items) - limit:,} more"] if len(items) > limit else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def family_name(family: str) -> str:
    return get_family(family).title


def with_unit(label: str, unit: str | None) -> str:
    """'Median (days)'."""
    return f"{label} ({unit})" if unit else label


def time_label(unit: str | None) -> str:
    return with_unit(sentence_case(conventions().settings.vocabulary.time or "time"), unit)


def duration(text: str, unit: str | None) -> str:
    """'310 days', and '1 year'."""
    if text == "1" and unit and unit in UNITS.split("|"):
        unit = unit.removesuffix("s")
    return f"{text} {unit}" if unit else text


def level_of(result: Result) -> str:
    return level_text(result.options.get("level", 0.95))


def ci(result: Result) -> str:
    """'95% CI', or '95% lower limit'."""
    sides = sides_of(result)
    return f"{level_of(result)} {'CI' if sides == 'two' else f'{sides} limit'}"


def sides_of(result: Result) -> str:
    return str(result.options.get("sides", "two"))


def stated(result: Result, value: Any, lower: Any, upper: Any, unit: str | None = None) -> str:
    """An estimate in a sentence: '310 days (95% CI 284 to 361)'. The unit "%" marks shares."""
    texts = percents(value, lower, upper) if unit == "%" else with_limits(value, lower, upper)
    text = f"{texts[0]}%" if unit == "%" else duration(texts[0], unit)
    if lower == upper or not (exists(lower) or exists(upper)):
        return text
    inside = {"lower": texts[1], "upper": texts[2]}.get(sides_of(result), f"{texts[1]} to {texts[2]}")
    return f"{text} ({ci(result)} {inside})"


def interval_method(result: Result, errors: str = "the observed information") -> str:
    """A sentence for the methods paragraph of a fit."""
    sides = "" if sides_of(result) == "two" else "one-sided "
    if result.options.get("interval") == "profile":
        return f"The {sides}{level_of(result)} limits invert the likelihood ratio."
    if result.options.get("interval") == "calibrated":
        return f"The {sides}{level_of(result)} limits invert the likelihood ratio.{_calibration(result)}"
    if result.options.get("interval") == "small-sample":
        return f"The {sides}{level_of(result)} limits are Wald limits, corrected for the degrees of freedom."
    return f"The {sides}{level_of(result)} limits are Wald limits from {errors}."


def _calibration(result: Result) -> str:
    if "censoring_rule" not in result.summary:
        return ""
    draws, failed = result.summary["draws"], result.summary["draws_without_fit"]
    rules = [
        ", and ".join(_CENSORING_RULES.get(part, part) for part in rule.split("+"))
        for rule in result.summary["censoring_rule"].split(", ")
    ]
    return (
        f" Its critical values were calibrated on {draws:,} data sets drawn from the fit (Jeng and Meeker "
        f"2000), of which {f'{failed:,}' if failed else 'none'} had no fit. They were {'; or '.join(rules)}."
    )


def group_header(result: Result) -> str:
    return heading_of(result.roles.get("group", "Group"))


def role_label(result: Result, role: str) -> str:
    """The column of a role, inside a sentence."""
    return label_of(result.roles.get(role, role))


def subjects(result: Result, count: float) -> str:
    """'228 patients'."""
    return worded(counted(count, "subject" if "id" in result.roles else "observation"))


def speaks_for_itself(label: str) -> bool:
    """A number or a short code says nothing without the name of its column."""
    return len(label) > 3 and label[0].isalpha() and label.lower() not in ("true", "false")


def cause_name(cause: Any) -> str:
    """'“relapse”', but 'cause 2'."""
    return f"“{cause}”" if speaks_for_itself(str(cause)) else f"cause {cause}"


def at_time(time: float, unit: str | None) -> str:
    """'365 days', or 'time 365' where the unit is not known."""
    # A time that was chosen keeps its digits. One that was computed, as months from days, is rounded.
    text = observed(time, 5 if float(f"{time:.5g}") == time else 3)
    return f"{text} {unit}" if unit else f"time {text}"


def chi_square(test: Mapping[str, Any]) -> str:
    """'χ² = 10.33 on 1 degree of freedom, p = 0.001'."""
    degrees = counted(test["df"], "degree")
    return f"χ² = {fixed(test['statistic'], 2)} on {degrees} of freedom, {p_clause(test['p_value'])}"


def is_significant(result: Result, p: Any) -> bool:
    """At the level that matches the result's intervals."""
    return exists(p) and p < 1 - result.options.get("level", 0.95)


def evidence_at(result: Result, p: float) -> str:
    return "evidence" if is_significant(result, p) else "no clear evidence"


def stratified_by(result: Result, ending: str = "") -> str:
    return f", stratified by {role_label(result, 'strata')}{ending}" if "strata" in result.roles else ""


def cluster_label(result: Result) -> str:
    """The column whose values are independent of each other."""
    return role_label(result, "cluster" if "cluster" in result.roles else "id")


def limit_scale(result: Result) -> str:
    """As in "limits are on the log-log scale"."""
    return "untransformed" if result.summary["conf_type"] == "plain" else result.summary["conf_type"]


def rate_label(label: str, unit: str | None) -> str:
    """'Hazard per day'."""
    return f"{label} per {unit.removesuffix('s') if len(unit) > 3 else unit}" if unit else label


def parameter_name(term: str) -> str:
    return _PARAMETERS.get(term, term.replace("_", " "))


def life_name(probability: float) -> str:
    """The engineer's name for a quantile: 'B10 life'."""
    return "median life" if probability == 0.5 else f"B{observed(100 * probability)} life"
