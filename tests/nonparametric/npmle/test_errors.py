import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.nonparametric.npmle import errors
from tests.nonparametric.npmle.test_turnbull import inspected
from tests.nonparametric.samples import made_up, tied_columns
from tests.support import assert_close, codes

LIMITS = ["std_error", "lower", "upper"]


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("role", [None, "weight", "cluster"])
def test_right_censored_data_give_the_errors_and_limits_of_kaplan_meier(late, role):
    columns = tied_columns(2, late=late)
    if role:
        columns[role] = np.random.default_rng(0).integers(1, 9, len(columns["time"]))
    data, options = made_up(**columns), {"times": np.arange(0.5, 12), "level": 0.9, "conf_type": "log"}
    found, expected = (
        method(data, **options).tables for method in (survpipe.turnbull, survpipe.kaplan_meier)
    )
    assert_close(found["landmarks"][LIMITS], expected["landmarks"][LIMITS])
    assert_close(found["quantiles"][LIMITS[1:]], expected["quantiles"][LIMITS[1:]])


@pytest.mark.parametrize("seed", range(4))
def test_errors_invert_the_information_in_the_masses(seed):
    columns = inspected(seed, entry=seed % 2 == 1, truncated_after=seed > 1)
    curve = survpipe.turnbull(made_up(**columns)).tables["curve"]
    points, mass = np.minimum(curve["right"].to_numpy(), 99), curve["mass"].to_numpy()
    lower, upper = columns["lower"][:, None], columns["upper"][:, None]
    opens, closes = (
        np.reshape(columns.get(*role), (-1, 1)) for role in [("entry", -1), ("truncated_after", 99)]
    )
    inside = ((lower < points) | (lower == upper) & (lower == points)) & (points <= upper)
    window = np.broadcast_to((opens < points) & (points <= closes), inside.shape)
    information, telling = 0, (inside != window).any(axis=1)
    for holds, sign in ((inside[telling], 1), (window[telling], -1)):
        # The last mass is what the others leave.
        slopes = (holds[:, :-1] * 1.0 - holds[:, -1:]) / (holds @ mass)[:, None]
        information += sign * (slopes.T * columns["count"][telling]) @ slopes
    sums = np.tri(len(mass) - 1)
    assert_close(curve["std_error"][:-1], np.sqrt(np.diag(sums @ np.linalg.inv(information) @ sums.T)))


def test_fixed_inspections_give_binomial_errors():
    data = made_up(lower=[0, 1, 0, 2], upper=[1, None, 2, None], count=[10, 30, 24, 16])
    found = survpipe.turnbull(data).predict([0, 0.5, 1, 1.5, 2])
    assert_close(found["std_error"], [0, None, np.sqrt(0.75 * 0.25 / 40), None, np.sqrt(0.4 * 0.6 / 40)])
    assert_close(found["lower"][[0, 1, 3]], [1, *found["lower"][[2, 4]]])
    assert_close(found["upper"][[0, 1, 3]], [1, 1, found["upper"][2]])


def test_the_ends_of_the_outermost_intervals_are_not_taken_as_certain():
    found = survpipe.turnbull(made_up(lower=[1, 1, 3, 3], upper=[2, 2, 4, 4])).predict([0.5, 2.5, 5])
    assert_close(found["lower"], [*found["lower"][[1, 1]], 0])
    assert_close(found["upper"], [1, *found["upper"][[1, 1]]])


@pytest.mark.parametrize("weighted", [False, True])
def test_errors_at_some_cuts_stand_for_those_at_all(monkeypatch, weighted):
    random = np.random.default_rng(0)
    time, (before, after) = random.weibull(1.5, 2000) + 1, random.random((2, 2000)) * (np.arange(2000) % 2)
    rows = pd.DataFrame(
        {"lower": time - before, "upper": time + after, "weight": random.integers(1, 4, 2000)}
    )
    data = made_up(**(rows if weighted else rows[["lower", "upper"]]))
    exact = survpipe.turnbull(data).tables["curve"]["std_error"]
    monkeypatch.setattr(errors, "_MOST_CUTS", 600)
    assert_close(survpipe.turnbull(data).tables["curve"]["std_error"], exact, rtol=0.01)


def test_what_the_data_leave_open_has_no_limits():
    gap = survpipe.turnbull(made_up(entry=[0, 0, 10, 10], time=[2, 4, 13, 15], status=[1, 0, 1, 0]))
    alone = survpipe.turnbull(made_up(time=[1, 2, 3], cluster=[1, 1, 1]))
    assert codes(alone) == {"few_clusters"}
    assert all(fit.tables["curve"][LIMITS].isna().all(axis=None) for fit in (gap, alone))


def test_a_quantiles_limits_enclose_it_where_those_of_the_curve_rise_again():
    """By the inspections at 2, 9 and 12, the failures are 2 of 13, 2 of 4 and 13 of 17."""
    data = made_up(lower=[0, 2, 0, 9, 0, 12], upper=[2, None, 9, None, 12, None], count=[2, 11, 2, 2, 13, 4])
    result = survpipe.turnbull(data, conf_type="plain", probabilities=[0.5, 0.75])
    assert (np.diff(result.tables["curve"]["lower"]) > 0).any()
    quantiles = result.tables["quantiles"]
    assert_close(quantiles["lower"], [2, 2])
    assert not (quantiles["lower"] > quantiles["left"]).any()


@pytest.mark.parametrize("robust", [{}, {"cluster": "unit"}])
def test_a_likelihood_that_truncation_leaves_level_has_a_warning_and_no_errors(robust):
    """Three rows outlive (0, 1] and three (1, 4], and the one failure may be in either."""
    rows = pd.DataFrame({"lower": [7, 11, 4, 8, 1, 0], "upper": [None, 14, 10, 11, None, 4]})
    rows = rows.assign(entry=[0, 4, 1, 0, 0, 0], unit=range(6))
    roles = {name: name for name in ("lower", "upper", "entry")}
    result = survpipe.turnbull(survpipe.load(rows, columns=roles | robust))
    assert "empty_risk_set" in codes(result)
    assert result.tables["curve"]["std_error"].isna().all()
