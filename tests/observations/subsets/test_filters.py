import pandas as pd
import pytest

import survpipe
from survpipe.pipeline.storage.data import write_observations
from tests.support import codes

ROWS = pd.DataFrame(
    {
        "time": range(1, 7),
        "sex": [1, 2, 1, 1, 2, 1],
        "grade": [1, 2, 3, 3, 1, 2],
        "seen": [f"0{day}/0{7 - day}/2020" for day in range(1, 7)],
    }
)


def lines(data, **filters):
    """A row's time is its line."""
    curve = survpipe.kaplan_meier(data, **filters).tables["curve"]
    return curve.loc[curve["events"] > 0, "time"].tolist()


@pytest.mark.parametrize("key", ["include", "exclude"])
@pytest.mark.parametrize(
    ("settings", "condition"),
    [
        ({}, {"sex": 1}),
        ({}, {"grade": {"at_least": 2}}),
        ({"recode": {"grade": {"low": "early", "middle": "early"}}}, {"grade": 2}),
        ({"recode": {"grade": {"low": "early", "middle": "early"}}}, {"grade": ["low", "high"]}),
        ({"value_labels": False, "recode": {"sex": {1: 0, 2: 1}}}, {"sex": 1}),
        ({"date_order": "day-first"}, {"seen": {"at_least": "2020-05-01"}}),
    ],
)
def test_a_filter_keeps_the_same_rows_on_an_analysis_as_on_the_dataset(key, settings, condition, tmp_path):
    labels = {"sex": {1: "male", 2: "female"}, "grade": {1: "low", 2: "middle", 3: "high"}}
    ROWS.to_stata(tmp_path / "rows.dta", write_index=False, value_labels=labels)

    def load(**more):
        return survpipe.load(tmp_path / "rows.dta", columns={"time": "time"}, **settings, **more)

    write_observations(tmp_path / "observations.parquet", load(), {})
    expected = load(**{key: condition}).lower.tolist()
    assert 0 < len(expected) < len(ROWS)
    for data in (load(), survpipe.read_observations(tmp_path)):
        assert lines(data, **{key: condition}) == expected


def test_new_labels_serve_too_and_a_value_with_two_meanings_is_pointed_out():
    recode = {"sex": {1: 0, 2: 1}, "grade": {1: "early", 2: "early", 3: "late"}}
    data = survpipe.load(ROWS, columns={"time": "time"}, recode=recode)
    assert lines(data, include={"grade": "early", "sex": 2}) == [2, 5]
    assert lines(data, exclude={"sex": 0}) == [2, 5]
    assert "labels_doubtful" not in codes(survpipe.kaplan_meier(data, include={"sex": 2}))
    assert "labels_doubtful" in codes(survpipe.kaplan_meier(data, include={"sex": 1}))
