import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from tests.models.competing.cohorts import (
    COHORTS,
    PROFILE,
    TIMES,
    cohort,
    in_two_rows,
    load,
    read_back,
    repeated,
)
from tests.support import assert_close, codes, from_r


def fit_of(rows, roles=(), formula="x + z", **options):
    return survpipe.fine_gray(load(rows, **dict(roles)), formula=formula, cause=1, **options)


def numbers(fit):
    """Coefficients and incidences, and their errors."""
    coefficients, predicted = fit.tables["coefficients"], fit.incidence([PROFILE], [20, 50])
    return np.r_[coefficients["estimate"], predicted["incidence"]], np.r_[
        coefficients["std_error"], predicted["std_error"]
    ]


@pytest.mark.parametrize("name", COHORTS)
def test_matches_crr(name):
    fit, expected = fit_of(cohort(name), predict=[PROFILE], times=TIMES), from_r("competing", f"crr {name}")
    assert_close(fit.tables["coefficients"]["estimate"], expected["estimate"])
    assert_close(fit.covariance, expected["covariance"])
    assert_close(fit.summary["loglik"], expected["loglik"])
    assert_close(fit.tables["predictions"]["incidence"], expected["incidence"])
    assert not fit.warnings


@pytest.mark.parametrize("name", COHORTS)
def test_strata_and_late_entry_match_finegray(name):
    rows = cohort(name)
    apart = fit_of(rows.assign(time=rows.time + (rows.cause == 0) / 4), {"strata": "s"})
    assert_close(apart.tables["coefficients"]["estimate"], from_r("competing", f"finegray strata {name}"))
    late, expected = (
        fit_of(rows, {"strata": "s", "entry": "entry"}),
        from_r("competing", f"finegray late {name}"),
    )
    assert_close(late.tables["coefficients"]["estimate"], expected["estimate"])
    # R takes the weights as known.
    assert_close(late.tables["coefficients"]["std_error"], expected["std_error"], rtol=0.05)


@pytest.mark.parametrize(("roles", "rtol"), [({"entry": "entry", "strata": "s"}, 1e-4), ({}, 2e-3)])
def test_errors_are_the_infinitesimal_jackknife(roles, rtol):
    """Without late entry, Fine and Gray's variance linearises the censoring curve as a hazard."""
    rows, roles = cohort("bmt"), {**roles, "weight": "w", "cluster": "site"}
    estimate, std_error = numbers(fit_of(rows, roles, diagnostics=False))
    moved = [
        numbers(fit_of(rows.assign(w=rows.w * (1 + 1e-6 * (rows.site == site))), roles, diagnostics=False))[0]
        for site in range(9)
    ]
    assert_close(std_error, np.linalg.norm((moved - estimate) / 1e-6, axis=0), rtol=rtol)


@pytest.mark.parametrize("late", [False, True])
def test_counts_and_split_rows_change_nothing(late):
    rows = cohort("veteran") if late else cohort("veteran").assign(entry=0.0)
    roles = {"entry": "entry", "strata": "s"}
    assert_close(numbers(fit_of(rows, {**roles, "count": "k"})), numbers(fit_of(repeated(rows), roles)))
    whole = numbers(fit_of(rows, {**roles, "weight": "w"}))
    assert_close(numbers(fit_of(in_two_rows(rows), {**roles, "weight": "w", "id": "id"})), whole)


def test_with_no_competing_event_it_is_a_cox_model():
    rows = cohort("veteran").query("cause < 2")
    fit, cox = fit_of(rows), survpipe.cox(load(rows), formula="x + z", ties="breslow", robust=True)
    assert_close(fit.covariance, cox.covariance)
    assert_close(fit.incidence([PROFILE], TIMES)["incidence"], 1 - cox.survival([PROFILE], TIMES)["survival"])


def test_with_no_covariates_it_is_near_aalen_johansen():
    data = load(cohort("mgus"))
    found = survpipe.fine_gray(data, formula="1", cause=1).incidence(None, [120])
    expected = survpipe.aalen_johansen(data, cause=1, times=[120]).tables["landmarks"]
    assert_close(found[["incidence", "std_error"]], expected[["incidence", "std_error"]], rtol=5e-3)


def test_a_stored_fit_has_an_incidence_and_no_survival(tmp_path):
    fit = fit_of(cohort("bmt"), {"strata": "s"})
    stored, rows = (
        read_back(fit, tmp_path),
        pd.DataFrame([{**PROFILE, "s": True}, {"x": 20, "z": 0, "s": False}]),
    )
    table = stored.incidence(rows, [100, 400])
    pd.testing.assert_frame_equal(table, fit.incidence(rows, [100, 400]))
    assert_close(stored.model.own_incidence(rows, np.array([100.0, 400])), table["incidence"][[0, 3]])
    sums, covariance = stored.model.survival_sums(rows, np.full(2, 400.0), np.eye(2))
    assert_close([1 - sums, np.sqrt(np.diag(covariance))], table.loc[[1, 3], ["incidence", "std_error"]].T)
    with pytest.raises(InputError, match="an incidence and no survival"):
        stored.survival(rows, [100])


def test_an_effect_that_fades_fails_the_test_of_proportionality():
    rng = np.random.default_rng(1)
    z = rng.integers(2, size=600)
    rows = {
        "time": rng.weibull(0.6 + 1.5 * z),
        "cause": rng.choice(3, 600),
        "z": z,
        "x": rng.normal(size=600),
    }
    p_value = fit_of(rows).tables["ph_test"]["p_value"]
    assert p_value[0] > 0.05 and p_value[1] < 1e-6


@pytest.mark.parametrize(
    ("change", "code", "unknown"),
    [
        ("cause = cause * (cause != 1)", "no_finite_estimate", [True, True]),
        ("z = 1 * (cause == 2)", "no_finite_estimate", [False, True]),
        ("z = (cause == 1) / (time + id / 1000)", "no_finite_estimate", [True, True]),
        ("z = 2 * x", "collinear", [False, True]),
    ],
)
def test_what_has_no_estimate_says_so(change, code, unknown):
    rows = cohort("bmt").eval("time = time + id / 1000").eval(change, engine="python")
    fit = fit_of(rows, predict=[{"x": 30, "z": 1}])
    assert code in codes(fit)
    assert fit.tables["coefficients"]["estimate"].isna().tolist() == unknown
    assert fit.tables["predictions"]["incidence"].isna().all()


def test_covariates_that_change_get_a_warning():
    rows = in_two_rows(cohort("bmt"))
    assert codes(
        fit_of(rows.assign(x=rows.x + (rows.cause == 0) * 1e-3), {"entry": "entry", "id": "id"})
    ) == {"changing_covariates"}


def test_refusals():
    rows = {
        "entry": [0, 2, 2, 2],
        "time": [1, 3, 4, 5],
        "cause": [2, 1, 0, 1],
        "x": [1, 2, 3, 0],
        "id": [1, 1, 2, 3],
    }
    with pytest.raises(InputError, match=r"everybody at risk fails at 1, .*\(line 1\)"):
        fit_of(rows, {"entry": "entry"}, "x")
    with pytest.raises(InputError, match=r"rows after it \(line 2\)"):
        fit_of(rows, {"entry": "entry", "id": "id"}, "x")
    with pytest.raises(InputError, match="no cause 3"):
        survpipe.fine_gray(load(rows), formula="x", cause=3)


def test_a_bootstrap_of_adjusted_incidence_keeps_the_competing_events():
    data = load(cohort("mgus"))
    fit = survpipe.fine_gray(data, formula="z", cause=1)
    result = survpipe.standardize(
        data, model=fit, vary="z", times=[240], interval="bootstrap", draws=19, level=0.8
    )
    # With those censored, each resample's incidence would be twice as high.
    assert result.tables["landmarks"].eval("lower < incidence < upper").all()
