"""Exact ties, against R (scripts/expected/cox_variants.R) and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from survpipe.core.errors import InputError
from tests.models.cox.variants import (
    COUNTED,
    HALF_YEARS,
    HEART,
    LATE,
    RATS,
    VETERAN,
    coefficients,
    fit_of,
    in_r,
    statistic,
)
from tests.support import assert_close, codes

WEEKS = HEART.assign(start=np.ceil(HEART["start"] / 7), time=np.ceil(HEART["time"] / 7)).query("start < time")
CASES = {
    "months": (VETERAN, "trt + karno"),
    "strata": (VETERAN, "karno + offset(age / 50)", {"strata": "celltype"}),
    "counts": (HALF_YEARS, "age + rx", COUNTED),
    "matched": (RATS.assign(time=1), "rx", {"strata": "litter"}),
    "late_entry": (WEEKS, "age + transplant", {**LATE, "strata": "surgery"}),
}


def table_of(exposed, unexposed):
    """Each has those who fail at the one time, and those who do not."""
    return pd.DataFrame({"time": 1, "status": [1, 0, 1, 0], "x": [1, 1, 0, 0], "k": [*exposed, *unexposed]})


@pytest.mark.parametrize("name", CASES)
def test_against_r(name):
    fit, expected = fit_of(*CASES[name], ties="exact"), in_r(f"exact_{name}")
    assert not fit.warnings
    for column in ("estimate", "std_error"):
        assert_close(coefficients(fit, column), expected[column])
    assert_close([fit.summary["null_loglik"], fit.summary["loglik"]], expected["loglik"])
    assert_close(statistic(fit, "score"), expected["score"])


def test_curves_and_the_trend_test():
    curve = fit_of(*CASES["months"], ties="exact").survival([{"trt": 1, "karno": 60}], [1, 4, 9])
    for column, values in in_r("exact_curve").items():
        assert_close(curve[column], values)
    fit = fit_of(VETERAN, "karno", ties="exact", ph_transform="identity")
    assert_close(fit.summary["ph_statistic"], in_r("exact_trend"))


def test_one_time_gives_fishers_odds_ratio_where_the_subsets_overflow():
    fit = fit_of(table_of((700, 900), (400, 1500)), "x", COUNTED, ties="exact", diagnostics=False)
    assert_close(np.exp(coefficients(fit)), stats.contingency.odds_ratio([[700, 900], [400, 1500]]).statistic)


def test_periods_subgroups_and_profile_limits_use_it_too():
    fit = fit_of(VETERAN, "karno", ties="exact", periods={"karno": [2]}, interval="profile")
    later = fit_of(VETERAN.query("time > 2"), "karno", ties="exact", interval="profile")
    for column in ("estimate", "lower", "upper"):
        assert_close(coefficients(fit, column)[1], coefficients(later, column))
    within = fit_of(VETERAN, "karno", ties="exact", subgroups=["trt"]).tables["subgroups"]["estimate"]
    assert_close(within[0], coefficients(fit_of(VETERAN.query("trt == 1"), "karno", ties="exact")))


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (table_of((9, 0), (4, 8)), "no_finite_estimate"),
        (table_of((9, 0), (7, 0)), "collinear"),
        (table_of((0, 5), (0, 5)), "no_finite_estimate"),
    ],
)
def test_a_table_with_an_empty_cell_has_no_estimate(frame, code):
    fit = fit_of(frame.query("k > 0"), "x", COUNTED, ties="exact")
    assert np.isnan(coefficients(fit)).all()
    assert code in codes(fit)


def test_what_would_take_too_long_is_refused():
    with pytest.raises(InputError, match="would take too long"):
        fit_of(table_of((10**5, 10**5), (10**5, 10**5)), "x", COUNTED, ties="exact")
