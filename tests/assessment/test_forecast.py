import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survpipe
from scripts.forecast_coverage import DESIGNS, coverage
from survpipe.assessment.forecasting.limits import prediction_limits
from survpipe.inference.wald import Limits
from tests.support import assert_close, codes, dataset


def load(rows, events=(1,), **roles):
    return survpipe.load(rows, columns={"time": "time", "status": "status", **roles}, event_values=events)


FANS = dataset("genfan").rename(columns={"hours": "time"})
AGES = FANS.query("status == 0")["time"].to_numpy(float)


def fans(family="weibull", rows=FANS, **options):
    fit = survpipe.parametric(load(rows), family=family, details=False)
    return survpipe.forecast(load(rows), model=fit, **options), fit


def failures(theta, ages, ends):
    def hazard(t):
        return np.exp((np.log(np.maximum(t, 1e-300)) - theta[0]) / np.exp(theta[1]))

    return -np.expm1(hazard(ages) - hazard(ends)).sum()


def test_the_expected_failures_and_their_error_follow_from_the_weibull_law():
    result, fit = fans(times=[5000, 0, 1000], warranty=8000, new_units={400: 30})
    theta, covariance = fit.model.joint.point[0], fit.model.joint.covariance[0]
    ages = np.r_[AGES[AGES < 8000], np.full(30, -400.0)]

    def expected(at):
        return np.array([failures(at, ages, np.minimum(ages + time, 8000)) for time in (0, 1000, 5000)])

    slopes = np.array([expected(theta + step) - expected(theta - step) for step in 1e-5 * np.eye(2)]) / 2e-5
    for name, means, gradient in (
        ("forecast", expected(theta), slopes),
        ("periods", np.diff(expected(theta), prepend=0), np.diff(slopes, prepend=0)),
    ):
        assert_close(result.tables[name]["expected"], means)
        assert_close(result.tables[name]["std_error"], np.sqrt(np.diag(gradient.T @ covariance @ gradient)))
        assert result.tables[name].loc[0, ["lower", "upper"]].tolist() == [0, 0]
    counts = [result.summary[name] for name in ("running", "out_of_warranty", "new_units")]
    assert counts == [(AGES < 8000).sum(), (AGES >= 8000).sum(), 30] and not result.warnings


@pytest.mark.parametrize(
    ("units", "chance", "spread"), [(40, 0.2, 0.3), (40, 0.9, 0.05), (5000, 0.001, 1.0), (10**7, 0.001, 0.05)]
)
def test_the_limits_are_the_quantiles_of_the_predicted_count(units, chance, spread):
    hazard = -np.log1p(-chance)
    error = spread * units * (1 - chance) * hazard
    found = prediction_limits(*np.array([[units * chance], [error], [units]]), Limits(0.9))
    chances = -np.expm1(-hazard * np.exp(spread * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)))
    for (limit,), share in zip(found, (0.05, 0.95), strict=True):
        short, enough = (stats.binom.cdf(k, units, chances).mean() for k in (limit - 1, limit))
        assert short < share <= enough


def test_the_limits_cover_in_simulated_fleets():
    assert 0.8 <= coverage(DESIGNS["staggered"], 80)[1] <= 0.98


def test_a_regression_is_summed_over_rows_and_groups():
    data = load(dataset("veteran"), group="trt")
    running = data.source.query("status == 0")
    for fit in (survpipe.aft(data, formula="karno"), survpipe.cox(data, formula="karno")):
        tables = survpipe.forecast(data, model=fit, periods=2, period=30).tables
        curves = [fit.survival([row], [row["time"], row["time"] + 60]) for row in running.to_dict("records")]
        expected = sum(1 - curve["survival"][1] / curve["survival"][0] for curve in curves)
        assert_close(tables["forecast"]["expected"][1], expected)
        assert_close(tables["group_periods"]["expected"].sum(), expected)
    assert codes(survpipe.forecast(data, model=fit, times=[5000])) == {"not_predicted"}


def test_only_a_subjects_last_row_runs_and_a_count_is_so_many_units():
    whole, fit = fans(times=[1000])
    rows = FANS.assign(id=FANS.index, entry=200)
    split = pd.concat([rows.assign(entry=0, time=200, status=0), rows])
    counted = FANS.value_counts().reset_index()
    for data in (load(split, id="id", entry="entry"), load(counted, count="count")):
        assert_close(
            survpipe.forecast(data, model=fit, times=[1000]).tables["forecast"], whole.tables["forecast"]
        )


def test_units_that_failed_by_another_cause_do_not_run():
    data = load(dataset("pumps"), ["bearing", "seal", "wiring", "unknown"])
    result = survpipe.forecast(data, model=survpipe.parametric(data, cause="seal"), times=[100])
    assert result.summary["running"] == (dataset("pumps")["status"] == "running").sum()
    assert codes(result) == {"competing_events"}


def test_doubts_and_an_empty_fleet():
    assert codes(
        fans("exponential", times=[1e6], rows=FANS.assign(status=FANS.index % 12 == 0).astype(int))[0]
    ) == {"extrapolated"}
    assert codes(fans(times=[10], rows=FANS.assign(warranty=5000))[0]) == {"warranty_ignored"}
    capped = FANS.assign(warranty=AGES.max())
    assert codes(fans(times=[10], rows=capped, warranty=2 * AGES.max())[0]) == {"warranty_doubtful"}
    assert not fans(times=[10], rows=capped, warranty=AGES.max())[0].warnings
    assert codes(fans(times=[10], rows=FANS.assign(status=0))[0]) == {"no_finite_estimate", "not_predicted"}
    assert not fans(times=[10], warranty=1)[0].tables["forecast"].drop(columns="time").any(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either `times`"),
        ({"times": [-1]}, "none below 0"),
        ({"periods": 3, "warranty": "cover"}, "no column 'cover'"),
        ({"periods": 3, "warranty": "time", "new_units": {0: 5}}, "have no value of time"),
        ({"periods": 3, "cause": 1}, "Set `cause` on that fit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(survpipe.InputError, match=message):
        fans(**options)
