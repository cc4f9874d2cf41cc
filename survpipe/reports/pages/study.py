"""The report of one simulation study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from survpipe.core.errors import counted
from survpipe.core.result import ResultWarning
from survpipe.reports.blocks import MOST_ROWS, Section, Table
from survpipe.reports.inputs import Page, StoredAnalysis
from survpipe.reports.pages.provenance import flow_style, provenance_entries
from survpipe.reports.sections import section_for
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.html import Composer, Part, digest
from survpipe.reports.writers.templates import render


def render_study(
    name: str,
    title: str | None,
    study_settings: Mapping[str, Any],
    stored: StoredAnalysis,
    settings: ReportSettings,
) -> Page:
    """The page and its files, which lie directly beside it."""
    composer = Composer(settings)
    if stored.result is None:
        part = Part(None, Section("Study"), stored.error or "No result was stored.")
    else:
        part = Part(None, Section("Study"), warnings=_condensed(stored.result.warnings))
        with part.showing("The result"):
            section = section_for("study", stored.result)
            part.section = replace(section, results=[_design(study_settings), *section.results])
        composer.export(part, stored.result.tables)
        composer.draw(part)
    subtitle = "Simulation study"
    provenance = {"settings": study_settings, "seed": study_settings.get("seed"), **stored.provenance}
    html = render(
        "study.html",
        project=settings.title,
        title=title or name,
        subtitle=subtitle,
        description=study_settings.get("description"),
        composer=composer,
        part=part,
        provenance=provenance_entries(provenance, []),
    )
    # In the index, each analysis's verdict is an item of its own.
    verdicts = [Part(None, Section("", [text])) for text in part.section.findings]
    entry = digest(title or name, subtitle, [replace(part, section=Section("")), *verdicts])
    return Page(html, composer.files, entry, composer.tables)


def _condensed(warnings: Sequence[ResultWarning]) -> list[ResultWarning]:
    """A grid repeats a warning for every scenario. One of each kind stands for an analysis's others."""
    kinds: dict[tuple[str, str | None], list[ResultWarning]] = {}
    for warning in warnings:
        kinds.setdefault((warning.code, warning.about), []).append(warning)
    return [
        replace(
            first,
            message=(
                f"{first.message} ({counted(len(rest), 'more warning')} of this kind: see summary.json.)"
            ),
        )
        if rest
        else first
        for first, *rest in kinds.values()
    ]


def _design(study: Mapping[str, Any]) -> Table | None:
    kinds = {"populations": "Population", "covariates": "Covariate", "analyses": "Analysis"}
    parts = [
        (f"{kind} {name}", item)
        for key, kind in kinds.items()
        for name, item in (study.get(key) or {}).items()
    ]
    parts += [("Censoring", study["censoring"])] if study.get("censoring") else []
    parts += (
        [("Effects", {"model": study["model"]})] if study.get("covariates") and study.get("model") else []
    )
    rows = [[name, flow_style(item)[1:-1]] for name, item in parts[:MOST_ROWS]]
    caption = "The design, before a scenario changes any setting." if study.get("grid") else "The design."
    return Table(caption, [], rows, labels=2) if rows else None
