"""The workbook: numbers are numbers with every digit, and text is text."""

import io
import re

import openpyxl
import pandas as pd
import pytest

from survpipe.core.result import Result, ResultWarning
from survpipe.reports import numbers
from survpipe.reports.inputs import StoredAnalysis
from tests.reports.examples import AWKWARD, PAGES, Contents, example, lung, page_of, stored


def opened(page):
    return openpyxl.load_workbook(io.BytesIO(page.files["tables.xlsx"]))


def sheet_of(page, caption):
    (sheet,) = (sheet for sheet in opened(page) if caption in sheet["A1"].value)
    return sheet


def own_table(frame):
    page = page_of(lung(), [StoredAnalysis("a", "own", Result(tables={"mine": frame}))], formats=["xlsx"])
    return sheet_of(page, "mine.")


@pytest.mark.parametrize("name", PAGES)
def test_every_table_has_a_sheet_in_which_no_number_is_text(name):
    page = example(name)
    book = opened(page)
    assert book.sheetnames == ["Contents", *re.findall(r"(Table \d+)\. ", Contents(page.html).text)]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    values = [cell for cell in cells if cell.alignment.horizontal == "right" and not cell.border.bottom.style]
    assert not [cell.value for cell in values if cell.data_type == "s" and re.match(r"[<>−]?\d", cell.value)]
    assert any(cell.data_type == "n" and cell.value for cell in values)


def test_an_estimate_and_its_limits_have_every_digit_and_the_pages_rounding():
    data = lung()
    model = stored(data, "model", "cox", formula="sex + ph.ecog", diagnostics=False)
    sheet = sheet_of(page_of(data, [model], formats=["xlsx"]), "Coefficients.")
    assert [cell.value for cell in sheet[4]][:7] == [
        "Term",
        "Log hazard ratio",
        "SE",
        "Estimate",
        "Lower",
        "Upper",
        "p",
    ]
    assert sheet["D3"].value == "Hazard ratio (95% CI)"
    columns = ["estimate", "std_error", "hazard_ratio", "ratio_lower", "ratio_upper", "p_value"]
    expected = model.result.tables["coefficients"][columns].iloc[1].tolist()
    assert [cell.value for cell in sheet[6][1:7]] == pytest.approx(expected, rel=1e-15)
    assert [cell.number_format for cell in sheet[6][3:7]] == [*["#,##0.00"] * 3, '[<0.001]"<0.001";0.000']


@pytest.mark.parametrize(
    ("text", "value", "pattern"),
    [
        (numbers.percent(0.41512), 0.41512, "0.0%"),
        (numbers.percent_interval(0.41512, 0.33, 0.498).parts["upper"], 0.498, "0.0%"),
        (numbers.observed(365.0), 365, "#,##0"),
        (numbers.number(-1.2345e-7), -1.2345e-7, "0.00E+00"),
        (numbers.p_value(0.999), 0.999, '[>0.99]">0.99";0.00'),
        (numbers.p_value(0.04996), 0.04996, "#,##0.0000"),
    ],
)
def test_printed_numbers_remember_their_values(text, value, pattern):
    assert (text.value, text.pattern) == (value, pattern)


def test_text_stays_text():
    names = [*AWKWARD, "007", "@SUM(A1)", "{=1+1}", "<r><t>x</t></r>", "https://example.org", "1e5"]
    sheet = own_table(pd.DataFrame({"=name": names, "value": 1.5}))
    column = [row[0] for row in sheet.iter_rows(min_row=3, max_row=3 + len(names))]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in column] == [
        (name, "s", None) for name in ["=name", *names]
    ]


def test_a_table_that_the_page_cuts_short_is_whole():
    sheet = own_table(pd.DataFrame({"value": range(500)}))
    assert [cell.value for cell in sheet["A"][3:]] == list(range(500))


def test_a_warning_is_beside_its_row_and_spelled_out_below():
    data = lung()
    curve = stored(data, "curve", "kaplan_meier")
    curve.result.warnings.append(ResultWarning("empty_risk_set", "Nobody is at risk.", "2"))
    page = page_of(data, [curve], formats=["xlsx"], figure_formats=[])
    rows = [[value for value in row if value] for row in sheet_of(page, "Survival time").values]
    assert [row[0] for row in rows if row[-1:] == ["W1"]] == ["2"]
    assert rows[-1] == ["W1: Nobody is at risk."]
    assert "W1: Nobody is at risk." in [row[0] for row in opened(page)["Contents"].values]
