import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

import survpipe
from survpipe import InputError
from tests.support import codes

TIMES = pd.DataFrame({"id": [1, 2, 2, 3], "end": ["OS", "OS", "PFS", "OS"], "time": [5.0, 8.0, 4.0, 2.0]})
SUBJECTS = pd.DataFrame({"id": [3, 9, 1, 2], "age": [70, 20, 50, 60], "arm": ["B", "A", "A", "B"]})


def joined(table=SUBJECTS, records=TIMES, entry=None, **settings):
    join = [{"file": table, "on": "id"} | (entry or {})]
    return survpipe.load(records, **{"columns": {"time": "time"}, "join": join} | settings)


def with_keys(mine, theirs, entry=None, **settings):
    records = pd.DataFrame({"id": mine, "time": 1.0})
    return joined(pd.DataFrame({"id": theirs, "row": range(len(theirs))}), records, entry, **settings)


@pytest.mark.parametrize("seed", range(5))
def test_a_join_on_two_columns_is_a_left_merge(seed):
    random = np.random.default_rng(seed)
    records, table = (
        pd.DataFrame(
            {"site": random.choice(list("abc"), 40), "id": random.integers(0, 9, 40), name: random.random(40)}
        )
        for name in ("time", "x")
    )
    table = table.drop_duplicates(["site", "id"])
    data = joined(table, records, {"on": ["site", "id"]})
    pd.testing.assert_frame_equal(data.source, records.merge(table, how="left"))
    assert data.account.further_files[0].rows_read == len(table)


def test_roles_filters_and_recoding_see_joined_columns():
    data = joined(
        columns={"time": "time", "group": "arm"}, include={"age": {"above": 55}}, recode={"arm": {"B": "new"}}
    )
    assert data.frame["group"].tolist() == ["new"] * 3
    assert data.line.tolist() == [2, 3, 4]
    assert not data.warnings
    assert data.account.further_files[0].fates == {"Not used, as the key is not in the data": 1, "Joined": 3}


def test_a_joined_file_has_its_own_keys_for_reading_and_brings_its_labels(tmp_path):
    table = SUBJECTS.assign(arm=[2.0, 1.0, 1.0, 2.0]).rename(columns={"id": "patient"})
    labels = {"column_labels": {"age": "Age"}, "variable_value_labels": {"arm": {1: "Placebo", 2: "Active"}}}
    pyreadstat.write_sav(table, tmp_path / "subjects.sav", **labels)
    entry = {"on": {"id": "patient"}, "columns": {"years": "AGE", "arm": "arm"}, "missing_values": [70]}
    data = joined(tmp_path / "subjects.sav", entry=entry, include={"arm": 2})
    assert data.column_labels == {"years": "Age"}
    assert data.source["arm"].tolist() == ["Active"] * 3
    np.testing.assert_array_equal(data.source["years"], [60, 60, np.nan])


def test_on_may_arrive_as_true():
    (entry,) = yaml.safe_load("[{on: id}]")
    data = survpipe.load(TIMES, columns={"time": "time"}, join=[entry | {"file": SUBJECTS}])
    assert data.source["age"].tolist() == [50, 60, 60, 70]


@pytest.mark.parametrize(
    ("mine", "theirs"),
    [
        ([1, 20], [20.0, 1.0]),
        ([1, 20], ["020", "001"]),
        (["001", "20"], ["20.0", "1"]),
        ([1.5, 2.0], ["2", "1.50"]),
        (["A-1", "B 2"], ["B 2   ", " A-1"]),
        (["01", "1"], ["1", "01"]),
        ([2**60, 2**60 + 1], [str(2**60 + 1), str(2**60)]),
        ([2**60, 2**60 + 1], [2**60 + 1, 2**60]),
        (pd.Categorical(["a", "b"]), ["b", "a"]),
        (pd.to_datetime(["2024-01-31", "2024-02-01"]), ["01/02/2024", "31/01/2024"]),
    ],
)
def test_keys_match_however_they_are_stored(mine, theirs):
    data = with_keys(mine, theirs)
    assert data.source["row"].tolist() == [1, 0]
    assert not data.warnings


@pytest.mark.parametrize(
    ("mine", "theirs", "message"),
    [
        (
            ["P1", "P2"],
            ["P1", "p2"],
            r"line 2 \('P2'\) is nearly that at line 2 \('p2'\) of the table in join.0",
        ),
        (["P1", "P2"], ["P1", "P02"], "is nearly"),
        ([1, 2], ["1", "01", "2"], r"line 1 \('1'\), line 2 \('01'\)"),
        (["S-1", "S-2"], [1, 2], r"no key is in .* like line 1 \('S-1'\).* like line 1 \(1\)"),
        ([1, 2], [1.0, 2.0**60], "too long a number"),
        ([1, None], [1, 2], r"the data: the key \(column 'id'\) is missing at line 2"),
    ],
)
def test_doubtful_keys_are_refused(mine, theirs, message):
    with pytest.raises(InputError, match=message):
        with_keys(mine, theirs)


def test_text_columns_keeps_similar_keys_apart():
    data = with_keys(["1", "2", "a"], ["1", "02", "A"], {"text_columns": "id"}, text_columns="id")
    assert data.source["row"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,50\n2,60\n3,70\n2,61", r"subjects.csv: the key .* is repeated at line 3 \(2\), line 5 \(2\)"),
        ("1,50\n,60\n3,70", "subjects.csv: the key .* is missing at line 3"),
    ],
)
def test_a_bad_key_is_placed_in_its_file(tmp_path, rows, message):
    (tmp_path / "subjects.csv").write_text(f"id,age\n{rows}\n")
    with pytest.raises(InputError, match=message):
        joined(tmp_path / "subjects.csv")


def test_a_bad_joined_cell_is_placed_in_its_file():
    table = SUBJECTS.assign(entry=["0", "0", "soon", "0"])
    with pytest.raises(InputError, match=r"line 1 \('soon' from line 3 of the table in join.0\)"):
        joined(table, columns={"time": "time", "entry": "entry"})


def test_unmatched_rows_are_counted_even_where_a_joined_filter_drops_them():
    table = SUBJECTS[SUBJECTS["id"] != 3]
    data = joined(table, include={"arm": ["A", "B"]})
    assert codes(data) == {"rows_unmatched"}
    assert any("no match" in note and "1 row (line 4)" in note for note in data.account.notes)
    assert not joined(table, exclude={"id": 3}).warnings
    assert not joined(table, entry={"allow_unmatched": True}).warnings


def test_a_list_of_times_may_span_the_files():
    deaths = pd.DataFrame({"id": [2], "died": [3.0]})
    columns = {"time": ["died", "time"], "status": "dead"}
    data = joined(
        deaths, entry={"allow_unmatched": True}, derive={"dead": "1 - missing(died)"}, columns=columns
    )
    assert data.lower.tolist() == [5, 3, 3, 2]
    assert data.exact.tolist() == [False, True, True, False]


def test_a_filter_of_its_own_makes_a_long_table_joinable():
    data = joined(TIMES, SUBJECTS, {"include": {"end": "OS"}, "columns": "time"}, exclude={"id": 9})
    assert data.lower.tolist() == [2, 5, 8]


def test_a_column_of_the_dataset_is_never_replaced():
    assert joined(SUBJECTS.assign(time=0)).lower.tolist() == TIMES["time"].tolist()
    with pytest.raises(InputError, match="names 'time', which the data has already"):
        joined(SUBJECTS.assign(time=0), entry={"columns": ["id", "time"]})
