"""The effects of covariates, in words and as a forest plot, for every kind of regression.

An `effects` table has the columns term, ratio, ratio_lower and ratio_upper.
"""

import re
from collections import Counter
from collections.abc import Iterable
from functools import partial

import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Table, column, records, tabulate
from survpipe.reports.conventions import conventions
from survpipe.reports.figures.forest import MOST_FOREST_ROWS, Forest, ForestRow
from survpipe.reports.sections.common import MOST_NAMED, estimate, left_off, sound_rows, standard_error
from survpipe.reports.vocabulary import (
    labelled_expression,
    sentence_case,
)
from survpipe.reports.wording import (
    ci,
    duration,
    in_words,
    level_of,
    parameter_name,
    speaks_for_itself,
    stated,
)

_LEVEL = re.compile(
    r"(?:C\((?P<coded>[^,()]+)(?:,[^:]*)?\)|(?P<plain>[^\[\]:]+))\[T\.(?P<level>(?:(?!\]:).)*)\]"
)
_CODED = re.compile(r"\bC\((?P<coded>[^,()]+)(?:,(?:[^()]|\([^()]*\))*)?\)")
_PERIOD = re.compile(r"(.+) \(time ((?:up to|after|[-+.\de]+ to) [-+.\de]+)\)")
_FACTOR = re.compile(r"(?:\[[^\]]*\]|`[^`]*`|\([^()]*\)|[^:])+")
_BRACKETS = re.compile(r"\[[^\]]*\]")
_VARIABLE = re.compile(r"(?<![\w.])[^\W\d][\w.]*+(?!\s*[(=])")
_CALL = re.compile(r"[\w.]+\(")
_ENTANGLED = "Terms in an interaction or a curve cannot be read one at a time, and are left to the table."
_SHORT_LEVEL = 24
EFFECT_COLUMNS = ["ratio", "ratio_lower", "ratio_upper"]


def term_name(term: str) -> str:
    """'stage = II × age' for formulaic's 'C(stage)[T.II]:age', with labels in place of the columns."""
    if in_period := _PERIOD.fullmatch(term):
        return f"{term_name(in_period[1])}, time {in_period[2]}"
    if category := category_of(term):
        return f"{_factor_name(category[0])} = {category[1]}"
    factors = _FACTOR.findall(term)
    if len(factors) > 1 and term not in conventions().labels:
        return " × ".join(map(term_name, factors))
    return _factor_name(term)


def term_heading(term: str) -> str:
    return _headed(term_name(term))


def formula_text(result: Result) -> str:
    return _factor_name(result.options["formula"])


def _factor_name(factor: str) -> str:
    """A column alone has no backticks, whatever its name."""
    return conventions().labels.get(factor) or labelled_expression(_CODED.sub(r"\g<coded>", factor))


def _headed(name: str) -> str:
    """A capital, unless the text starts with a function, or with a column as the file spells it."""
    return sentence_case(name) if name.startswith(tuple(conventions().labels.values())) else name


def category_of(term: str) -> tuple[str, str] | None:
    """The column and the level, if the term compares one level with the reference."""
    match = _LEVEL.fullmatch(term)
    return ((match["coded"] or match["plain"]).strip("`"), match["level"]) if match else None


def reference_of(result: Result, term: str) -> str | None:
    references: dict[str, str] = result.summary.get("references", {})
    return references.get(term.partition("[T.")[0])


def contrast_name(result: Result, term: str) -> str:
    """'trt: test against standard', where the term compares a level with the reference."""
    if in_period := _PERIOD.fullmatch(term):
        return f"{contrast_name(result, in_period[1])}, {duration(in_period[2], result.unit)}"
    category, reference = category_of(term), reference_of(result, term)
    if category is None or reference is None:
        return term_heading(term)
    return _headed(f"{_factor_name(category[0])}: {category[1]} against {reference}")


def _effect_of(result: Result, term: str) -> str:
    """'for test against standard', or 'per unit of age'. The column is named where the levels need it."""
    if in_period := _PERIOD.fullmatch(term):
        return f"{_effect_of(result, in_period[1])} in the period {duration(in_period[2], result.unit)}"
    category, reference = category_of(term), reference_of(result, term)
    if category is None or reference is None:
        return f"{'for' if category else 'per unit of'} {term_name(term)}"
    name, level = category
    if name == result.roles.get("group") and speaks_for_itself(level) and speaks_for_itself(reference):
        return f"for {level} against {reference}"
    return f"for {_factor_name(name)} {level} against {reference}"


def reference_note(result: Result) -> str:
    """'The reference level is standard for trt.'"""
    levels = [
        f"{level} for {term_name(factor)}" for factor, level in result.summary.get("references", {}).items()
    ]
    verb = "level is" if len(levels) == 1 else "levels are"
    return f"The reference {verb} {in_words(levels, len(levels))}." if levels else ""


def term_cell(row: Row) -> str:
    return term_heading(row["term"])


def effect_findings(result: Result, effects: pd.DataFrame, measure: str, neutral: float = 1) -> list[str]:
    """A few effects are all given. Of many, those whose interval excludes `neutral` are named as such."""
    entangled = entangled_terms(effects["term"].tolist())
    estimated = [row for row in sound_rows(result, effects) if numbers.exists(row["ratio"])]
    rows = [row for row in estimated if row["term"] not in entangled]
    caveat = [_ENTANGLED] if len(rows) < len(estimated) else []
    if not rows:
        return caveat

    def phrase(row: Row) -> str:
        return f"{stated(result, *(row[name] for name in EFFECT_COLUMNS))} {_effect_of(result, row['term'])}"

    if len(rows) <= MOST_NAMED:
        adjusted = "" if len(covariates_of(effects["term"])) == 1 else "adjusted "
        return [
            f"The {adjusted}{measure} was {in_words(list(map(phrase, rows)))}.",
            *caveat,
        ]
    clear = [row for row in rows if row["ratio_lower"] > neutral or row["ratio_upper"] < neutral]
    interval = f"the {level_of(result)} interval of the {measure}"
    if not clear:
        return [f"For all {len(rows):,} terms, {interval} included {neutral:g}.", *caveat]
    text = f"For {len(clear)} of the {len(rows):,} terms, {interval} excluded {neutral:g}"
    if len(clear) <= MOST_NAMED:
        text += f". The {measure} was {in_words(list(map(phrase, clear)))}."
        return [text, *caveat]
    return [f"{text}. {reference_note(result)}".rstrip(), *caveat]


def as_effects(coefficients: pd.DataFrame) -> pd.DataFrame:
    """For a model with no ratios, whose coefficients stand in for them."""
    return coefficients.assign(
        ratio=coefficients["estimate"], ratio_lower=coefficients["lower"], ratio_upper=coefficients["upper"]
    )


def covariates_of(terms: Iterable[str]) -> list[str]:
    """The terms, with the levels of a category as one, and likewise the periods of an effect."""
    return list(dict.fromkeys((category_of(term) or (term,))[0] for term in map(_without_period, terms)))


def _without_period(term: str) -> str:
    return in_period[1] if (in_period := _PERIOD.fullmatch(term)) else term


def entangled_terms(terms: list[str]) -> set[str]:
    """The terms that share a variable with another, as age does with age:sex or with I(age ** 2)."""
    variables = {source: _variables(source) for source in covariates_of(terms)}
    uses = Counter(name for names in variables.values() for name in names)
    shared = {source for source, names in variables.items() if any(uses[name] > 1 for name in names)}
    return {
        term
        for term in terms
        if covariates_of([term])[0] in shared
        or (not category_of(_without_period(term)) and re.search(r":|\[", term))
    }


def _variables(term: str) -> set[str]:
    """A factor that is no call is one column, whatever its name."""
    factors = _BRACKETS.sub("", term).split(":")
    return {
        name
        for factor in factors
        for name in (_VARIABLE.findall(factor) if _CALL.match(factor) else [factor])
    }


def forest_chart(result: Result, effects: pd.DataFrame, measure: str, ratios: bool = True) -> Chart | None:
    if (splines := result.tables.get("spline_effects")) is not None:
        # One coefficient of a spline means nothing, and the whole has a figure of its own.
        effects = effects[~effects["term"].str.startswith(tuple(splines["term"].unique() + "["))]
    if len(effects) < 2 or effects["ratio"].isna().all():
        return None
    rows = [
        ForestRow(term_heading(row["term"]), [row[name] for name in EFFECT_COLUMNS])
        for row in records(effects, MOST_FOREST_ROWS)
    ]
    caption = f"{measure} for each term, with {level_of(result)} confidence limits."
    caption += f"{left_off(effects, 'term', 'terms', MOST_FOREST_ROWS)} {reference_note(result)}".rstrip()
    return Forest(rows, measure, f"{measure}\n({ci(result)})", log=ratios).chart("forest", caption)


def coefficient_table(
    result: Result, effects: pd.DataFrame, ratio: str | None, coefficient: str
) -> Table | None:
    """`ratio` heads the effect, if the model has one, and `coefficient` its logarithm."""
    values: dict[str, Cell] = {
        coefficient: lambda row: numbers.with_error(row["estimate"], row["std_error"])[0],
        "SE": standard_error,
        f"{ratio or 'Estimate'} ({ci(result)})": estimate(result, "ratio", "ratio_")
        if ratio
        else estimate(result, "estimate"),
        "p": column("p_value", numbers.p_value),
    }
    if ratio is None:
        del values[coefficient]
        values = {name: values[name] for name in (f"Estimate ({ci(result)})", "SE", "p")}
    return effect_table("Coefficients.", result, effects, values)


def effect_table(
    caption: str, result: Result, effects: pd.DataFrame, values: dict[str, Cell]
) -> Table | None:
    """Each row names its reference. An interaction has no room for that, and long names would repeat it."""
    references = result.summary.get("references", {}).values()
    in_rows = all(len(level) <= _SHORT_LEVEL for level in references)
    in_note = not in_rows or any(":" in _BRACKETS.sub("", term) for term in effects["term"])
    name = partial(contrast_name, result) if in_rows else term_heading
    labels = {
        "Term": column("term", lambda term: parameter_name(term) if term == "log_scale" else name(term))
    }
    note = reference_note(result) if in_note else ""
    return tabulate(caption, effects, labels, values, source="coefficients", note=note)
