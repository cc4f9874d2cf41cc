import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survpipe
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import options_model
from survpipe.observations.bootstrap.resamples import Resampler
from survpipe.reports.sections import section_for
from tests.promises.interface import analyses
from tests.support import assert_close, codes, dataset

BOOTSTRAP = {"interval": "bootstrap", "draws": 39}
WITHOUT_LIMITS = {"describe", "logrank"}
OTHER_OPTIONS = {"validate": {"folds": None}}


def load(rows, **roles):
    return survpipe.load(rows, columns={"time": "time", "status": "status", **roles}, event_values=[1])


@pytest.fixture(scope="module")
def examples():
    return {method: (data, options) for _, (data, method, options) in analyses()}


@pytest.mark.parametrize("name", METHODS)
def test_every_estimate_of_every_method_gets_new_limits(name, examples):
    (data, options), method = examples[name], getattr(survpipe, name)
    fields = options_model(method).model_fields
    if "interval" not in fields or name in WITHOUT_LIMITS:
        with pytest.raises(survpipe.InputError, match=r"unknown key|no limits here"):
            method(data, **options | BOOTSTRAP)
        return
    options = options | OTHER_OPTIONS.get(name, {}) | {"level": 0.8}
    usual, result = method(data, **options).estimates(), method(data, **options | BOOTSTRAP | {"draws": 19})
    assert result.estimates()["estimate"].equals(usual["estimate"])
    listed = result.tables["bootstrap"]
    assert np.isin(usual.dropna(subset=["estimate", "lower"])["estimate"], listed["estimate"]).all()
    assert np.isin(result.estimates()["lower"].dropna(), listed["lower"]).all()
    assert "option_ignored" not in codes(result)
    assert "19 resamples" in section_for(name, result).methods


def test_limits_are_the_order_statistics_of_refits_by_hand():
    data = load(dataset("veteran"), group="trt")
    rng, resampler = np.random.default_rng(4), Resampler.of(data)
    refits = [survpipe.cox(resampler.draw(rng), formula="karno", diagnostics=False) for _ in range(39)]
    draws = np.sort([fit.estimates()["estimate"][0] for fit in refits])
    for sides, ends in {"two": draws[[0, 38]], "upper": [np.nan, draws[37]]}.items():
        fit = survpipe.cox(data, formula="karno", seed=4, sides=sides, **BOOTSTRAP)
        assert_close(fit.tables["coefficients"].loc[0, ["lower", "upper"]], ends)
        assert_close(fit.tables["coefficients"].loc[0, ["ratio_lower", "ratio_upper"]], np.exp(ends))
        assert_close(fit.tables["bootstrap"].loc[0, "std_error"], draws.std(ddof=1))


def test_a_share_of_counted_rows_has_binomial_limits():
    rows = pd.DataFrame({"time": [1, 3], "status": 1, "k": [300_000, 700_000]})
    result = survpipe.kaplan_meier(
        load(rows, count="k"), times=[2], interval="bootstrap", draws=199, level=0.8
    )
    limits = result.tables["landmarks"].loc[0, ["lower", "upper"]].to_numpy(float) * 1e6
    # The tenth and ninetieth percentiles of 199 draws have an error of 2.1 points.
    assert_close(stats.binom.cdf(limits, 1_000_000, 0.7), [0.1, 0.9], atol=0.06)


def test_clusters_are_drawn_whole_and_each_copy_is_its_own():
    rows = dataset("rats")
    drawn = Resampler.of(load(rows, cluster="litter", strata="litter")).draw(np.random.default_rng(1))
    assert drawn.source["litter"].nunique() < 75
    for role in ("cluster", "strata"):
        litters = drawn.source.groupby(drawn.codes(role))["litter"]
        assert litters.ngroups == 100
        assert (litters.size() == 3).all()
        assert (litters.nunique() == 1).all()


def test_subjects_are_drawn_whole_within_their_group_and_stratum():
    data = load(
        dataset("cgd").rename(columns={"tstop": "time"}), entry="tstart", id="id", group="treat", strata="sex"
    )
    drawn = Resampler.of(data).draw(np.random.default_rng(1))
    before, after = (
        each.source.groupby(each.codes("id")).first().groupby(["treat", "sex"]).size()
        for each in (data, drawn)
    )
    assert after.equals(before)


def test_rows_that_repeat_within_a_cluster_do_not_narrow_the_limits():
    rows = dataset("veteran").reset_index()
    once, thrice = (
        survpipe.aft(load(each, cluster="index"), formula="karno", **BOOTSTRAP).estimates()
        for each in (rows, pd.concat([rows] * 3))
    )
    assert_close(thrice[["lower", "upper"]], once[["lower", "upper"]])


def test_a_median_that_resamples_do_not_reach_has_no_upper_limit():
    rows = pd.DataFrame({"time": np.arange(1, 41), "status": np.arange(40) < 22})
    result = survpipe.kaplan_meier(load(rows.astype(int)), **BOOTSTRAP)
    median = result.tables["quantiles"].set_index("probability").loc[0.5]
    assert median["lower"] < median["time"]
    assert np.isnan(median["upper"])
    assert not result.warnings


def test_resamples_without_an_estimate_are_said():
    rows = dataset("veteran").assign(rare=lambda rows: (rows.index % 70 == 5) * 1)
    assert "draws_failed" in codes(survpipe.cox(load(rows), formula="rare", **BOOTSTRAP))


def test_what_the_bootstrap_cannot_do_is_refused():
    rats = load(dataset("rats"))
    fit = survpipe.cox(load(dataset("rats")[::2]), formula="rx")
    refusals = {
        "give their column as `cluster`": (survpipe.cox, {"formula": "rx", "strata": "litter"}),
        "2 clusters cannot": (survpipe.cox, {"formula": "rx", "cluster": "sex"}),
        "need at least 199": (survpipe.cox, {"formula": "rx", "level": 0.99}),
        "A curve needs `times`": (survpipe.nelson_aalen, {}),
        "those that it was fitted to": (survpipe.standardize, {"model": fit, "vary": "rx"}),
        "would score copies": (survpipe.validate, {"model": fit, "folds": 2}),
    }
    for message, (method, options) in refusals.items():
        with pytest.raises(survpipe.InputError, match=message):
            method(rats, **options, **BOOTSTRAP)
    assert codes(survpipe.kaplan_meier(rats, draws=500)) == {"option_ignored"}


def test_an_estimate_that_is_a_range_is_resampled_at_its_middle():
    rows = {"lower": [0, 2, 4] * 9, "upper": [2, 4, 6] * 9}
    data = survpipe.load(pd.DataFrame(rows), columns={"lower": "lower", "upper": "upper"})
    listed = survpipe.turnbull(data, probabilities=[0.5], times=[3], **BOOTSTRAP).tables["bootstrap"]
    assert listed["column"].tolist() == ["time", "survival"]
    assert_close(listed["estimate"], [3, 0.5])
    assert listed["draws"].tolist() == [39, 39]
