"""A document as one page that holds its own figures and styles."""

from collections.abc import Sequence

from markupsafe import Markup

from survpipe.reports.document import Document
from survpipe.reports.figures.canvas import inline_svg
from survpipe.reports.numbering import NumberedChart, Numbering
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.templates import render


def write_html(document: Document, settings: ReportSettings, beside: Sequence[str]) -> str:
    """`beside` names the files that hold the same document in other formats."""
    return render(
        "report.html",
        document=document,
        title=document.title,
        numbering=Numbering(document),
        figure_formats=list(dict.fromkeys(settings.figure_formats)),
        beside=beside,
        svg_of=_svg_of,
    )


def _svg_of(figure: NumberedChart) -> Markup:
    return Markup(inline_svg(figure.drawing.saved["svg"], f"f{figure.number}"))
