"""Firth's correction, against its definition in R (scripts/expected/cox_variants.R) and a closed form."""

import numpy as np
import pandas as pd
import pytest

from tests.models.cox.variants import (
    COUNTED,
    HALF_YEARS,
    HEART,
    LATE,
    OVARIAN,
    VETERAN,
    coefficients,
    fit_of,
    in_r,
    statistic,
)
from tests.support import assert_close, codes

CASES = {
    "separated": (OVARIAN, "old + rx", {}, "efron"),
    "counts": (OVARIAN, "old + rx", COUNTED, "efron"),
    "strata": (VETERAN, "trt + karno", {"strata": "celltype"}, "breslow"),
    "late_entry": (HEART, "age + transplant", LATE, "efron"),
    "exact": (HALF_YEARS, "old + rx", {}, "exact"),
}


def firth(*data, **options):
    return fit_of(*data, penalty="firth", **options)


@pytest.mark.parametrize("name", CASES)
def test_against_r(name):
    (*data, ties), expected = CASES[name], in_r(f"firth_{name}")
    fit = firth(*data, ties=ties)
    assert not fit.warnings
    for column in ("estimate", "std_error"):
        assert_close(coefficients(fit, column), expected[column])
    assert_close(fit.summary["penalised_loglik"], expected["loglik"])
    assert_close(statistic(fit, "penalised_likelihood_ratio"), expected["ratio"])


def test_profile_limits_and_their_p_value_under_separation():
    assert "no_finite_estimate" in codes(fit_of(OVARIAN, "old + rx"))
    fit = firth(OVARIAN, "old + rx", interval="profile")
    for column, value in in_r("firth_profile").items():
        assert_close(coefficients(fit, column)[0], value)


def test_matched_pairs_get_half_a_pair_on_each_side():
    pairs = pd.DataFrame({"pair": np.arange(16) // 2, "x": [1, 0] * 8, "status": [1, 0] * 8, "time": 1})
    assert_close(coefficients(firth(pairs, "x", {"strata": "pair"})), np.log(8.5 / 0.5))


def test_nearly_collinear_columns_keep_their_digits():
    frame = VETERAN.assign(near=VETERAN["karno"] + 1e-3 * VETERAN["age"])
    plain, (_, near) = coefficients(firth(frame, "karno + age")), coefficients(firth(frame, "karno + near"))
    assert_close(near / 1000, plain[1], rtol=1e-5)


def test_a_continuous_column_that_orders_the_events_has_an_estimate():
    fit = firth(pd.DataFrame({"time": np.arange(1, 31), "x": -(np.arange(30) ** 1.5), "status": 1}), "x")
    assert not fit.warnings
    assert 0 < coefficients(fit)[0] < 10


def test_periods_and_subgroups_are_corrected_too():
    by_period = firth(VETERAN, "karno", periods={"karno": [2]})
    assert_close(coefficients(by_period)[1], coefficients(firth(VETERAN.query("time > 2"), "karno")))
    within = firth(OVARIAN, "old", subgroups=["rx"]).tables["subgroups"]["estimate"]
    assert np.isfinite(within[0])
    assert_close(within[0], coefficients(firth(OVARIAN.query("rx == 1"), "old")))


def test_degenerate_inputs():
    repeated = firth(OVARIAN, "old + rx + I(2 * rx)")
    assert codes(repeated) == {"collinear"}
    assert_close(coefficients(repeated), [*in_r("firth_separated")["estimate"], np.nan])
    assert codes(firth(OVARIAN.assign(status=0), "old")) == {"no_finite_estimate"}
    assert_close(firth(OVARIAN, "1").summary["loglik"], fit_of(OVARIAN, "1").summary["loglik"])
