"""A document's chapters, in Word's headings, paragraphs, tables and pictures."""

import io
import zipfile
from collections import Counter
from collections.abc import Sequence
from string import ascii_uppercase

import docx
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.shared import Pt
from docx.text.paragraph import Paragraph

from survpipe.reports.blocks import Heading, Note
from survpipe.reports.document import Chapter, Document, Passage
from survpipe.reports.numbering import Mark, Numbered, NumberedChart, NumberedTable, Numbering
from survpipe.reports.parts import Part
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.text import printable, without_backticks
from survpipe.reports.writers.widths import Needs, fit, needs_of
from survpipe.reports.writers.word.paper import Paper
from survpipe.reports.writers.word.styles import set_styles
from survpipe.reports.writers.word.tables import add_table
from survpipe.reports.writers.word.text import add_caption, add_text

_MARK_POINTS = 14
# A short table is wrapped rather than given a landscape page to itself.
_MOST_ROWS_WRAPPED = 12
_LEAST_FIGURE_SCALE = 0.75
_CAPTION_POINTS = 110
_LONGEST_PROPERTY = 255


def write_word(document: Document, settings: ReportSettings) -> bytes:
    writer = _Writer(document, settings.paper)
    writer.paragraph("Title", document.title)
    writer.paragraph("Subtitle", document.subtitle)
    if document.description:
        writer.paragraph("Body Text", document.description)
    letters = iter(ascii_uppercase)
    for chapter in document.chapters:
        writer.chapter(chapter, next(letters) if chapter.appendix else None)
    return writer.saved(document.title)


class _Writer:
    def __init__(self, document: Document, paper: str) -> None:
        self._word = docx.Document()
        set_styles(self._word)
        head = " · ".join(dict.fromkeys([document.project, document.title]))
        self._paper, self._numbering = Paper(self._word, paper, head), Numbering(document)
        self._titles = Counter(part.section.title for part in document.parts)
        self._explained: set[Mark] = set()
        """The warnings that the current passage has spelled out."""

    def paragraph(self, style: str, text: str = "", lead: str = "") -> Paragraph:
        paragraph = self._word.add_paragraph(style=style)
        add_text(paragraph, lead and f"{lead} ", bold=True)
        add_text(paragraph, text)
        return paragraph

    def chapter(self, chapter: Chapter, letter: str | None) -> None:
        passages = [(passage, list(self._numbering.blocks(passage))) for passage in chapter.passages]
        was_landscape = self._paper.landscape
        self._turn_for(passages[0][1] if passages else [])
        heading = self.paragraph(
            "Heading 1", f"Appendix {letter}. {chapter.title}" if letter else chapter.title
        )
        if letter == "A" and was_landscape == self._paper.landscape:
            heading.paragraph_format.page_break_before = True
        # Where no part has more than one paragraph, its title starts that paragraph.
        run_in = max((len(passage.paragraphs) for passage in chapter.passages), default=0) == 1
        for passage, blocks in passages:
            self._passage(passage, blocks, run_in)
        for name, value in chapter.entries:
            self.paragraph("Setting", value, lead=f"{name}:")

    def saved(self, title: str) -> bytes:
        """Without dates or the template's author, so that the bytes depend on the results alone."""
        properties = self._word.core_properties
        for own in list(properties._element):
            properties._element.remove(own)
        properties.title = printable(title)[:_LONGEST_PROPERTY]
        links = self._word.part.package.rels
        for key in [key for key, link in links.items() if link.reltype == RELATIONSHIP_TYPE.THUMBNAIL]:
            del links[key]
        self._word.save(dated := io.BytesIO())
        with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated := io.BytesIO(), "w") as target:
            for name in source.namelist():
                target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
        return undated.getvalue()

    def _passage(self, passage: Passage, blocks: Sequence[Numbered], run_in: bool) -> None:
        part, self._explained = passage.part, set()
        self._turn_for(blocks)
        title = self._title(part) if passage.titled else ""
        if title and not run_in:
            self.paragraph("Heading 2", title)
        for text in passage.paragraphs or ([""] if title and run_in else []):
            self.paragraph("Body Text", text, lead=f"{title}." if title and run_in else "")
        if passage.alerts:
            for failure in part.failures:
                self.paragraph("Failure", without_backticks(failure), lead="Failed.")
            for mark in (marks := self._numbering.warnings(part)):
                warning = self.paragraph("Warning", without_backticks(mark.message), f"{mark.label} Warning.")
                # LibreOffice leaves a heading behind where too many paragraphs are chained to it.
                warning.paragraph_format.keep_with_next = bool(blocks) and mark is marks[-1]
                self._explained.add(mark)
        for position, block in enumerate(blocks):
            self._turn_for(blocks[position:])
            self._block(block, introduces=position + 1 < len(blocks))

    def _title(self, part: Part) -> str:
        """The config's name for an analysis is shown only to tell it from another of its kind."""
        title = part.section.title
        return f"{title} ({part.name})" if part.name and self._titles[title] > 1 else title

    def _block(self, block: Numbered, introduces: bool) -> None:
        if isinstance(block, Heading):
            self.paragraph("Heading 3", block.text)
        elif isinstance(block, Note):
            paragraph = self.paragraph("Body Text", without_backticks(block.text))
            paragraph.paragraph_format.keep_with_next = introduces
        elif isinstance(block, NumberedChart):
            self._figure(block)
        else:
            self._table(block)

    def _turn_for(self, blocks: Sequence[Numbered]) -> None:
        """Headings and notes lie the same way as the table or figure that follows them."""
        first = next((block for block in blocks if isinstance(block, NumberedTable | NumberedChart)), None)
        width, _ = self._paper.room(landscape=False)
        if isinstance(first, NumberedTable):
            needs = _needs(first)
            short = len(first.table.rows) <= _MOST_ROWS_WRAPPED
            self._paper.turn(bool((needs.least if short else needs.enough).sum() > width))
        elif first is None:
            self._paper.turn(False)
        else:
            upright, turned = (self._scale(first, landscape) for landscape in (False, True))
            self._paper.turn(upright < min(_LEAST_FIGURE_SCALE, turned))

    def _scale(self, figure: NumberedChart, landscape: bool) -> float:
        width, height = self._paper.room(landscape)
        drawing = figure.drawing
        return min(1, width / (72 * drawing.width), (height - _CAPTION_POINTS) / (72 * drawing.height))

    def _figure(self, figure: NumberedChart) -> None:
        width = Pt(72 * figure.drawing.width * self._scale(figure, self._paper.landscape))
        picture = (
            self.paragraph("Figure").add_run().add_picture(io.BytesIO(figure.drawing.saved["png"]), width)
        )
        picture._inline.docPr.set("descr", printable(figure.chart.caption))
        # Left unsaid, these margins push the picture off the text in LibreOffice.
        picture._inline.attrib.update({"distL": "0", "distR": "0"})
        caption = self.paragraph("Caption")
        add_caption(caption, "Figure", figure.number, figure.chart.caption, figure.marks)
        if notes := self._explanations(figure.marks):
            caption.paragraph_format.keep_with_next, caption.paragraph_format.space_after = True, Pt(0)
            self.paragraph("Table Note", "\n".join(notes))

    def _table(self, numbered: NumberedTable) -> None:
        table = numbered.table
        notes = [*filter(None, [without_backticks(table.note)]), *self._explanations(numbered.all_marks)]
        pieces = fit(_needs(numbered), table.labels, self._paper.room(self._paper.landscape)[0])
        add_caption(self.paragraph("Table Caption"), "Table", numbered.number, table.caption, numbered.marks)
        for columns in pieces:
            if columns is not pieces[0]:
                self.paragraph("Table Caption", lead=f"Table {numbered.number}, continued.")
            add_table(self._word, numbered, columns, has_note=bool(notes) and columns is pieces[-1])
        self.paragraph("Table Note" if notes else "Table End", "\n".join(notes))

    def _explanations(self, marks: Sequence[Mark]) -> list[str]:
        """Paper has no tooltip, so a mark far from its warning gets a footnote."""
        new = [mark for mark in marks if mark not in self._explained]
        self._explained.update(new)
        return [f"{mark.label}: {without_backticks(mark.message)}" for mark in new]


def _needs(numbered: NumberedTable) -> Needs:
    return needs_of(numbered.table, _MARK_POINTS * max(map(len, numbered.row_marks), default=0))
