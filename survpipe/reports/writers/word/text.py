"""Runs of text: the user's words, the marks of warnings, and the fields that Word counts."""

from collections.abc import Sequence

from docx.text.paragraph import Paragraph

from survpipe.reports.numbering import Mark
from survpipe.reports.writers.text import NO_BREAK, printable, unbroken
from survpipe.reports.writers.word.styles import element


def add_text(paragraph: Paragraph, text: str, bold: bool | None = None) -> None:
    if text:
        run = paragraph.add_run(unbroken(printable(text)))
        if bold:
            run.bold = True


def add_marks(paragraph: Paragraph, marks: Sequence[Mark]) -> None:
    if marks:
        paragraph.add_run(NO_BREAK + ",".join(mark.label for mark in marks), "Warning Mark")


def add_field(paragraph: Paragraph, instruction: str, value: int, bold: bool | None = None) -> None:
    """Word keeps it up to date. `value` is shown until then."""
    for xml in (
        '<w:fldChar w:fldCharType="begin"/>',
        f'<w:instrText xml:space="preserve"> {instruction} </w:instrText>',
        '<w:fldChar w:fldCharType="separate"/>',
        f"<w:t>{value}</w:t>",
        '<w:fldChar w:fldCharType="end"/>',
    ):
        run = paragraph.add_run()
        run.bold = bold
        run.element.append(element(xml))


def add_caption(paragraph: Paragraph, kind: str, number: int, text: str, marks: Sequence[Mark]) -> None:
    """As Word's own Insert Caption makes it, so that cross-references and lists of tables find it."""
    add_text(paragraph, f"{kind} ", bold=True)
    add_field(paragraph, rf"SEQ {kind} \* ARABIC", number, bold=True)
    add_text(paragraph, ". ", bold=True)
    add_text(paragraph, text)
    add_marks(paragraph, marks)
