"""What it costs to move a barrier or a row."""

from math import comb

import numpy as np
import pytest
from scipy import optimize, stats

import survpipe
from tests.mixtures import brute_force
from tests.mixtures.examples import censored_normals, estimates, load, published, published_frame


def case_of(frame):
    rows = [
        [ends] for ends in zip(frame["lower"].fillna(-np.inf), frame["upper"].fillna(np.inf), strict=True)
    ]
    labels = frame["population"].fillna("").tolist()
    of = {
        name: [row for row, label in zip(rows, labels, strict=True) if label == name]
        for name in ("a", "b", "")
    }
    return brute_force.Case(["normal"] * 2, [of["a"], of["b"]], sorted(of[""]))


@pytest.mark.parametrize("name", ["one-barrier", "interval-two"])
def test_a_barrier_is_tried_at_every_place(name):
    table = survpipe.lvpla(published(name), family="normal").tables["barrier_likelihood"]
    case = case_of(published_frame(name))
    r = len(case.unlabelled)
    before, expected = np.tri(r + 1, r, -1), np.log([comb(r, n) for n in range(r + 1)])
    for own, taken in zip(case.labelled, (before, 1 - before), strict=True):
        expected += brute_force.maximum(
            "normal", own + case.unlabelled, np.c_[np.ones((r + 1, len(own))), taken]
        )
    assert table["rows_before"].tolist() == list(range(r + 1))
    np.testing.assert_allclose(table["objective"], expected, atol=1e-7)


def test_the_printed_likelihoods_of_a_barrier_count_thirteen_rows():
    table = survpipe.lvpla(published("one-barrier"), family="normal").tables["barrier_likelihood"]
    printed = np.array([2.42e-10, 1.18e-9, 3.16e-9, 5.11e-9, 2.10e-9, 6.52e-10, 1.80e-10, 3.12e-11])
    recounted = table["likelihood_ratio"][1:9] * [comb(13, n) / comb(12, n) for n in range(1, 9)]
    np.testing.assert_allclose(recounted / recounted.max(), printed / printed.max(), rtol=0.01)


def test_each_barrier_moves_between_its_neighbours():
    result = survpipe.lvpla(published("two-barriers"), family="normal")
    table = result.tables["barrier_likelihood"]
    assert table.groupby("barrier")["rows_before"].agg(["min", "max"]).values.tolist() == [[0, 12], [2, 18]]
    peaks = table.loc[table.groupby("barrier")["objective"].idxmax()]
    np.testing.assert_allclose(peaks["likelihood_ratio"], 1.0)
    np.testing.assert_allclose(peaks["time"], result.tables["barriers"]["time"])
    # With either barrier moved on to the other, every row is in b.
    assert table["objective"][12] == pytest.approx(table["objective"][13])


def test_among_many_rows_the_places_spread_out_to_the_ends():
    result = survpipe.lvpla(load(censored_normals(3, 400, censor=0.5)), family="normal")
    table = result.tables["barrier_likelihood"]
    assert len(table) <= 25 and (np.diff(table["rows_before"]) > 0).all()
    assert table["rows_before"].iloc[[0, -1]].tolist() == [0, result.summary["unlabelled"]]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_time_at_which_a_row_is_indifferent(sign):
    frame = published_frame("one-barrier")
    if sign < 0:
        frame = frame.assign(lower=-frame["upper"], upper=-frame["lower"])
    result = survpipe.lvpla(load(frame), family="normal")
    fit = estimates(result)
    a, b = (stats.norm(sign * fit[name, "location"], np.exp(fit[name, "log_scale"])) for name in "ab")

    def where_the_odds_are(odds):
        return optimize.brentq(lambda t: b.sf(t) / a.sf(t) - odds, -1, 1)

    table = result.tables["indifference"].set_index("population")
    assert table.loc["a", "time"] == sign * -0.3692
    assert sign * table.loc["a", "indifferent_at"] == pytest.approx(
        where_the_odds_are(comb(12, 4) / comb(12, 3))
    )
    assert sign * table.loc["b", "indifferent_at"] == pytest.approx(
        where_the_odds_are(comb(12, 5) / comb(12, 4))
    )
    # The print has these fits, but counts 14 rows where there are 12.
    assert where_the_odds_are(comb(14, 4) / comb(14, 3)) == pytest.approx(0.2510, abs=2e-4)


def test_a_row_in_an_interval_has_no_one_time_to_move():
    assert survpipe.lvpla(published("interval-two"), family="normal").tables["indifference"].empty
