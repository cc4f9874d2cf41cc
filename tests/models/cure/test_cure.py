import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import survpipe
from survpipe.reports.sections import section_for
from tests.fits.test_one_kind_of_fit import read_back
from tests.models.flexible import assert_as_in_r, by_term, load, marrow, rows
from tests.support import assert_close, codes, from_r

AGAINST_R = {
    "cure bmt": ("bmt", {"formula": "z8", "cure_formula": "C(disease)"}),
    "cure gbsg": ("gbsg", {"family": "lognormal", "formula": "hormon", "cure_formula": "log(nodes)"}),
    "cure late entry": ("late entry", {"family": "loglogistic", "formula": "z8", "cure_formula": "z10"}),
    "cure intervals": ("quarters", {"formula": "z8", "cure_formula": "z10"}),
    "cure genfan": ("counts", {}),
}
NUMBERS = ["estimate", "std_error", "lower", "upper"]


@pytest.mark.parametrize("name", AGAINST_R)
def test_the_fit_is_an_independent_maximisations(name):
    source, options = AGAINST_R[name]
    fit = survpipe.cure(rows(source), **options, diagnostics=False)
    assert_as_in_r(
        pd.concat([fit.tables["coefficients"], fit.tables["cure_coefficients"]]), fit.summary["loglik"], name
    )


def test_the_fit_is_flexsurvs_and_clean_data_bring_no_warning():
    fit = survpipe.cure(rows("bmt"), formula="z8", cure_formula="C(disease)")
    assert_close(fit.summary["loglik"], from_r("flexible", "cure bmt by flexsurv"), rtol=1e-8)
    assert not fit.warnings
    without = survpipe.cure(rows("bmt"), formula="z8").summary["loglik"]
    assert_close(fit.tables["cure_tests"]["statistic"][0], 2 * (fit.summary["loglik"] - without))


def test_after_all_have_failed_the_defective_share_is_binomial_and_their_life_is_the_failures():
    lives = 20 * np.random.default_rng(3).weibull(0.7, 30)
    chips = pd.DataFrame({"time": [*lives, 1e6], "status": [1] * 30 + [0], "count": [1] * 30 + [2970]})
    fit = survpipe.cure(load(chips, count="count"), limited_failure=True, interval="profile")
    failures = survpipe.parametric(load(chips[:30]), interval="profile")

    def deviance(share):
        return 2 * np.subtract(*stats.binom.logpmf(30, 3000, [0.01, share])) - stats.chi2.ppf(0.95, 1)

    limits = [optimize.brentq(deviance, *ends, xtol=1e-14) for ends in ((1e-4, 0.01), (0.01, 0.1))]
    assert_close(fit.tables["defective_share"].loc[0, NUMBERS], [0.01, np.sqrt(0.0099 / 3000), *limits])
    assert_close(fit.tables["defective_quantiles"]["upper"], failures.tables["quantiles"]["upper"])
    assert fit.tables["quantiles"]["time"].isna().all() and not fit.warnings
    assert {"defective_share", "defective_quantile_0.1"} <= set(fit.estimates()["term"])
    section = section_for("cure", fit)
    assert section.title == "Weibull limited-failure model"
    assert section.findings[0].startswith("The defective share was 1.0%")
    assert "cure" not in " ".join(
        [*section.findings, section.methods, *(chart.caption for chart in section.charts)]
    )


def test_an_upper_limit_of_the_defective_is_a_lower_limit_of_the_cured():
    options = {"cure_formula": "z8", "predict": [{"z8": 1}], "diagnostics": False}
    cured = survpipe.cure(rows("bmt"), sides="lower", **options).tables
    defective = survpipe.cure(rows("bmt"), sides="upper", limited_failure=True, **options).tables
    assert_close(defective["defective_share"]["upper"], 1 - cured["cured_share"]["lower"])
    assert_close(defective["defective_coefficients"]["upper"], -cured["cure_coefficients"]["lower"])


@pytest.mark.parametrize("cure_formula", ["1", "trt"])
def test_with_no_plateau_there_is_no_share_and_the_rest_is_the_aft_fit(cure_formula):
    options = {"formula": "karno", "times": [100], "family": "lognormal"}
    fit, plain = (
        survpipe.cure(rows("veteran"), cure_formula=cure_formula, **options),
        survpipe.aft(rows("veteran"), **options),
    )
    assert "no plateau" in fit.warnings[0].message and codes(fit) == {"no_finite_estimate"}
    assert fit.tables["cured_share"]["estimate"].isna().all()
    assert_close(fit.tables["coefficients"][NUMBERS], plain.tables["coefficients"][NUMBERS])
    assert_close(fit.tables["survival"]["std_error"], plain.tables["survival"]["std_error"])


def test_a_level_with_no_plateau_loses_only_its_own_share():
    data, levels = load(marrow().query("disease != 3 or status == 1")), [{"disease": 1}, {"disease": 3}]
    fit = survpipe.cure(data, cure_formula="C(disease)", predict=levels)
    assert fit.tables["cure_coefficients"]["estimate"].isna().tolist() == [False, False, True]
    assert fit.tables["cured_share"]["estimate"].isna().tolist() == [False, True]
    assert "logit_cured[C(disease)[T.3]]" in fit.warnings[0].message


def test_rows_seen_only_because_they_failed_say_nothing_of_the_cured():
    fit = survpipe.cure(rows("right truncation"))
    assert "seen only because it failed" in fit.warnings[0].message
    assert_close(fit.summary["loglik"], survpipe.parametric(rows("right truncation")).summary["loglik"])


def test_a_plateau_that_the_data_do_not_reach_is_warned_of():
    fit = survpipe.cure(rows("gbsg"), family="lognormal")
    uncured = by_term(fit.tables["coefficients"])["estimate"]
    last = (np.log(rows("gbsg").lower.max()) - uncured["Intercept"]) / np.exp(uncured["log_scale"])
    assert_close(fit.summary["still_to_fail"], stats.norm.sf(last))
    assert codes(fit) == {"extrapolated"}


def test_no_events_give_no_estimate():
    fit = survpipe.cure(load(pd.DataFrame({"time": [1, 2, 3], "status": 0})))
    assert codes(fit) == {"no_finite_estimate"} and fit.estimates()["estimate"].isna().all()


def test_a_row_that_lacks_a_covariate_of_either_formula_is_dropped_from_both():
    options = {"formula": "z1", "cure_formula": "center(z2)", "diagnostics": False}
    frame = marrow().astype({"z1": float, "z2": float})
    frame.loc[0, "z1"] = frame.loc[5, "z2"] = np.nan
    fit, complete = (survpipe.cure(load(own), **options) for own in (frame, frame.dropna()))
    assert_close(fit.estimates()[NUMBERS], complete.estimates()[NUMBERS])
    assert [warning.code for warning in fit.warnings] == ["rows_dropped"] * 2


def test_robust_errors_do_not_shrink_when_each_row_is_repeated_in_its_cluster():
    frame, options = marrow().reset_index(), {"formula": "z8", "cure_formula": "z10"}
    once, twice = (
        survpipe.cure(load(own, cluster="index"), **options) for own in (frame, pd.concat([frame] * 2))
    )
    assert_close(twice.covariance, once.covariance)


def test_the_cured_are_drawn_as_never_failing():
    fit, window = survpipe.cure(rows("bmt")), (np.zeros(1), np.full(1, np.inf))
    drawn = fit.model.draw(pd.DataFrame(index=[0]), window, np.random.default_rng(1), 20_000).time
    assert abs(np.isinf(drawn).mean() - fit.tables["cured_share"]["estimate"][0]) < 0.015


@pytest.mark.parametrize("interval", ["wald", "profile"])
def test_a_stored_fit_predicts_from_both_formulas(interval, tmp_path):
    fit = survpipe.cure(
        rows("bmt"),
        formula="z8",
        cure_formula="C(disease)",
        interval=interval,
        probabilities=[0.1],
        diagnostics=False,
    )
    stored, new = read_back(fit, tmp_path), pd.DataFrame({"z8": [0, 0, 1], "disease": [2, 3, None]})
    found = stored.survival(new, [1e9])
    pd.testing.assert_frame_equal(found, fit.survival(new, [1e9]), rtol=1e-9)
    logits = fit.tables["cure_coefficients"]["estimate"].to_numpy()
    assert_close(found["survival"], [*stats.logistic.cdf(logits[0] + logits[1:]), np.nan])
    assert np.diff(stored.model.risk_score(new[:2])) > 0


def test_the_levels_of_for_each_are_compared_by_their_share():
    fits = survpipe.cure(rows("bmt"), for_each="disease", limited_failure=True, diagnostics=False)
    table = section_for("cure", fits).blocks[0]
    assert table.headers[-1] == "Defective share (95% CI)" and table.rows[0][-1].startswith("64.9%")


@pytest.mark.parametrize("share", [0.0, 0.4])
def test_many_rows_are_fitted_as_their_counts_are(share):
    rng = np.random.default_rng(4)
    lives = np.where(rng.random(9000) < share, np.inf, np.ceil(10 * rng.weibull(1.5, 9000)))
    frame = pd.DataFrame({"time": np.minimum(lives, 25), "status": 1 * (lives <= 25)})
    many, counted = load(frame), load(frame.value_counts().reset_index(), count="count")
    assert_close(*(survpipe.cure(own, diagnostics=False).estimates()[NUMBERS] for own in (many, counted)))


def test_a_profile_goes_on_where_the_cured_share_has_fallen_to_zero():
    """There the model is a plain Weibull, so the limit is one of that model's, at a lower level."""
    rng = np.random.default_rng(6)
    life, end = 10 * rng.lognormal(0, 0.3, 30) * rng.weibull(1.5, 30), rng.exponential(25, 30)
    data = load(pd.DataFrame({"time": np.minimum(life, end), "status": 1 * (life <= end)}))
    fit = survpipe.cure(data, interval="profile", level=0.99, probabilities=[], diagnostics=False)
    gain = fit.summary["loglik"] - survpipe.aft(data, formula="1").summary["loglik"]
    level = stats.chi2.cdf(stats.chi2.ppf(0.99, 1) - 2 * gain, 1)
    plain = survpipe.aft(data, formula="1", interval="profile", level=level)
    assert gain > 0.1
    assert_close(fit.tables["coefficients"]["upper"], plain.tables["coefficients"]["upper"])
