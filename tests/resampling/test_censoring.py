import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.resampling.censoring import Censoring

INF = np.inf


def load(lower, upper, **columns):
    frame = pd.DataFrame({"lower": lower, "upper": upper, **columns}).replace([INF, -INF], np.nan)
    roles = {name: name for name in frame if name != "end"}
    return survpipe.load(frame, columns=roles)


def seen(censoring, *lifetimes):
    lower, upper = censoring.apply(np.array([lifetimes], float), np.random.default_rng(0))
    return list(zip(lower[0], upper[0], strict=True))


def test_complete_data_stay_complete():
    censoring = Censoring.of(load([1, 2], [1, 2]))
    assert (censoring.rule, seen(censoring, 7, 9)) == ("none", [(7, 7), (9, 9)])


def test_a_common_end_holds_for_the_rows_that_failed_too():
    censoring = Censoring.of(load([1, 5], [1, INF], count=[1, 2]))
    assert (censoring.rule, seen(censoring, 7, 2, 9)) == ("common_end", [(5, INF), (2, 2), (5, INF)])


def test_a_test_that_stopped_at_a_failure_stops_at_as_many():
    censoring = Censoring.of(load([1, 3, 3, 3], [1, 3, INF, INF]))
    assert censoring.rule == "failure_count"
    assert seen(censoring, 9, 8, 6, 7) == [(7, INF), (7, INF), (6, 6), (7, 7)]


def test_each_level_keeps_its_own_end():
    data = load([1, 9, 9, 1, 4, 4], [1, INF, INF, 1, INF, INF])
    censoring = Censoring.of(data, np.array([0, 0, 0, 1, 1, 1]))
    assert censoring.rule == "common_end_by_level"
    assert [lower for lower, _ in seen(censoring, *[20] * 6)] == [9, 9, 9, 4, 4, 4]
    assert Censoring.of(data, np.arange(6)).rule == "reverse_kaplan_meier"


def test_a_stated_plan_comes_first_and_must_suit_the_rows():
    data = load([1, 5], [1, INF], end=[2, 5])
    assert seen(Censoring.of(data, censoring_time="end"), 9, 9) == [(2, INF), (5, INF)]
    with pytest.raises(survpipe.InputError, match="must equal the time of each censored row"):
        Censoring.of(data, censoring_time=6)


def test_a_failed_row_draws_its_end_from_the_curve_of_censoring_beyond_it():
    censoring = Censoring.of(load([1, 2, 3, 4, 5], [INF, 2, INF, INF, 5]))
    lower, _ = censoring.apply(np.full((30_000, 5), 99.0), np.random.default_rng(1))
    assert (lower[:, [0, 2, 3, 4]] == [1, 3, 4, 99]).all()
    times, counts = np.unique(lower[:, 1], return_counts=True)
    assert times.tolist() == [3, 4, 99] and np.abs(counts / 30_000 - 1 / 3).max() < 0.01


def test_common_inspections_include_those_that_found_nothing():
    censoring = Censoring.of(load([0, 2, 6, 8], [2, 4, 8, INF]))
    assert censoring.rule == "inspections+common_end"
    assert seen(censoring, 5, 9, 1, 4) == [(4, 6), (8, INF), (-INF, 2), (2, 4)]


def test_each_row_keeps_its_one_inspection():
    censoring = Censoring.of(load([-INF, 3, -INF], [2, INF, 7]))
    assert (censoring.rule, seen(censoring, 5, 1, 5)) == ("one_inspection", [(2, INF), (-INF, 3), (-INF, 7)])


def test_a_detection_limit_hides_what_falls_below_it():
    censoring = Censoring.of(load([-INF, 3, 4], [2, 3, 4]))
    assert (censoring.rule, seen(censoring, 5, 1, 2.5)) == ("regions+none", [(5, 5), (-INF, 2), (2.5, 2.5)])


@pytest.mark.parametrize(("lower", "upper"), [([1, 2], [3, 4]), ([1, 2], [3, 2]), ([1, 2], [3, INF])])
def test_inspections_that_differ_by_subject_are_refused(lower, upper):
    with pytest.raises(survpipe.InputError, match=r"intervals overlap.*`interval: profile`"):
        Censoring.of(load(lower, upper))
