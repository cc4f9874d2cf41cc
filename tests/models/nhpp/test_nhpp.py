import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survpipe
from survpipe import InputError
from survpipe.models.nhpp.checks import _null_law
from survpipe.pipeline.storage.results import write_stored
from survpipe.reports.inputs import StoredAnalysis
from tests.nonparametric.recurrent.fleets import FLEETS, load, published, simulated
from tests.support import assert_close, codes, from_r

AGES = np.array([3.0, 11, 30, 64, 90, 170, 260, 400])


def system(ages=AGES, end=None):
    rows = {"time": [*ages, *([end] if end else [])], "status": [1] * len(ages) + [0] * bool(end)}
    return survpipe.load(pd.DataFrame(rows), columns={"time": "time", "status": "status"}, event_values=[1])


def by(table, key):
    return table.set_index(key)


@pytest.mark.parametrize("name", FLEETS)
def test_matches_r(name):
    data, expected = published(name), from_r("recurrent", f"nhpp {name}")
    fit = survpipe.nhpp(data, interval="profile")
    parameters = fit.tables["parameters"]
    found = {
        "estimate": parameters["estimate"],
        "std_error": parameters["std_error"],
        "robust": survpipe.nhpp(data, robust=True).tables["parameters"]["std_error"],
        "loglik": fit.summary["loglik"],
        "mtbf": by(fit.tables["current"], "term").loc["mtbf", ["estimate", "std_error"]],
        "trend": fit.tables["trend_tests"]["statistic"][0],
        "shape_limits": parameters.loc[0, ["lower", "upper"]],
    }
    for key, values in expected.items():
        assert_close(found[key], values)


@pytest.mark.parametrize("end", [None, 500])
def test_one_system_has_the_closed_forms(end):
    fit, last, free = survpipe.nhpp(system(end=end)), end or AGES[-1], AGES if end else AGES[:-1]
    logs, tests = np.log(last / free), by(fit.tables["trend_tests"], "test")
    shape, laplace = len(AGES) / logs.sum(), (free.mean() / last - 0.5) * np.sqrt(12 * len(free))
    gaps = np.diff(AGES, prepend=0)
    assert_close(fit.tables["parameters"]["estimate"], [shape, last / len(AGES) ** (1 / shape)])
    assert_close(fit.predict(last, "mtbf")["mtbf"], last / (len(AGES) * shape))
    assert_close(tests["statistic"][1:], [laplace, 2 * logs.sum(), laplace * gaps.mean() / gaps.std(ddof=1)])
    assert_close(tests.at["mil_hdbk_189", "p_value"], 2 * stats.chi2.sf(2 * logs.sum(), 2 * len(free)))
    uniform = (free / last) ** ((len(free) - 1) / logs.sum())
    assert_close(fit.tables["fit_tests"]["statistic"], stats.cramervonmises(uniform, "uniform").statistic)
    assert not fit.warnings


def test_the_tests_hold_their_level():
    rng, p_values = np.random.default_rng(1), []
    for _ in range(60):
        tables = survpipe.nhpp(load(simulated(rng, 40, shape=1.0))).tables
        p_values.append([*tables["trend_tests"]["p_value"], *tables["fit_tests"]["p_value"]])
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(p_values)) > 0.005
    # In the limit it is the statistic for an exponential law of unknown scale, whose 5% point is 0.222.
    assert np.quantile(_null_law(100), 0.95) == pytest.approx(0.222, abs=0.008)


def test_it_warns_of_units_that_differ_and_of_a_poor_fit():
    rng = np.random.default_rng(2)
    varied = load(simulated(rng, 60, spread=1.0))
    assert codes(survpipe.nhpp(varied)) == {"units_differ"}
    assert not survpipe.nhpp(varied, robust=True).warnings
    bathtub = np.sort([*rng.uniform(0, 5, 30), *rng.uniform(95, 100, 30)])
    assert codes(survpipe.nhpp(system(bathtub))) == {"poor_fit"}


def test_groups_are_fitted_apart_and_compared(tmp_path):
    fit = survpipe.nhpp(published("cgd", group="treat"), times=[200])
    pooled, tests = survpipe.nhpp(published("cgd")), fit.tables["group_tests"]
    assert_close(tests["statistic"][0], 2 * (fit.summary["loglik"] - pooled.summary["loglik"]))
    assert_close(tests["statistic"][1], from_r("recurrent", "same shape"))
    write_stored(tmp_path, StoredAnalysis("fit", "nhpp", fit, provenance={"options": fit.options}))
    stored = survpipe.read_result(tmp_path)
    pd.testing.assert_frame_equal(stored.predict(200), fit.tables["landmarks"])
    assert_close(np.sqrt(np.diag(stored.covariance)), fit.tables["parameters"]["std_error"])
    assert_close(stored.survival(None, 200)["lower"], np.exp(-fit.tables["landmarks"]["upper"]))


def test_a_count_is_several_events_at_one_time():
    rows = simulated(np.random.default_rng(3), 1, mean=20).assign(
        k=lambda rows: 1 + rows["status"] * (rows.index % 2)
    )
    counted, repeated = (
        survpipe.nhpp(load(rows, count="k")),
        survpipe.nhpp(load(rows.loc[rows.index.repeat(rows["k"])])),
    )
    pd.testing.assert_frame_equal(counted.estimates(), repeated.estimates())


@pytest.mark.parametrize(("ages", "end"), [([], 10), ([10], None), ([10, 10], 10)])
def test_no_events_before_the_end_give_no_estimate(ages, end):
    fit = survpipe.nhpp(system(ages, end), times=[5])
    assert "no_finite_estimate" in codes(fit)
    assert fit.tables["parameters"]["estimate"].isna().all()
    assert fit.predict(5)["mean"].isna().all()


def test_refusals():
    with pytest.raises(InputError, match=r"age 0 \(line 1\)"):
        survpipe.nhpp(system([0, 4], 9))
    with pytest.raises(InputError, match="Name the units with the role `id`"):
        survpipe.nhpp(published("valves"), id=None)
