from dataclasses import replace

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


def fit_of(rows, roles=(), **options):
    options = {"formula": "x + z", "predict": [PROFILE], "times": TIMES, "diagnostics": False} | options
    return survpipe.absolute_risk(load(rows, **dict(roles)), **options)


@pytest.mark.parametrize("name", COHORTS)
def test_matches_survfit(name):
    fit = fit_of(cohort(name), {"entry": "entry", "strata": "s"}, ties="breslow")
    expected, predicted = from_r("competing", f"absolute risk {name}"), fit.tables["predictions"]
    for column in ("estimate", "std_error"):
        assert_close(fit.tables["coefficients"][column], expected[column])
    found = [
        fit.survival([PROFILE], TIMES)["survival"],
        *(rows["incidence"] for _, rows in predicted.groupby("cause")),
    ]
    assert_close(np.transpose(found), expected["states"])
    assert codes(fit) <= {"extrapolated"}


@pytest.mark.parametrize("name", COHORTS)
def test_efrons_ties_combine_each_causes_own_curve(name):
    found = (
        fit_of(cohort(name)).tables["predictions"].pivot(index="time", columns="cause", values="incidence")
    )
    assert_close(found, from_r("competing", f"absolute risk efron {name}"))


def test_errors_are_the_delta_method():
    """Each step of each baseline is nudged in turn, and so is each coefficient with its baseline."""
    model, rows = fit_of(cohort("veteran"), cause=1).model, pd.DataFrame([PROFILE, {"x": 80, "z": 2}])
    times, weights, nudge = np.array([10.0, 25.0]), np.array([[1.0, 0], [0.3, 0.7]]), 1e-7
    sums, covariance = model.survival_sums(rows, times, weights)
    expected = np.zeros((2, 2))
    for cause, own in model.models.items():
        steps, variants = own.steps, []
        for move in np.eye(len(steps.time)) * np.sqrt(steps.variance) * nudge:
            variants.append(replace(own, steps=replace(steps, hazard=steps.hazard + move)))
        for move in np.linalg.cholesky(own.inference.covariance[0]).T * nudge:
            moved = replace(steps, hazard=steps.hazard - steps.weighted_mean @ move)
            variants.append(replace(own, beta=own.beta + move, steps=moved))
        for variant in variants:
            incidence = replace(model, models=model.models | {cause: variant}).own_incidence(rows, times)
            change = (weights @ (1 - incidence) - sums) / nudge
            expected += np.outer(change, change)
    assert_close(covariance, expected, rtol=1e-5)
    assert_close(model.incidence(rows[:1], times[:1])["std_error"] ** 2, expected[0, 0], rtol=1e-5)


def test_counts_and_split_rows_change_nothing():
    rows, roles = cohort("veteran"), {"entry": "entry", "strata": "s"}
    for one, other in [
        (fit_of(rows, {**roles, "count": "k"}), fit_of(repeated(rows), roles)),
        (fit_of(rows, roles), fit_of(in_two_rows(rows), {**roles, "id": "id"})),
    ]:
        pd.testing.assert_frame_equal(one.estimates(), other.estimates())


def test_a_cause_with_no_events_is_left_out_and_the_other_is_a_cox_model(tmp_path):
    rows = cohort("veteran").query("cause < 2")
    fit, cox = read_back(fit_of(rows), tmp_path), survpipe.cox(load(rows), formula="x + z")
    assert [(warning.code, warning.about) for warning in fit.warnings] == [("no_finite_estimate", "2")]
    found, expected = fit.incidence([PROFILE], TIMES), cox.survival([PROFILE], TIMES)
    assert_close(found["incidence"], [*(1 - expected["survival"]), *[np.nan] * 3])
    assert_close(found[["std_error", "upper"]][:3], np.c_[expected["std_error"], 1 - expected["lower"]])
    pd.testing.assert_frame_equal(fit.survival([PROFILE], TIMES), expected)


def test_what_is_not_known_is_not_predicted():
    rows = cohort("bmt")
    predicted = fit_of(rows, cause=1).incidence([PROFILE, {"x": None, "z": 1}], [-1, 5000])
    assert_close(predicted["incidence"], [0, np.nan, np.nan, np.nan])
    assert "no_finite_estimate" in codes(fit_of(rows.assign(z=1 * (rows.cause == 2))))
    assert fit_of(rows.assign(cause=0)).tables["predictions"]["incidence"].isna().all()


@pytest.mark.parametrize(
    ("roles", "message"),
    [({"cluster": "site"}, "cannot allow for clusters"), ({"weight": "w"}, "cannot use weights")],
)
def test_refusals(roles, message):
    with pytest.raises(InputError, match=message):
        fit_of(cohort("bmt"), roles)
