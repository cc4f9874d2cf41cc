import numpy as np
import pandas as pd
import pytest

import survpipe
from tests.models.regression.test_aft import STATUS, assert_same_fit, channing, column, load
from tests.support import assert_close, dataset, from_r

LARYNX = {"time": "time", "status": "delta"}


@pytest.mark.parametrize(
    ("family", "data", "formula", "order", "last"),
    [
        (
            "exponential",
            lambda: load("ovarian", {"time": "futime", "status": "fustat"}),
            "age + rx",
            [0, 1, 2],
            "rx",
        ),
        ("weibull", lambda: load("larynx", LARYNX), "C(stage) + age", [1, 2, 3, 4, 5, 0], "log_shape"),
        ("gompertz", channing, "gender", [1, 2, 0], "shape"),
    ],
)
def test_agrees_with_flexsurv(family, data, formula, order, last):
    fit, r = (
        survpipe.parametric_ph(data(), family=family, formula=formula),
        from_r("regression", f"ph {family}"),
    )
    assert_close(column(fit, "estimate"), np.take(r["estimate"], order))
    assert_close(column(fit, "std_error"), np.take(r["std_error"], order))
    assert_close(fit.summary["loglik"], r["loglik"], rtol=1e-10)
    assert column(fit, "term")[-1] == last
    assert not fit.warnings


@pytest.mark.parametrize("family", ["exponential", "weibull", "gompertz"])
def test_the_ratio_is_that_of_the_predicted_cumulative_hazards(family):
    fit = survpipe.parametric_ph(load("veteran"), family=family, formula="trt")
    first, second = np.log(fit.predict({"trt": [1, 2]}, times=[10, 300]).survival.to_numpy().reshape(2, 2))
    assert_close(second / first, np.full(2, column(fit, "hazard_ratio")[1]))


def test_exponential_rates_have_a_closed_form():
    frame = dataset("veteran")
    events, exposure = frame.groupby("trt")[["status", "time"]].sum().to_numpy().T
    fit = survpipe.parametric_ph(load(frame), family="exponential", formula="C(trt)")
    assert_close(column(fit, "hazard_ratio")[1], (events / exposure)[1] / (events / exposure)[0])
    assert_close(column(fit, "std_error")[1], np.sqrt((1 / events).sum()))


@pytest.mark.parametrize("family", ["exponential", "gompertz"])
def test_an_offset_acts_on_the_log_hazard(family):
    plain, moved = (
        survpipe.parametric_ph(load("veteran"), family=family, formula=formula)
        for formula in ("karno", "karno + offset(karno / 100)")
    )
    assert_close(column(moved, "estimate")[1], column(plain, "estimate")[1] - 0.01)
    assert_same_fit(plain, moved, ["quantiles", "residuals"])


def test_the_weibull_refuses_an_offset():
    with pytest.raises(survpipe.InputError, match="takes no offset"):
        survpipe.parametric_ph(load("veteran"), formula="karno + offset(age)")


def test_weibull_profile_limits_invert_the_likelihood_ratio():
    from scipy import optimize, stats

    frame = dataset("veteran")
    fit = survpipe.parametric_ph(load(frame), formula="trt", interval="profile")

    def loglik(beta, shape):
        risk = np.exp(beta * frame.trt)
        rate = frame.status.sum() / (risk * frame.time**shape).sum()
        return frame.status @ (np.log(rate * risk * shape * frame.time ** (shape - 1)) - 1)

    for limit in (column(fit, "lower")[1], column(fit, "upper")[1]):
        best = optimize.minimize_scalar(lambda shape, b=limit: -loglik(b, shape), (0.7, 1.0), tol=1e-10)
        assert_close(2 * (fit.summary["loglik"] + best.fun), stats.chi2.ppf(0.95, 1))


@pytest.mark.parametrize("family", ["exponential", "weibull", "gompertz"])
def test_units_and_split_follow_up_leave_the_ratios_alone(family):
    whole = dataset("veteran")
    moved = whole.assign(time=whole.time * 1e7, karno=whole.karno + 1e8, start=0.0)
    moved = pd.concat([moved.assign(start=moved.time / 2), moved.assign(time=moved.time / 2, status=0)])
    fits = [
        survpipe.parametric_ph(data, family=family, formula="karno + celltype")
        for data in (load(whole), load(moved, {**STATUS, "entry": "start"}))
    ]
    assert_close(*(fit.tables["coefficients"].iloc[1:5, 1:] for fit in fits), rtol=1e-5)
    assert_close(*(column(fit, "statistic", "term_tests") for fit in fits))


@pytest.mark.parametrize("family", ["exponential", "weibull", "gompertz"])
def test_a_level_without_events_has_no_ratio(family):
    frame = dataset("veteran")
    frame.loc[frame.celltype == "large", "status"] = 0
    fit = survpipe.parametric_ph(load(frame), family=family, formula="celltype")
    assert [(w.code, w.about) for w in fit.warnings] == [("no_finite_estimate", "celltype[T.large]")]
    assert np.isnan(column(fit, "ratio_upper")[1:4]).tolist() == [True, False, False]


def test_a_falling_gompertz_hazard_leaves_late_quantiles_unreached():
    fit = survpipe.parametric_ph(
        load("veteran"), family="gompertz", formula="trt", probabilities=[0.5, 0.99999]
    )
    assert np.isnan(column(fit, "time", "quantiles")).tolist() == [False, True]
