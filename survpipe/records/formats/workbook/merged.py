"""A merged cell shows its value in every row and column that it covers, but stores it in the first."""

from collections.abc import Sequence

from survpipe.records.formats.header import Row, is_value
from survpipe.records.formats.workbook.hidden import Cell

Merged = Sequence[tuple[Cell, Cell]]


def fill_down(rows: list[list[str]], merged: Merged) -> set[int]:
    """Returns the rows that were filled. A row with nothing of its own only makes the one above taller."""
    own = [any(map(str.strip, row)) for row in rows] if merged else []
    filled = set()
    for (top, left), (bottom, _) in merged:
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if own[row] and left < len(rows[row]) and rows[top][left]:
                rows[row][left] = rows[top][left]
                filled.add(row)
    return filled


def fill_across(rows: list[list[str]], merged: Merged, header: Row) -> set[int]:
    """Returns the rows that were filled. A column with no name only makes its neighbour wider."""
    filled = set()
    for (top, left), (bottom, right) in merged:
        named = [at for at in range(left + 1, min(right + 1, len(header.cells))) if header.cells[at].strip()]
        for row in range(max(top, header.line), min(bottom + 1, len(rows))) if named else ():
            text = rows[row][left]
            is_remark = not is_value(text) and sum(map(bool, rows[row])) == 1
            if text and not is_remark:
                for column in named:
                    rows[row][column] = text
                filled.add(row)
    return filled
