"""The pages: their size and direction, and what each has at its head and foot."""

from copy import deepcopy

from docx.document import Document
from docx.enum.section import WD_ORIENTATION
from docx.shared import Pt

from survpipe.reports.writers.word.text import add_field, add_text

_POINTS = {"a4": (595.3, 841.9), "letter": (612.0, 792.0)}
_MARGIN = 62


class Paper:
    """Distances are in points."""

    def __init__(self, document: Document, size: str, running_head: str) -> None:
        self._document, self._size = document, _POINTS[size]
        section = document.sections[0]
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Pt(_MARGIN)
        section.header_distance = section.footer_distance = Pt(_MARGIN / 2)
        add_text(section.header.paragraphs[0], running_head)
        foot = section.footer.paragraphs[0]
        add_text(foot, "Page ")
        add_field(foot, "PAGE", 1)
        add_text(foot, " of ")
        add_field(foot, "NUMPAGES", 1)
        self._orient(landscape=False)

    def room(self, landscape: bool) -> tuple[float, float]:
        """The width and the height inside the margins."""
        width, height = self._size[::-1] if landscape else self._size
        return width - 2 * _MARGIN, height - 2 * _MARGIN

    def turn(self, landscape: bool) -> None:
        """What follows starts a new page, if the direction changes."""
        if landscape != self.landscape:
            # `add_section` would end the section with an empty paragraph, which can spill on to a blank page.
            ending = deepcopy(self._document.element.body.sectPr)
            self._document.paragraphs[-1]._p.set_sectPr(ending)
            self._orient(landscape)

    def _orient(self, landscape: bool) -> None:
        self.landscape, section = landscape, self._document.sections[-1]
        section.orientation = WD_ORIENTATION.LANDSCAPE if landscape else WD_ORIENTATION.PORTRAIT
        section.page_width, section.page_height = map(Pt, self._size[::-1] if landscape else self._size)
