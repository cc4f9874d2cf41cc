import pandas as pd

import survpipe
from survpipe.pipeline.storage.data import write_observations

VISITS = pd.DataFrame(
    {"patient": ["b", "a", "b", "c"], "id": [4, 3, 2, 1], "time": [1, 2, 3, 4], "status": [0, 1, 1, 0]}
)
COLUMNS = {"time": "time", "status": "status"}


def test_id_labels_each_row_with_its_subject():
    data = survpipe.load(VISITS, columns={**COLUMNS, "id": "patient"})
    codes, names = data.labels("id")
    assert (codes.tolist(), names) == ([1, 0, 1, 2], ["a", "b", "c"])
    assert data.has("id")
    assert not data.with_roles({"id": None}).has("id")


def test_a_source_column_named_id_keeps_its_name_and_is_no_role():
    assert not survpipe.load(VISITS, columns=COLUMNS).has("id")
    for column in ("patient", "id"):
        data = survpipe.load(VISITS, columns={**COLUMNS, "id": column})
        for each in (data, data.with_roles({"id": None}), data.with_roles({"id": "patient"})):
            assert each.frame["id"].tolist() == each.source["id"].tolist() == [4, 3, 2, 1]


def test_stored_observations_carry_the_id(tmp_path):
    data = survpipe.load(VISITS, columns={**COLUMNS, "id": "patient"})
    write_observations(tmp_path / "observations.parquet", data, {})
    assert survpipe.read_observations(tmp_path).labels("id")[0].tolist() == [1, 0, 1, 2]
