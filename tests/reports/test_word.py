"""The Word document: its structure, and how LibreOffice lays it out."""

import io
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace

import docx
import pandas as pd
import pytest
from docx.enum.section import WD_ORIENTATION
from docx.table import Table

from survpipe.core.result import Result, ResultWarning
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.writers.word import body
from tests.reports.examples import AWKWARD, FORMATS, PAGES, Contents, example, lung, page_of, stored

LIBREOFFICE = shutil.which("soffice") and shutil.which("pdftotext")


def opened(page):
    return docx.Document(io.BytesIO(page.files["report.docx"]))


def plain(text):
    return " ".join(text.split())


def texts(document, *styles):
    return [plain(each.text) for each in document.paragraphs if not styles or each.style.name in styles]


def cells(table):
    return [[plain(cell.text) for cell in row.cells] for row in table.rows]


def trial(warning=None, **settings):
    data = lung()
    analyses = [
        stored(data, "curves", "kaplan_meier"),
        stored(data, "ratio", "cox", formula="sex", diagnostics=False),
    ]
    analyses[1].result.warnings.extend([warning] if warning else [])
    return page_of(data, analyses, formats=FORMATS, figure_formats=[], **settings)


def numbers_page(columns, rows):
    values = {f"c{column}": [1e6 * (column + 1) + row for row in range(rows)] for column in range(columns)}
    frame = pd.DataFrame({"name": [f"row{row}" for row in range(rows)], **values})
    analysis = StoredAnalysis("own", "own", Result(tables={"numbers": frame}))
    return page_of(lung(), [analysis], formats=FORMATS, figure_formats=[], omit=["data"]), frame


@pytest.mark.parametrize("name", PAGES)
def test_the_document_has_the_tables_and_figures_of_the_page(name):
    page = example(name)
    document, contents = opened(page), Contents(page.html)
    captions = [re.match(r"\w+ \d+\. ", text) for text in texts(document, "Table Caption", "Caption")]
    assert [found[0] for found in captions if found] == re.findall(r"(?:Table|Figure) \d+\. ", contents.text)
    assert len(document.inline_shapes) == sum(tag == "svg" for tag, _ in contents.tags)
    in_word = {
        re.sub(r" W[\d,W]*$", "", text) for table in document.tables for row in cells(table) for text in row
    }
    assert {
        plain(text) for row in contents.rows for text in row if not re.match(r"W\d*\b|$", text)
    } <= in_word


@pytest.mark.parametrize("name", PAGES)
def test_nothing_is_wider_than_its_page_and_figures_are_sharp(name):
    document = opened(example(name))
    for section in document.sections:
        room = section.page_width - section.left_margin - section.right_margin
        for block in section.iter_inner_content():
            if isinstance(block, Table):
                assert sum(column.width for column in block.columns) <= room * 1.001
            else:
                assert all(int(width) <= room * 1.001 for width in block._p.xpath(".//wp:extent/@cx"))
    for shape in document.inline_shapes:
        image = document.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed].image
        assert image.px_width / shape.width.inches > 299


def test_headings_captions_header_rows_and_page_numbers_are_words_own():
    document = opened(example("trial"))
    assert texts(document, "Heading 1") == [
        "Main results",
        "Findings",
        "Data",
        "Results",
        "Methods",
        "Appendix A. Diagnostics",
        "Appendix B. Provenance",
    ]
    assert "Cox model" in texts(document, "Heading 2")
    fields = [text.strip() for text in document.element.xpath("//w:instrText/text()")]
    assert fields.count(r"SEQ Table \* ARABIC") == len(document.tables)
    assert fields.count(r"SEQ Figure \* ARABIC") == len(document.inline_shapes)
    assert all(table.rows[0]._tr.xpath("w:trPr/w:tblHeader") for table in document.tables)
    assert " PAGE " in document.sections[0].footer._element.xpath(".//w:instrText/text()")


def test_labels_stay_text():
    assert set(AWKWARD) <= {row[0] for table in opened(example("groups")).tables for row in cells(table)}
    frame = pd.DataFrame({"name": ["bell\x07 & <w:t>"], "value": [1.0]})
    page = page_of(lung(), [StoredAnalysis("a", "own", Result(tables={"t": frame}))], formats=FORMATS)
    assert cells(opened(page).tables[-1])[1] == ["bell & <w:t>", "1"]


def test_the_bytes_hold_no_date():
    first, second = trial(), trial()
    assert first.files == second.files
    for name in ("report.docx", "tables.xlsx"):
        assert {item.date_time[0] for item in zipfile.ZipFile(io.BytesIO(first.files[name])).infolist()} == {
            1980
        }


@pytest.mark.parametrize(("columns", "pieces", "turned"), [(3, 1, False), (11, 1, True), (30, 3, True)])
def test_a_wide_table_gets_a_landscape_page_and_then_continues(columns, pieces, turned):
    page, frame = numbers_page(columns, 15)
    document = opened(page)
    directions = [section.orientation == WD_ORIENTATION.LANDSCAPE for section in document.sections]
    assert directions == ([False, True, False] if turned else [False])
    headers = [cells(table)[0] for table in document.tables]
    assert [row[0] for row in headers] == ["name"] * pieces
    assert [header for row in headers for header in row[1:]] == list(frame)[1:]


def test_a_warning_stays_beside_its_number_in_the_shortest_document():
    warning = ResultWarning("few_events", "Too few `events`.", "sex")
    document = opened(
        trial(warning, omit=["findings", "data", "results", "diagnostics", "methods", "provenance"])
    )
    assert texts(document, "Heading 1") == ["Main results", "Warnings"]
    assert [row[0] for row in cells(document.tables[0]) if "W1" in row[0]] == ["Hazard ratio (95% CI) W1"]
    assert texts(document, "Table Note")[0].endswith("W1: Too few events.")
    assert not any("Median survival was" in text for text in texts(document))


def test_the_sender_omits_an_analysis_or_a_table_and_the_page_keeps_it():
    page = trial(omit=["ratio", "*/quantiles", "curve/groups"], appendix=["data"], paper="letter")
    document = opened(page)
    captions = texts(document, "Table Caption")
    assert [int(text.split()[1].strip(".")) for text in captions] == list(range(1, len(captions) + 1))
    for caption in ("Coefficients.", "Time by which a given share"):
        assert caption in page.html
        assert caption not in " ".join(captions)
    assert texts(document, "Heading 1")[-1] == "Appendix A. Data"
    assert any("Cox 1972" in text for text in texts(document))
    assert document.sections[0].page_width.inches == 8.5
    assert page.remarks == [
        "report.omit: 'curve/groups' is nothing in this report. Did you mean 'curves/groups'?"
    ]


def test_a_fault_in_the_writer_leaves_the_page_and_a_document_that_says_so(monkeypatch):
    monkeypatch.setattr(body, "add_table", lambda *_, **__: 1 / 0)
    page = page_of(lung(), [], faulty=True, formats=FORMATS)
    assert [failure["rendering"] for failure in page.digest["failures"]] == [True]
    for text in (Contents(page.html).text, *texts(opened(page), "Failure")):
        assert "report.docx could not be shown (ZeroDivisionError" in text


def test_a_failed_analysis_and_a_doubt_about_the_data_are_in_the_document():
    data = replace(lung(), warnings=(ResultWarning("status_doubtful", "The status may be reversed."),))
    analyses = [
        stored(data, "curves", "kaplan_meier"),
        StoredAnalysis("model", "cox", None, "No column agee."),
    ]
    lines = texts(opened(page_of(data, analyses, formats=FORMATS, omit=["results", "findings"])))
    assert "Failed. No column agee." in lines
    assert lines[lines.index("Main results") + 1] == "W1 Warning. The status may be reversed."


@pytest.mark.skipif(not LIBREOFFICE, reason="LibreOffice or pdftotext is not on PATH")
def test_libreoffice_breaks_no_number_and_leaves_no_page_blank(tmp_path):
    page, frame = numbers_page(30, 20)
    (tmp_path / "report.docx").write_bytes(page.files["report.docx"])
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--convert-to", "pdf", "report.docx"], cwd=tmp_path, check=True)
    text = subprocess.check_output(["pdftotext", "-layout", "report.pdf", "-"], cwd=tmp_path, text=True)
    assert {f"{value:,.0f}" for value in frame.iloc[:, 1:].to_numpy().ravel()} <= set(text.split())
    *pages, _ = text.split("\f")
    for number, sheet in enumerate(pages, 1):
        assert f"Page {number} of {len(pages)}" in sheet
        assert len(list(filter(str.strip, sheet.splitlines()))) > 2


def test_only_the_last_warning_is_chained_to_the_table_below():
    data = lung()
    curves = stored(data, "curves", "kaplan_meier", group=None)
    curves.result.warnings.extend(ResultWarning("doubt", f"Doubt {number}.") for number in range(3))
    paragraphs = opened(page_of(data, [curves], formats=["docx"], figure_formats=[])).paragraphs
    warnings = [each for each in paragraphs if each.style.name == "Warning"]
    assert [each.paragraph_format.keep_with_next for each in warnings[-3:]] == [False, False, True]
