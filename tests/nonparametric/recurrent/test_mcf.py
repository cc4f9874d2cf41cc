import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from tests.nonparametric.recurrent.fleets import FLEETS, load, published
from tests.support import assert_close, codes, from_r

TIMES = [100, 250, 350]
TWICE_AT_5 = {"id": [1, 1, 1, 2, 2], "time": [5, 5, 9, 4, 8], "status": [1, 1, 0, 1, 0]}


def assert_as_r(result, name):
    for column, values in from_r("recurrent", name).items():
        assert_close(result.tables["landmarks"][column], values)


@pytest.mark.parametrize("name", FLEETS)
def test_means_and_costs_match_r(name):
    assert_as_r(survpipe.mcf(published(name), times=TIMES), f"mcf {name}")
    assert_as_r(
        survpipe.mcf(published(name), times=TIMES, cost="cost", cluster="site"), f"costs by site {name}"
    )


def test_start_stop_rows_match_survfit():
    result = survpipe.mcf(published("cgd"), times=TIMES)
    assert_as_r(result, "survfit cgd")
    assert not result.warnings
    assert (result.summary["n"], result.summary["events"]) == (128, 76)


def test_a_landmark_that_rests_on_the_last_units_is_doubted():
    rows = {"id": [1, 1, 1, 2, 3, 4, 5], "time": [2, 8, 9, 5, 5, 5, 5], "status": [1, 1, 0, 0, 0, 0, 0]}
    data = load(pd.DataFrame(rows))
    assert not survpipe.mcf(data, times=[7, 10]).warnings
    assert codes(survpipe.mcf(data, times=[8])) == {"few_clusters"}


def test_a_difference_allows_for_clusters_that_the_groups_share():
    result = survpipe.mcf(published("cgd", group="treat", cluster="site"), times=[250, 1000])
    found = result.tables["differences"][["estimate", "std_error"]]
    assert_close(found, [from_r("recurrent", "difference by site"), [np.nan] * 2])
    assert "mean_difference_250" in set(result.estimates()["term"])


def test_groups_are_compared_by_the_robust_score_test():
    found = [
        survpipe.mcf(published("cgd", group="hos.cat")).summary["statistic"],
        survpipe.mcf(published("late", group="treat", cluster="site")).summary["statistic"],
    ]
    assert_close(found, [from_r("recurrent", f"test {name}") for name in ("cgd", "late")])


@pytest.mark.parametrize(
    ("rows", "roles"),
    [
        (TWICE_AT_5, {}),
        ({**TWICE_AT_5, "start": [0, 5, 5, 0, 4]}, {"entry": "start"}),
        ({**TWICE_AT_5, "start": [0] * 5}, {"entry": "start"}),
        (
            {"id": [1, 1, 2, 2], "time": [5, 9, 4, 8], "status": [1, 0, 1, 0], "k": [2, 1, 1, 1]},
            {"count": "k"},
        ),
    ],
)
def test_several_events_at_one_time_all_count(rows, roles):
    result = survpipe.mcf(load(pd.DataFrame(rows)[::-1], **roles), times=[1, 4, 9, 10])
    assert_close(result.tables["landmarks"]["mean"], [0, 0.5, 1.5, np.nan])
    assert_close(result.tables["landmarks"]["std_error"], [0, 8**-0.5, 8**-0.5, np.nan])
    assert result.tables["landmarks"]["at_risk"].tolist() == [2, 2, 1, 0]
    assert codes(result) == {"few_clusters"}


def test_other_methods_leave_out_a_further_event_with_a_warning():
    data = load({**TWICE_AT_5, "start": [0, 5, 5, 0, 4]}, entry="start")
    result = survpipe.nelson_aalen(data)
    assert "no_time_at_risk" in codes(result)
    assert result.summary["events"] == 2


def test_an_event_at_age_zero_or_at_the_end_counts():
    result = survpipe.mcf(load({"id": [1, 1, 1, 2], "time": [0, 6, 6, 6], "status": [1, 0, 1, 0]}))
    assert_close(result.predict([0, 6])["mean"], [0.5, 1])
    assert not result.warnings


def test_another_cause_does_not_end_observation():
    rows = pd.DataFrame({**TWICE_AT_5, "status": ["seal", "pump", "ok", "pump", "ok"]})
    columns = {"time": "time", "status": "status", "id": "id"}
    data = survpipe.load(rows, columns=columns, event_values=["seal", "pump"], censored_values=["ok"])
    assert_close(survpipe.mcf(data, cause="seal").predict(9)["mean"], 0.5)


def test_a_refund_makes_the_limits_plain():
    result = survpipe.mcf(load({**TWICE_AT_5, "cost": [-9, 1, 3, 2, None]}), cost="cost")
    last = result.predict(9).iloc[0]
    assert_close([last["mean"], (last["lower"] + last["upper"]) / 2], [-3, -3])
    assert codes(result) == {"cost_ignored"}


@pytest.mark.parametrize(
    ("rows", "roles", "code"),
    [
        ({**TWICE_AT_5, "status": [1, 1, 1, 1, 0]}, {}, "no_end_of_observation"),
        ({**TWICE_AT_5, "status": [1, 1, 0, 1, 0], "start": [2] * 5}, {"entry": "start"}, "empty_risk_set"),
        ({"id": [1, 1], "time": [3, 4], "status": [1, 0]}, {}, "few_clusters"),
        ({"id": [1, 2], "time": [3, 4], "status": [0, 0]}, {}, "few_events"),
    ],
)
def test_warnings(rows, roles, code):
    assert code in codes(survpipe.mcf(load(rows, **roles)))


@pytest.mark.parametrize(
    ("change", "roles", "options", "message"),
    [
        ({"time": [5, 5, 3, 4, 8]}, {}, {}, r"ends at 3, but it has a row at 5 \(line 1, line 3\)"),
        ({"mode": list("abaaa")}, {"group": "mode"}, {}, "differ in their group"),
        ({"k": [1, 1, 40, 1, 1]}, {"count": "k"}, {}, r"`count` above 1 \(line 3\)"),
        ({"cost": [1, None, 0, 1, 0]}, {}, {"cost": "cost"}, "cost .* line 2"),
        ({"w": [1] * 5}, {"weight": "w"}, {}, "cannot use weights"),
        ({}, {}, {"id": None}, "needs the role `id`"),
    ],
)
def test_refusals(change, roles, options, message):
    with pytest.raises(InputError, match=message):
        survpipe.mcf(load(TWICE_AT_5 | change, **roles), **options)
