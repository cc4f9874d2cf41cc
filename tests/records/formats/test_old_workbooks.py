"""Excel 97 and OpenDocument workbooks."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from survpipe import InputError, load

XLS = Path(__file__).parents[2] / "data" / "inspections.xls"
BOUNDS = {"lower": "l", "upper": "u"}
NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "calcext")
)


def ods(path):
    """The same two sheets as the xls file has."""

    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        if value == "#DIV/0!":
            kind = '"string" office:string-value="" calcext:value-type="error"'
        else:
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    def table(name, last):
        rows = [["Inspections"], [None], ["l", "u"], [1.234, 2], [3, last]]
        body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{body}</table:table>'

    sheets = f"<office:spreadsheet>{table('sound', None)}{table('faulty', '#DIV/0!')}</office:spreadsheet>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {NAMESPACES}><office:body>{sheets}</office:body>"
            "</office:document-content>",
        )
    return path


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_an_error_cell_is_not_an_open_interval(tmp_path, kind):
    path = XLS if kind == "xls" else ods(tmp_path / "book.ods")
    data = load(path, columns=BOUNDS, sheet="sound")
    assert (data.lower.tolist(), data.upper.tolist()) == ([1.234, 3], [2, np.inf])
    with pytest.raises(InputError, match=r"line 2 \('#DIV/0!'\)"):
        load(path, columns=BOUNDS, sheet="faulty")


def test_a_record_cut_short_is_refused(tmp_path):
    # The length of the record that gives the date system is set to 0.
    (tmp_path / "book.xls").write_bytes(XLS.read_bytes().replace(b"\x22\x00\x02\x00", b"\x22\x00\x00\x00"))
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        load(tmp_path / "book.xls", columns=BOUNDS, sheet="sound")
