import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError, Result
from survpipe.pipeline.jobs.user_analysis import run_function

TABLE = pd.DataFrame({"arm": ["a", "a", "b"], "dose": [1.0, 3.0, 8.0]})


@pytest.fixture
def call(monkeypatch):
    data = survpipe.load(TABLE, columns={"time": "dose"}, unit="days")

    def call(function, **options):
        monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(analysis=function))
        return run_function("mine:analysis", data, options)

    return call


def test_a_frame_becomes_the_table_result(call):
    result = call(lambda data, times: pd.DataFrame({"total": [times * data.lower.sum()]}), times=2)
    assert result.tables["result"].to_dict("list") == {"total": [24.0]}
    assert (result.method, result.options, result.unit) == ("mine:analysis", {"times": 2}, "days")


def test_a_methods_result_keeps_its_method(call):
    assert call(lambda data: survpipe.kaplan_meier(data)).method == "kaplan_meier"


def test_a_summary_and_warnings_are_made_plain(call):
    result = call(lambda data: Result(summary={"n": np.int64(3)}, warnings=["Few rows."]))
    assert type(result.summary["n"]) is int
    assert str(result.warnings[0]) == "[user] Few rows."


@pytest.mark.parametrize(
    ("table", "stored"),
    [
        (
            TABLE.groupby("arm").agg(["min", "max"]),
            {"arm": ["a", "b"], "dose_min": [1, 8], "dose_max": [3, 8]},
        ),
        (TABLE.query("dose > 5"), {"index": [2], "arm": ["b"], "dose": [8]}),
        (TABLE.sort_values("dose", ascending=False), {"arm": ["b", "a", "a"], "dose": [8, 3, 1]}),
        (pd.DataFrame({"wait": pd.to_timedelta([2], unit="D")}), {"wait": ["2 days 00:00:00"]}),
        (pd.DataFrame([[1], ["many"]]), {"0": ["1", "many"]}),
        (pd.DataFrame({"bin": pd.cut([1, 3], [0, 2, 4])}), {"bin": ["(0, 2]", "(2, 4]"]}),
    ],
)
def test_tables_lose_no_label(call, table, stored):
    assert call(lambda data: table).tables["result"].to_dict("list") == stored


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned a NoneType. Return a DataFrame"),
        (Result(tables={"../records": TABLE}), "'../records' cannot be a name"),
        (Result(tables={"": TABLE}), "'' cannot be a name"),
        (Result(tables={1: TABLE}), "1 cannot be a name"),
        (Result(tables={"fit": TABLE, "Fit": TABLE}), "too alike"),
        (Result(tables={"fit": [1, 2]}), "is a list, not a DataFrame"),
        (TABLE[["arm", "arm"]], "two columns named 'arm'"),
        (Result(summary={"rows": TABLE}), "summary of mine:analysis cannot be stored"),
    ],
)
def test_what_cannot_be_stored_is_refused(call, returned, message):
    with pytest.raises(InputError, match=message):
        call(lambda data: returned)


def test_a_function_can_neither_end_nor_move_its_worker(call, tmp_path):
    def leave(data):
        os.chdir(tmp_path)
        sys.exit(0)

    here = Path.cwd()
    with pytest.raises(RuntimeError, match="called exit"):
        call(leave)
    assert Path.cwd() == here
