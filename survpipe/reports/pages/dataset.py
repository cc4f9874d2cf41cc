"""The report of one dataset."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from survpipe.observations.data import Observations
from survpipe.reports.blocks import Section
from survpipe.reports.conventions import Conventions, following
from survpipe.reports.document import FINDINGS, Chapter, Document, Passage
from survpipe.reports.inputs import Page, StoredAnalysis
from survpipe.reports.pages.provenance import provenance_entries
from survpipe.reports.pages.publish import publish
from survpipe.reports.parts import Drawing, Part
from survpipe.reports.sections import section_for
from survpipe.reports.sections.account import account_section, data_in_brief
from survpipe.reports.sections.levels.same_rows import Results
from survpipe.reports.sections.negative_times import negative_time_caveat
from survpipe.reports.sections.nonparametric.arms import touches_the_table
from survpipe.reports.sections.nonparametric.primary import primary_tables
from survpipe.reports.sections.trial_figures import TrialFigures
from survpipe.reports.settings import ReportSettings


def render_dataset(
    name: str,
    title: str | None,
    description: str | None,
    data: Observations | None,
    error: str | None,
    analyses: Sequence[StoredAnalysis],
    provenance: Mapping[str, Any],
    settings: ReportSettings,
    drawn: dict[str, Drawing] | None = None,
) -> Page:
    """The page and its files. Where the data could not be read, `data` is None and `error` says why.

    `drawn` has the figures that need no drawing, and gains the others.
    """
    results = {stored.name: stored.result for stored in analyses if stored.result}
    with following(
        Conventions(settings) if data is None else Conventions(settings, data.column_labels, data.unit)
    ):
        if data is None:
            account = Part(None, Section("Data"), error or "The data could not be read.")
            parts, subtitle = [], "The data could not be read"
        else:
            account = Part(None, Section("Data"), warnings=data.warnings)
            with account.showing("The account of the data"):
                account.section = account_section(data)
            figures = TrialFigures(results)
            parts = [_analysis_part(stored, data, figures) for stored in analyses]
            _move_doubts_to_fits(name, results, parts)
            subtitle = data_in_brief(data)
        primary = None
        with account.showing("The table of main results"):
            primary = _primary_part(results, parts)
        for part in (account, *parts):
            part.draw(settings, drawn)
        chapters = [
            *_chapters(account, primary, parts),
            Chapter("Provenance", entries=provenance_entries(provenance, analyses)),
        ]
        everything = [account, *parts, *filter(None, [primary])]
        document = Document(settings.title, title or name, subtitle, description, chapters, everything)
        return publish(document, settings, [account, *parts])


def _chapters(account: Part, primary: Part | None, parts: Sequence[Part]) -> list[Chapter]:
    opening = [
        *(Passage(part, part.section.baseline, titled=False) for part in parts),
        *(Passage(part, part.section.main, titled=False) for part in filter(None, [primary, *parts])),
    ]
    findings = [
        Passage(part, text=" ".join(part.section.findings), alerts=True) for part in (account, *parts)
    ]
    if opening := _filled(opening):
        # A doubt about the data is a doubt about every number, so it comes before the first.
        opening.insert(0, Passage(account, titled=False, alerts=True))
        findings[0] = replace(findings[0], alerts=False)
    chapters = {
        "Main results": opening,
        FINDINGS: _filled(findings) or [Passage(account, titled=False, alerts=not opening)],
        "Data": [] if account.error else [Passage(account, account.section.results, titled=False)],
        "Results": [Passage(part, part.section.results, alerts=True) for part in parts],
        "Diagnostics": _filled(Passage(part, part.section.diagnostics) for part in parts),
        "Methods": _filled(_methods([account, *parts])),
    }
    return [Chapter(title, passages) for title, passages in chapters.items() if passages]


def _methods(parts: Sequence[Part]) -> Iterator[Passage]:
    """A method that is repeated on other rows is described once."""
    firsts: dict[str, Part] = {}
    for part in parts:
        text, scope = part.section.methods, part.section.scope
        first = firsts.setdefault(text, part)
        if text and scope and first is not part:
            text = f"The method is that of “{first.section.title}”."
        yield Passage(part, text=f"{scope.sentence} {text}" if scope else text)


def _filled(passages: Iterable[Passage]) -> list[Passage]:
    return [passage for passage in passages if not passage.is_empty]


def _analysis_part(stored: StoredAnalysis, data: Observations, figures: TrialFigures) -> Part:
    if stored.result is None:
        return Part(stored.name, Section(stored.method), stored.error or "No result was stored.")
    # Every result repeats the data's warnings. The page gives them once.
    own = [warning for warning in stored.result.warnings if warning not in data.warnings]
    part = Part(stored.name, Section(stored.method), warnings=own, tables=stored.result.tables)
    with part.showing("The result"):
        section = section_for(stored.method, stored.result, figures)
        caveat = negative_time_caveat(stored.result, data)
        part.section = replace(section, findings=[*section.findings, *caveat])
    return part


def _move_doubts_to_fits(dataset: str, results: Results, parts: Sequence[Part]) -> None:
    """What a check finds wrong with a fit's limits belongs beside those limits."""
    fits = {f"{dataset}/{part.name}": part for part in parts}
    for part in parts:
        if part.name in results and (fit := fits.get(str(results[part.name].options.get("model")))):
            fit.warnings = [*fit.warnings, *(each for each in part.warnings if each.code == "poor_coverage")]
            part.warnings = [each for each in part.warnings if each.code != "poor_coverage"]


def _primary_part(results: Results, parts: Sequence[Part]) -> Part | None:
    if not (tables := primary_tables(results) if parts else []):
        return None
    sources = {name for table in tables for row in table.about for name in row}
    warnings = [
        replace(
            warning, about=of_level if (of_level := f"{part.name}/{warning.about}") in sources else part.name
        )
        for part in parts
        if part.name in sources
        for warning in part.warnings
        if touches_the_table(warning, results[part.name])
    ]
    text = {str(table.source): pd.DataFrame(table.rows, columns=table.headers) for table in tables}
    return Part(None, Section("Main results", main=tables), warnings=warnings, tables=text)
