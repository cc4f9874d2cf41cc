import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.families import get_family
from survpipe.inference.wald import Limits
from survpipe.models.life_test.exposure import fit_exposure
from survpipe.models.life_test.histories import Histories
from survpipe.models.life_test.laws import Stress, stress_design
from survpipe.pipeline.storage.models import read_models, write_models
from tests.reports.examples import page_of, stored
from tests.support import assert_close, codes, dataset, from_r

CABLES = dataset("cables").assign(batch=lambda rows: rows["unit"] % 7)
POWER = {"kv": {"law": "inverse_power", "use": 10}}
_ENDS = (CABLES["start"] + np.where(CABLES["unit"] % 2, 100, 60)).where(CABLES["failed"] == 1)
INSPECTED = CABLES.assign(lower=CABLES["stop"].where(_ENDS.isna(), CABLES["start"]), upper=_ENDS)


def load(rows=CABLES, **roles):
    times = {"lower": "lower", "upper": "upper"} if "lower" in rows else {"time": "stop", "status": "failed"}
    return survpipe.load(rows, columns={"entry": "start", "id": "unit", **times, **roles})


def fit(data=None, **options):
    return survpipe.life_test(data or load(), **{"stresses": POWER, **options})


@pytest.mark.parametrize(
    ("name", "rows", "family"),
    [("weibull", CABLES, "weibull"), ("lognormal", CABLES, "lognormal"), ("inspected", INSPECTED, "weibull")],
)
def test_the_fit_is_the_maximum_that_r_finds(name, rows, family):
    expected, shuffled = from_r("step_stress", name), rows.sample(frac=1, random_state=1)
    result = fit(load(shuffled), family=family, null_values={"log(kv)": -2})
    assert_close(result.summary["loglik"], expected["loglik"], 1e-9)
    assert_close(result.tables["coefficients"]["estimate"], expected["estimate"])
    assert_close(result.tables["coefficients"]["std_error"], expected["std_error"], 1e-5)
    assert_close(
        result.tables["tests"].set_index("test")["statistic"]["likelihood_ratio"], expected["ratio_at_2"]
    )
    assert (result.summary["n"], codes(result)) == (60, {"extrapolated"})
    robust = fit(load(rows, cluster="batch"), family=family, diagnostics=False)
    assert_close(robust.tables["coefficients"]["std_error"], expected["robust"], 1e-5)


@pytest.mark.parametrize("family", ["weibull", "exponential", "loglogistic"])
def test_one_step_is_the_constant_stress_fit(family):
    data = survpipe.load(dataset("imotor"), columns={"time": "time", "status": "status"})
    stresses, each = {"temp": {"law": "eyring", "unit": "celsius", "use": 130}}, np.arange(len(data))
    design = stress_design(data, {"temp": Stress(**stresses["temp"])}, False)
    data.frame["entry"] = 0.0
    histories = Histories(each, each, 0.0 * each, data.lower, data.upper)
    model = fit_exposure(design, histories, get_family(family), Limits(), [])
    constant = survpipe.life_test(data, stresses=stresses, family=family, diagnostics=False)
    assert_close(model.loglik, constant.summary["loglik"], 1e-10)
    assert_close(model.covariance(), constant.covariance)
    assert_close(model.term_estimates().estimate, constant.tables["coefficients"]["estimate"])


def test_an_exponential_life_has_no_memory_so_its_steps_are_separate_rows():
    result = fit(family="exponential")
    separate = survpipe.aft(load(), formula="log(kv)", family="exponential")
    assert_close(result.covariance, separate.covariance)
    assert_close(result.tables["steps"]["expected"].sum(), result.summary["events"])


def test_updates_give_the_steps_also_to_counted_rows():
    rows = CABLES.assign(plan=CABLES["unit"] % 2, copies=2)
    steps = {"file": rows[["plan", "start", "kv"]].drop_duplicates(), "on": "plan", "time": "start"}
    units = rows.drop_duplicates("unit", keep="last").drop(columns=["start", "kv"])
    columns = {"time": "stop", "status": "failed", "count": "copies"}
    twice, once = fit(survpipe.load(units, columns=columns, updates=[steps])), fit()
    assert_close(twice.covariance * 2, once.covariance)
    assert_close(twice.tables["steps"]["n"], 2 * once.tables["steps"]["n"])
    assert twice.summary["n"] == 120


def test_a_stored_fit_keeps_its_profile_limits(tmp_path):
    result = fit(interval="profile", probabilities=[0.1], diagnostics=False)
    lower = result.tables["coefficients"]["lower"][1]
    tests = fit(null_values={"log(kv)": lower}).tables["tests"].set_index("test")
    assert_close(tests["p_value"]["likelihood_ratio"], 0.05, 1e-5)
    write_models(tmp_path / "fit", [result.model])
    rows, times = pd.DataFrame({"kv": [15]}), np.array([900.0])
    assert_close(read_models(tmp_path / "fit")[0].survival(rows, times), result.survival(rows, times))


def test_the_report_has_the_profiles_and_the_quantiles_asked_for():
    analysis = stored(
        load(), "steps", "life_test", stresses=POWER, probabilities=[0.1, 0.01], diagnostics=False
    )
    assert set(analysis.result.tables["life_stress"]["probability"]) == {0.01, 0.1}
    assert analysis.result.tables["stress_profiles"]["stress_1"].tolist() == [20, 30, 40, 55, 25, 35, 50, 60]
    assert "cumulative exposure" in page_of(load(), [analysis]).html


def test_doubts():
    assert "unlinked_steps" in codes(fit(id=None))
    assert "no_finite_estimate" in codes(fit(load(CABLES.assign(failed=0))))
    with pytest.raises(survpipe.InputError, match="one stress throughout"):
        survpipe.forecast(load(), model=fit(), times=[10])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (CABLES.drop(index=0), {}, "not known for all the time since 0"),
        (CABLES.drop(index=1), {}, r"not known for all the time .*\(line 2\)"),
        (CABLES.assign(failed=1), {}, "goes on after it has failed"),
        (CABLES, {"interval": "calibrated"}, "under changing stress"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(survpipe.InputError, match=message):
        fit(load(rows), **options)
