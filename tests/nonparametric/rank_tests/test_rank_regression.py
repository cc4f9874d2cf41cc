import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_simpson
from scipy.special import chdtri, ndtri

import survpipe
from survpipe import InputError
from survpipe.nonparametric.rank_tests import rank_inversion
from survpipe.nonparametric.rank_tests.rank_scores import RankScore
from tests.nonparametric.samples import (
    published,
)
from tests.support import assert_close, codes, dataset, from_r


def simulated(seed, rows=150):
    random = np.random.default_rng(seed)
    x, w = random.normal(size=rows), random.integers(0, 2, rows)
    life, censoring = np.exp(0.5 * x - w + 0.6 * random.normal(size=rows)), random.exponential(3, rows)
    return pd.DataFrame(
        {"time": np.minimum(life, censoring), "status": 1 * (life < censoring), "x": x, "w": w}
    )


def loaded(frame, **roles):
    return survpipe.load(frame, columns={"time": "time", "status": "status", **roles}, event_values=[1])


def test_logrank_scores_give_r_s_score_test():
    ovarian = published("ovarian", time="futime", status="fustat")
    fit = survpipe.rank_regression(ovarian, formula="age + rx", hypothesis={"age": -0.05, "rx": 0.5})
    assert_close(fit.summary["statistic"], from_r("nonparametric", "rank test"))
    fit = survpipe.rank_regression(published("veteran", strata="trt"), formula="karno + age")
    assert_close(fit.summary["statistic"], from_r("nonparametric", "rank test tied"))
    assert not fit.warnings


def test_wilcoxon_scores_without_censoring_give_kruskal_wallis():
    data = survpipe.load(dataset("veteran"), columns={"time": "time"})
    fit = survpipe.rank_regression(data, formula="celltype", scores="wilcoxon", variance="permutation")
    assert_close([fit.summary["statistic"], fit.summary["df"]], [from_r("nonparametric", "kruskal"), 3])


def test_wilcoxon_scores_are_prentice_s():
    frame = simulated(0, 40).sort_values("time")
    at_risk, event = np.arange(40, 0, -1), frame["status"].to_numpy() == 1
    survival = np.cumprod(np.where(event, at_risk / (at_risk + 1), 1))
    scores, x = np.where(event, 1 - 2 * survival, 1 - survival), frame["x"] - frame["x"].mean()
    fit = survpipe.rank_regression(loaded(frame), formula="x", scores="wilcoxon", variance="permutation")
    assert_close(fit.summary["statistic"], (x @ scores) ** 2 / (scores @ scores * (x @ x) / 39))


def test_normal_scores_approach_van_der_waerden_s():
    frame = simulated(1, 2000).assign(status=1).sort_values("time")
    scores, x = ndtri(np.arange(1, 2001) / 2001), frame["x"] - frame["x"].mean()
    fit = survpipe.rank_regression(loaded(frame), formula="x", scores="normal", variance="permutation")
    assert_close(fit.summary["statistic"], (x @ scores) ** 2 / (scores @ scores * (x @ x) / 1999), rtol=2e-3)


def test_two_complete_samples_give_hodges_lehmann():
    frame = simulated(2, 30).assign(status=1)
    options = {"scores": "wilcoxon", "variance": "permutation", "log_time": False}
    row = survpipe.rank_regression(loaded(frame), formula="w", **options).tables["coefficients"].iloc[0]
    shifts = np.sort(np.subtract.outer(*(frame["time"][frame["w"] == w].to_numpy() for w in (1, 0))).ravel())
    outside = int(np.ceil(len(shifts) / 2 - 1.959964 * np.sqrt(len(shifts) * 31 / 12)))
    assert_close(
        row[["estimate", "lower", "upper"]], [np.median(shifts), shifts[outside - 1], shifts[-outside]]
    )


@pytest.mark.parametrize("scores", ["logrank", "wilcoxon", "normal"])
def test_limits_bound_the_set_that_the_test_accepts(scores):
    fit = survpipe.rank_regression(loaded(simulated(3)), formula="x + w", scores=scores)
    table = fit.tables["coefficients"].set_index("term")
    assert (abs(table["estimate"] - [0.5, -1]) < 3 * table["std_error"]).all()
    assert fit.test(table["estimate"].to_dict())["statistic"] < 0.01
    others = table.loc["w", "estimate"] + np.linspace(-2, 2, 81) * table.loc["w", "std_error"]
    for limit in table.loc["x", ["lower", "upper"]]:
        least = min(fit.test({"x": limit, "w": w})["statistic"] for w in others)
        assert_close(least, chdtri(1, 0.05), rtol=0.05)
    assert not fit.warnings


def test_counts_are_repeated_rows():
    frame = simulated(4, 40).assign(n=np.arange(40) % 3 + 1)
    forms = loaded(frame, count="n"), loaded(frame.loc[frame.index.repeat(frame["n"])])
    first, second = (survpipe.rank_regression(data, formula="x", scores="wilcoxon") for data in forms)
    pd.testing.assert_frame_equal(first.tables["coefficients"], second.tables["coefficients"])


@pytest.mark.parametrize("formula", ["w", "w + x"])
def test_a_level_without_events_has_no_estimate(formula):
    frame = simulated(5)
    fit = survpipe.rank_regression(loaded(frame.assign(status=frame["status"] * frame["w"])), formula=formula)
    row = fit.tables["coefficients"].iloc[0]
    assert np.isnan(row["estimate"]) and np.isnan(row["lower"]) and row["upper"] < 0
    assert [(warning.code, warning.about) for warning in fit.warnings] == [("no_finite_estimate", "w")]


def test_terms_that_add_nothing_are_named():
    frame = simulated(6).eval("twice = 2 * x")
    fit = survpipe.rank_regression(loaded(frame, strata="w"), formula="x + twice + w")
    assert [warning.about for warning in fit.warnings] == ["twice", "w"]
    assert fit.tables["coefficients"]["estimate"].isna().tolist() == [False, True, True]
    assert fit.summary["df"] == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"status": 0}, {}, "every row is censored"),
        ({"time": 0.0}, {}, "above 0.*line"),
        ({"x": 1.0}, {}, "varies"),
        ({}, {"formula": "1"}, "no covariate"),
        ({}, {"hypothesis": {"xx": 1}}, "Did you mean 'x'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        survpipe.rank_regression(loaded(simulated(7, 20).assign(**change)), **{"formula": "x", **options})


def rounded(unit, effect):
    """Times in whole `unit`s, whose median is about 1."""
    random = np.random.default_rng(8)
    w, x = np.arange(600) % 2, random.integers(0, 3, 600)
    time = np.ceil(np.exp(effect * w + 0.5 * random.normal(size=600)) / unit)
    return survpipe.load(pd.DataFrame({"time": time, "w": w, "x": x}), columns={"time": "time"})


@pytest.mark.parametrize("log_time", [True, False])
@pytest.mark.parametrize(("formula", "effect"), [("w", 0.1), ("w", 0.7), ("w + x", 0.1)])
def test_heavy_ties_get_a_warning_and_no_false_precision(formula, effect, log_time):
    fit = survpipe.rank_regression(rounded(0.5, effect), formula=formula, log_time=log_time)
    assert "heavy_ties" in codes(fit)
    assert not (fit.tables["coefficients"]["std_error"] < 1e-3).any()


def test_light_ties_get_no_warning():
    assert not survpipe.rank_regression(rounded(0.02, 0.1), formula="w + x").warnings


def test_wald_limits_stand_in_where_profiling_costs_too_much(monkeypatch):
    data = survpipe.load(simulated(3, 1500), columns={"time": "time", "status": "status"})
    profiled = survpipe.rank_regression(data, formula="x + w")
    monkeypatch.setattr(rank_inversion, "_ALWAYS_PROFILED", 1)
    monkeypatch.setattr(rank_inversion, "_AFFORDABLE", 0)
    wald = survpipe.rank_regression(data, formula="x + w")
    assert_close(*(fit.tables["coefficients"]["std_error"] for fit in (wald, profiled)), rtol=0.15)
    assert (profiled.summary["interval"], wald.summary["interval"]) == ("profile", "wald")
    assert codes(wald) == {"too_large"}
    assert "profile" not in wald.tables


def test_among_many_levels_one_without_events_has_no_estimate():
    frame = simulated(4, 800).assign(site=np.arange(800) % 40)
    frame.loc[frame["site"] == 9, "status"] = 0
    data = survpipe.load(frame, columns={"time": "time", "status": "status"})
    fit = survpipe.rank_regression(data, formula="C(site)")
    assert fit.summary["interval"] == "wald"
    assert np.flatnonzero(fit.tables["coefficients"]["estimate"].isna()).tolist() == [8]
    assert "no_finite_estimate" in codes(fit)


def test_too_many_terms_are_refused():
    frame = simulated(4, 500).assign(site=np.arange(500) % 250)
    with pytest.raises(InputError, match="has 249 terms, and rank_regression takes 200"):
        survpipe.rank_regression(survpipe.load(frame, columns={"time": "time"}), formula="C(site)")


def test_the_information_of_logrank_scores_is_that_of_cox_s_model():
    frame = simulated(0).assign(time=lambda rows: np.ceil(10 * rows["time"]))
    data = loaded(frame, strata="w")
    tests = survpipe.cox(data, formula="x", ties="breslow").tables["tests"].set_index("test")
    fit = survpipe.rank_regression(data, formula="x", variance="information")
    assert_close(fit.summary["statistic"], tests["statistic"]["score"])


def test_the_information_of_wilcoxon_scores_is_the_bend_of_the_chance_of_the_ranks():
    frame, grid = simulated(1, 9).sort_values("time"), np.linspace(-25, 25, 20_001)

    def log_chance(effect):
        later = np.ones(len(grid))
        for x, failed in frame[["x", "status"]].to_numpy()[::-1]:
            survival = 1 / (1 + np.exp(grid - effect * x))
            later = later * survival * (1 - survival) ** failed
            later = (
                cumulative_simpson(later[::-1], dx=grid[1] - grid[0], initial=0)[::-1] if failed else later
            )
        return np.log(later[0])

    below, at, above = map(log_chance, (-1e-3, 0, 1e-3))
    fit = survpipe.rank_regression(loaded(frame), formula="x", scores="wilcoxon", variance="information")
    assert_close(fit.summary["statistic"], (above - below) ** 2 / 4 / (2 * at - above - below), rtol=1e-5)


def test_the_information_adds_over_strata_and_counts_and_ignores_the_origin():
    frame = simulated(2, 40).assign(time=lambda rows: np.ceil(4 * rows["time"]), n=np.arange(40) % 3 + 1)

    def information(rows, strata=None):
        columns = (
            rows[name].to_numpy(kind) for name, kind in [("time", float), ("status", bool), ("n", float)]
        )
        score = RankScore(*columns, rows[["x", "w"]].to_numpy().copy(), strata, "wilcoxon", "information")
        return score(np.zeros(2))[1]

    repeated = frame.loc[frame.index.repeat(frame["n"])].assign(n=1, x=lambda rows: rows["x"] + 7)
    assert_close(information(frame), information(repeated))
    assert_close(information(frame, np.arange(40) // 25), information(frame[:25]) + information(frame[25:]))
    with pytest.raises(InputError, match="no closed form"):
        survpipe.rank_regression(loaded(frame), formula="x", scores="normal", variance="information")
