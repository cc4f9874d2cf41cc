import numpy as np
import pytest

import survpipe
from survpipe import InputError
from survpipe.nonparametric.curves.bands import band_limits, equal_precision_critical, hall_wellner_critical
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.lifetimes import Lifetimes
from tests.nonparametric.samples import (
    assert_as_r,
    assert_same_tables,
    made_up,
    peak_bytes,
    published,
    repeated,
    tied_columns,
)
from tests.support import assert_close, codes, from_r

CONF_TYPES = ["log-log", "log", "plain"]


def lung(**options):
    return survpipe.kaplan_meier(published("lung", [2], group="sex"), **options)


@pytest.mark.parametrize("conf_type", CONF_TYPES)
def test_curve_and_quantiles_match_r(conf_type):
    fit = survpipe.kaplan_meier(published("aml", group="x"), conf_type=conf_type)
    assert_as_r(fit.tables["curve"], f"aml {conf_type}")
    assert not fit.warnings
    veteran = published("veteran", group="celltype")
    fit = survpipe.kaplan_meier(veteran, conf_type=conf_type, probabilities=np.arange(1, 20) / 20)
    assert_as_r(fit.tables["quantiles"], f"quantiles {conf_type}")


def test_primary_table_matches_r():
    tables = lung(times=[1, 180, 365, 730], horizon=730, level=0.9).tables
    assert_as_r(tables["landmarks"], "lung landmarks")
    assert_as_r(tables["restricted_mean"], "lung means")
    assert_as_r(tables["residual_life"].query("time == 200"), "lung residual life")
    assert_close(tables["groups"]["median_follow_up"], from_r("nonparametric", "lung follow-up"))
    assert tables["groups"][["n", "events", "median"]].to_numpy().tolist() == [[138, 112, 270], [90, 53, 426]]


def test_differences_combine_independent_groups():
    means = from_r("nonparametric", "lung means")
    (men, women), errors = means["estimate"], np.array(means["std_error"])
    table = lung(horizon=730, reference=2).tables["differences"]
    assert table[["group", "reference"]].to_numpy().tolist() == [["1", "2"]] * 2
    assert_close(table["estimate"], [men - women, men / women])
    assert_close(table["std_error"], [np.hypot(*errors), men / women * np.hypot(*errors / [men, women])])


def test_conditional_curves_match_r():
    fit = survpipe.kaplan_meier(published("lung", [2]), start_time=163)
    assert_as_r(fit.predict([163, 400]), "lung conditional")
    channing = published("channing", time="age", entry="ageentry", status="death", group="gender")
    assert codes(survpipe.kaplan_meier(channing)) == {"empty_risk_set"}
    fit = survpipe.kaplan_meier(channing, start_time=816, times=[900, 1000, 1100], horizon=1100)
    assert_as_r(fit.tables["landmarks"], "channing landmarks")
    assert_as_r(fit.tables["restricted_mean"], "channing means")
    assert not fit.warnings


def test_clusters_give_r_s_robust_errors():
    rats = published("rats", group="rx", cluster="litter")
    assert_as_r(survpipe.kaplan_meier(rats).predict([60, 80, 100]), "rats landmarks")
    differences = survpipe.kaplan_meier(rats, horizon=100, times=[80]).tables["differences"]
    assert_close(differences["std_error"][[0, 2]], from_r("nonparametric", "rats paired errors"))
    cgd = published("cgd", entry="tstart", time="tstop", group="treat", cluster="id")
    assert_as_r(survpipe.kaplan_meier(cgd).predict([100, 200, 300]), "cgd landmarks")


def test_clusters_of_one_give_greenwood_s_errors():
    columns = repeated(tied_columns(1))
    clustered = made_up(**columns, cluster=np.arange(len(columns["time"])))
    assert_same_tables(*(survpipe.kaplan_meier(data, times=[5]) for data in (clustered, made_up(**columns))))


def test_one_cluster_has_no_robust_error():
    fit = survpipe.kaplan_meier(made_up(time=[1, 2, 3], status=[1, 1, 0], cluster=["x"] * 3))
    assert codes(fit) == {"few_clusters"}
    assert fit.tables["curve"]["lower"].isna().all()
    assert fit.tables["restricted_mean"]["std_error"].isna().all()


@pytest.mark.parametrize("seed", range(4))
def test_counts_are_repeated_rows(seed):
    columns = tied_columns(seed, late=seed > 1) | ({"cluster": np.arange(60) % 9} if seed % 2 else {})
    assert_same_tables(*(survpipe.kaplan_meier(made_up(**form)) for form in (columns, repeated(columns))))


@pytest.mark.parametrize("seed", range(3))
def test_numbers_at_risk_are_right_at_any_time(seed):
    columns = tied_columns(seed, late=True)
    del columns["group"]
    fit, times = survpipe.kaplan_meier(made_up(**columns)), np.arange(0.5, 17, 0.5)
    entry, time, count = columns["entry"], columns["time"], columns["count"]
    assert fit.predict(times)["at_risk"].tolist() == [count[(entry < t) & (t <= time)].sum() for t in times]
    table = fit.tables["at_risk"]
    assert table["at_risk"][0] == count[entry == 0].sum()
    assert table["events"].tolist() == [(count * columns["status"])[time <= t].sum() for t in table["time"]]
    assert fit.tables["entries"]["entered"].sum() == count.sum()


@pytest.mark.parametrize("clusters", [{}, {"cluster": np.arange(60) % 20}])
@pytest.mark.parametrize("unit", [1e-200, 1 / 365.25, 1e200])
def test_the_unit_of_time_changes_nothing(unit, clusters):
    columns = tied_columns(5) | clusters
    plain = survpipe.kaplan_meier(made_up(**columns), times=[3, 7])
    scaled = survpipe.kaplan_meier(
        made_up(**columns | {"time": columns["time"] * unit}), times=[3 * unit, 7 * unit]
    )
    assert_close(scaled.tables["landmarks"]["lower"], plain.tables["landmarks"]["lower"])
    assert_close(scaled.tables["differences"]["p_value"], plain.tables["differences"]["p_value"])
    assert_close(
        scaled.tables["restricted_mean"]["std_error"] / unit, plain.tables["restricted_mean"]["std_error"]
    )


def test_complete_data_give_the_sample_mean_even_below_zero():
    time = np.array([-3.0, -0.0, 0.0, 2, 2, 11])
    fit = survpipe.kaplan_meier(made_up(time=time))
    assert fit.tables["curve"]["events"].tolist() == [1, 2, 2, 1]
    assert_close(
        fit.tables["restricted_mean"].loc[0, ["estimate", "std_error"]], [2, time.std() / np.sqrt(6)]
    )
    assert fit.predict(20)["survival"][0] == 0


def test_a_curve_is_undefined_after_a_censored_end():
    data = made_up(time=[1, 2, 4], status=[0, 1, 0])
    fit = survpipe.kaplan_meier(data, times=[1, 4, 5], horizon=6)
    assert_close(fit.tables["landmarks"]["survival"], [1, 0.5, None])
    assert_close(fit.tables["landmarks"]["upper"][[0, 2]], [1, None])
    assert_close(fit.tables["quantiles"]["time"], [2, 2, 3, None, None])
    assert codes(fit) == {"extrapolated"}
    assert survpipe.kaplan_meier(data).summary["horizon"] == 4


@pytest.mark.parametrize(("time", "status"), [([5, 6], [0, 0]), ([0], [1]), ([3], [0]), ([2, 2], [1, 1])])
def test_degenerate_samples_have_curves(time, status):
    fit = survpipe.kaplan_meier(made_up(time=time, status=status), band="hall-wellner")
    assert fit.tables["curve"]["survival"].iloc[-1] == 1 - status[0]
    assert_close(fit.tables["groups"]["median"], time[0] if status[0] else None)
    assert_close(fit.tables["restricted_mean"]["estimate"], max(time))


def test_empty_risk_sets_are_reported():
    def warnings(entry, status):
        return survpipe.kaplan_meier(made_up(entry=[0, 0, entry], time=[1, 2, 9], status=status)).warnings

    assert "between 2 and 4" in warnings(4, [1, 0, 1])[0].message
    assert "fails at 2" in warnings(2, [1, 1, 1])[0].message
    assert not warnings(2, [1, 0, 1])


def test_band_critical_values():
    # Kolmogorov's quantile; and the tables of Klein and Moeschberger (1997), appendix C.
    assert_close(hall_wellner_critical(1 - 1e-12, 0.95), 1.3580986)
    assert_close(hall_wellner_critical(0.5, 0.95), 1.2731, rtol=1e-4)
    assert_close(equal_precision_critical(0.6 * 0.9 / (0.1 * 0.4), 0.95), 2.8826, rtol=1e-4)


@pytest.mark.parametrize("conf_type", CONF_TYPES)
@pytest.mark.parametrize("band", ["hall-wellner", "equal-precision"])
def test_bands_hold_the_whole_curve(band, conf_type):
    random, held = np.random.default_rng(2), 0
    for _ in range(500):
        life, censoring = random.exponential(size=200), random.uniform(0, 1.5, 200)
        curve = survival_curve(Lifetimes(np.minimum(life, censoring), life < censoring))
        lower, upper = band_limits(curve, band, 0.95, conf_type)
        truth = np.exp(-curve.risk.time)
        held += not ((truth < lower) | (truth > upper)).any()
    assert 0.92 < held / 500 < 0.98


@pytest.mark.parametrize("band", ["hall-wellner", "equal-precision"])
def test_bands_hold_the_whole_curve_when_few_are_at_risk_from_the_start(band):
    random, held = np.random.default_rng(2), 0
    for _ in range(500):
        life, entry = random.exponential(size=400), random.uniform(-0.1, 1, 400).clip(0)
        life, entry = life[entry < life], entry[entry < life]
        curve = survival_curve(Lifetimes(life.clip(max=2), life < 2, entry=entry))
        lower, upper = band_limits(curve, band, 0.95, "log-log")
        truth = np.exp(-curve.risk.time)
        held += not ((truth < lower) | (truth > upper)).any()
    assert 0.92 < held / 500 < 0.98


@pytest.mark.parametrize(("size", "first", "last"), [(400, 10, 390), (16, 4, 12)])
def test_the_equal_precision_band_keeps_away_from_both_ends(size, first, last):
    fit = survpipe.kaplan_meier(made_up(time=np.arange(1, size + 1)), band="equal-precision")
    assert fit.tables["curve"].dropna(subset="band_lower")["time"].tolist() == list(range(first, last + 1))
    assert not fit.warnings


def test_a_curve_too_short_for_a_band_says_so():
    assert codes(survpipe.kaplan_meier(made_up(time=[1, 2, 3]), band="equal-precision")) == {"few_events"}


def test_memory_does_not_grow_with_groups_times_clusters():
    rows = np.arange(30_000)
    data = made_up(time=1 + rows % 7, group=rows % 150, cluster=rows)
    survpipe.kaplan_meier(made_up(time=[1, 2], cluster=[1, 2]))
    # One number for each group and cluster would take 36 MB.
    assert peak_bytes(lambda: survpipe.kaplan_meier(data)) < 15e6


@pytest.mark.parametrize("band", ["hall-wellner", "equal-precision"])
def test_a_band_is_wider_than_the_pointwise_limits(band):
    table = lung(band=band).tables["curve"].dropna(subset="band_upper")
    assert (table["band_upper"] > table["upper"]).all()


@pytest.mark.parametrize("truncated", [False, True])
def test_reversed_time_agrees_with_turnbull(truncated):
    columns = tied_columns(3)
    time = columns["time"]
    window = {"truncated_after": time + np.arange(60) % 7} if truncated else {}
    data = made_up(
        lower=np.where(columns["status"], time, np.nan), upper=time, count=columns["count"], **window
    )
    fit, times = survpipe.kaplan_meier(data), np.arange(1, 16)
    assert fit.summary["reversed_time"]
    assert_close(fit.predict(times)["survival"], survpipe.turnbull(data).predict(times)["survival"])


def test_lynden_bell_by_hand():
    fit = survpipe.kaplan_meier(made_up(time=[1, 2, 3, 4], truncated_after=[2, 4, 3, 5]))
    assert fit.tables["curve"]["at_risk"].tolist() == [1, 2, 2, 2]
    assert_close(fit.tables["curve"]["survival"], [7 / 8, 3 / 4, 1 / 2, 0])
    unlinked = made_up(time=[1, 5, 6], truncated_after=[2, 7, 7])
    assert codes(survpipe.kaplan_meier(unlinked)) == {"empty_risk_set"}


def test_no_quantile_lies_below_the_detection_limit():
    fit = survpipe.kaplan_meier(made_up(lower=[None, None, 3, 4, 5], upper=[1, 1, 3, 4, 5]))
    assert_close(fit.tables["quantiles"]["time"], [None, None, 3, 4, 5])
    assert_close(fit.predict([0.5, 1])["survival"], [None, 0.6])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"lower": [1, 2], "upper": [3, 2]}, {}, "interval-censored.*line 1.*turnbull"),
        ({"lower": [None, 2], "upper": [3, None]}, {}, "right-censored.*turnbull"),
        ({"lower": [None, 2], "upper": [3, 2]}, {"horizon": 2}, "no `horizon`"),
        ({"time": [1, 2]}, {"start_time": 3}, "last time is 2"),
        ({"time": [1, 2]}, {"horizon": 0}, "must come after"),
        ({"time": [1, 2], "group": ["drug", "placebo"]}, {"reference": "plasebo"}, "Did you mean 'placebo'"),
        ({"time": [1, 2], "cluster": [1, 2]}, {"band": "hall-wellner"}, "independent rows"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(InputError, match=message):
        survpipe.kaplan_meier(made_up(**columns), **options)
