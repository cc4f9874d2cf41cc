"""The report of one simulation study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from survpipe.core.errors import counted
from survpipe.core.result import ResultWarning
from survpipe.reports.blocks import MOST_ROWS, Section, Table
from survpipe.reports.conventions import Conventions, following
from survpipe.reports.document import FINDINGS, Chapter, Document, Passage
from survpipe.reports.inputs import Page, StoredAnalysis
from survpipe.reports.pages.provenance import flow_style, provenance_entries
from survpipe.reports.pages.publish import publish
from survpipe.reports.parts import Part
from survpipe.reports.sections import section_for
from survpipe.reports.settings import ReportSettings


def render_study(
    name: str,
    title: str | None,
    study_settings: Mapping[str, Any],
    stored: StoredAnalysis,
    settings: ReportSettings,
) -> Page:
    """The page and its files, which lie directly beside it."""
    with following(Conventions(settings)):
        part = _study_part(stored, study_settings)
        part.draw(settings)
        provenance = {"settings": study_settings, "seed": study_settings.get("seed"), **stored.provenance}
        chapters = [*_chapters(part), Chapter("Provenance", entries=provenance_entries(provenance, []))]
        description = study_settings.get("description")
        document = Document(settings.title, title or name, "Simulation study", description, chapters, [part])
        # In the index, each analysis's verdict is an item of its own.
        verdicts = [Part(None, Section("", [text])) for text in part.section.findings]
        return publish(document, settings, [replace(part, section=Section("")), *verdicts])


def _study_part(stored: StoredAnalysis, study_settings: Mapping[str, Any]) -> Part:
    if stored.result is None:
        return Part(None, Section("Study"), stored.error or "No result was stored.")
    part = Part(
        None, Section("Study"), warnings=_condensed(stored.result.warnings), tables=stored.result.tables
    )
    with part.showing("The result"):
        section = section_for("study", stored.result)
        part.section = replace(section, results=[_design(study_settings), *section.results])
    return part


def _chapters(part: Part) -> list[Chapter]:
    section, passage = part.section, partial(Passage, part, titled=False)
    chapters = {
        FINDINGS: [*(passage(text=text) for text in section.findings), passage(alerts=True)],
        "Results": [passage([*section.main, *section.results])] if part.tables else [],
        "Diagnostics": [passage(section.diagnostics)] if any(section.diagnostics) else [],
        "Methods": [passage(text=section.methods)] if section.methods else [],
    }
    return [Chapter(title, passages) for title, passages in chapters.items() if passages]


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
    kinds = {
        "populations": "Population",
        "causes": "Cause",
        "covariates": "Covariate",
        "analyses": "Analysis",
    }
    parts = [
        (f"{kind} {name}", item)
        for key, kind in kinds.items()
        for name, item in (study.get(key) or {}).items()
    ]
    wholes = ("parameters", "frailty", "recurrent", "censoring", "looks")
    parts += [("Data", {key: study[key]}) for key in ("generator", "like") if study.get(key)]
    parts += [(key.capitalize(), study[key]) for key in wholes if study.get(key)]
    parts += (
        [("Effects", {"model": study["model"]})] if study.get("covariates") and study.get("model") else []
    )
    rows = [[name, flow_style(item)[1:-1]] for name, item in parts[:MOST_ROWS]]
    caption = "The design, before a scenario changes any setting." if study.get("grid") else "The design."
    return Table(caption, [], rows, labels=2) if rows else None
