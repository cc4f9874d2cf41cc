from functools import cache

import numpy as np
import pytest

import survpipe
from survpipe.reports.sections import section_for
from tests.models.flexible import load, marrow, rows
from tests.support import assert_close, codes, from_r

FAMILIES = ["exponential", "weibull", "lognormal", "gamma", "gompertz"]
IN_R = {
    "weibull": "weibull",
    "lognormal": "lnorm",
    "gamma": "gamma",
    "gompertz": "gompertz",
    "spline_hazard_1": "spline",
}


@cache
def by_arm():
    more = {"spline_knots": [1], "cure_families": ["weibull"], "horizon": 20, "times": [10]}
    return survpipe.compare_families(rows("gbsg"), group="hormon", families=FAMILIES, **more)


def treated(table, family):
    frame = by_arm().tables[table]
    return frame[(frame["family"] == family) & (frame["group"] == "1")]


@pytest.mark.parametrize("family", IN_R)
def test_an_arms_criteria_and_means_are_flexsurvs(family):
    """Its search, and so its numbers, stop near 1e-4."""
    expected = from_r("flexible", f"arm {IN_R[family]}")
    assert_close(treated("group_ranking", family)[["aic", "bic"]].iloc[0], [expected["aic"], expected["bic"]])
    assert_close(
        treated("restricted_mean", family)[["estimate", "std_error"]].iloc[0],
        expected["restricted"],
        rtol=1e-4,
    )
    if expected["mean"]:
        assert_close(treated("mean", family)[["mean", "std_error"]].iloc[0], expected["mean"], rtol=1e-4)
    if family != "weibull":
        assert_close(treated("covariance", family)["covariance"], expected["covariance"], rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "source", "model", "horizon", "options"),
    [
        ("late entry", "late in years", "spline_odds_1", 15, {"spline_knots": [1], "spline_links": ["odds"]}),
        ("counts", "counts", "lognormal", 50_000, {}),
        ("intervals", "intervals", "loglogistic", 120, {"include": {"treat": [2]}}),
        ("cure", "bmt", "weibull_cure", 5000, {"include": {"disease": [3]}, "cure_families": ["weibull"]}),
    ],
)
def test_other_kinds_of_rows_are_extrapolated_as_by_flexsurv(name, source, model, horizon, options):
    result = survpipe.compare_families(
        rows(source), families=["lognormal", "loglogistic"], horizon=horizon, **options
    )
    found = {
        key: result.tables[key].set_index("family").loc[model]
        for key in ("ranking", "restricted_mean", "mean")
    }
    expected = from_r("flexible", f"arm {name}")
    assert_close(found["ranking"][["aic", "bic"]], [expected["aic"], expected["bic"]])
    assert_close(found["restricted_mean"][["estimate", "std_error"]], expected["restricted"], rtol=1e-4)
    if expected["mean"]:
        assert_close(found["mean"][["mean", "std_error"]], expected["mean"], rtol=1e-4)


def test_an_arm_with_no_events_is_not_extrapolated_and_has_no_gain():
    data = load(marrow().eval("status = status * (disease != 2)"), group="disease")
    result = survpipe.compare_families(data, families=["weibull"], spline_knots=[1], horizon=3000)
    assert set(result.tables["restricted_mean"]["group"]) == {"1", "3"}
    assert set(result.tables["gains"]["group"]) == {"3"} and "no_finite_estimate" in codes(result)


def test_the_exponential_has_its_closed_forms():
    table, arms = (
        by_arm().tables["restricted_mean"].query("family == 'exponential'"),
        rows("gbsg").source.groupby("hormon"),
    )
    mean = arms["time"].sum() / arms["status"].sum()
    area, within = (mean * -np.expm1(-end / mean) for end in (20, arms["time"].max()))
    assert_close(table["estimate"], area, rtol=1e-9)
    assert_close(table["share_extrapolated"], 1 - within / area)
    gain = by_arm().tables["gains"].query("family == 'exponential'")
    assert_close(gain[["estimate", "std_error"]].iloc[0], [area[1] - area[0], np.hypot(*table["std_error"])])


def test_a_cure_model_is_that_of_cure_and_has_no_finite_mean():
    alone = survpipe.cure(rows("gbsg"), include={"hormon": [1]}, horizon=20, times=[10])
    numbers = ["std_error", "lower", "upper"]
    assert_close(
        treated("restricted_mean", "weibull_cure")[numbers], alone.tables["restricted_mean"][numbers]
    )
    assert_close(treated("landmarks", "weibull_cure")[numbers], alone.tables["survival"][numbers])
    assert treated("mean", "weibull_cure")["mean"].isna().all()
    factor = treated("covariance", "weibull_cure")["cholesky"].to_numpy().reshape(3, 3)
    assert_close(factor @ factor.T, alone.covariance)
    assert_close(alone.tables["covariance"]["cholesky"], factor.ravel())


def test_the_curves_reach_the_horizon_and_the_report_draws_them():
    curve = treated("extrapolation", "lognormal")
    assert curve["time"].iloc[[0, -1]].tolist() == [0, 20]
    assert (curve["extrapolated"] == (curve["time"] > rows("gbsg").lower.max())).all()
    assert_close(
        np.trapezoid(curve["survival"], curve["time"]),
        treated("restricted_mean", "lognormal")["estimate"],
        rtol=1e-3,
    )
    assert "up to time 20" in section_for("compare_families", by_arm()).findings[1]
    assert len(survpipe.plot(by_arm(), "extrapolated_hazard").axes) == 2


def test_a_model_that_fails_in_one_arm_is_still_ranked_in_the_other():
    data = load(marrow().query("disease != 3 or status == 1"), group="disease")
    tables = survpipe.compare_families(
        data, families=["weibull"], cure_families=["weibull"], horizon=3000
    ).tables
    assert "no plateau" in tables["ranking"]["reason"][1]
    assert tables["group_ranking"].query("family == 'weibull_cure'")["aic"].isna().tolist() == [
        False,
        False,
        True,
    ]
    assert tables["gains"].query("family == 'weibull_cure'")["group"].tolist() == ["2"]


def test_links_without_knots_are_warned_of():
    assert codes(survpipe.compare_families(rows("bmt"), families=["weibull"], spline_links=["odds"])) == {
        "option_ignored"
    }
