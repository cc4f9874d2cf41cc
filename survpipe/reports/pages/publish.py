"""From a document to its page and all the files beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pkgutil import resolve_name

from survpipe.reports.document import FINDINGS, Chapter, Document, Passage, for_sending, unmatched_omissions
from survpipe.reports.inputs import Page
from survpipe.reports.parts import Part, digest
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers import DOCUMENTS
from survpipe.reports.writers.html import write_html


def publish(document: Document, settings: ReportSettings, listed: Sequence[Part]) -> Page:
    """The index has the findings, warnings and failures of the `listed` parts."""
    others = dict(DOCUMENTS[suffix] for suffix in settings.formats if suffix in DOCUMENTS)
    files = {
        name: _written(name, resolve_name(writer), document, settings) for name, writer in others.items()
    }
    files |= {
        f"{part.folder}{name}.{suffix}": drawing.saved[suffix]
        for part in document.parts
        for name, drawing in part.drawings.items()
        for suffix in settings.figure_formats
    }
    tables = {
        f"{part.folder}{name}.csv": table for part in document.parts for name, table in part.tables.items()
    }
    return Page(
        write_html(document, settings, list(others)),
        files,
        digest(document.title, document.subtitle, listed),
        tables,
        list(unmatched_omissions(document, settings.omit)),
    )


def _written(
    name: str,
    write: Callable[[Document, ReportSettings], bytes],
    document: Document,
    settings: ReportSettings,
) -> bytes:
    """The file is a declared output, so after a fault it holds the failure and nothing else."""
    first = document.parts[0]
    with first.showing(f"`{name}`"):
        return write(for_sending(document, settings), settings)
    failure = Passage(Part(None, first.section, first.faults[-1]), titled=False, alerts=True)
    return write(replace(document, chapters=[Chapter(FINDINGS, [failure])], parts=[failure.part]), settings)
