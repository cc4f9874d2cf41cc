from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import survpipe
from survpipe.inference.calibration import order_statistic
from survpipe.pipeline.config.defaults import default_analyses
from survpipe.pipeline.storage.results import write_stored
from survpipe.reports.inputs import StoredAnalysis
from survpipe.resampling.parametric import draw_like, refit
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings
from survpipe.studies.running.batch import replay, run_batch
from tests.reports.examples import page_of
from tests.support import assert_close, codes

ROLES = ("time", "status", "count", "entry", "group", "population", "cluster")
LIMITS = ["lower", "upper"]


def load(time, status=1, **columns):
    frame = pd.DataFrame({"time": time, "status": status, **columns})
    causes = (
        {"event_values": ["a", "b", "m"], "censored_values": ["c"]} if "a" in set(frame["status"]) else {}
    )
    return survpipe.load(frame, columns={role: role for role in ROLES if role in frame}, **causes)


def weibull(size=20, seed=1, **columns):
    rng = np.random.default_rng(seed)
    life, end = 10 * rng.weibull(1.5, size), rng.exponential(25, size)
    return load(np.minimum(life, end), 1 * (life <= end), x=rng.normal(size=size), **columns)


def mixture():
    rng = np.random.default_rng(2)
    first, x, end = rng.random(70) < 0.5, rng.normal(size=70), rng.exponential(6, 70)
    life = np.exp(1 - first + 0.3 * x + 0.5 * rng.normal(size=70))
    shown = np.where(life < end, np.where(first, "a", "b"), None)
    return load(
        np.minimum(life, end), 1 * (life < end), population=shown, x=x, entry=np.minimum(life, end) / 9
    )


def modes():
    rng = np.random.default_rng(3)
    lives = [[10], [12]] * rng.weibull([[2], [1]], (2, 40))
    cause = np.where(rng.random(40) < 0.1, "m", np.array(["a", "b"])[lives.argmin(axis=0)])
    return load(lives.min(axis=0).clip(max=11), np.where(lives.min(axis=0) > 11, "c", cause))


def plateau():
    life = 3 * np.random.default_rng(4).weibull(2, 40)
    return load(np.r_[life, [20] * 30], np.repeat([1, 0], [40, 30]))


def calibrated(method, data, draws=39, **options):
    return getattr(survpipe, method)(data, interval="calibrated", draws=draws, **options)


def row(fit, term):
    return fit.estimates().set_index("term").loc[term, LIMITS].astype(float)


def test_the_critical_value_is_an_order_statistic_of_the_draws_that_fitted():
    values = np.r_[np.nan, np.arange(39.0, 0, -1)][None, :, None]
    assert [order_statistic(values, level).item() for level in (0.9, 0.95, 0.96)] == [36, 38, 39]
    assert np.isnan(order_statistic(values, 0.98))


def test_a_normal_mean_gets_students_limits():
    x = np.random.default_rng(1).normal(10, size=6)
    fit = calibrated("parametric", load(x), 9999, family="normal", probabilities=[], details=False)
    assert_close(row(fit, "location") - x.mean(), stats.t.interval(0.95, 5, 0, stats.sem(x)), rtol=0.03)


@pytest.mark.parametrize(("side", "chance"), [("lower", 0.05), ("upper", 0.95)])
def test_one_side_of_a_normal_quantile_is_the_tolerance_limit(side, chance):
    x = np.random.default_rng(1).normal(10, size=8)
    options = {"family": "normal", "sides": side, "probabilities": [0.1], "details": False}
    found = row(calibrated("parametric", load(x), 9999, **options), "quantile_0.1")
    exact = stats.nct.ppf(chance, 7, stats.norm.ppf(0.1) * np.sqrt(8)) * stats.sem(x)
    assert_close(found[side] - x.mean(), exact, rtol=0.03)
    assert found.isna().sum() == 1


def test_a_test_stopped_at_its_third_failure_gets_the_chi_square_bound():
    data = load([1, 4, 6, 6], [1, 1, 1, 0], count=[1, 1, 1, 17])
    fit = calibrated("parametric", data, 9999, family="exponential", sides="lower", details=False)
    assert_close(row(fit, "mean")["lower"], 2 * (11 + 17 * 6) / stats.chi2.ppf(0.95, 6), rtol=0.02)
    assert (fit.summary["censoring_rule"], fit.summary["draws_without_fit"]) == ("failure_count", 0)


def test_the_ratio_on_a_curved_surface_is_that_of_a_direct_search():
    fit = calibrated("parametric", weibull(10), details=False)
    inference = fit.model.laws[0].inference
    (refits,) = inference.calibration.refits()

    def margin(theta):
        return ((np.log(2) - theta[..., 0]) * np.exp(-theta[..., 1]))[..., None]

    def fall(log_scale, draw):
        theta = np.array([[np.log(2) - margin(inference.point).item() * np.exp(log_scale), log_scale]])
        return refits.fit.loglik[draw] - refits.fit.likelihood.derivatives(theta, np.array([draw])).loglik[0]

    least = [optimize.minimize_scalar(fall, bounds=(-3, 2), args=(draw,)).fun for draw in range(20)]
    assert_close(refits.signed_roots(margin)[:20, 0] ** 2 / 2, least, atol=1e-4)


def test_a_seed_repeats_the_limits_in_any_unit_of_time():
    data = weibull()
    first, other = (calibrated("parametric", data, seed=seed, details=False) for seed in (1, 2))
    scaled = calibrated("parametric", load(1e6 * data.lower, 1 * data.exact), seed=1, details=False)
    assert_close(row(scaled, "quantile_0.1") / 1e6, row(first, "quantile_0.1"), rtol=1e-5)
    assert (row(first, "shape") != row(other, "shape")).all()


def test_a_count_is_as_many_rows():
    time, status, count, x = [1, 2, 4, 5, 8, 9], [1, 1, 1, 0, 1, 0], [1, 2, 1, 30, 1, 40], [0, 1, 0, 1, 1, 0]
    counted = load(time, status, count=count, x=x)
    written = load(np.repeat(time, count), np.repeat(status, count), x=np.repeat(x, count))
    found = [
        calibrated("aft", data, formula="x", probabilities=[]).estimates()[LIMITS]
        for data in (counted, written)
    ]
    assert_close(*found, rtol=1e-4)


def test_merging_a_draws_rows_changes_no_limit(monkeypatch):
    data = load([1, 2, 4, 5, 8, 9], [1, 1, 1, 0, 1, 0], count=[1, 2, 1, 30, 1, 40], x=[0, 1, 0, 1, 1, 0])
    merged = calibrated("aft", data, formula="x", probabilities=[]).estimates()[LIMITS]
    monkeypatch.setattr("survpipe.resampling.calibrated._WORTH_MERGING", 0)
    assert_close(
        calibrated("aft", data, formula="x", probabilities=[]).estimates()[LIMITS], merged, rtol=1e-4
    )


MODELS = {
    "parametric": (lambda: weibull(60, group=[0, 1] * 30), {"probabilities": [0.1]}),
    "aft": (lambda: weibull(60), {"formula": "x", "scale_formula": "x", "probabilities": []}),
    "parametric_ph": (lambda: weibull(60), {"formula": "x", "probabilities": []}),
    "life_test": (
        lambda: weibull(60, volts=[2, 3, 4] * 20),
        {"stresses": {"volts": {"law": "inverse_power", "use": 1.5}}, "probabilities": [0.1]},
    ),
    "spline": (lambda: weibull(60), {"knots": 1, "probabilities": []}),
    "cure": (plateau, {"probabilities": []}),
    "failure_modes": (modes, {"masked": "m", "probabilities": [], "details": False}),
    "pla": (mixture, {"family": "lognormal", "formula": "x", "membership_formula": "x", "details": False}),
}


@pytest.mark.parametrize("method", MODELS)
def test_with_many_events_the_limits_are_near_the_profiles_also_from_disk(method, tmp_path):
    make, options = MODELS[method]
    data, rows = make(), [{"x": 0.0, "volts": 2, "group": 0}]
    fit, profile = (
        calibrated(method, data, 99, **options),
        getattr(survpipe, method)(data, interval="profile", **options),
    )
    found, near = (each.estimates().dropna(subset="lower") for each in (fit, profile))
    # A characteristic life is the exponential of a location, which is compared.
    ratio = ((found["upper"] - found["lower"]) / (near["upper"] - near["lower"]))[
        found["term"] != "characteristic_life"
    ]
    assert ratio.between(0.7, 1.5).all() and (ratio != 1).all()
    assert fit.summary["draws_without_fit"] < 5
    write_stored(tmp_path, StoredAnalysis("fit", method, fit, None, {"options": fit.options}))
    assert_close(
        survpipe.read_result(tmp_path).survival(rows, [3])[LIMITS], fit.survival(rows, [3])[LIMITS], rtol=1e-6
    )


def test_a_batch_of_mixtures_has_the_likelihood_of_each_alone():
    data = mixture()
    fit = calibrated("pla", data, 19, **MODELS["pla"][1])
    calibration = fit.model.inference.calibration
    batch = calibration._batch([np.random.default_rng(0)], 3)
    together = calibration.refit(batch)
    for draw, (lower, upper) in enumerate(zip(batch.sample.lower, batch.sample.upper, strict=True)):
        shown = np.array(["a", "b", None])[batch.population[draw]]
        alone = load(lower, 1 * (lower == upper), population=shown, x=data.source["x"], entry=data.entry)
        assert_close(survpipe.pla(alone, **MODELS["pla"][1]).summary["loglik"], together.loglik[draw])


def test_a_drawn_mixtures_ratio_is_that_of_its_highest_branch():
    first = stats.norm.ppf((np.arange(26) + 0.5) / 42)
    labels = np.repeat(["a", "b", None], [26, 4, 20])
    time = 5 + np.r_[first, -2, -1.1, -0.5, 0, [0.35] * 20]
    data = load(time, np.repeat([1, 0], [30, 20]), population=labels)
    inference = calibrated("pla", data, 19, family="normal", details=False).model.inference
    (refits,), batch = (
        inference.calibration.refits(),
        inference.calibration._batch([np.random.default_rng(0)], 19),
    )

    def fall(others, draw):
        """With a's location at its true value."""
        location, log_scale = np.array([[inference.point[0, 0], others[1]], others[[0, 2]]])[:, :, None]
        z = (batch.sample.lower[draw] - location) / np.exp(log_scale)
        share, shown = special.log_expit([[others[3]], [-others[3]]]), batch.population[draw]
        failed = np.choose(shown.clip(0), share - log_scale - (z**2 + np.log(2 * np.pi)) / 2)
        rows = np.where(shown < 0, np.logaddexp(*(share + special.log_ndtr(-z))), failed)
        return refits.fit.loglik[draw] - rows @ batch.sample.weight[draw]

    draws = np.flatnonzero(np.isfinite(refits.fit.loglik))[:10]
    starts = [[0, 4, -1, 2], [0, 5, 0, 1], [-0.5, 7, 1, 0]]
    least = [min(optimize.minimize(fall, start, args=(draw,)).fun for start in starts) for draw in draws]
    assert_close(refits.signed_roots(np.eye(5)[:1])[draws, 0] ** 2 / 2, least, atol=1e-4)


def test_a_proportions_limit_reaches_the_branch_on_which_a_narrow_population_is_wide():
    first = stats.norm.ppf((np.arange(28) + 0.5) / 48, 0.1, 1.1)
    labels = np.repeat(["a", "b", None], [28, 2, 20])
    data = load(5 + np.r_[first, -0.9, -0.5, [0.35] * 20], np.repeat([1, 0], [30, 20]), population=labels)
    options = {"family": "normal", "details": False}
    fits = survpipe.pla(data, interval="profile", **options), calibrated("pla", data, 199, **options)
    profile, found = (row(fit, "proportion").to_numpy() for fit in fits)
    assert found[0, 0] < 0.7 < 0.85 < profile[0, 0]
    assert_close(found[0], 1 - found[1, ::-1], rtol=1e-5)


def test_a_band_is_near_the_limits_at_each_time_and_the_report_says_how():
    fit = calibrated("parametric", data := weibull(), 499, probabilities=[])
    band = fit.tables["fitted"].iloc[::25]
    assert_close(band[LIMITS], fit.survival(None, band["time"])[LIMITS], atol=0.015)
    page = page_of(data, [StoredAnalysis("fit", "parametric", fit)]).html
    assert "critical value is interpolated" in page and "499 data sets" in page and "reverse Kaplan" in page


def test_draws_without_a_fit_are_counted():
    data = load([2, 3, 5], [1, 1, 0], count=[1, 1, 28])
    fit = calibrated("parametric", data, 999, details=False)
    none_fail = fit.survival(None, [5])["survival"].item() ** 30
    assert_close(fit.summary["draws_without_fit"] / 999, none_fail, atol=0.035)
    few = calibrated("parametric", data, 19, details=False)
    assert "no_finite_limit" in codes(few) and few.estimates()["lower"].isna().all()


def test_what_cannot_be_calibrated_is_refused():
    with pytest.raises(survpipe.InputError, match="at least 99"):
        calibrated("parametric", weibull(), level=0.99)
    with pytest.raises(survpipe.InputError, match=r"cannot go with robust|rows in clusters"):
        calibrated("aft", weibull(cluster=[1, 2, 3, 4] * 5), formula="x")
    with pytest.raises(survpipe.InputError, match="peaks at an edge"):
        calibrated("parametric", weibull(), family="pareto")
    assert "option_ignored" in codes(survpipe.aft(weibull(), formula="x", draws=99))


NORMALS = {name: {"family": "normal", "location": at, "scale": 1 + at} for at, name in enumerate("ab")}


@pytest.mark.parametrize(
    "analysis",
    [
        {"method": "parametric", "family": "normal", "probabilities": [0.1], "times": [0]},
        {"method": "aft", "family": "normal", "formula": "x", "probabilities": []},
        {"method": "pla", "family": "normal"},
    ],
)
def test_a_studys_batch_gives_each_replicate_what_the_method_does_with_its_own_seed(analysis, monkeypatch):
    monkeypatch.setattr("survpipe.resampling.replicates._LIFETIMES_AT_ONCE", 2 * 40 * 39)
    design = {"size": 40, "populations": NORMALS, "censoring": {"time": 2}, "replicates": 3, "seed": 1}
    design["covariates"] = {"x": {"probability": 0.5, "coefficient": 0}}
    options = {**analysis, "interval": "calibrated", "draws": 39}
    (cell,) = scenarios(
        StudySettings.model_validate({**design, "model": "aft", "analyses": {"fit": options}})
    )
    batched = run_batch(cell, 2, 3).to_pandas()
    first, last = (replay(cell, replicate)[1]["fit"] for replicate in (0, 2))
    assert_close(batched[LIMITS], last.estimates()[LIMITS], rtol=1e-4)
    assert first.options["seed"] != last.options["seed"]


def test_failure_modes_are_drawn_with_their_causes():
    fit = survpipe.failure_modes(data := modes(), masked="m", probabilities=[])
    drawn = draw_like(fit, data, np.random.default_rng(0), 20)
    causes = drawn.observations(slice(None)).frame["cause"].value_counts(normalize=True)
    assert_close(causes["m"], fit.model.masked_share, atol=0.04)
    assert np.isfinite(refit(fit, replace(drawn, lower=drawn.lower[:1]))).any()


def test_the_defaults_add_calibrated_limits_where_events_are_few():
    assert default_analyses(weibull())["weibull_calibrated"][1]["interval"] == "calibrated"
    assert "pla_calibrated" in default_analyses(mixture())
    assert "weibull_calibrated" not in default_analyses(weibull(100))
    assert "weibull_calibrated" not in default_analyses(weibull(cluster=[1, 2, 3, 4] * 5))
