"""The report of one dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from survpipe.observations.data import Observations
from survpipe.reports.blocks import Section
from survpipe.reports.inputs import Page, StoredAnalysis
from survpipe.reports.pages.provenance import provenance_entries
from survpipe.reports.sections import section_for
from survpipe.reports.sections.account import account_section, data_in_brief
from survpipe.reports.sections.negative_times import negative_time_caveat
from survpipe.reports.sections.nonparametric.primary import primary_table, touches_the_table
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.html import Composer, Part, digest
from survpipe.reports.writers.templates import render


def render_dataset(
    name: str,
    title: str | None,
    description: str | None,
    data: Observations | None,
    error: str | None,
    analyses: Sequence[StoredAnalysis],
    provenance: Mapping[str, Any],
    settings: ReportSettings,
) -> Page:
    """The page and its files. Where the data could not be read, `data` is None and `error` says why."""
    composer = Composer(settings)
    if data is None:
        account = Part(None, Section("Data"), error or "The data could not be read.")
        parts, subtitle = [], "The data could not be read"
    else:
        account = Part(None, Section("Data"), warnings=data.warnings)
        with account.showing("The account of the data"):
            account.section = account_section(data)
        composer.draw(account)
        parts = [_analysis_part(stored, data, composer) for stored in analyses]
        subtitle = data_in_brief(data)
    primary = None
    with account.showing("The table of main results"):
        primary = _primary_part(analyses, parts, composer)
    html = render(
        "dataset.html",
        project=settings.title,
        title=title or name,
        subtitle=subtitle,
        description=description,
        composer=composer,
        account=account,
        primary=primary,
        parts=parts,
        provenance=provenance_entries(provenance, analyses),
    )
    return Page(html, composer.files, digest(title or name, subtitle, [account, *parts]), composer.tables)


def _analysis_part(stored: StoredAnalysis, data: Observations, composer: Composer) -> Part:
    if stored.result is None:
        return Part(stored.name, Section(stored.method), stored.error or "No result was stored.")
    # Every result repeats the data's warnings. The page gives them once.
    own = [warning for warning in stored.result.warnings if warning not in data.warnings]
    part = Part(stored.name, Section(stored.method), warnings=own)
    with part.showing("The result"):
        section = section_for(stored.method, stored.result)
        caveat = negative_time_caveat(stored.result, data)
        part.section = replace(section, findings=[*section.findings, *caveat])
    composer.export(part, stored.result.tables)
    composer.draw(part)
    return part


def _primary_part(
    analyses: Sequence[StoredAnalysis], parts: Sequence[Part], composer: Composer
) -> Part | None:
    results = {stored.name: stored.result for stored in analyses if stored.result}
    table = primary_table(results) if parts else None
    if table is None:
        return None
    composer.tables[f"{table.source}.csv"] = pd.DataFrame(table.rows, columns=table.headers)
    sources = set().union(*table.about)
    warnings = [
        replace(warning, about=part.name)
        for part in parts
        if part.name in sources
        for warning in part.warnings
        if touches_the_table(warning, results[part.name])
    ]
    return Part(None, Section("Main results", results=[table]), warnings=warnings)
