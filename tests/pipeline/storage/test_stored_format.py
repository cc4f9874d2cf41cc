"""format-1/ was written by the first release, and every later one must read it. Never regenerate it."""

from pathlib import Path

import pandas as pd
import pytest

import survpipe
from tests.support import assert_close

FROZEN = Path(__file__).parents[1] / "format-1"
DATASET = FROZEN / "datasets" / "small"


def test_observations_open_with_their_account():
    data = survpipe.read_observations(DATASET)
    assert data.frame["line"].tolist() == [2, 3, 4, 5]
    assert data.frame["kind"].tolist() == ["exact", "right", "exact", "right"]
    assert data.frame["dose"].tolist() == [1, 2, 1, 2]
    assert (data.roles["time"], data.unit, data.account.rows_read) == ("weeks", "weeks", 5)
    assert [dropped.lines for dropped in data.account.dropped] == [[6]]
    assert_close(survpipe.kaplan_meier(data).tables["curve"]["survival"], [0.75, 0.75, 0.375, 0.375])


def test_a_result_opens_with_every_table():
    result = survpipe.read_result(DATASET / "curve")
    assert (result.method, result.options["conf_type"]) == ("kaplan_meier", "log-log")
    assert set(result.tables) == {path.stem for path in (DATASET / "curve").glob("*.parquet")}
    assert_close(result.tables["curve"]["survival"], [0.75, 0.75, 0.375, 0.375])
    assert_close(result.tables["quantiles"]["time"], [1, 2, 3, None, None])


def test_a_failure_opens_as_its_cause():
    with pytest.raises(survpipe.InputError, match=r"the analysis failed: .*'age'"):
        survpipe.read_result(DATASET / "broken")


def test_a_study_opens_and_agrees_with_its_estimates():
    study = FROZEN / "studies" / "tiny"
    performance = survpipe.read_result(study).tables["performance"].set_index("term")
    estimates = pd.read_parquet(study / "estimates").query("term == 'location'")
    assert estimates["replicate"].tolist() == [0, 1, 2, 3]
    assert_close(performance.loc["location", "bias"], estimates["estimate"].mean() - 5)
