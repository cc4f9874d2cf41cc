import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import survpipe
from tests.models.regression.test_aft import assert_same_fit, column, load, statistics
from tests.support import TESTS, assert_close, codes, dataset, from_r

CONFIG = TESTS.parent / "config"
ARRHENIUS = {"law": "arrhenius", "unit": "celsius", "use": 130}
POWER = {"law": "inverse_power", "use": 20}


@pytest.fixture(scope="module")
def motors():
    return survpipe.life_test(load("imotor"), family="lognormal", stresses={"temp": ARRHENIUS}, times=[20000])


@pytest.fixture(scope="module")
def fluid():
    return survpipe.life_test(load("ifluid", {"time": "time"}), stresses={"voltage": POWER})


def assert_agrees(fit, name, rows=slice(None)):
    r = from_r("regression", name)
    assert_close(column(fit, "estimate")[rows], r["estimate"][rows])
    assert_close(column(fit, "std_error")[rows], r["std_error"][rows])
    assert_close(fit.summary["loglik"], r["loglik"])


def test_the_example_config_gives_the_published_estimates():
    """SAS's motorette example, as tests/r_sas.Rout.save of R's survival package records it."""
    settings = yaml.safe_load((CONFIG / "life-test.yaml").read_text())["datasets"]["published"]
    analyses, file = settings.pop("analyses"), settings.pop("file")
    data = survpipe.load(CONFIG / file, **settings)
    life, regression = (
        getattr(survpipe, options.pop("method"))(data, **options) for options in analyses.values()
    )
    assert column(regression, "estimate").round(3).tolist() == [-10.471, 8.322, -0.504]
    assert column(regression, "std_error").round(3).tolist() == [2.772, 1.284, 0.183]
    assert column(life, "time", "quantiles").round(2).tolist() == [12033.18, 26095.68, 56592.20]
    assert_close(column(life, "std_error", "quantiles"), [5482.338, 11359.450, 26036.917])


def test_arrhenius_agrees_with_r(motors):
    assert_agrees(motors, "imotor arrhenius")
    assert column(motors, "term").tolist() == ["Intercept", "arrhenius(temp)", "log_scale"]
    median, r = motors.predict(probabilities=0.5).iloc[0], from_r("regression", "imotor log median at 130")
    assert_close([np.log(median.time), median.std_error / median.time], [r["fit"], r["se.fit"]])
    scale = np.exp(column(motors, "estimate")[2])
    assert_close(column(motors, "survival", "survival"), stats.norm.sf(np.log(20000), r["fit"], scale))


def test_extrapolation_an_empty_level_and_unequal_shapes_are_said(motors):
    assert [(w.code, w.about) for w in motors.warnings] == [
        ("extrapolated", "temp=130"),
        ("level_not_fitted", "temp=150"),
        ("lack_of_fit", "common_shape"),
    ]
    assert motors.summary["extrapolated"]
    assert column(motors, "extrapolated", "quantiles").all()
    assert np.isnan(column(motors, "median", "levels")).tolist() == [True, False, False, False]
    assert column(motors, "df", "lack_of_fit").tolist() == [2, 2, 4]
    curve = motors.tables["life_stress"]
    assert curve.extrapolated.tolist() == (curve.value < 150).tolist()
    inside = survpipe.life_test(load("ifluid", {"time": "time"}), stresses={"voltage": POWER | {"use": 28}})
    assert not inside.warnings


def test_acceleration_factors_follow_from_the_activation_energy(motors):
    energy = motors.tables["stresses"].iloc[0]
    assert energy.parameter == "activation_energy"
    gap = (1 / 403.15 - 1 / (np.array([150, 170, 190, 220]) + 273.15)) / 8.617333262e-5
    for factor, end in (("factor", "estimate"), ("lower", "lower"), ("upper", "upper")):
        assert_close(column(motors, factor, "acceleration"), np.exp(energy[end] * gap))


@pytest.mark.parametrize(
    ("unit", "convert"), [("kelvin", lambda c: c + 273.15), ("fahrenheit", lambda c: c * 1.8 + 32)]
)
def test_the_temperature_unit_changes_nothing(unit, convert):
    frame = dataset("imotor").assign(temp=lambda f: convert(f.temp))
    fit = survpipe.life_test(
        load(frame), stresses={"temp": {"law": "eyring", "unit": unit, "use": convert(130)}}
    )
    assert_agrees(fit, "imotor eyring")
    intercept, energy, _ = column(fit, "estimate")
    life = np.exp(intercept + energy / (8.617333262e-5 * 403.15)) / 403.15
    assert_close(fit.predict(probabilities=1 - np.exp(-1)).time, life)


def test_inverse_power_and_the_levels_agree_with_r(fluid):
    assert_agrees(fluid, "ifluid inverse_power")
    assert_close(
        fluid.tables["stresses"][["estimate", "lower"]],
        -fluid.tables["coefficients"][["estimate", "upper"]][1:2],
    )
    for name, values in from_r("regression", "ifluid levels").items():
        assert_close(column(fluid, name, "levels"), values)
    r = from_r("regression", "ifluid logliks")
    expected = {
        "common_shape": 2 * (r["separate"] - r["common_shape"]),
        "law": 2 * (r["common_shape"] - r["law"]),
        "overall": 2 * (r["separate"] - r["law"]),
    }
    assert statistics(fluid.tables["lack_of_fit"]) == pytest.approx(expected, rel=1e-6)
    assert column(fluid, "df", "lack_of_fit").tolist() == [3, 2, 5]


def test_the_plots_have_their_data(fluid):
    lines, points = fluid.tables["lines"], fluid.tables["points"]
    assert points.level.unique().tolist() == column(fluid, "level", "levels").tolist()
    medians = lines.query("probability == 0.5").groupby("fit").time.agg(list)
    assert_close(medians["own"], column(fluid, "median", "levels"))
    assert_close(medians["use"] / np.array(medians["law"]), column(fluid, "factor", "acceleration"))
    curve = fluid.tables["life_stress"].query("probability == 0.5")
    assert_close(np.polyfit(curve.axis, np.log(curve.time), 1)[0], column(fluid, "estimate")[1])
    assert fluid.tables["lifetimes"]["count"].sum() == 41


def test_two_stresses_agree_with_r():
    stresses = {"temperature": ARRHENIUS, "voltage": {"law": "inverse_power", "use": 150}}
    fit = survpipe.life_test(load("capacitor"), stresses=stresses)
    assert_agrees(fit, "capacitor two stresses")
    assert column(fit, "df", "lack_of_fit").tolist() == [7, 5, 12]
    assert "voltage=150" in set(fit.tables["life_stress"].held)
    stresses["voltage"]["law"] = "exponential"
    fit = survpipe.life_test(load("capacitor"), stresses=stresses, interaction=True)
    assert_agrees(fit, "capacitor interaction", slice(3, None))
    _, energy, _, crossed, _ = from_r("regression", "capacitor interaction")["estimate"]
    assert_close(column(fit, "estimate", "stresses")[0], energy + 150 * crossed)


def test_counts_are_repeated_rows(motors):
    frame = dataset("imotor").groupby(["time", "temp", "status"], as_index=False).size()
    data = load(frame, {"time": "time", "status": "status", "count": "size"})
    fit = survpipe.life_test(data, family="lognormal", stresses={"temp": ARRHENIUS})
    assert_same_fit(fit, motors, ["coefficients", "levels", "lack_of_fit", "lifetimes", "lines", "points"])


def simulated(volts, exponent=3.0):
    random = np.random.default_rng(4)
    return pd.DataFrame({"v": volts, "time": volts**-exponent * random.weibull(2, len(volts))})


def test_a_law_that_fails_is_said():
    frame = simulated(np.repeat([1.0, 2, 4], 30))
    frame.loc[frame.v == 2, "time"] *= 5
    fit = survpipe.life_test(load(frame, {"time": "time"}), stresses={"v": POWER | {"use": 1}})
    assert [(w.code, w.about) for w in fit.warnings] == [("lack_of_fit", "law")]


def test_two_levels_leave_the_law_untested_and_many_leave_no_levels():
    two, many = (
        survpipe.life_test(load(simulated(volts), {"time": "time"}), stresses={"v": POWER})
        for volts in (np.repeat([1.0, 2], 30), np.linspace(1, 2, 200))
    )
    assert "law" not in statistics(two.tables["lack_of_fit"])
    assert "levels" not in many.tables
    assert column(many, "lower", "stresses") < 3 < column(many, "upper", "stresses")


def test_failures_at_the_top_level_alone_give_no_life_in_use():
    frame = dataset("imotor").assign(status=lambda f: f.status * (f.temp == 220))
    fit = survpipe.life_test(load(frame), stresses={"temp": ARRHENIUS})
    assert "no_finite_estimate" in codes(fit)
    assert fit.tables["quantiles"][["time", "lower", "upper"]].isna().all(axis=None)
    assert fit.tables["acceleration"].factor.isna().all()


def test_stresses_that_rise_together_are_not_told_apart():
    frame = dataset("imotor").query("temp in (170, 220)").assign(volts=lambda f: f.temp * 2)
    fit = survpipe.life_test(load(frame), stresses={"temp": ARRHENIUS, "volts": POWER})
    assert "collinear" in codes(fit)
    assert np.isnan(column(fit, "estimate", "stresses")).all()
    assert fit.tables["quantiles"].time.isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stresses": {"temp": {"law": "arrhenius", "use": 130}}}, "needs the temperature's `unit`"),
        ({"stresses": {"temp": POWER | {"unit": "celsius"}}}, "Leave `unit` out"),
        ({"stresses": {"temp": ARRHENIUS | {"use": -300}}}, "above -273.15"),
        ({"stresses": {"tmp": ARRHENIUS}}, "Did you mean 'temp'"),
        ({"stresses": {"excess": POWER}}, "needs excess above 0, but it is 0 at line 1"),
        ({"stresses": {"oven": POWER}}, r"column of numbers \('hot' at line 31"),
        ({"stresses": {"volts": POWER}}, "at least two levels"),
        ({"stresses": {"temp": ARRHENIUS}, "interaction": True}, "needs two stresses"),
        ({"stresses": {}}, "at least 1"),
    ],
)
def test_bad_stresses_are_refused(options, message):
    frame = dataset("imotor")
    frame = frame.assign(excess=frame.temp - 150, oven=frame.temp.astype(str).replace("220", "hot"), volts=5)
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.life_test(load(frame), **options)
