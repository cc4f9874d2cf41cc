import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.pipeline.storage.results import write_stored
from survpipe.reports.inputs import StoredAnalysis
from tests.fits.examples import PATIENTS, PLANS, example, load
from tests.support import assert_close, dataset

every_fit = pytest.mark.parametrize("name", PLANS)
NUMBERS = ["survival", "std_error", "lower", "upper"]
REGRESSIONS = ["cox", "stratified cox", "cox by period", "aft", "gompertz"]


def read_back(result, folder):
    stored = StoredAnalysis("fit", result.method, result, None, {"options": result.options})
    write_stored(folder, stored)
    return survpipe.read_result(folder)


@every_fit
def test_a_stored_fit_gives_what_the_fit_gave(name, tmp_path):
    fit, _, rows, times = example(name)
    stored = read_back(fit, tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".parquet"}
    pd.testing.assert_frame_equal(stored.estimates(), fit.estimates(), check_exact=True)
    pd.testing.assert_frame_equal(stored.covariance, fit.covariance, rtol=1e-12)
    predicted = fit.survival(rows, times)
    assert predicted["survival"].between(0, 1).all()
    pd.testing.assert_frame_equal(stored.survival(rows, times), predicted, rtol=1e-9)


@every_fit
def test_the_covariance_holds_the_squared_errors_of_the_estimates(name):
    fit = example(name)[0]
    covariance, estimates = fit.covariance, fit.estimates()
    estimates = estimates.set_index(["population", "term"] if covariance.index.nlevels == 2 else "term")
    shared = covariance.index.intersection(estimates.index)
    assert len(shared) > 0
    assert_close(np.diag(covariance.loc[shared, shared]), estimates.loc[shared, "std_error"] ** 2)
    assert_close(covariance, covariance.T)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_missing_covariate_spoils_only_its_row(name):
    fit, _, rows, times = example(name)
    found = fit.survival(rows.assign(karno=[30, None, 90]).to_dict("records"), times).set_index("row")
    assert found.loc[2, NUMBERS].isna().all(axis=None)
    assert_close(found.loc[[1, 3], NUMBERS], fit.survival(rows, times).set_index("row").loc[[1, 3], NUMBERS])


def test_one_row_is_centred_and_coded_as_the_fitted_rows_were(tmp_path):
    fit = survpipe.aft(load("veteran"), formula="celltype + scale(karno)", family="exponential")
    slope = fit.tables["coefficients"].set_index("term")["estimate"]
    karno = dataset("veteran")["karno"]
    location = slope["Intercept"] + slope["celltype[T.large]"]
    location += slope["scale(karno)"] * (90 - karno.mean()) / karno.std()
    found = read_back(fit, tmp_path).survival([{"celltype": "large", "karno": 90}], 100)
    assert_close(found["survival"], np.exp(-100 / np.exp(location)))


def test_a_row_that_names_no_group_gets_every_group():
    fit = example("groups")[0]
    assert fit.survival(None, [30])["group"].tolist() == ["1", "2"]
    assert fit.survival([{"trt": 2}], [30])["group"].tolist() == ["2"]
    with pytest.raises(survpipe.InputError, match="line 1 has the group '3'"):
        fit.survival([{"trt": 3}], [30])


@pytest.mark.parametrize("method", ["kaplan_meier", "nelson_aalen", "turnbull"])
def test_a_stored_curve_gives_its_landmarks(method, tmp_path):
    times = [0.5, 30, 100, 500]
    curves = getattr(survpipe, method)(load("veteran", group="trt"), times=times)
    found, landmarks = read_back(curves, tmp_path).survival(None, times), curves.tables["landmarks"]
    assert found["group"].tolist() == landmarks["group"].tolist()
    shared = ["survival"] if method == "nelson_aalen" else NUMBERS
    assert_close(found[shared], landmarks[shared])


def test_a_result_that_is_no_fit_says_so():
    with pytest.raises(survpipe.InputError, match="logrank has no survival function"):
        survpipe.logrank(load("veteran", group="trt")).survival(None, [1])


@pytest.mark.parametrize("name", [name for name in PLANS if "pla" not in name and "profile" not in name])
def test_a_sum_of_one_row_has_that_rows_survival_and_error(name):
    fit, _, rows, times = example(name)
    own = fit.survival(rows, times).iloc[[0, 4, 8]]
    sums, covariance = fit.model.survival_sums(rows, np.array(times), np.eye(3))
    assert_close(sums, own["survival"])
    assert_close(np.sqrt(np.diag(covariance)), own["std_error"], rtol=1e-5)
    assert_close(fit.model.cumulative_hazard(rows, np.array(times)), -np.log(own["survival"]))


@pytest.mark.parametrize("name", ["cox", "cox by period", "aft"])
def test_the_variance_of_a_sum_is_the_sum_of_the_covariances(name):
    fit, _, rows, times = example(name)
    weights = np.array([[0.2, -1.0, 3.0]])
    _, separate = fit.model.survival_sums(rows, np.array(times), np.eye(3))
    assert_close(fit.model.survival_sums(rows, np.array(times), weights)[1], weights @ separate @ weights.T)


@pytest.mark.parametrize("name", ["cox", "aft", "gompertz"])
def test_a_higher_risk_score_means_lower_survival(name):
    fit = example(name)[0]
    survival = fit.survival(PATIENTS, 50)["survival"]
    assert np.argsort(fit.model.risk_score(PATIENTS)).tolist() == np.argsort(-survival).tolist()


@every_fit
def test_draws_follow_the_fitted_survival_within_their_window(name):
    fit, _, rows, times = example(name)
    times, size = np.array(times), 20_000
    drawn = fit.model.draw(rows, (times / 2, np.full(3, np.inf)), np.random.default_rng(1), size).time
    chance = np.exp(fit.model.cumulative_hazard(rows, times / 2) - fit.model.cumulative_hazard(rows, times))
    assert (drawn > times / 2).all()
    assert (abs((drawn > times).mean(axis=0) - chance) < 4 * np.sqrt(chance * (1 - chance) / size)).all()


def test_a_stratum_of_two_columns_is_named_by_both_or_neither():
    fit = survpipe.cox(load("veteran", strata=["trt", "prior"]), formula="karno")
    found = fit.survival([{"karno": 60, "trt": 2, "prior": 0, "stratum": "other"}], 30)
    assert found["stratum"].tolist() == ["trt=2, prior=0"]
    assert len(fit.survival([{"karno": 60}], 30)) == 4
    with pytest.raises(survpipe.InputError, match="all of trt, prior"):
        fit.survival([{"karno": 60, "trt": 2}], 30)
