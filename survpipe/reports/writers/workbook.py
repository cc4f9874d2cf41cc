"""A document's tables as an Excel workbook. Numbers keep every digit, and text is never a formula."""

import io
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from survpipe.reports.cells import Composite, Numeral
from survpipe.reports.document import Document
from survpipe.reports.numbering import NumberedTable, Numbering
from survpipe.reports.numbers import MISSING
from survpipe.reports.settings import ReportSettings
from survpipe.reports.wording import capitalised
from survpipe.reports.writers.text import FLAGGED_GROUND, printable, without_backticks

# A workbook must have a date. A fixed one keeps its bytes the same.
_CREATED = datetime(2000, 1, 1)
_PAPER = {"a4": 9, "letter": 1}
_HEADER_ROW = 2
_NARROWEST, _WIDEST, _TEXT_WIDTH = 9, 50, 80
_CONTENTS_WIDTHS = (10, 45, 80)
_LINE_POINTS = 15
_LONGEST_TEXT = 32_767


class _Column(NamedTuple):
    """A column of a sheet: one of the table's, or one part of the cells that hold several numbers."""

    part: str
    cells: list[str]


def write_workbook(document: Document, settings: ReportSettings) -> bytes:
    book = _Book(buffer := io.BytesIO(), _PAPER[settings.paper], document.title)
    numbering, contents = Numbering(document), book.sheet("Contents")
    book.write(contents, 0, 0, document.title, bold=True, font_size=14)
    book.write(contents, 1, 0, document.subtitle)
    row = 3
    for passage in (passage for chapter in document.chapters for passage in chapter.passages):
        part = passage.part
        for block in numbering.blocks(passage):
            if isinstance(block, NumberedTable):
                name = book.table(numbering.in_full(block, part))
                contents.write_url(row, 0, f"internal:'{name}'!A1", string=name)
                book.write(contents, row, 1, part.section.title + (f" ({part.name})" if part.name else ""))
                book.write(contents, row, 2, block.table.caption)
                row += 1
    for alert in _alerts(document):
        row += 1
        book.paragraph(contents, row, without_backticks(alert), _CONTENTS_WIDTHS)
    for position, width in enumerate(_CONTENTS_WIDTHS):
        contents.set_column(position, position, width)
    book.close()
    return buffer.getvalue()


def _alerts(document: Document) -> Iterator[str]:
    """The workbook may be sent on alone, so it lists every failure and warning."""
    numbering = Numbering(document)
    for part in document.parts:
        yield from (f"Failed ({part.name or part.section.title}): {failure}" for failure in part.failures)
    marks = (mark for part in document.parts for mark in numbering.warnings(part))
    yield from (f"{mark.label}: {mark.message}" for mark in dict.fromkeys(marks))


def _columns_of(cells: Sequence[str]) -> list[_Column]:
    """Every cell's first number goes in the first column, whatever its name."""
    split = [list(cell.parts.items()) if isinstance(cell, Composite) else [("", cell)] for cell in cells]
    firsts = {parts[0][0] for parts in split} - {""}
    others = [dict(parts[1:]) for parts in split]
    names = dict.fromkeys(name for parts in others for name in parts)
    first = "" if not names else firsts.pop() if len(firsts) == 1 else "value"
    return [
        _Column(first, [parts[0][1] for parts in split]),
        *(_Column(name, [parts.get(name, "") for parts in others]) for name in names),
    ]


class _Book:
    def __init__(self, buffer: io.BytesIO, paper: int, title: str) -> None:
        self._book, self._paper = Workbook(buffer, {"in_memory": True}), paper
        self._book.set_properties({"title": printable(title), "created": _CREATED})
        self._format = cache(lambda **look: self._book.add_format(look))
        self.close = self._book.close

    def sheet(self, name: str) -> Worksheet:
        sheet = self._book.add_worksheet(name)
        sheet.set_paper(self._paper)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def write(self, sheet: Worksheet, row: int, column: int, cell: str, **look: Any) -> None:
        if isinstance(cell, Numeral):
            sheet.write_number(row, column, cell.value, self._format(num_format=cell.pattern, **look))
        elif cell in ("", MISSING):
            sheet.write_blank(row, column, None, self._format(**look))
        elif cell.startswith("<r>"):
            # XlsxWriter would take it for markup of its own.
            sheet.write_rich_string(
                row, column, *cell[:2], printable(cell[2:_LONGEST_TEXT]), self._format(**look)
            )
        else:
            sheet.write_string(row, column, printable(cell), self._format(**look))

    def paragraph(self, sheet: Worksheet, row: int, text: str, widths: Sequence[float], **look: Any) -> None:
        """Wrapped across the columns. Excel does not size a merged row, so its height is estimated."""
        widths = [*widths, *[_NARROWEST] * max(int(_TEXT_WIDTH - sum(widths)) // _NARROWEST, 1)]
        sheet.merge_range(row, 0, row, len(widths) - 1, "", self._format())
        self.write(sheet, row, 0, text, text_wrap=True, valign="top", **look)
        sheet.set_row(row, _LINE_POINTS * (1 + int(1.1 * len(text) / sum(widths))))

    def table(self, numbered: NumberedTable) -> str:
        """Returns the name of its sheet."""
        table, sheet = numbered.table, self.sheet(name := f"Table {numbered.number}")
        spans = [_columns_of(cells) for cells in zip(*table.rows, strict=True)]
        headers = list(table.headers or [""] * len(spans))
        if any(numbered.row_marks):
            headers.append("Warnings")
            spans.append([_Column("", [", ".join(mark.label for mark in row) for row in numbered.row_marks])])
        first_row = _HEADER_ROW + (2 if any(len(span) > 1 for span in spans) else 1)
        widths: list[float] = []
        for position, (header, span) in enumerate(zip(headers, spans, strict=True)):
            look = {"align": "left" if position < table.labels else "right"}
            self._header(sheet, len(widths), header, span, first_row, look)
            for column in span:
                for row, (cell, marks) in enumerate(zip(column.cells, numbered.row_marks, strict=True)):
                    ground = {"bg_color": f"#{FLAGGED_GROUND}"} if marks else {}
                    self.write(sheet, first_row + row, len(widths), cell, text_wrap=True, **look, **ground)
                longest = max(len(header) / len(span), len(column.part), *map(len, column.cells))
                sheet.set_column(
                    len(widths), len(widths), width := min(max(longest + 3, _NARROWEST), _WIDEST)
                )
                widths.append(width)
        caption = " ".join([f"{name}.", table.caption, *(f"[{mark.label}]" for mark in numbered.marks)])
        self.paragraph(sheet, 0, caption, widths, bold=True)
        notes = [table.note, *(f"{mark.label}: {mark.message}" for mark in numbered.all_marks)]
        for row, note in enumerate(filter(None, notes), first_row + len(table.rows) + 1):
            self.paragraph(sheet, row, without_backticks(note), widths)
        sheet.freeze_panes(first_row, 0)
        sheet.repeat_rows(_HEADER_ROW, first_row - 1)
        return name

    def _header(
        self,
        sheet: Worksheet,
        start: int,
        header: str,
        span: Sequence[_Column],
        first_row: int,
        look: dict[str, str],
    ) -> None:
        """Over the names of its parts, if it has several."""
        last = first_row - 1
        if len(span) == 1:
            self.write(sheet, _HEADER_ROW, start, "", top=1)
            rules = {"bottom": 1, "top": int(last == _HEADER_ROW)}
            self.write(sheet, last, start, header, bold=True, text_wrap=True, **rules, **look)
            return
        sheet.merge_range(_HEADER_ROW, start, _HEADER_ROW, start + len(span) - 1, "", self._format(top=1))
        self.write(sheet, _HEADER_ROW, start, header, bold=True, top=1, align="center")
        for position, column in enumerate(span, start):
            self.write(
                sheet,
                last,
                position,
                capitalised(column.part) if len(column.part) > 1 else column.part,
                bottom=1,
                **look,
            )
