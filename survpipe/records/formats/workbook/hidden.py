"""What calamine gives as an empty cell, though it is not: errors, formulas with no value, merged cells.

An empty cell would pass for an open interval, so each format's own records are searched for these.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from xml.etree import ElementTree

from survpipe.records.cells.text import UNCALCULATED

Cell = tuple[int, int]
"""A row and a column, from 0."""

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_XLSX_SUSPECT = re.compile(rb"""t=["']e["']|(</(\w+:)?f>|<(\w+:)?f [^>]*/>)(?!<(\w+:)?v>[^<])""")
# The BIFF8 record that opens a worksheet, a chart or a macro sheet, and the types of four others.
_XLS_SHEET = re.compile(rb"\x09\x08\x10\x00\x00\x06[\x10\x20\x40]\x00")
_BOF, _EOF, _CONSTANT, _FORMULA = 0x809, 0x0A, 0x205, 0x06
_XLSB_ROW, _XLSB_ERROR, _XLSB_FORMULA_ERROR, _XLSB_SHEET, _XLSB_MERGE = 0, 3, 11, 156, 176
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Hidden:
    marks: dict[Cell, str] = field(default_factory=dict)
    """The text to put in each cell that has no usable value, such as #DIV/0!."""
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    """First and last cells, for the formats in which calamine does not report them."""


def hidden_cells(content: bytes, sheet: str, position: int) -> Hidden:
    if not content.startswith(b"PK"):
        return _in_xls(content, position)
    with zipfile.ZipFile(BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _in_xlsx(archive, sheet)
        if "xl/workbook.bin" in archive.namelist():
            return _in_xlsb(archive, sheet)
        if "content.xml" in archive.namelist():
            return _in_ods(archive.read("content.xml"), position)
    return Hidden()


def column_number(letters: str) -> int:
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _linked_part(archive: zipfile.ZipFile, book: str, link_id: str) -> bytes:
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{book}.rels"))
    target = {link.get("Id"): link.attrib["Target"] for link in links}[link_id]
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Hidden:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = {element.get("name"): element.attrib for element in book.iterfind(".//{*}sheet")}[sheet]
    links = [value for key, value in entry.items() if key.endswith("}id")]
    document = _linked_part(archive, "workbook.xml", links[0])
    # Some programs store 0 for every formula, and ask the spreadsheet to calculate them when it opens.
    deferred = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    hidden = Hidden()
    if not (_XLSX_SUSPECT.search(document) or (deferred and b"f><v>0<" in document)):
        return hidden
    results = {}
    for place, cell in _xlsx_cells(document):
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            hidden.marks[place] = value or "#VALUE!"
        elif cell.find("{*}f") is None or cell.get("t") == "inlineStr":
            continue
        elif value is None or (not value and cell.get("t") != "str"):
            hidden.marks[place] = UNCALCULATED
        else:
            results[place] = value
    if deferred and set(results.values()) == {"0"}:
        hidden.marks |= dict.fromkeys(results, UNCALCULATED)
    return hidden


def _xlsx_cells(document: bytes) -> Iterator[tuple[Cell, ElementTree.Element]]:
    """A row or a cell that does not give its place follows the one before it."""
    row = 0
    for _, element in ElementTree.iterparse(BytesIO(document)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            yield (row - 1, column - 1), cell
        element.clear()


def _in_xlsb(archive: zipfile.ZipFile, sheet: str) -> Hidden:
    links = {}
    for kind, body in _xlsb_records(archive.read("xl/workbook.bin")):
        if kind == _XLSB_SHEET:
            # After eight bytes come the link and the name, each as a length and UTF-16 text.
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            links[body[end + 4 :].decode("utf-16-le", "replace")] = body[12:end].decode(
                "utf-16-le", "replace"
            )
    hidden, row = Hidden(), 0
    for kind, body in _xlsb_records(_linked_part(archive, "workbook.bin", links[sheet])):
        if kind == _XLSB_ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in (_XLSB_ERROR, _XLSB_FORMULA_ERROR):
            hidden.marks[row, int.from_bytes(body[:4], "little")] = _ERRORS.get(body[8], "#VALUE!")
        elif kind == _XLSB_MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            hidden.merged.append(((top, left), (bottom, right)))
    return hidden


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(part):
        kind, at = _seven_bits_a_byte(part, at)
        size, at = _seven_bits_a_byte(part, at)
        yield kind, part[at : at + size]
        at += size


def _seven_bits_a_byte(part: bytes, at: int) -> tuple[int, int]:
    """A number, and where it ends. A byte's top bit says that another byte follows."""
    number = 0
    for shift in range(0, 28, 7):
        number, at = number | (part[at] & 0x7F) << shift, at + 1
        if part[at - 1] < 0x80:
            break
    return number, at


def _in_xls(content: bytes, position: int) -> Hidden:
    """The records are walked where they lie in the file, which spreadsheets write in one piece."""
    first, hidden = _XLS_SHEET.search(content), Hidden()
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
            hidden.marks[row, column] = _ERRORS.get(body[6 if constant else 8], "#VALUE!")
    return hidden


def _in_ods(document: bytes, position: int) -> Hidden:
    hidden = Hidden()
    if not any(sign in document for sign in (b'value-type="error"', b"-spanned=", b":formula=")):
        return hidden
    table, row = ElementTree.fromstring(document).findall(f".//{_TABLE}table")[position], 0
    for cells in table.iter(f"{_TABLE}table-row"):
        column = 0
        for cell in cells:
            types = [value for key, value in cell.items() if key.endswith("}value-type")]
            if "error" in types:
                hidden.marks[row, column] = "".join(cell.itertext()).strip() or "#VALUE!"
            elif cell.get(f"{_TABLE}formula") and not types and not len(cell):
                hidden.marks[row, column] = UNCALCULATED
            down, across = (int(cell.get(f"{_TABLE}number-{way}-spanned", 1)) for way in ("rows", "columns"))
            if down * across > 1:
                hidden.merged.append(((row, column), (row + down - 1, column + across - 1)))
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        row += int(cells.get(f"{_TABLE}number-rows-repeated", 1))
    return hidden
