import re

import numpy as np
import pandas as pd
import pytest

import survpipe
from tests.models.flexible import assert_as_in_r, by_term, load, rows
from tests.support import assert_close, codes, dataset, from_r

AGAINST_R = {
    "spline gbsg": ("gbsg", {"formula": "hormon + nodes"}),
    "spline veteran odds": ("veteran", {"formula": "karno + celltype", "knots": 3, "link": "odds"}),
    "spline lung normal": ("lung", {"formula": "sex", "knots": [100, 400], "link": "normal"}),
    "spline late entry": ("late entry", {"formula": "z8", "knots": 1}),
    "spline intervals": ("intervals", {"formula": "treat", "knots": 1}),
    "spline right truncation": ("right truncation", {"knots": 1}),
    "spline genfan": ("counts", {"knots": 1}),
}


@pytest.mark.parametrize("name", AGAINST_R)
def test_the_knots_and_the_fit_are_flexsurvs(name):
    source, options = AGAINST_R[name]
    fit = survpipe.spline(rows(source), **options, diagnostics=False)
    table = fit.tables["coefficients"]
    own = table["term"].str.match("Intercept|gamma")
    assert_close(fit.tables["time_knots"]["log_time"], from_r("flexible", name)["knots"], rtol=1e-10)
    assert_as_in_r(pd.concat([table[own], table[~own]]), fit.summary["loglik"], name)


def test_predictions_are_flexsurvs_inside_and_outside_the_knots():
    asked = {"times": [0.1, 2, 20], "probabilities": [0.01, 0.5, 0.9], "horizon": 20}
    fit = survpipe.spline(
        rows("gbsg"), formula="hormon + nodes", predict=[{"hormon": 1, "nodes": 3}], **asked
    )
    expected = from_r("flexible", "spline gbsg predictions")
    assert_close(fit.tables["predictions"]["survival"], expected["survival"])
    assert_close(fit.tables["quantiles"]["time"], expected["quantile"])
    assert_close(fit.tables["hazard"]["hazard"].iloc[-1], expected["hazard"])
    assert_close(fit.tables["restricted_mean"]["estimate"], expected["restricted_mean"])
    assert {"survival_20", "quantile_0.5", "restricted_mean_20"} <= set(fit.estimates()["term"])
    assert not fit.warnings


@pytest.mark.parametrize("more", [{"interval": "profile"}, {"cluster": "celltype"}, {"weight": "age"}])
def test_no_knots_is_the_weibull_model(more):
    options = {"formula": "karno", "times": [100], **more}
    spline, weibull = (
        survpipe.spline(rows("veteran"), knots=0, **options),
        survpipe.parametric_ph(rows("veteran"), **options),
    )
    numbers = ["estimate", "std_error", "lower", "upper", "hazard_ratio"]
    assert_close(
        spline.tables["coefficients"][numbers][:2], weibull.tables["coefficients"][numbers][:2], rtol=1e-5
    )
    assert_close(spline.tables["predictions"]["lower"], weibull.tables["survival"]["lower"], rtol=1e-5)
    assert_close(spline.tables["residuals"]["martingale"], weibull.tables["residuals"]["martingale"])


def test_the_unit_of_time_changes_no_effect():
    days = survpipe.spline(rows("veteran"), formula="karno", knots=5)
    tiny = survpipe.spline(load(dataset("veteran").eval("time = time * 1e-30")), formula="karno", knots=5)
    assert_close(tiny.tables["coefficients"].iloc[1, 1:5], days.tables["coefficients"].iloc[1, 1:5])
    assert_close(tiny.tables["quantiles"]["upper"] * 1e30, days.tables["quantiles"]["upper"])


def test_strata_are_pooled_and_that_is_said():
    fit = survpipe.spline(load(dataset("veteran"), strata="celltype"), formula="karno")
    assert fit.summary["strata"] == "pooled"
    assert_close(fit.summary["loglik"], survpipe.spline(rows("veteran"), formula="karno").summary["loglik"])


def test_a_hazard_that_turns_negative_is_warned_of_where_it_does():
    rng = np.random.default_rng(0)
    times = np.r_[rng.uniform(1, 2, 40), rng.uniform(50, 100, 40)]
    data = load(pd.DataFrame({"time": times, "status": 1}))
    fit = survpipe.spline(data, knots=[2, 50])
    (warning,) = fit.warnings
    assert warning.code == "negative_hazard"
    start, end = map(float, re.search(r"from time (\S+) to (\S+)\. ", warning.message).groups())
    change = np.diff(fit.survival(None, [0.9 * start, start * 1.001, end * 0.999, 1.1 * end])["survival"])
    assert np.sign(change).tolist() == [-1, 1, -1]
    ranking = survpipe.compare_families(data, families=["weibull"], spline_knots=[3]).tables["ranking"]
    assert np.isnan(ranking["aic"][1]) and "is negative" in ranking["reason"][1]


def test_a_level_with_no_events_loses_only_its_own_term():
    frame = dataset("veteran").eval("status = status * (celltype != 'large')")
    fit = survpipe.spline(load(frame), formula="celltype + karno", knots=1)
    rest = survpipe.spline(load(frame.query("celltype != 'large'")), formula="celltype + karno", knots=1)
    found = by_term(fit.tables["coefficients"])["estimate"]
    assert codes(fit) == {"no_finite_estimate"} and np.isnan(found["celltype[T.large]"])
    assert_close(found.dropna(), rest.tables["coefficients"]["estimate"])


@pytest.mark.parametrize(
    ("times", "status", "knots", "message"),
    [
        ([1, 2, 3], 0, 1, "no events"),
        ([1, 1, 1, 1, 2, 3], 1, 1, "two knots fall at time 1"),
        ([4, 4], 1, 0, "two knots fall at time 4"),
        ([1, 2, 3], 1, [0.7], "among the events, between times 1 and 3"),
        ([0, 2, 3], 1, 1, "event at time 0"),
        ([1, 2, 3], 1, 11, "from 0 to 10 inner knots"),
        ([1, 2, 3], 1, [2, 2], "two knots fall at time 2"),
    ],
)
def test_knots_that_cannot_be_placed_are_refused(times, status, knots, message):
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.spline(load(pd.DataFrame({"time": times, "status": status})), knots=knots)
