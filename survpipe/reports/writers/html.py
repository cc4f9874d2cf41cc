"""A document as one page that holds its own figures and styles."""

from collections.abc import Sequence

from markupsafe import Markup

from survpipe.reports.document import Document
from survpipe.reports.figures.canvas import inline_svg
from survpipe.reports.numbering import NumberedChart, NumberedTable, Numbering
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.templates import render
from survpipe.reports.writers.text import without_repeats
from survpipe.reports.writers.widths import fit, needs_of

# The page's width in the points of `needs_of`, at the usual size of type and at that of a wide table.
_ROOM, _ROOM_IF_WIDE = 420, 480
_MARKS_POINTS = 30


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
        layout_of=_layout_of,
        without_repeats=without_repeats,
    )


def _layout_of(numbered: NumberedTable) -> tuple[bool, list[list[int]]]:
    """Whether the table needs small type and wrapped cells, and the columns of each of its pieces."""
    table, marks = numbered.table, _MARKS_POINTS * max(map(len, numbered.row_marks), default=0)
    needs = needs_of(table, marks)
    pieces = fit(needs, table.labels, _ROOM_IF_WIDE)
    return len(table.headers) > 6 or needs.ample.sum() > _ROOM, [piece.positions for piece in pieces]


def _svg_of(figure: NumberedChart) -> Markup:
    return Markup(inline_svg(figure.drawing.saved["svg"], f"f{figure.number}"))
