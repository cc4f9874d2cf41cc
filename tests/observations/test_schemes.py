import numpy as np
import pandas as pd
import pytest

from survpipe import InputError, censor, load
from survpipe.observations.schemes import censor_after_failures, censor_at_time, censor_to_regions

INF = np.inf
TABLE = pd.DataFrame({"t": [4, 0.1 + 0.2, 2, 2, 9], "from": list("ababa"), "region": list("vwxyz")})
ROLES = {"time": "t", "population": "from"}


def test_type_one_sees_an_event_at_the_limit():
    lower, upper = censor_at_time(np.array([[1.0, 2, 3], [5, 1, 2]]), 2)
    assert (lower.tolist(), upper.tolist()) == ([[1, 2, 2], [2, 1, 2]], [[1, 2, INF], [INF, 1, 2]])


def test_type_two_stops_each_replicate_at_its_own_failure():
    values = np.random.default_rng(1).exponential(size=(20, 9))
    lower, upper = censor_after_failures(values, 4)
    assert (np.isfinite(upper).sum(axis=1) == 4).all()
    np.testing.assert_array_equal(lower.max(axis=1), np.sort(values)[:, 3])


@pytest.mark.parametrize("failures", range(1, 7))
def test_type_two_counts_equal_repeated_rows(failures):
    values, count = np.array([5.0, 1, 3]), np.array([1, 2, 3])
    counted = censor_after_failures(values, failures, count)
    np.testing.assert_array_equal(
        np.repeat(counted, count, axis=1), censor_after_failures(values.repeat(count), failures)
    )


def test_regions_are_observed_apart_unless_nested():
    values = np.array([[0.0, 1, 2.5], [3, 5.5, 7]])
    lower, upper, index = censor_to_regions(values, [[0, 1], [[6, None], [2, 3]]])
    assert index.tolist() == [[-1, 0, 1], [1, -1, 1]]
    assert (lower.tolist(), upper.tolist()) == ([[0, 0, 2], [2, 5.5, 2]], [[0, 1, INF], [INF, 5.5, INF]])


@pytest.mark.parametrize(
    ("scheme", "end", "events"),
    [
        ({"time": 0.3}, 0.3, 1),
        ({"failures": 2}, 2, 3),
        ({"failures": 4, "time": 3}, 3, 3),
        ({"time": 20}, 9, 5),
    ],
)
def test_censoring_data_by_time_or_failures(scheme, end, events):
    data = censor(load(TABLE, columns=ROLES), **scheme)
    assert (data.lower.max(), data.exact.sum()) == (end, events)
    assert data.frame["population"].notna().tolist() == data.exact.tolist()
    pd.testing.assert_frame_equal(load(TABLE, columns=ROLES, censoring=scheme).frame, data.frame)


def test_censoring_data_to_regions():
    data = censor(
        load(TABLE, columns=ROLES), regions=[[[0, 1], [8, 10]], [3, 5]], censored_populations_known=True
    )
    assert data.frame["kind"].tolist() == ["interval", "region", "exact", "exact", "region"]
    assert data.regions[data.frame["region"][1]] == [(0, 1), (8, 10)]
    assert data.frame["population"].notna().all()
    assert data.has("region") and data.source["region"].tolist() == list("vwxyz")


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ({}, "give `time`"),
        ({"time": 1, "regions": [[0, 1]]}, "give `time`"),
        ({"time": -1}, "before every lifetime"),
        ({"failures": 6}, "between 1 and the 5 units"),
        ({"regions": [[2, 1]]}, "smaller end first"),
        ({"regions": [[0, 2], [1, 3]]}, "overlap"),
    ],
)
def test_bad_schemes_are_refused(scheme, message):
    with pytest.raises(InputError, match=message):
        censor(load(TABLE, columns=ROLES), **scheme)


def test_only_complete_data_can_be_censored():
    with pytest.raises(InputError, match="complete data"):
        censor(load(TABLE, columns=ROLES, censoring={"time": 3}), time=2)


@pytest.mark.parametrize(
    ("scheme", "lower", "upper"),
    [
        ({"missed_failures": 3}, [4, -INF, -INF, -INF, 9], [4, 4, 4, 4, 9]),
        ({"missed_failures": 2}, [4, -INF, 2, 2, 9], [4, 2, 2, 2, 9]),
        ({"missed_failures": 1, "failures": 4}, [4, -INF, 2, 2, 4], [4, 2, 2, 2, INF]),
    ],
)
def test_type_two_on_the_left_starts_at_the_next_failure_and_sees_its_ties(scheme, lower, upper):
    data = censor(load(TABLE, columns=ROLES), **scheme)
    assert (data.lower.tolist(), data.upper.tolist()) == (lower, upper)
    assert data.frame["population"].isna().tolist() == (data.lower < data.upper).tolist()


def test_some_failure_must_be_seen():
    with pytest.raises(InputError, match="is 3 of 3"):
        censor(load(TABLE, columns=ROLES), missed_failures=3, time=3)
