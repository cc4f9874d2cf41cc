"""A workbook as records. A sheet's cells become text, and are then read as a CSV file's are."""

import re
import struct
import zipfile
import zlib
from dataclasses import replace
from datetime import timedelta
from io import BytesIO
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from survpipe.core.errors import InputError, name_lines
from survpipe.records import limits
from survpipe.records.cells.durations import elapsed_text
from survpipe.records.cells.numbers import EITHER_WAY
from survpipe.records.formats.grid import Grid, records_from_grid
from survpipe.records.formats.header import SAMPLE_ROWS, Row, find_header, is_value
from survpipe.records.formats.workbook.hidden import Cell, column_number, hidden_cells
from survpipe.records.formats.workbook.merged import Merged, fill_across, fill_down
from survpipe.records.names import choose_table
from survpipe.records.nevada.read import read_nevada
from survpipe.records.settings import ReadSettings, as_text
from survpipe.records.table import Records

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    OSError,
    EOFError,
    RuntimeError,
    LookupError,
    ValueError,
    struct.error,
)


def read_workbook(content: bytes, settings: ReadSettings) -> Records:
    name, rows, merged = _read_sheet(content, settings)
    filled = fill_down(rows, merged)
    skip = (settings.header_line or 1) - 1
    sample = (Row(line, line, row) for line, row in enumerate(rows[skip:], skip + 1) if "".join(row).strip())
    if settings.nevada:
        return replace(
            read_nevada(list(sample), settings), line_note=f"Lines are the rows of sheet {name!r}."
        )
    header, notes = find_header(list(islice(sample, SAMPLE_ROWS)), settings.header_line)
    notes = [note.replace("line", "row") for note in notes]
    filled |= fill_across(rows, merged, header)
    if lines := sorted(row + 1 - header.line for row in filled if row >= header.line):
        notes.append(f"A merged cell's value was read in each cell that it covers, at {name_lines(lines)}.")

    body = rows[header.line :]
    columns = [pa.chunked_array([[row[i] for row in body]], pa.string()) for i in range(len(header.cells))]
    records = records_from_grid(Grid(header.cells, columns, np.arange(1, len(body) + 1)), settings, None)
    line_note = (
        f"Lines count the rows below the column names: line 1 is row {header.line + 1} of sheet {name!r}."
    )
    notes = [line_note, *notes, *records.notes]
    return replace(records, notes=notes, line_note=line_note, lines_above=header.line)


def _read_sheet(content: bytes, settings: ReadSettings) -> tuple[str, list[list[str]], Merged]:
    """The chosen sheet's name, its cells as text, and which of them are merged."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_archive(content)
        book = CalamineWorkbook.from_filelike(BytesIO(content))
        names = book.sheet_names
        tables = (at for at, name in enumerate(names) if _holds_table(book.get_sheet_by_name(name)))
        position = choose_table(names, settings.sheet, tables, "sheet")
        sheet = book.get_sheet_by_name(names[position])
        values = sheet.to_python(skip_empty_area=False)
        hidden = hidden_cells(content, names[position], position)
    except InputError:
        raise
    except BaseException as error:
        # Calamine panics on some damaged files, with an exception that cannot be imported.
        if not isinstance(error, (CalamineError, *_DAMAGE)) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"the file cannot be read as a workbook ({error}). Unpack it if it is a zip archive, "
            "remove any password, or save the sheet as CSV."
        ) from None
    rows = [[_cell_text(value, settings.decimal or ".") for value in row] for row in values]
    _put_marks(rows, hidden.marks)
    return names[position], rows, hidden.merged or sheet.merged_cell_ranges or []


def _put_marks(rows: list[list[str]], marks: dict[Cell, str]) -> None:
    """Calamine ends the sheet at its last value, so rows that hold only marks are added."""
    if not rows or not marks:
        return
    height, width = max(row for row, _ in marks) + 1, len(rows[0])
    limits.check_shape(height, width, limits.MAX_SHEET_CELLS)
    rows += ([""] * width for _ in range(height - len(rows)))
    for (row, column), mark in marks.items():
        if 0 <= column < width and row >= 0 and rows[row][column] in ("", "0"):
            rows[row][column] = mark


def _check_archive(content: bytes) -> None:
    """A sheet is unpacked as a full rectangle, so one stray cell in a far corner could fill the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(BytesIO(content)) as archive:
        limits.check_bytes(sum(part.file_size for part in archive.infolist()), " once decompressed")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and (
                extent := _EXTENT.search(archive.open(name).read(4096))
            ):
                rows, columns = int(extent[2]), column_number(extent[1].decode())
                if rows * columns > limits.MAX_SHEET_CELLS:
                    limits.check_shape(rows, columns, limits.MAX_SHEET_CELLS)


def _holds_table(sheet: Any) -> bool:
    """A sheet of remarks has no numbers below its first row."""
    rows = sheet.to_python(nrows=SAMPLE_ROWS)[1:]
    return any(is_value(_cell_text(value, ".")) for row in rows for value in row)


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, timedelta):
        return elapsed_text(value.total_seconds())
    text = as_text(value)
    if isinstance(value, float):
        # A fourth decimal keeps a number cell from being taken for thousands.
        return (text + "0" if re.match(EITHER_WAY, text) else text).replace(".", decimal)
    return text
