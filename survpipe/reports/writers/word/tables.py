"""A table whose header repeats on each page, and whose rows are never split."""

from collections import Counter
from collections.abc import Sequence

from docx.document import Document
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.shared import Pt
from docx.table import _Row

from survpipe.reports.blocks import Table
from survpipe.reports.numbering import Mark, NumberedTable
from survpipe.reports.writers.text import FLAGGED_GROUND, without_repeats
from survpipe.reports.writers.widths import Columns, breakable, marked_column
from survpipe.reports.writers.word.styles import element
from survpipe.reports.writers.word.text import add_marks, add_text

_MOST_ROWS_KEPT_TOGETHER = 28
_ROWS_KEPT_AT_THE_ENDS = 3


def add_table(document: Document, numbered: NumberedTable, columns: Columns, has_note: bool) -> None:
    table = numbered.table
    grid = document.add_table(0, len(columns.positions), "Report Table")
    grid.autofit = False
    for column, width in zip(grid.columns, columns.widths, strict=True):
        column.width = Pt(width)
    if table.headers:
        _fill_header(grid.add_row(), table, columns)
    names: list[str] = []
    for first, *_ in table.rows:
        names.append(first if first or not names else names[-1])
    sizes = Counter(names)
    grouped = table.labels > 1 and len(sizes) < len(names)
    for position, (cells, marks) in enumerate(zip(without_repeats(table), numbered.row_marks, strict=True)):
        row = grid.add_row()
        last = position == len(names) - 1
        _fill(row, table, columns, cells, has_note if last else _stays_with_next(names, sizes, position))
        if grouped and position and cells[0]:
            _decorate(row, '<w:tcBorders><w:top w:val="single" w:sz="2" w:color="BBBBBB"/></w:tcBorders>')
        if marks:
            _flag(row, table, columns, marks)


def _stays_with_next(names: Sequence[str], sizes: Counter[str], position: int) -> bool:
    """A long table breaks between groups of rows, and not near either end. `names` has each row's group."""
    if len(names) <= _MOST_ROWS_KEPT_TOGETHER:
        return True
    near_an_end = min(position + 1, len(names) - 1 - position) < _ROWS_KEPT_AT_THE_ENDS
    name = names[position]
    return near_an_end or (name == names[position + 1] and sizes[name] <= _MOST_ROWS_KEPT_TOGETHER)


def _fill(
    row: _Row, table: Table, columns: Columns, cells: Sequence[str], keep_with_next: bool, bold: bool = False
) -> None:
    row._tr.get_or_add_trPr().append(element("<w:cantSplit/>"))
    for cell, position in zip(row.cells, columns.positions, strict=True):
        paragraph = cell.paragraphs[0]
        # By its id, since python-docx searches all the styles for each name.
        paragraph._p.style = "TableText" if position < table.labels else "TableNumber"
        if keep_with_next:
            paragraph.paragraph_format.keep_with_next = True
        add_text(paragraph, breakable(cells[position]), bold)


def _fill_header(row: _Row, table: Table, columns: Columns) -> None:
    _fill(row, table, columns, table.headers, keep_with_next=True, bold=True)
    row._tr.get_or_add_trPr().append(element("<w:tblHeader/>"))
    _decorate(row, '<w:tcBorders><w:bottom w:val="single" w:sz="4" w:color="000000"/></w:tcBorders>')
    for cell in row.cells:
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM


def _flag(row: _Row, table: Table, columns: Columns, marks: Sequence[Mark]) -> None:
    _decorate(row, f'<w:shd w:val="clear" w:color="auto" w:fill="{FLAGGED_GROUND}"/>')
    marked = marked_column(table)
    add_marks(
        row.cells[columns.positions.index(marked) if marked in columns.positions else 0].paragraphs[0], marks
    )


def _decorate(row: _Row, xml: str) -> None:
    for cell in row.cells:
        cell._tc.get_or_add_tcPr().append(element(xml))
