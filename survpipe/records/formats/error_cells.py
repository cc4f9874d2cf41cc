"""A sheet's error cells. Calamine gives #DIV/0! as empty, which would pass for an open interval."""

import re
import struct
import zipfile
from collections.abc import Iterator
from io import BytesIO
from xml.etree import ElementTree

Cells = Iterator[tuple[int, int, str]]

_XLSX_ERROR = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)<', re.DOTALL
)
# The BIFF8 record that opens a worksheet, a chart or a macro sheet, and the types of three others.
_XLS_SHEET = re.compile(rb"\x09\x08\x10\x00\x00\x06[\x10\x20\x40]\x00")
_BOF, _EOF, _CONSTANT, _FORMULA = 0x809, 0x0A, 0x205, 0x06
_XLS_MARKS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def error_cells(content: bytes, sheet: str, position: int) -> Cells:
    """The row and column, from 0, and the mark of each."""
    if not content.startswith(b"PK"):
        yield from _in_xls(content, position)
        return
    with zipfile.ZipFile(BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield from _in_xlsx(archive, sheet)
        elif "content.xml" in archive.namelist():
            yield from _in_ods(archive.read("content.xml"), position)


def column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Cells:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = {element.get("name"): element.attrib for element in sheets}[sheet]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    target = next(targets[value] for key, value in entry.items() if key.endswith("}id"))
    cells = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' in cells:
        for letters, row, mark in _XLSX_ERROR.findall(cells):
            yield int(row) - 1, column_number(letters) - 1, mark.decode(errors="replace")


def _in_xls(content: bytes, position: int) -> Cells:
    """The records are walked where they lie in the file, which spreadsheets write in one piece."""
    first = _XLS_SHEET.search(content)
    at, sheet, depth = first.start() if first else len(content), 0, 0
    while at + 4 <= len(content) and sheet <= position:
        kind, size = struct.unpack_from("<HH", content, at)
        body, at = content[at + 4 : at + 4 + size], at + 4 + size
        # A chart on a sheet has a beginning and an end of its own.
        depth += (kind == _BOF) - (kind == _EOF)
        sheet += kind == _EOF and depth == 0
        constant = kind == _CONSTANT and body[7:] == b"\x01"
        result = kind == _FORMULA and body[6:7] == b"\x02" and body[12:14] == b"\xff\xff"
        if sheet == position and (constant or result):
            row, column = struct.unpack_from("<HH", body)
            yield row, column, _XLS_MARKS.get(body[6 if constant else 8], "#VALUE!")


def _in_ods(document: bytes, position: int) -> Cells:
    if b'value-type="error"' not in document:
        return
    table, row = ElementTree.fromstring(document).findall(f".//{_TABLE}table")[position], 0
    for cells in table.iter(f"{_TABLE}table-row"):
        column = 0
        for cell in cells:
            if any(key.endswith("}value-type") and value == "error" for key, value in cell.items()):
                yield row, column, "".join(cell.itertext()).strip() or "#VALUE!"
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        row += int(cells.get(f"{_TABLE}number-rows-repeated", 1))
