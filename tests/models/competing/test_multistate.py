import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from survpipe.reports.sections import section_for
from tests.models.competing import cohorts
from tests.support import assert_close, codes, dataset, from_r

PATHS = ["mgus", "bmt", "cgd"]
SMALL = {
    "id": [1, 1, 2, 3],
    "start": [0, 2, 0, 0],
    "time": [2, 5, 3, 6],
    "state": ["ill", "dead", "dead", "none"],
}


def illness(rows, ill, at, end, dead):
    at, last = at - (ill & (at == end)) / 2, np.where(dead, "dead", "none")
    first = rows.assign(start=0, time=np.where(ill, at, end), state=np.where(ill, "ill", last), was="well")
    return pd.concat([first, rows.assign(start=at, time=end, state=last, was="ill")[ill]])


def paths(name):
    if name == "cgd":
        rows = dataset("cgd").eval("x = age").eval("w = 0.25 + id % 5").eval("s = sex == 'male'")
        was, entered = (np.where(rows.enum % 2 == parity, "ill", "well") for parity in (0, 1))
        state = np.where(rows.status == 0, "none", entered)
        return rows.assign(
            start=rows.tstart, time=rows.tstop, state=state, was=was, z=1 * (rows.treat == "placebo")
        )
    rows = cohorts.cohort(name)
    if name == "mgus":
        return illness(rows, rows.pstat == 1, rows.ptime, rows.futime, rows.death == 1)
    return illness(rows, (rows.dc == 1) & (rows.tc <= rows.t1), rows.tc, rows.t1, rows.d1 == 1)


def load(rows, **roles):
    rows, columns = (
        pd.DataFrame(rows),
        {"entry": "start", "time": "time", "status": "state", "id": "id", **roles},
    )
    states = ["ill", "well" if "well" in set(rows["state"]) else "dead"]
    return survpipe.load(rows, columns=columns, event_values=states, censored_values=["none"])


def assert_as_r(result, name):
    expected = from_r("competing", name)
    for column in ("probability", "std_error"):
        found = result.tables["landmarks"].pivot(index="time", columns="state", values=column)
        assert_close(found[expected["states"]], expected[column])
    means = result.tables["time_in_state"].set_index("state").loc[expected["states"]]
    assert_close(means[["mean_time", "std_error"]].T, [expected["mean_time"], expected["mean_error"]])


@pytest.mark.parametrize("name", PATHS)
def test_probabilities_and_mean_times_match_survfit(name):
    rows, options = paths(name), {"times": [20, 100, 300], "horizon": 300}
    result = survpipe.multistate(load(rows.sample(frac=1, random_state=1)), initial="well", **options)
    assert_as_r(result, f"states {name}")
    assert not result.warnings
    late = rows.assign(start=np.maximum(rows.start, 40 * (rows.id % 3 == 0))).query("start < time")
    assert_as_r(
        survpipe.multistate(load(late, weight="w"), from_state="was", **options), f"late states {name}"
    )
    options |= {"times": [100, 300], "start_time": 90.25}
    assert_as_r(survpipe.multistate(load(rows), initial="well", **options), f"states from 90 {name}")


@pytest.mark.parametrize("name", PATHS)
def test_each_transition_matches_coxph(name):
    result = survpipe.multistate(load(paths(name), strata="s"), initial="well", formula="x + z")
    tables = result.tables
    assert_close(np.sqrt(np.diag(result.covariance)), tables["coefficients"]["std_error"])
    counts = tables["transitions"].set_index(["from", "to"])["count"]
    expected = from_r("competing", f"transitions {name}")
    assert len(counts) == len(expected)
    for move, values in expected.items():
        rows = tables["coefficients"][tables["coefficients"]["transition"] == move.replace(" ", " → ")]
        assert_close(rows[["estimate", "std_error"]].T, [values["estimate"], values["std_error"]])
        assert counts[tuple(move.split())] == values["count"]


@pytest.mark.parametrize(
    "roles", [{"count": "k", "entry": "entry"}, {"cluster": "site", "weight": "w", "group": "s"}]
)
def test_competing_risks_are_a_special_case(roles):
    data = cohorts.load(cohorts.cohort("bmt"), **roles)
    found = survpipe.multistate(data, times=[100, 700]).tables["landmarks"].query("state != 'initial'")
    expected = survpipe.aalen_johansen(data, times=[100, 700]).tables["landmarks"]
    assert_close(found[["probability", "std_error"]], expected[["incidence", "std_error"]])


def test_counts_and_split_rows_change_nothing():
    rows = cohorts.cohort("veteran")

    def estimates(rows, **roles):
        data = cohorts.load(rows, entry="entry", **roles)
        return survpipe.multistate(data, times=[9], horizon=30, formula="x").estimates()

    pd.testing.assert_frame_equal(estimates(rows, count="k"), estimates(cohorts.repeated(rows)))
    pd.testing.assert_frame_equal(estimates(rows), estimates(cohorts.in_two_rows(rows), id="id"))


def test_a_small_case_by_hand(tmp_path):
    result = cohorts.read_back(survpipe.multistate(load(SMALL)), tmp_path)
    assert_close(
        result.predict([-1, 1, 4, 7])["probability"] * 3,
        np.ravel([[np.nan, 3 * (s == 0), 1, np.nan] for s in range(3)]),
    )
    assert_close(result.tables["time_in_state"]["mean_time"] * 3, [11, 3, 4])
    assert_close(result.tables["transitions"]["rate"], [1 / 11, 1 / 11, 1 / 3])
    ended = survpipe.multistate(load(SMALL | {"state": ["ill", "dead", "dead", "dead"]}), horizon=10)
    assert_close(ended.predict(99)["probability"], [0, 0, 1])
    assert_close(ended.tables["time_in_state"]["mean_time"].sum(), 10)


def test_with_no_moves_everybody_stays():
    result = survpipe.multistate(load(SMALL | {"state": ["none"] * 4}), times=[4], formula="id")
    assert_close(result.tables["landmarks"][["probability", "std_error"]], [[1, 0], [0, 0], [0, 0]])
    assert result.tables["transitions"].empty


@pytest.mark.parametrize(
    ("change", "options", "code"),
    [
        ({"start": [0, 3, 0, 0]}, {}, "state_assumed"),
        ({"start": [0, 3, 0, 0], "state": ["ill", "ill", "dead", "none"]}, {}, "state_repeated"),
        ({}, {"horizon": 7}, "beyond_follow_up"),
        ({"start": [0, 2, 0, 4], "state": ["ill", "dead", "none", "none"]}, {}, "empty_risk_set"),
        ({}, {"ties": "breslow"}, "option_ignored"),
    ],
)
def test_warnings(change, options, code):
    assert code in codes(survpipe.multistate(load(SMALL | change), **options))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"start": [0, 1, 0, 0]}, {}, "overlap"),
        ({"was": ["well"] * 4}, {"from_state": "was"}, r"differs from the state .*\(line 2\)"),
        ({"was": [None, "ill", "well", "well"]}, {"from_state": "was"}, r"no state .*\(line 1\)"),
        ({}, {"cause": "ill"}, "takes no `cause`"),
        ({}, {"horizon": 0}, "after the start"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        survpipe.multistate(load(SMALL | change), **options)


def test_the_report_says_from_when_the_mean_times_run():
    result = survpipe.multistate(load(SMALL), start_time=1)
    assert section_for("multistate", result).findings[0].startswith("From time 1 to time 6, the mean time")
