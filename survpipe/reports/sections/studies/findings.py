"""What a study found, in sentences. Each claims no more than was measured."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.sections.common import split
from survpipe.reports.sections.studies.cases import TESTS, Cases, span, tested
from survpipe.reports.wording import capitalised, in_words

_MOST_ANALYSES = 12
_MOST_TESTS = 4
_FEW_REPLICATES = 100
# As a share of the estimates' standard deviation. A bias this small costs under half a point of coverage.
_SLIGHT_BIAS = 0.2
_ROUNDING = 1e-9


def performance_of(result: Result) -> pd.DataFrame:
    """A study that an earlier release stored has no count of the fits with only limits."""
    table = result.tables["performance"]
    return table.assign(limits_only=table.get("limits_only", 0))


def lacks_intervals(rows: pd.DataFrame) -> pd.Series:
    """The cases in which some fits gave an interval, and some only an estimate."""
    return (rows["intervals"] > 0) & (rows["intervals"] < rows["used"] + rows["limits_only"])


def findings(result: Result) -> list[str]:
    """The study's extent, and then a paragraph for each analysis."""
    performance = performance_of(result)
    analyses = split(performance, "analysis", _MOST_ANALYSES)
    paragraphs = [_extent(result.tables["scenarios"])]
    paragraphs += [_verdict(name, Cases(result, rows)) for name, rows in analyses.items()]
    if others := performance["analysis"].nunique() - len(analyses):
        paragraphs.append(f"For the other {others:,} of the analyses, see the tables.")
    return paragraphs


def _extent(scenarios: pd.DataFrame) -> str:
    replicates, sizes = (span(scenarios[name], numbers.whole) for name in ("replicates", "n"))
    sets = "data set" if replicates == "1" else "data sets"
    each = f" in each of {len(scenarios):,} scenarios" if len(scenarios) > 1 else ""
    text = f"The study simulated {replicates} {sets} of {sizes} subjects{each}."
    if scenarios["replicates"].min() < _FEW_REPLICATES:
        text += " So few can show only a large bias, or a large loss of coverage."
    return text


def _verdict(name: str, cases: Cases) -> str:
    rows = cases.rows
    if not (rows["used"] + rows["limits_only"]).any():
        return f"With “{name}”, no fit gave an estimate."
    unknown = rows[rows["truth"].isna() & (rows["mean"].notna() | (rows["intervals"] > 0))]
    sentences = [*_coverage(cases), *_bias(cases)]
    if len(unknown):
        sentences[:0] = _unknown(cases, unknown)
        if len(sentences) > 1:
            sentences[1] = f"elsewhere {sentences[1]}"
    sentences += [*_tests(cases), *_course(cases), *_losses(cases)]
    first, *rest = sentences or ["there are too few fits to judge"]
    return " ".join([f"With “{name}”, {first}.", *(f"{capitalised(text)}." for text in rest)])


def _unknown(cases: Cases, unknown: pd.DataFrame) -> Iterator[str]:
    which = cases.some(unknown, cases.rows) if cases.rows["truth"].notna().any() else ""
    yield (
        f"bias and coverage went unmeasured{which}. The design implies no true value, perhaps because the "
        "model does not fit it, and the config states none"
    )


def _coverage(cases: Cases) -> Iterator[str]:
    rows = cases.rows.dropna(subset="coverage")
    if rows.empty:
        return
    total, level, tail = rows["intervals"], rows["level"], chance_tail(rows)
    covered = (rows["coverage"] * total).round().astype(int)
    low = rows[special.bdtr(covered, total, level) < tail]
    high = rows[special.bdtrc(covered - 1, total, level) < tail]
    nominal = numbers.level_text(level.iloc[0]) if level.nunique() == 1 else "confidence"
    held = (
        f"the {nominal} intervals held the true value {span(rows['coverage'], numbers.percent)} of the time"
    )
    yield held if len(low) or len(high) else f"{held}, which is consistent with their level"
    for some, fault, most in ((low, "missed too often", "worst"), (high, "were too cautious", "most")):
        if len(some):
            case = some.loc[(some["coverage"] - some["level"]).abs().idxmax()]
            apart = f", {most} of all{cases.one(case, some)}" if len(some) > 1 else ""
            yield f"they {fault}{cases.some(some, rows)}{apart} ({numbers.percent(case['coverage'])})"


def _bias(cases: Cases) -> Iterator[str]:
    rows = cases.rows.dropna(subset="bias_mcse")
    # An assumed parameter never varies, and rounding is not bias.
    rows = rows[rows[["empirical_se", "bias"]].abs().max(axis=1) > _ROUNDING * rows["truth"].abs()]
    if rows.empty:
        return
    margin = -special.stdtrit((rows["used"] - 1).clip(lower=1), chance_tail(rows)) * rows["bias_mcse"]
    biased = rows[rows["bias"].abs() > margin]
    if biased.empty:
        unmeasured = (cases.rows["bias_mcse"].isna() & cases.rows["mean"].notna()).any()
        yield "the estimates showed no bias beyond chance" + (" where it was measured" if unmeasured else "")
        return
    relative = (biased["bias"] / biased["empirical_se"]).abs()
    worst, slightly = biased.loc[relative.idxmax()], "slightly " if relative.max() < _SLIGHT_BIAS else ""
    yield f"the estimates were {slightly}biased{cases.some(biased, rows)}"
    # Enough digits to tell the two apart.
    digits = int(np.clip(2 + np.log10(worst[["mean", "truth"]].abs().max() / abs(worst["bias"])), 3, 12))
    mean, truth = numbers.number(worst["mean"], digits), numbers.observed(worst["truth"], digits)
    text = f"they averaged {mean} against a true {truth}"
    if relative.max() < 1 / _ROUNDING:
        text += f", a gap of {numbers.number(relative.max(), 2)} standard deviations"
    yield f"at worst,{cases.one(worst, biased)}, {text}" if len(biased) > 1 else text


def _tests(cases: Cases) -> Iterator[str]:
    rows = tested(cases.rows)
    rates: list[str] = []
    for (_, term), part in list(rows.groupby(["population", "term"], sort=False))[:_MOST_TESTS]:
        name = cases.terms(part)[0] if term in TESTS else f"the test of {cases.terms(part)[0]}"
        rate = span(part["power"], numbers.percent)
        rates.append(f"{name} in {rate}" if rates else f"{name} was significant in {rate} of the fits")
    if rates:
        level = numbers.level_text(1 - rows["level"].iloc[0])
        if "alternative" in rows and rows["alternative"].notna().all():
            level = f"one-sided {level}"
        yield f"at the {level} level, {in_words(rates)}" if rows["level"].nunique() == 1 else in_words(rates)


def _course(cases: Cases) -> Iterator[str]:
    """Of a trial that stops by this analysis's one test."""
    rows = tested(cases.rows)
    if (
        "duration" in rows
        and not rows["scenario"].duplicated().any()
        and len(rows := rows.dropna(subset="duration"))
    ):
        duration, events = span(rows["duration"], numbers.number), span(rows["events"], numbers.whole)
        yield f"on average the trial ended at time {duration}, with {events} events"


def _losses(cases: Cases) -> Iterator[str]:
    rows = cases.rows
    if rows["failed"].any():
        but = (
            " of all but coverage, which counts any limit that they gave" if rows["limits_only"].any() else ""
        )
        yield f"{_share_of_fits(cases, rows['failed'], 'gave no estimate')}, and are left out{but}"
    bare = rows["used"] + rows["limits_only"] - rows["intervals"]
    if (bare := bare.where(lacks_intervals(rows) & rows["coverage"].notna(), 0)).any():
        yield f"{_share_of_fits(cases, bare, 'had no interval')}, and are left out of coverage"


def _share_of_fits(cases: Cases, counts: pd.Series, predicate: str) -> str:
    """'up to 3.0% of the fits had no interval (most for the median when size is 20)'."""
    shares = counts / cases.rows["replicates"]
    text, worst = f"{numbers.percent(shares.max())} of the fits {predicate}", cases.rows.loc[shares.idxmax()]
    if shares.nunique() == 1:
        return text
    all_terms = shares[cases.rows["scenario"] == worst["scenario"]].nunique() == 1
    return f"up to {text} (most{cases.scenarios({worst['scenario']}) if all_terms else cases.one(worst)})"


def chance_tail(rows: pd.DataFrame) -> float:
    """How unlikely a departure to one side must be, so that many cases do not make one by chance."""
    return min(float(special.ndtr(-3)), 0.025 / len(rows))
