"""Workbooks, Parquet, statistical formats and DataFrames."""

import dataclasses
import gzip
import json
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from survpipe import InputError, load
from survpipe.records.formats.frames import records_from_frame
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records

TRIAL = pd.DataFrame(
    {
        "start": [date(2021, 3, 2), date(2021, 1, 5), date(2020, 2, 19)],
        "stop": [date(2021, 9, 4), date(2021, 8, 1), date(2020, 3, 1)],
        "dead": [1, 0, 1],
        "arm": ["b", "a", ""],
    }
)
ROLES = {"start_date": "start", "end_date": "stop", "status": "dead", "group": "arm"}
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize("extension", WRITERS)
def test_each_format_is_known_by_its_content(tmp_path, extension):
    path = tmp_path / f"trial.{extension}"
    WRITERS[extension](TRIAL, path)
    (tmp_path / "export").write_bytes(gzip.compress(path.read_bytes()))
    for source in (path, tmp_path / "export"):
        data = load(source, columns=ROLES)
        assert data.lower.tolist() == [186, 208, 11]
        assert data.exact.tolist() == [True, False, True]
        assert data.line.tolist() == [1, 2, 3]
        assert data.labels("group")[0].tolist() == [1, 0, -1]
        assert data.account.source == source.name


@pytest.mark.parametrize("extension", ["xlsx", "parquet", "dta", "sav"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, extension):
    path = tmp_path / f"trial.{extension}"
    WRITERS[extension](TRIAL, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cannot be read"):
        load(path, columns=ROLES)


@pytest.mark.parametrize("extension", ["dta", "sav"])
@pytest.mark.parametrize("event", [2, "dead"])
def test_a_labelled_value_is_named_by_its_code_or_its_label(tmp_path, extension, event):
    path = tmp_path / f"trial.{extension}"
    labels = {"s": {1: "Alive", 2: "Dead"}, "arm": {0: "Placebo", 1: "Active"}, "t": {99: "unknown"}}
    frame = pd.DataFrame({"t": [3.0, 5.0], "s": [2.0, 1.0], "arm": [1.0, 0.0]})
    WRITERS[extension](frame, path, variable_value_labels=labels)
    settings = {"columns": {"time": "t", "status": "s", "group": "arm"}, "event_values": [event]}
    data = load(path, **settings)
    assert data.exact.tolist() == [True, False]
    assert data.labels("group")[1] == ["Placebo", "Active"]
    assert read_records(path, ReadSettings(value_labels=False)).frame["arm"].tolist() == [1, 0]


def test_a_sheet_with_a_title_a_margin_and_numbers_typed_as_text(tmp_path):
    rows = [["Fan test"], [], [None, "t", "x"], [None, 1.234, "0,5"], [], [None, "<2", 1], [None, " 7 ", 2]]
    data = load(workbook(tmp_path, notes=[["Read me"], ["first"]], fans=rows), columns={"time": "t"})
    assert data.upper.tolist() == [1.234, 2, 7]
    assert data.line.tolist() == [1, 3, 4]
    assert data.source.columns.tolist() == ["t", "x"]


def test_several_tables_need_a_sheet(tmp_path):
    path = workbook(tmp_path, old=[["t"], [1]], new=[["t"], [2]])
    with pytest.raises(InputError, match="Set `sheet` to one of: old, new"):
        load(path, columns={"time": "t"})
    with pytest.raises(InputError, match="Did you mean 'new'"):
        load(path, columns={"time": "t"}, sheet="neww")
    assert [load(path, columns={"time": "t"}, sheet=sheet).lower[0] for sheet in ("NEW", 2)] == [2, 1]


def test_an_error_cell_is_not_an_open_interval(tmp_path):
    path = workbook(tmp_path, data=[["Title"], ["a", "b"], [1, 2], [3, "#DIV/0!"], [4, 5]])
    with pytest.raises(InputError, match=r"(?s)line 2 \('#DIV/0!'\).*line 1 is row 3 of sheet 'data'"):
        load(path, columns={"lower": "a", "upper": "b"})


def test_a_stray_cell_in_the_far_corner_is_refused_before_the_sheet_is_unpacked(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ200000"] = "t", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        load(tmp_path / "book.xlsx", columns={"time": "t"})


def test_records_of_any_types_come_back_from_parquet_unchanged(tmp_path):
    frame = pd.DataFrame(
        {
            0: [1, "a", None],
            "decimal": [Decimal("1.5"), None, Decimal(2)],
            "nullable": pd.array([1, None, 3], dtype="Int64"),
            "flag": [True, None, False],
            "day": [date(2020, 1, 1), None, date(2021, 1, 1)],
            "moment": [datetime(2020, 1, 1, 12), None, datetime(2021, 1, 1)],
            "band": pd.cut([1, 5, 9], [0, 2, 6, 10]),
            "stage": pd.Categorical(["low", "high", "low"], ["low", "mid", "high"]),
            "list": [[1], [2, 3], []],
            "nothing": [None] * 3,
        },
        index=pd.Index([7, 8, 9], name="id"),
    )
    records = records_from_frame(frame, ReadSettings())
    records.frame.to_parquet(tmp_path / "records.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "records.parquet"), records.frame)
    fields = {f.name: getattr(records, f.name) for f in dataclasses.fields(Records)[2:]}
    assert json.loads(json.dumps(fields)) == fields
    assert records.frame.columns[:2].tolist() == ["id", "0"]


def test_a_dataframe_is_neither_copied_nor_changed_nor_followed():
    frame = pd.DataFrame({"t": [2.0, 1.0], "x": [0.5, 0.7], "g": [1, 2]}, index=[5, 3])
    before = frame.copy()
    data = load(frame, columns={"time": "t"}, recode={"g": {1: "a"}})
    assert np.shares_memory(data.frame["x"].to_numpy(), frame["x"].to_numpy())
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[5, ["t", "x"]] = 9
    assert (data.lower[0], data.frame["x"][0]) == (2, 0.5)
