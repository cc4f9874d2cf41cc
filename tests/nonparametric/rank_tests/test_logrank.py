import numpy as np
import pytest

import survpipe
from survpipe import InputError
from survpipe.nonparametric.rank_tests import logrank, rank_sums
from tests.nonparametric.samples import (
    assert_same_tables,
    made_up,
    published,
    repeated,
    tied_columns,
)
from tests.support import assert_close, codes, from_r


def r(name):
    return from_r("nonparametric", name)


def larynx(**options):
    return survpipe.logrank(published("larynx", status="delta", group="stage"), **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [("logrank stratified", {}), ("logrank stratified rho", {"weights": "fleming-harrington", "rho": 0.5})],
)
def test_stratified_matches_r(name, options):
    fit = survpipe.logrank(published("veteran", group="celltype", strata="trt"), **options)
    assert_close(fit.summary["statistic"], r(name)["statistic"])
    for column in ("score", "variance"):
        assert_close(fit.tables["groups"][column], r(name)[column])
    assert (fit.summary["df"], fit.summary["strata"], fit.warnings) == (3, 2, [])


@pytest.mark.parametrize(
    ("name", "data", "roles"),
    [
        (
            "late entry",
            "channing",
            {"time": "age", "entry": "ageentry", "status": "death", "group": "gender"},
        ),
        ("clustered", "rats", {"group": "rx", "strata": "sex", "cluster": "litter"}),
        ("recurrent", "cgd", {"entry": "tstart", "time": "tstop", "group": "hos.cat", "cluster": "id"}),
    ],
)
def test_matches_r_s_score_tests(name, data, roles):
    assert_close(survpipe.logrank(published(data, **roles)).summary["statistic"], r(f"logrank {name}"))


@pytest.mark.parametrize(
    ("options", "weigh"),
    [
        ({"weights": "gehan"}, lambda n, s: n),
        ({"weights": "tarone-ware"}, lambda n, s: np.sqrt(n)),
        ({"weights": "peto"}, lambda n, s: s),
        ({"weights": "fleming-harrington", "gamma": 1}, lambda n, s: 1 - s),
        ({"weights": "fleming-harrington", "rho": 2, "gamma": 0.5}, lambda n, s: s**2 * np.sqrt(1 - s)),
    ],
)
def test_weights_against_a_table_at_each_time(options, weigh):
    columns = tied_columns(4, late=True)
    rows = repeated(columns)
    score, variance, survival = 0, 0, 1
    for time in np.unique(rows["time"]):
        at_risk = (rows["entry"] < time) & (time <= rows["time"])
        fails, first = (rows["time"] == time) & (rows["status"] == 1), rows["group"] == "a"
        n, d, share = at_risk.sum(), fails.sum(), first[at_risk].mean()
        score += weigh(n, survival) * (first[fails].sum() - d * share)
        variance += weigh(n, survival) ** 2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
        survival *= 1 - d / n
    assert_close(survpipe.logrank(made_up(**columns), **options).summary["statistic"], score**2 / variance)


def test_trend_matches_r():
    assert_close(larynx(trend=True).summary["trend_z"], r("logrank trend"))
    assert_close(larynx(trend={1: 40, "2": 30, 3: 20, 4: 10}).summary["trend_z"], -r("logrank trend"))


@pytest.mark.parametrize("adjustment", ["holm", "bonferroni", "benjamini-hochberg", "none"])
def test_pairwise_matches_r(adjustment):
    expected = r("pairwise")[adjustment.replace("benjamini-hochberg", "BH")]
    assert_close(larynx(pairwise=adjustment).tables["pairwise"]["adjusted_p_value"], expected)


def test_matched_pairs_give_the_sign_test():
    time = np.random.default_rng(0).exponential([1, 1.2], (3000, 2))
    fit = survpipe.logrank(made_up(time=time.ravel(), group=np.arange(6000) % 2, strata=np.arange(6000) // 2))
    assert_close(fit.summary["statistic"], np.sign(time[:, 0] - time[:, 1]).sum() ** 2 / 3000)


def test_groups_that_cannot_be_compared_cost_degrees_of_freedom():
    columns = {"time": [4, 6, 7, 5, 8, 9, 1], "status": [1] * 6 + [0], "group": list("aaabbbc")}
    fit = survpipe.logrank(made_up(**columns), pairwise="holm")
    without = survpipe.logrank(made_up(**{role: values[:-1] for role, values in columns.items()}))
    assert_close([fit.summary["statistic"], fit.summary["df"]], [without.summary["statistic"], 1])
    assert [(warning.code, warning.about) for warning in fit.warnings] == [("reduced_df", "c")]
    assert_close(fit.tables["pairwise"]["adjusted_p_value"], [without.summary["p_value"], None, None])
    apart = made_up(time=[1, 2, 3, 4] * 2, group=list("ababcdcd"), strata=list("xxxxyyyy"))
    assert survpipe.logrank(apart).summary["df"] == 2


def test_a_tiny_group_beside_huge_ones_keeps_its_degree_of_freedom():
    data = made_up(time=[1, 3, 2, 4, 2], group=list("aabbc"), count=[10**12] * 4 + [1])
    assert survpipe.logrank(data).summary["df"] == 2


@pytest.mark.parametrize(
    "columns",
    [{"time": [1, 2], "status": [0, 0]}, {"time": [1, 1]}, {"time": [1, 2], "strata": ["x", "y"]}],
)
def test_no_information_is_no_test(columns):
    fit = survpipe.logrank(made_up(**columns, group=["a", "b"]), trend={"a": 0, "b": 1})
    assert_close([fit.summary[key] for key in ("statistic", "p_value", "trend_z")], [None] * 3)
    assert codes(fit) == {"no_finite_estimate"}


@pytest.mark.parametrize(
    ("group", "options", "message"),
    [
        ("aa", {}, "two groups or more"),
        ("ab", {"group": None}, "Name a column"),
        ("ab", {"rho": 1}, "fleming-harrington"),
        ("ab", {"trend": True}, "not numbers"),
        ("ab", {"trend": {"a": 1}}, "none for b"),
        ("ab", {"trend": {"a": 1, "c": 2}}, "names no group"),
        ("ab", {"trend": {"a": 1, "b": 1}}, "all equal"),
    ],
)
def test_refusals(group, options, message):
    with pytest.raises(InputError, match=message):
        survpipe.logrank(made_up(time=[1, 2], group=list(group)), **options)


def test_clusters_may_be_taken_a_few_at_a_time(monkeypatch):
    data = made_up(**tied_columns(4, late=True), cluster=np.arange(60) % 17)
    whole = survpipe.logrank(data)
    monkeypatch.setattr(rank_sums, "_RESIDUALS_AT_ONCE", 10)
    assert_same_tables(survpipe.logrank(data), whole)


def test_too_many_groups_for_the_clusters_are_refused(monkeypatch):
    monkeypatch.setattr(logrank, "MAX_GROUPS_TIMES_CLUSTERS", 20)
    with pytest.raises(InputError, match="with 9 clusters, the robust logrank test takes 2 groups"):
        survpipe.logrank(made_up(time=np.arange(1, 10), group=np.arange(9) % 3, cluster=np.arange(9)))
