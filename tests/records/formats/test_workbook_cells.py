"""Cells that are stored as empty, and elapsed times, in each kind of workbook."""

import struct
import zipfile

import numpy as np
import openpyxl
import pytest

from survpipe import InputError, load
from tests.support import TESTS

BOUNDS = {"lower": "l", "upper": "u"}
SEALS = TESTS / "data" / "seals.xls"


def xlsx(folder, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def archive(path, parts):
    with zipfile.ZipFile(path, "w") as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return path


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    assert any(old in content for content in parts.values())
    return archive(path, {name: content.replace(old, new) for name, content in parts.items()})


def ods(folder, first, second):
    """The columns l and u, with the given cells under u."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    name = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    rows = [name("l") + name("u"), number(1) + first, number(2) + second]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="a">{table}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<m/>"}
    return archive(folder / "book.ods", {**parts, "content.xml": content})


def xlsb(folder, last_cell=b"", after_cells=b""):
    """The rows (l, u), (1, 8) and (2, `last_cell`)."""

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def row(position):
        return record(0, struct.pack("<I", position) + bytes(13))

    def number(column, value):
        return record(5, struct.pack("<IId", column, 0, value))

    names = b"".join(record(6, struct.pack("<II", at, 0) + text(name)) for at, name in enumerate("lu"))
    cells = row(0) + names + row(1) + number(0, 1) + number(1, 8) + row(2) + number(0, 2) + last_cell
    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 1)) + record(145) + cells + record(146)
    entry = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("a"))
    links = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {
        "xl/workbook.bin": record(131) + record(143) + entry + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": links,
        "xl/worksheets/sheet1.bin": sheet + after_cells + record(130),
    }
    return archive(folder / "book.xlsb", parts)


def record(kind, body=b""):
    return bytes([kind, len(body)] if kind < 128 else [kind & 127 | 128, kind >> 7, len(body)]) + body


def test_merged_cells_in_xls():
    data = load(SEALS, columns={**BOUNDS, "group": "lot"}, sheet="merged")
    assert data.upper.tolist() == [8, 8, 8, 9, np.inf]
    assert data.frame["group"].tolist() == list("AABBC")


def test_merged_cells_in_ods_and_xlsb(tmp_path):
    first = '<table:table-cell office:value-type="float" office:value="8" table:number-rows-spanned="2"/>'
    merge = record(177, struct.pack("<I", 1)) + record(176, struct.pack("<4I", 1, 2, 1, 1)) + record(178)
    for path in (ods(tmp_path, first, "<table:covered-table-cell/>"), xlsb(tmp_path, after_cells=merge)):
        assert load(path, columns=BOUNDS).upper.tolist() == [8, 8]


def test_merges_that_only_lay_out_the_sheet_add_no_values(tmp_path):
    rows = [["Rig 4"], ["unit", "bounds"], [None, "l", "u"], ["a", 1, 2], [], ["b", 3], ["Source: log"]]
    merged = ["A1:C1", "A2:A3", "B2:C2", "A4:A5", "B4:B5", "C4:C5", "B6:C6", "A7:C7"]
    data = load(xlsx(tmp_path, rows, merged), columns={**BOUNDS, "group": "unit"})
    assert (data.lower.tolist(), data.upper.tolist()) == ([1, 3], [2, 3])


def test_an_error_in_xlsb_is_not_an_open_interval(tmp_path):
    with pytest.raises(InputError, match=r"line 2 \('#REF!'\)"):
        load(xlsb(tmp_path, record(3, struct.pack("<IIB", 1, 0, 23))), columns=BOUNDS)


EMPTY_VALUE = b"<v></v>" if openpyxl.LXML else b"<v />"


@pytest.mark.parametrize("stored", [b"<v />", b"", b"<v>0</v>"])
@pytest.mark.parametrize("role", ["upper", "group"])
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, stored, role):
    path = xlsx(tmp_path, [["l", "u", "x"], [0, 2, 2], [0, 3, "=B3*2"]])
    with pytest.raises(InputError, match=r"line 2 .* No value is stored for the formula"):
        load(rewritten(path, EMPTY_VALUE, stored), columns={**BOUNDS, role: "x"})
    assert load(path, columns=BOUNDS).upper.tolist() == [2, 3]


def test_a_formula_may_give_an_empty_text(tmp_path):
    path = xlsx(tmp_path, [["l", "u"], [1, 2], [3, '=""']])
    data = load(rewritten(path, b'<c r="B3">', b'<c r="B3" t="str">'), columns=BOUNDS)
    assert data.upper.tolist() == [2, np.inf]
    calculated = '<table:table-cell table:formula="of:=X"><text:p/></table:table-cell>'
    with pytest.raises(InputError, match=r"at line 2 \('#FORMULA"):
        load(ods(tmp_path, calculated, '<table:table-cell table:formula="of:=X"/>'), columns=BOUNDS)


def test_elapsed_times(tmp_path):
    assert load(SEALS, columns={"time": "run"}, sheet="elapsed", unit="hours").lower.tolist() == [
        0.5,
        26.25,
        100,
    ]
    assert load(SEALS, columns={"time": "clock"}, sheet="elapsed", unit="minutes").lower[0] == 15
    cell = '<table:table-cell office:value-type="time" office:time-value="PT{}H30M00S"/>'.format
    data = load(ods(tmp_path, cell("01"), cell(49)), columns={"time": "u"}, unit="hours")
    assert data.lower.tolist() == [1.5, 49.5]


def test_the_advised_header_line_counts_the_rows_of_the_sheet(tmp_path):
    path = xlsx(tmp_path, [[], ["a", "b"], ["l", "u"], [1, 2], [3, 4]])
    with pytest.raises(InputError, match="`header_line: 3`"):
        load(path, columns=BOUNDS, header_line=2)
    assert load(path, columns=BOUNDS, header_line=3).upper.tolist() == [2, 4]
