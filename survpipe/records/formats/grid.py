"""The cells below a header, from a text file or a sheet: which rows are records."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, counted
from survpipe.records.cells.columns import typed_records
from survpipe.records.cells.text import tidy
from survpipe.records.cells.units import unit_in
from survpipe.records.formats.header import are_units, column_names, is_value, is_word
from survpipe.records.settings import ReadSettings
from survpipe.records.subtotals import subtotal_rows
from survpipe.records.table import Records

_TOTAL = re.compile(r"((grand|overall) )?(totals?|sum|summe|gesamt|mean)\s*:?", re.IGNORECASE)
_REMARK = re.compile(r"(source|notes?|generated|exported|printed|end of)\b|[*#`]|\(\d+ rows?", re.IGNORECASE)
_FOOTER_ROWS = 20
_UNITS_LINE = "the line gives the units"


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    line: IntArray
    dropped: dict[str, list[int]] = field(default_factory=dict)
    short_lines: list[int] = field(default_factory=list)

    def cells(self, row: int) -> list[str]:
        return [column[row].as_py().strip() for column in self.columns]


def records_from_grid(grid: Grid, settings: ReadSettings, separator: str | None) -> Records:
    records = _records(grid, settings, separator, [])
    # Sums show only once the cells are numbers, and their labels may have made a column text.
    subtotals = records.line[subtotal_rows(records.frame)].tolist()
    return _records(grid, settings, separator, subtotals) if subtotals else records


def _records(grid: Grid, settings: ReadSettings, separator: str | None, subtotals: list[int]) -> Records:
    keep = np.ones(len(grid.line), dtype=bool)
    blank = _rows_equal_to(grid, [""] * len(grid.header))
    keep[blank] = False
    dropped = dict(grid.dropped)
    for reason, find in (
        ("the line repeats the column names", lambda rows: _rows_equal_to(grid, grid.header)),
        (_UNITS_LINE, lambda rows: _units_row(grid, rows)),
        ("the line is a total or a remark below the table", lambda rows: _footer(grid, rows)),
        ("the line is a subtotal of the rows above", lambda rows: np.searchsorted(grid.line, subtotals)),
    ):
        if len(found := find(np.flatnonzero(keep))):
            dropped[reason] = grid.line[found].tolist()
            keep[found] = False
    if not keep.any():
        raise InputError("there are no records below the column names. Export the records again.")

    used = [
        (name, column if keep.all() else column.filter(keep))
        for name, column in zip(grid.header, grid.columns, strict=True)
        if name.strip() or pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py()
    ]
    names, notes = column_names([name for name, _ in used])
    if between := int((blank < np.flatnonzero(keep)[-1]).sum()):
        notes.append(f"Skipped {counted(between, 'blank line')} among the records.")
    line = grid.line[keep]
    units = {}
    if _UNITS_LINE in dropped:
        cells = grid.cells(int(np.searchsorted(grid.line, dropped[_UNITS_LINE][0])))
        units = {
            tidy(name): unit for name, cell in zip(grid.header, cells, strict=True) if (unit := unit_in(cell))
        }
    return typed_records(
        {name: column for name, (_, column) in zip(names, used, strict=True)},
        settings,
        line=line,
        notes=notes,
        dropped=dropped,
        short_lines=np.intersect1d(grid.short_lines, line).astype(int).tolist() if grid.short_lines else [],
        separator=separator,
        units=units,
    )


def _rows_equal_to(grid: Grid, cells: Sequence[str]) -> IntArray:
    rows = None
    for column, cell in zip(grid.columns, cells, strict=True):
        candidates = column if rows is None else column.take(rows)
        equal = pc.equal(pc.utf8_trim(candidates, " \t\r\n\0\xa0\ufeff"), cell.strip()).to_numpy()
        rows = np.flatnonzero(equal) if rows is None else rows[equal]
        if not len(rows):
            break
    return np.array(rows, dtype=np.int64)


def _units_row(grid: Grid, rows: IntArray) -> list[int]:
    if len(rows) < 2:
        return []
    first, second = grid.cells(rows[0]), grid.cells(rows[1])
    over_numbers = any(unit and is_value(cell) for unit, cell in zip(first, second, strict=True))
    return [rows[0]] if over_numbers and are_units(first) else []


def _footer(grid: Grid, rows: IntArray) -> list[int]:
    """The last rows, where they are labelled as totals, or are lone words set apart from the table."""
    footer: list[int] = []
    unsure: list[int] = []
    for position in range(len(rows) - 1, max(len(rows) - _FOOTER_ROWS, 0), -1):
        row = rows[position]
        filled = [(column, cell) for column, cell in enumerate(grid.cells(row)) if cell]
        words = [(column, cell) for column, cell in filled if is_word(cell)]
        total = len(words) == 1 and _is_total(grid.columns[words[0][0]], words[0][1])
        if not total and not (words and len(filled) == 1):
            break
        unsure.append(row)
        after_gap = grid.line[row] > grid.line[rows[position - 1]] + 1 and len(grid.columns) > 1
        if total or after_gap or (_REMARK.match(words[0][1]) and not words[0][1].endswith(("!", "?"))):
            footer, unsure = footer + unsure, []
    return sorted(footer)


def _is_total(column: pa.ChunkedArray, cell: str) -> bool:
    """A label that occurs in other rows too is a group's name."""
    return (
        bool(_TOTAL.fullmatch(cell)) and pc.sum(pc.equal(pc.utf8_trim_whitespace(column), cell)).as_py() == 1
    )
