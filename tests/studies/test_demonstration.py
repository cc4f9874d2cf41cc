import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import survpipe
from survpipe import plan_demonstration
from survpipe.pipeline.cli import main
from tests.support import assert_close


@pytest.mark.parametrize(
    ("reliability", "confidence"), [(0.9, 0.9), (0.99, 0.95), (0.5, 0.75), (0.999999, 0.6)]
)
def test_the_units_are_the_fewest_that_give_the_confidence(reliability, confidence):
    tables = plan_demonstration(reliability=reliability, confidence=confidence, failures=[0, 3]).tables
    failures, units = tables["plans"]["failures"], tables["plans"]["units"]
    assert (stats.binom.sf(failures, units, 1 - reliability) >= confidence).all()
    assert (stats.binom.sf(failures, units - 1, 1 - reliability) < confidence).all()
    passing = tables["passing"].merge(tables["plans"][["failures", "units"]])
    assert_close(
        passing["chance"], stats.binom.cdf(passing["failures"], passing["units"], 1 - passing["reliability"])
    )


def test_a_weibull_test_with_no_failures_shows_the_goal_when_it_is_analysed():
    goal = {"reliability": 0.95, "time": 1000, "shape": 2, "failures": 0}
    (length,) = plan_demonstration(**goal, units=20).tables["plans"]["test_time"]
    assert_close(length, 1000 * (np.log(0.1) / (20 * np.log(0.95))) ** 0.5)
    rows = pd.DataFrame({"time": [length] * 20, "status": 0})
    data = survpipe.load(rows, columns={"time": "time", "status": "status"})
    fit = survpipe.parametric(data, shape=2, level=0.9, sides="lower", times=[1000])
    assert_close(fit.tables["survival"]["lower"], 0.95)
    plans = plan_demonstration(**goal, test_time=length / 4, acceleration=4).tables["plans"]
    assert_close(plans.loc[0, ["units", "confidence", "reliability"]], [20, 0.9, 0.95])


def test_a_mean_life_under_the_lognormal_family():
    options = {"family": "lognormal", "scale": 0.8, "units": 12, "failures": 2, "true_values": [500, 900]}
    tables = plan_demonstration(mean_life=500, **options).tables
    failing = stats.lognorm.cdf(
        tables["plans"]["test_time"][0], 0.8, scale=np.array([500, 900]) * np.exp(-0.32)
    )
    assert_close(tables["passing"]["chance"], stats.binom.cdf(2, 12, failing))
    assert_close([tables["passing"]["chance"][0], tables["plans"]["mean_life"][0]], [0.1, 500])


def test_an_mtbf_needs_the_chi_square_total_time():
    tables = plan_demonstration(mtbf=200, confidence=0.8, units=4, true_values=400).tables
    total = 200 * stats.chi2.ppf(0.8, [2, 4, 6]) / 2
    assert_close(tables["plans"]["test_time"], total / 4)
    assert_close(tables["passing"]["chance"], stats.poisson.cdf([0, 1, 2], total / 400))
    assert_close(
        plan_demonstration(mtbf=200, confidence=0.8, test_time=100).tables["plans"]["units"],
        np.ceil(total / 100),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "state one goal"),
        ({"reliability": 95}, "reliability"),
        ({"reliability": 0.9, "time": 10, "test_time": 20}, "assume a `shape`"),
        ({"reliability": 0.9, "test_time": 20}, "give the `time`"),
        ({"reliability": 0.9, "units": 2}, "must exceed"),
        ({"reliability": 0.9, "time": 1, "test_time": 1e-9, "shape": 3}, "no number of units"),
        ({"reliability": 0.9, "time": 100, "units": 20, "scale": 5000}, "sigma of log time"),
        ({"mtbf": 9, "shape": 2}, "constant rate"),
        ({"mean_life": 9, "units": 5, "family": "loglogistic", "scale": 2}, "infinite"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(survpipe.InputError, match=message):
        plan_demonstration(**options)


def test_the_command_says_when_a_plan_falls_short():
    def run(line):
        return CliRunner().invoke(main, ["demonstration", *line.split()])

    assert "0 22 90.15%" in " ".join(run("--reliability 0.9").output.split())
    assert "does not show the goal" in run("--reliability 0.9 --units 10").output
    assert run("--reliability 2").exit_code == 2
