"""Excel and OpenDocument workbooks. A sheet's cells become text, and are then read as a CSV file's are."""

import re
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

from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.records import limits
from survpipe.records.cells.numbers import EITHER_WAY
from survpipe.records.cells.text import spelling_key
from survpipe.records.formats.error_cells import column_number, error_cells
from survpipe.records.formats.grid import Grid, records_from_grid
from survpipe.records.formats.header import SAMPLE_ROWS, Row, find_header, is_value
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
)


def read_workbook(content: bytes, settings: ReadSettings) -> Records:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_archive(content)
        book = CalamineWorkbook.from_filelike(BytesIO(content))
        name = _choose_sheet(book, settings.sheet)
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for row, column, mark in error_cells(content, name, book.sheet_names.index(name)):
            if row < len(values) and column < len(values[row]):
                values[row][column] = values[row][column] or mark
    except BaseException as error:
        # Calamine panics on some damaged files, with an exception that cannot be imported.
        if not isinstance(error, (CalamineError, *_DAMAGE)) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"the file cannot be read as a workbook ({error}). Unpack it if it is a zip archive, "
            "remove any password, or save the sheet as CSV."
        ) from None
    rows = [[_cell_text(value, settings.decimal or ".") for value in row] for row in values]

    skip = (settings.header_line or 1) - 1
    filled = (Row(line, line, row) for line, row in enumerate(rows[skip:], skip + 1) if "".join(row).strip())
    header, notes = find_header(list(islice(filled, SAMPLE_ROWS)), settings.header_line)
    body = rows[header.line :]
    columns = [pa.chunked_array([[row[i] for row in body]], pa.string()) for i in range(len(header.cells))]
    records = records_from_grid(Grid(header.cells, columns, np.arange(1, len(body) + 1)), settings, None)
    line_note = (
        f"Lines count the rows below the column names: line 1 is row {header.line + 1} of sheet {name!r}."
    )
    notes = [note.replace("line", "row") for note in notes]
    return replace(records, notes=[line_note, *notes, *records.notes], line_note=line_note)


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
                rows, columns = int(extent[2]), column_number(extent[1])
                if rows * columns > limits.MAX_SHEET_CELLS:
                    limits.check_shape(rows, columns, limits.MAX_SHEET_CELLS)


def _choose_sheet(book: Any, wanted: int | str | None) -> str:
    names: list[str] = book.sheet_names
    if wanted is None:
        tables = [name for name in names if _holds_table(book.get_sheet_by_name(name))]
        if len(tables) > 1:
            raise InputError(f"several sheets hold tables. Set `sheet` to one of: {listing(tables, 30)}.")
        wanted = tables[0] if tables else 1
    for name in names:
        if spelling_key(name) == spelling_key(str(wanted)):
            return name
    if isinstance(wanted, int) and wanted <= len(names):
        return names[wanted - 1]
    raise InputError(f"there is no sheet {wanted!r}. {did_you_mean(wanted, names)}")


def _holds_table(sheet: Any) -> bool:
    """A sheet of remarks has no numbers below its first row."""
    rows = sheet.to_python(nrows=SAMPLE_ROWS)[1:]
    return any(is_value(_cell_text(value, ".")) for row in rows for value in row)


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, timedelta):
        return str(value)
    text = as_text(value)
    if isinstance(value, float):
        # A fourth decimal keeps a number cell from being taken for thousands.
        return (text + "0" if re.match(EITHER_WAY, text) else text).replace(".", decimal)
    return text
