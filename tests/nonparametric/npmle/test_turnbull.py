import numpy as np
import pytest

import survpipe
from tests.nonparametric.samples import (
    made_up,
    tied_columns,
)
from tests.support import assert_close, codes, dataset


def inspected(seed, rows=80, entry=False, truncated_after=False):
    """A mix of exact, left-, right- and interval-censored rows on a coarse grid."""
    random = np.random.default_rng(seed)
    time, kind = random.integers(2, 20, rows).astype(float), random.integers(0, 6, rows)
    lower = np.select(
        [kind == 0, kind == 1], [time, -np.inf], np.maximum(time - random.integers(1, 6, rows), 0)
    )
    upper = np.select([kind == 0, kind == 2], [time, np.inf], time + random.integers(0, 4, rows))
    columns = {"count": random.integers(1, 4, rows)}
    if entry:
        lower = np.maximum(lower, np.where(kind == 2, 1, 0))
        columns["entry"] = np.floor(lower * random.random(rows) ** 2)
    if truncated_after:
        upper = np.minimum(upper, 30)
        columns["truncated_after"] = upper + random.integers(0, 12, rows)
    return {"lower": lower, "upper": upper, **columns}


@pytest.mark.parametrize("seed", range(12))
def test_no_point_on_a_fine_grid_raises_the_likelihood(seed):
    columns = inspected(seed, entry=seed % 2 == 1, truncated_after=seed % 4 > 1)
    fit = survpipe.turnbull(made_up(**columns))
    assert not fit.warnings
    curve, count = fit.tables["curve"], columns["count"]
    lower, upper = columns["lower"][:, None], columns["upper"][:, None]
    opens, closes = (
        np.reshape(columns.get(*role), (-1, 1)) for role in [("entry", -np.inf), ("truncated_after", np.inf)]
    )

    def holds(points):
        inside = ((lower < points) | (lower == upper) & (lower == points)) & (points <= upper)
        return inside, np.broadcast_to((opens < points) & (points <= closes), inside.shape)

    inside, observable = (
        rows @ curve["mass"].to_numpy() for rows in holds(np.minimum(curve["right"].to_numpy(), 99))
    )
    # A row that fills its whole window has likelihood 1, however little mass the window has.
    inside[observable == 0] = observable[observable == 0] = 1e-3
    assert_close(fit.summary["loglik"], count @ np.log(inside / observable), rtol=1e-10)
    gains, losses = holds(np.arange(-1, 50, 0.5))
    assert ((count / inside) @ gains <= (count / observable) @ losses * (1 + 1e-8)).all()
    assert_close(curve["survival"], 1 - curve["mass"].cumsum())


def test_current_status_data_give_the_isotonic_regression():
    from scipy.optimize import isotonic_regression

    random = np.random.default_rng(1)
    visit = np.sort(random.uniform(0, 3, 2000))
    failed = random.exponential(size=2000) < visit
    data = made_up(lower=np.where(failed, np.nan, visit), upper=np.where(failed, visit, np.nan))
    assert_close(
        1 - survpipe.turnbull(data).predict(visit)["survival"], isotonic_regression(failed).x, atol=1e-8
    )


@pytest.mark.parametrize("late", [False, True])
def test_right_censored_data_give_kaplan_meier(late):
    data, times = made_up(**tied_columns(2, late=late)), np.arange(1, 14)
    fit, expected = survpipe.turnbull(data), survpipe.kaplan_meier(data)
    assert_close(fit.predict(times)["survival"], expected.predict(times)["survival"])
    assert_close(fit.tables["quantiles"]["time"], expected.tables["quantiles"]["time"])


def test_lynden_bell_on_the_aids_data():
    frame = dataset("aids").query("adult == 1")
    data, times = made_up(time=frame["induct"], truncated_after=8 - frame["infect"]), np.arange(1, 8)
    assert_close(
        *(method(data).predict(times)["survival"] for method in (survpipe.turnbull, survpipe.kaplan_meier))
    )


def test_where_the_curve_is_not_unique():
    fit = survpipe.turnbull(made_up(lower=[0, 1, 5, 7], upper=[2, 3, 5, None]), times=[1, 1.5, 2, 5, 8])
    assert fit.tables["curve"].loc[:, :"unique"].to_numpy().tolist() == [
        [1, 2, 0.5, 0.5, False],
        [5, 5, 0.25, 0.25, True],
        [7, np.inf, 0.25, 0, False],
    ]
    assert_close(fit.tables["landmarks"]["survival"], [1, None, 0.5, 0.25, None])
    assert_close(fit.tables["landmarks"]["lowest"], [1, 0.5, 0.5, 0.25, 0])
    assert_close(fit.tables["quantiles"].loc[1, ["time", "left", "right"]], [None, 1, 2])
    assert not fit.summary["unique"]


@pytest.mark.parametrize(("lower", "upper"), [([3], [3]), ([1, 2], [None, None]), ([None, None], [1, 2])])
def test_one_interval_takes_all_the_mass(lower, upper):
    fit = survpipe.turnbull(made_up(lower=np.array(lower, float), upper=np.array(upper, float)))
    assert_close([*fit.tables["curve"]["mass"], fit.summary["loglik"]], [1, 0])


@pytest.mark.parametrize(
    ("columns", "left"),
    [
        ({"time": [2, 9, 12], "entry": [0, 4, 4]}, [2]),
        ({"time": [1, 5, 6], "truncated_after": [2, 7, 7]}, [5, 6]),
    ],
)
def test_rows_that_truncation_leaves_unlinked(columns, left):
    fit = survpipe.turnbull(made_up(**columns))
    assert codes(fit) == {"empty_risk_set"}
    assert fit.tables["curve"]["left"].tolist() == left


def test_a_gap_in_observation_is_reported():
    data = made_up(entry=[0, 0, 10, 10], time=[2, 4, 13, 15], status=[1, 0, 1, 0])
    fit = survpipe.turnbull(data)
    assert codes(fit) == {"empty_risk_set"}
    assert_close(fit.predict([3, 14])["survival"], [0.5, 0.25])


def test_windows_that_do_not_overlap_are_reported():
    data = made_up(time=[1, 2, 7, 8], entry=[0, 0, 5, 5], truncated_after=[3, 3, 9, 9])
    assert codes(survpipe.turnbull(data)) == {"empty_risk_set"}


@pytest.mark.parametrize("exact", [20, 200])
def test_a_few_exact_times_among_many_intervals_take_few_iterations(exact):
    random = np.random.default_rng(exact)
    time, first = random.weibull(1.5, 20_000), random.uniform(0, 1.5, 20_000)
    second = first + random.random(20_000)
    lower = np.select([time <= first, time <= second], [0, first], second)
    upper = np.select([time <= first, time <= second], [first, second], np.inf)
    lower[:exact] = upper[:exact] = time[:exact]
    assert survpipe.turnbull(made_up(lower=lower, upper=upper), max_iterations=80).summary["converged"]


@pytest.mark.filterwarnings("error")
def test_masses_that_shrink_without_end_stay_numbers():
    # Each window holds the time before its own, but not the time after, so every mass flows leftwards.
    time = np.arange(2.0, 42)
    fit = survpipe.turnbull(made_up(time=time, entry=time - 1.5, truncated_after=time + 0.5))
    assert "not_converged" in codes(fit)
    assert np.isfinite([fit.summary["loglik"], fit.summary["optimality_gap"]]).all()
    assert_close(fit.tables["curve"]["mass"].sum(), 1)


def test_stopping_early_is_reported():
    fit = survpipe.turnbull(made_up(**inspected(0)), max_iterations=1)
    assert codes(fit) == {"not_converged"}
    assert not fit.summary["converged"]
