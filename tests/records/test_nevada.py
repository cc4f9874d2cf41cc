from datetime import date

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
import yaml

import survpipe
from survpipe.core.validation import validate
from survpipe.pipeline.commands.starter import starter_config
from survpipe.pipeline.config.settings import Config
from tests.project import TOP
from tests.support import assert_close, codes

LOTS = ["Nov 2023", "Dec 2023", "Jan 2024"]
CELLS = ["1000,2,3,5", "1200,,1,4", "900,,,6"]
# From, to, units.
ROWS = [(0, 1, 2), (1, 2, 3), (2, 3, 5), (3, np.inf, 990), (0, 1, 1), (1, 2, 4), (2, np.inf, 1195)]
ROWS += [(0, 1, 6), (1, np.inf, 894)]


def table(lots=LOTS, headings=None, cells=CELLS, names="Month,Shipped"):
    rows = [f"{lot},{row}" for lot, row in zip(lots, cells, strict=True)]
    return "\n".join([",".join([names, *(headings or lots)]), *rows])


@pytest.fixture
def load(tmp_path):
    def read(text, nevada=True, **keys):
        (tmp_path / "returns.csv").write_text(text, encoding="utf-8")
        return survpipe.load(tmp_path / "returns.csv", nevada=nevada, **keys)

    return read


def rows_of(data):
    return list(zip(np.maximum(data.lower, 0), data.upper, data.count, strict=True))


@pytest.mark.parametrize(
    ("lots", "headings", "unit"),
    [
        (LOTS, None, "months"),
        (["Nov-23", "Dec-23", "Jan-24"], ["2023-11", "2023-12", "2024-01"], "months"),
        (["11/2023", "12/2023", "1/2024"], ["November 2023", "Dez. 2023", "Jan '24"], "months"),
        (["202311", "202312", "202401"], None, "months"),
        (["Nov", "Dec", "Jan"], None, "months"),
        (LOTS, ["Nov", "Dec", "Jan"], "months"),
        (["Nov", "Dec", "Jan"], LOTS, "months"),
        (["01/02/24", "01/03/24", "01/04/24"], None, "months"),
        (["2/1/2024", "3/1/2024", "4/1/2024"], None, "months"),
        (["2023-11-15", "2023-12-02", "2024-01-20"], ["30.11.2023", "31.12.2023", "31.01.2024"], "months"),
        (["2020-W52", "2020-W53", "2021-W01"], None, "weeks"),
        (["2024-01-01", "2024-01-08", "2024-01-15"], None, "weeks"),
        (["2021", "2022", "2023"], None, "years"),
        (["1", "2", "3"], None, None),
        (LOTS, ["Month 1", "Month 2", "Month 3"], "months"),
    ],
)
def test_periods_in_any_usual_spelling(load, lots, headings, unit):
    data = load(table(lots, headings))
    assert (rows_of(data), data.unit, data.warnings) == (ROWS, unit, ())


@pytest.mark.parametrize(
    "lots", [["Q3 2023", "2023-Q4", "Q1'24"], ["Q4 FY23", "FY24 Q1", "FY24-Q2"], ["Q1", "Q2", "Q3"]]
)
def test_quarters_are_three_months(load, lots):
    data = load(table(lots))
    assert rows_of(data) == [(3 * lower, 3 * upper, units) for lower, upper, units in ROWS]


KEPT = """Warranty returns;;;;;;

Shipment;Units sold;Returns in;;;;
;;Nov 2023;Dec 2023;Jan 2024;Feb 2024;Total
Nov 2023;1.000;2;3;5;;10
Dec 2023;1 200;-;1;4;;5
Jan 2024;900;-;-;6;;6
Feb 2024;950;;;;;0
Total;4.050;2;4;15;0;21

Source: service desk
"""


def test_titles_totals_and_periods_to_come(load):
    data = load(KEPT)
    assert (rows_of(data), data.warnings) == (ROWS, ())
    assert sorted(line for dropped in data.account.dropped for line in dropped.lines) == [8, 9, 11]
    assert rows_of(load(KEPT.replace("Total;4", ";4"))) == ROWS
    assert codes(load(KEPT.replace("4.050", "5.050"))) == {"totals_disagree"}
    assert "line 6, line 9" in load(KEPT.replace(";1;4;", ";1;7;")).warnings[0].message


def test_a_workbook_with_dates_as_headings_and_a_frame(tmp_path):
    months = [date(2023, 11, 1), date(2023, 12, 1), date(2024, 1, 1)]
    cells = [[int(cell) if cell else None for cell in row.split(",")] for row in CELLS]
    with xlsxwriter.Workbook(tmp_path / "returns.xlsx", {"default_date_format": "mmm-yy"}) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("C2:E2", "Returned in")
        sheet.write_row(2, 1, ["Shipped", *months])
        for at, (month, row) in enumerate(zip(months, cells, strict=True), 3):
            sheet.write_row(at, 0, [month, *row])
    assert rows_of(survpipe.load(tmp_path / "returns.xlsx", nevada=True)) == ROWS
    frame = pd.DataFrame(cells, pd.to_datetime(months), ["shipped", *months])
    assert rows_of(survpipe.load(frame, nevada=True)) == ROWS


def test_other_layouts_of_the_same_returns(load):
    by_age = ["1000,2,3,5", "1200,1,4,", "900,6,,"]
    assert rows_of(load(table(LOTS, ["1", "2", "3"], by_age))) == ROWS
    assert rows_of(load(table(LOTS, ["Dec 2023", "Jan 2024", "Feb 2024"]))) == ROWS
    running = ["1000,2,5,10", "1200,,1,5", "900,,,6"]
    assert rows_of(load(table(cells=running), {"cumulative": True})) == ROWS
    late = [row.replace(",", ",,", 1) for row in CELLS]
    assert rows_of(load(table(["2", "3", "4"], ["1", "2", "3", "4"], late))) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        table(["Jan", "Dec", "Nov"], ["Nov", "Dec", "Jan"], CELLS[::-1]),
        table(["Jan", "Dec", "Nov"], ["1", "2", "3"], ["900,6,,", "1200,1,4,", "1000,2,3,5"]),
        table(LOTS, LOTS[::-1], ["1000,5,3,2", "1200,4,1,", "900,6,,"]),
        table(headings=["Nov 2023", "Dec 2023", "2024-01-01"]),
        *(
            table(LOTS, [*LOTS[:2], between, LOTS[2]], ["1000,2,3,5,5", "1200,,1,1,4", "900,,,,6"])
            for between in ("Total 2023", "2023", "")
        ),
        table(LOTS, [*LOTS, "", *LOTS], [f"{row},,70,80,90" for row in CELLS]),
        table(["2023,11", ",12", "2024,1"], LOTS, names="Year,Month,Shipped"),
        table(LOTS, [*LOTS, "Units remaining"], [f"{row},800" for row in CELLS], "Month,N"),
        table(cells=[f"5000,{row}" for row in CELLS], names="Month,Cumulative sales,N"),
        table() + "\nAll,3100,2,4,15\nCumulative,,2,6,21\nReturn rate,,0.2%,0.2%,0.5%",
        table(LOTS, [*LOTS[:2], "Q4 2023", LOTS[2]], ["1000,2,3,5,5", "1200,,1,1,4", "900,,,,6"]),
        *(
            table([*LOTS[:2], label, LOTS[2]], LOTS, [*CELLS[:2], "2200,2,4,9", CELLS[2]])
            for label in ("Q4 2023", "2023")
        ),
        "Report,Nov 2023,Jan 2024\n\n" + table(),
    ],
)
def test_sheets_as_people_keep_them(load, text):
    data = load(text)
    assert (sorted(rows_of(data)), data.unit, data.warnings) == (sorted(ROWS), "months", ())


def test_ages_are_in_the_unit_that_the_headings_name(load):
    years = load("Month,Shipped,Year 1,Year 2\nJan 2022,100,1,2\nJan 2023,50,3,")
    assert rows_of(years) == [(0, 12, 1), (12, 24, 2), (24, np.inf, 97), (0, 12, 3), (12, np.inf, 47)]
    assert years.unit == "months"
    assert load("Date,Shipped,Week 1,Week 2\n2024-01-01,100,1,2").unit == "weeks"
    assert load("Year,Shipped,Month 1,Month 2\n2022,100,1,2\n2023,50,3,").unit == "months"


def test_service_from_the_middle_and_a_warranty(load):
    data = load(table(), {"in_service": "middle", "warranty": 2})
    assert rows_of(data)[:4] == [(0, 0.5, 2), (0.5, 1.5, 3), (1.5, 2, 5), (2, np.inf, 990)]
    assert set(data.source["warranty"]) == {2}


def test_modes_share_their_shipment_and_products_do_not(load):
    text = """Product,Month,Shipped,Mode,Jan 2024,Feb 2024
    A,Jan 2024,100,leak,1,2
    ,,,noise,,3
    B,Jan 2024,50,leak,4,
    B,Jan 2024,50,noise,0,1"""
    data = load(text, {"mode": "mode"}, event_values=["leak", "noise"], columns={"group": "product"})
    assert data.totals_by("cause", data.upper < np.inf) == {"leak": 7, "noise": 4}
    assert data.totals_by("group", data.upper == np.inf) == {"A": 94, "B": 45}
    with pytest.raises(survpipe.InputError, match="once for every mode"):
        load(text)


def test_modes_that_pass_for_shipments_are_doubted(load):
    text = "Month,Shipped,Type,Jan,Feb\nJan,100,leak,1,2\nJan,100,noise,,3\nFeb,50,leak,,4\nFeb,50,noise,,1"
    assert codes(load(text)) == {"shipments_doubtful"}
    assert not load(text.replace("50,noise", "60,noise")).warnings


def triangle(cell, size=10, units=10_000):
    months = [f"2024-{month:02}" for month in range(1, size + 1)]
    rows = [[units, *(cell(j - i, j) if j >= i else "" for j in range(size))] for i in range(size)]
    return table(months, cells=[",".join(map(str, row)) for row in rows])


@pytest.mark.parametrize(
    ("cell", "code", "remedy"),
    [
        (lambda age, _: 9 - age if age < 4 else "", "warranty_doubtful", {"warranty": 4}),
        (lambda age, _: 3 * age + 2, "cumulative_doubtful", {"cumulative": False}),
        (lambda age, month: 5 * (month < 7), "periods_doubtful", None),
    ],
)
def test_a_table_that_would_mislead_is_doubted(load, cell, code, remedy):
    assert codes(load(triangle(cell))) == {code}
    assert not remedy or not load(triangle(cell), remedy).warnings


def test_a_vast_fleet_is_as_many_rows_as_cells(load):
    data = load(triangle(lambda age, _: 900 - age, units=1_000_000))
    assert (len(data), data.subjects) == (65, 10_000_000)
    fit = survpipe.parametric(data, family="exponential")
    assert_close(fit.tables["parameters"].set_index("term").loc["rate", "estimate"], 9e-4, 1e-2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status\n5,1\n7,0", "no row has the headings"),
        (table().replace(",1,4", ",one,4"), "line 3, column 'Dec 2023', holds 'one'"),
        (table().replace(",1,4", ",-1,4"), "not a whole number"),
        (table().replace(",1,4", ",1.5,4"), "not a whole number"),
        (table().replace("900,,", "900,1,"), "line 4, column 'Nov 2023', has returns from before"),
        (table().replace("900", "5"), "line 4 has 6 returns of 5 units"),
        (table().replace("900", ""), "has none at line 4"),
        (table(headings=["Nov 2023", "Dec 2023", "Feb 2024"]), "not equal steps"),
        (table(headings=["Feb 2024", "Mar 2024", "Apr 2024"]), "earlier returns are unknown"),
        (table(["Nov 2023", "Dez", "Jan 2024"], LOTS), "line 3 has 'Dez'"),
        (table(["Nov 2023", "Nov 2023", "Jan 2024"], LOTS), "several rows"),
        (table(["1", "2", "3"], LOTS), "cannot be matched"),
        (table(LOTS, ["Week 1", "Week 2", "Week 3"]), "cannot be matched"),
        (table(LOTS, ["Year 1", "Year 2", "Year 3"]), "do not keep to the periods"),
        (table(headings=[*LOTS[:2], "Jan 2024 (so far)"]), "seems to hold returns"),
        (table(headings=[*LOTS[:2], ""]), "seems to hold returns"),
        (table([f"4711,{lot}" for lot in LOTS], LOTS, names="Product,Month,N"), "could be Product, N"),
        (table(LOTS, ["1", "2", "3"], ["9,1,1,1", "9,0,1,1", "9,0,0,1"]), "headings: calendar"),
        (table(cells=[f"5,{row}" for row in CELLS], names="Month,Built,Sold"), "`nevada.shipped`"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(survpipe.InputError, match=message):
        load(text)


def test_init_proposes_a_forecast():
    text = starter_config(TOP / "config/data/dishwasher-returns.csv", TOP)
    (dataset,) = validate(Config, yaml.safe_load(text)).datasets.values()
    assert (dataset.nevada.mode, set(dataset.event_values)) == ("Finding", {"pump", "board", "not examined"})
    assert [each.method for each in dataset.analyses.values()] == ["failure_modes", "forecast"]
