import sys
from pathlib import Path

import numpy as np
import pytest

from survpipe import InputError
from survpipe.pipeline.config.settings import check_values
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.running.batch import replay, run_batch
from survpipe.studies.running.readout import as_result
from tests.project import WEIBULL_STUDY
from tests.studies.support import NORMAL, in_batches, scenario
from tests.support import TESTS, assert_close

SCRIPT = str(Path(__file__).with_name("rate_program.py"))


def outside(manner="well", **settings):
    return scenario(
        {"command": [sys.executable, "-S", SCRIPT, manner], "level": 0.9},
        **{"censoring": {"time": 12}} | settings,
    )


@pytest.mark.parametrize("censoring", [{"time": 12}, {"cutoff": {"events": 20}}])
def test_a_program_sees_the_very_replicates_whatever_the_batches(censoring):
    cell = outside(censoring=censoring)
    rows = run_batch(cell, 0, 4).to_pandas()
    assert rows.equals(in_batches(cell, [0, 3, 4]).to_pandas())
    data, results = replay(cell, 2)
    rate, row = data.events / data.lower.sum(), rows.set_index(["replicate", "term"]).loc[2, "rate"]
    assert_close(
        [row["estimate"], row["upper"]],
        [rate, rate * (1 + 1.6448536269514722 / data.events**0.5)],
        rtol=1e-12,
    )
    assert results["fit"].estimates()["estimate"][0] == row["estimate"]
    assert rows.loc[rows["term"] == "seed", "estimate"].nunique() == 4


def test_a_replicate_with_an_error_or_no_rows_is_a_failed_fit():
    rows = run_batch(outside("patchy"), 1, 4).to_pandas().query("term == 'rate'")
    assert rows["error"].tolist() == ["singular", "The program gave no estimate.", ""]


@pytest.mark.parametrize(
    ("manner", "message"),
    [
        ("crash", "ended with status 1. no such package"),
        ("silent", "wrote no file"),
        ("misnamed", "unknown or repeated column, 'se'"),
        ("renumbered", "wrote replicate 3, which it was not given"),
    ],
)
def test_a_broken_program_stops_the_study(manner, message):
    with pytest.raises(InputError, match=f"analyses.fit.command: .*{message}"):
        run_batch(outside(manner), 0, 3)


@pytest.mark.parametrize(
    ("analysis", "settings", "message"),
    [
        ({"command": "Rscript fit.R"}, {}, "command: list the program"),
        ({"command": ["python3 fit.py"]}, {}, "command: there is no program 'python3 fit.py'"),
        ({"command": [sys.executable], "knots": 3}, {}, "knots: a `command` takes its options as arguments"),
        ({"command": [sys.executable], "method": "cox"}, {}, "give either"),
        ({"command": [sys.executable]}, {"covariates": {"time": NORMAL}}, "column 'time' of its own"),
    ],
)
def test_refusals(analysis, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        check_values(
            {"studies": {"s": WEIBULL_STUDY | settings | {"analyses": {"a": analysis}}}}, tmp_path, True
        )


def test_a_program_gets_the_drawn_times_of_a_study_like_a_fit_and_not_the_datasets(tmp_path):
    rows = {"file": str(TESTS / "data/veteran.csv"), "columns": {"time": "time", "status": "status"}}
    rows["analyses"] = {"law": {"method": "parametric", "family": "weibull"}}
    own = {
        "like": "rows/law",
        "seed": 1,
        "replicates": 1,
        "analyses": {"fit": {"command": [sys.executable, SCRIPT, "well"]}},
    }
    config = check_values({"datasets": {"rows": rows}, "studies": {"own": own}}, tmp_path, True)
    data, results = replay(*scenarios(config.studies["own"]), 0)
    assert_close(results["fit"].estimates()["estimate"][0], data.events / data.lower.sum())


def test_a_function_still_receives_a_key_named_command():
    cell = scenario({"function": "tests.studies.estimators:echo", "command": 7})
    assert run_batch(cell, 0, 1)["estimate"].to_pylist() == [7]


def test_wald_limits_are_added_only_where_no_limit_is_mentioned():
    both = {"estimate": 1.0, "std_error": 0.5}
    table = as_result({"a": both, "b": both | {"lower": 0.2}, "c": 3.0}, 0.95).estimates()
    assert_close(table["lower"], [1 - 0.5 * 1.959963984540054, 0.2, np.nan])
    assert_close(table["upper"], [1 + 0.5 * 1.959963984540054, np.nan, np.nan])
