import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import survpipe
from survpipe import InputError, compare_families, parametric
from tests.support import assert_close, codes, dataset, from_r

NAN = np.nan
LOCATION_SCALE = ["weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic", "gumbel"]
OTHERS = ["gamma", "gompertz", "generalized_gamma"]
RIGHT_CENSORED = {
    "aml": ("time", "status", 1),
    "capacitor": ("time", "status", 1),
    "gbsg": ("rfstime", "status", 1),
    "genfan": ("hours", "status", 1),
    "kidney": ("time", "status", 1),
    "larynx": ("time", "delta", 1),
    "lung": ("time", "status", 2),
    "ovarian": ("futime", "fustat", 1),
    "veteran": ("time", "status", 1),
}


def rows(**columns):
    roles = {name: name for name in columns if name != "planned"}
    return survpipe.load(
        pd.DataFrame(columns), columns=roles, **({"event_values": [1]} if "status" in roles else {})
    )


def real(name):
    frame = dataset(name)
    if name in RIGHT_CENSORED:
        time, status, event = RIGHT_CENSORED[name]
        return survpipe.load(frame, columns={"time": time, "status": status}, event_values=[event])
    if name == "bcdeter":
        return rows(lower=frame.lower.replace(0, NAN), upper=frame.upper)
    if name == "aids":
        frame = frame[frame.adult == 0]
        return rows(time=frame.induct, truncated_after=8 - frame.infect)
    if name == "channing":
        frame = frame[frame.age > frame.ageentry]
        return rows(time=frame.age, status=frame.death, entry=frame.ageentry)
    count, unknown = np.r_[frame.failed, frame.inspected - frame.failed], NAN * frame.hours
    lower, upper = np.r_[unknown, frame.hours], np.r_[frame.hours, unknown]
    return rows(lower=lower[count > 0], upper=upper[count > 0], count=count[count > 0])


def fit(data, **options):
    return parametric(data, details=False, **options)


def term(result, name):
    return result.tables["parameters"].set_index("term").loc[name]


def assert_as_survreg(result, expected):
    size = np.size(expected["estimate"])
    table, quantiles = result.tables["parameters"][:size], result.predict(probabilities=[0.1, 0.5])
    # The kidney data have two rows for each patient.
    assert codes(result) <= ({"repeated_subjects"} if result.summary["n"] == 76 else set())
    assert_close(result.summary["loglik"], expected["loglik"], 1e-9)
    assert_close(table.estimate, expected["estimate"])
    assert_close(table.std_error, expected["std_error"])
    assert_close(quantiles.time, expected["quantile"])
    assert_close(quantiles.std_error, expected["quantile_error"])


def assert_as_polished(result, expected):
    """R's values are of the logs of positive parameters."""
    size = len(expected["estimate"])
    table = result.tables["parameters"][:size]
    logged = np.array([each.log for each in result.model.family.terms[:size]])
    assert_close(result.summary["loglik"], expected["loglik"], 1e-9)
    assert_close(np.where(logged, np.log(table.estimate.abs()), table.estimate), expected["estimate"])
    assert_close(table.std_error / np.where(logged, table.estimate, 1), expected["std_error"])


@pytest.mark.parametrize("name", [*RIGHT_CENSORED, "bcdeter", "turbine"])
def test_agrees_with_survreg(name):
    data = real(name)
    for family in LOCATION_SCALE:
        assert_as_survreg(fit(data, family=family), from_r("parametric", name)[family])


@pytest.mark.parametrize("name", ["lung", "gbsg", "veteran", "larynx", "bcdeter", "turbine", "channing"])
def test_agrees_with_flexsurv_and_climbs_at_least_as_high(name):
    data = real(name)
    for family, expected in from_r("parametric", f"{name}_flexsurv").items():
        result = fit(data, family=family, probabilities=[0.5])
        assert not result.warnings
        assert_as_polished(result, expected)
        assert_close(result.tables["quantiles"].time, expected["median"])
        assert result.summary["loglik"] >= expected["flexsurv_loglik"] - 1e-8


@pytest.mark.parametrize("case", ["channing_weibull", "channing_lognormal", "aids_weibull"])
def test_truncation_agrees_with_r(case):
    name, family = case.split("_")
    assert_as_polished(fit(real(name), family=family), from_r("parametric", case))


def test_right_truncation_that_shows_only_a_rising_tail_has_no_estimate():
    frame = dataset("aids")
    assert codes(fit(rows(time=frame.induct, truncated_after=8 - frame.infect))) == {"no_finite_estimate"}


def test_threshold_agrees_with_r_and_warns_of_a_small_shape():
    result = fit(real("lung"), threshold=True)
    assert_as_polished(result, from_r("parametric", "lung_threshold"))
    assert codes(result) == {"nonregular"}


def test_a_known_threshold_shifts_the_fit():
    times = dataset("ifluid").time
    shifted, plain = fit(rows(time=times + 50), threshold=50), fit(rows(time=times))
    assert_close(shifted.summary["aic"], plain.summary["aic"])
    limits = ["time", "lower", "upper"]
    assert_close(shifted.tables["quantiles"][limits] - 50, plain.tables["quantiles"][limits])
    assert "unbounded" in fit(rows(time=times), threshold=True).warnings[0].message


def test_clusters_and_an_assumed_shape_agree_with_survreg():
    assert_as_survreg(fit(real("kidney"), cluster="id"), from_r("parametric", "kidney_clustered"))
    assert_as_survreg(fit(real("genfan"), shape=2), from_r("parametric", "genfan_shape_assumed"))


def test_profile_limits_agree_with_r():
    expected = from_r("parametric", "genfan_profile")
    result = fit(real("genfan"), interval="profile", probabilities=[0.1], times=[5000])
    limits = ["lower", "upper"]
    assert_close(term(result, "characteristic_life")[limits], np.exp(expected["location"]))
    assert_close(term(result, "shape")[limits], np.exp(-np.array(expected["log_scale"][::-1])))
    assert_close(result.tables["quantiles"].loc[0, limits], expected["b10"])
    assert_close(result.tables["survival"].loc[0, limits], expected["survival_5000"])


@pytest.mark.parametrize("interval", ["wald", "profile"])
@pytest.mark.parametrize(("side", "other"), [("lower", "upper"), ("upper", "lower")])
def test_one_side_at_95_is_that_side_of_two_at_90(interval, side, other):
    one = fit(real("aml"), interval=interval, sides=side, times=[20])
    two = fit(real("aml"), interval=interval, level=0.9, times=[20])
    for name in ("parameters", "quantiles", "survival"):
        assert_close(one.tables[name][side], two.tables[name][side])
        assert one.tables[name][other].isna().all()


def test_exponential_inference_has_closed_forms():
    result = parametric(real("ovarian"), family="exponential", times=[0, 500], null_values={"rate": 0.002})
    events, exposure = 12, dataset("ovarian").futime.sum()
    rate, spread = events / exposure, np.exp(np.array([0, 1, -1]) * stats.norm.isf(0.025) / np.sqrt(events))
    survival = result.tables["survival"][["survival", "lower", "upper"]]
    assert_close(survival, [[1, 1, 1], np.exp(-500 * rate * spread)])
    assert_close(result.tables["mean"].loc[0, ["mean", "lower", "upper"]], 1 / (rate * spread))
    expected, log_ratio = 0.002 * exposure, np.log(rate / 0.002)
    statistics = [
        2 * (events * log_ratio - events + expected),
        events * log_ratio**2,
        (events - expected) ** 2 / expected,
    ]
    assert_close(result.tables["tests"].statistic, statistics)
    assert_close(result.tables["tests"].p_value, stats.chi2.sf(statistics, 1))


@pytest.mark.parametrize(
    ("family", "name"), [("weibull", "shape"), ("gamma", "rate"), ("generalized_gamma", "Q")]
)
def test_a_value_at_a_limit_has_the_limits_p_value(family, name):
    for interval, test in (("profile", "likelihood_ratio"), ("wald", "wald")):
        limit = term(fit(real("veteran"), family=family, interval=interval), name).upper
        tests = fit(real("veteran"), family=family, null_values={name: limit}).tables["tests"]
        assert_close(tests.set_index("test").p_value[test], 0.05)


def test_groups_are_fitted_apart_and_compared():
    expected, result = from_r("parametric", "veteran_groups"), fit(real("veteran"), group="celltype")
    pooled, common, separate = expected
    assert_close(result.summary["aic"], 16 - 2 * separate)
    tests = result.tables["group_tests"].set_index(["test", "hypothesis"]).sort_index()
    assert_close(tests.statistic["likelihood_ratio"], [2 * (separate - pooled), 2 * (separate - common)])
    assert tests.df["score"].tolist() == [6, 3]
    scales = result.tables["parameters"].query("term == 'log_scale'")
    centre = np.average(scales.estimate, weights=scales.std_error**-2)
    assert_close(
        tests.statistic["wald", "same shape"], (((scales.estimate - centre) / scales.std_error) ** 2).sum()
    )
    assert_close(result.distribution("large").quantile(0.5), result.predict(probabilities=0.5).time[1])


def test_groups_that_share_clusters_are_compared_in_pairs():
    first, second = np.random.default_rng(1).normal(10, 1, (2, 12))
    data = rows(
        time=np.r_[first, first + second / 5], group=np.repeat([0, 1], 12), cluster=np.tile(range(12), 2)
    )
    tests = fit(data, family="normal", scale=1).tables["group_tests"]
    assert_close(tests.statistic, [NAN, 12 * second.mean() ** 2 / second.var(), NAN])


@pytest.mark.parametrize("family", [*LOCATION_SCALE, *OTHERS, "pareto"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_order_counts_and_split_follow_up_change_nothing(family, unit):
    frame = dataset("lung")[:90]
    time, status = frame.time.to_numpy(), frame.status.to_numpy() - 1
    plain = fit(rows(time=np.tile(time, 2), status=np.tile(status, 2)), family=family)
    split = rows(
        time=np.r_[time, time / 2][::-1] * unit,
        status=np.r_[status, 0 * status][::-1],
        entry=np.r_[time / 2, NAN * time][::-1] * unit,
        count=np.full(180, 2),
    )
    changed, columns = fit(split, family=family), ["time", "std_error", "lower", "upper"]
    assert_close(changed.tables["quantiles"][columns] / unit, plain.tables["quantiles"][columns])
    assert_close(changed.summary["loglik"] + 2 * status.sum() * np.log(unit), plain.summary["loglik"])


def test_many_tied_rows_fit_as_their_counts_do():
    frame = dataset("channing").query("age > ageentry")
    columns = {"time": frame.age, "status": frame.death, "entry": frame.ageentry}
    repeated = fit(rows(**{name: np.tile(column, 5) for name, column in columns.items()}), family="gompertz")
    counted = fit(rows(**columns, count=5), family="gompertz")
    assert_close(repeated.tables["parameters"].iloc[:, 1:], counted.tables["parameters"].iloc[:, 1:], atol=0)


def test_poisson_is_the_sample_mean():
    counts = np.array([0, 0, 1, 3, 4, 2, 7])
    result = parametric(rows(time=counts), family="poisson")
    assert_close(term(result, "mean")[["estimate", "std_error"]], [counts.mean(), np.sqrt(counts.mean() / 7)])
    assert_close(result.summary["loglik"], stats.poisson.logpmf(counts, counts.mean()).sum())
    assert_close(
        result.tables["quantiles"].time, stats.poisson.ppf([0.1, 0.25, 0.5, 0.75, 0.9], counts.mean())
    )


def test_a_union_counts_with_the_sum_of_its_pieces():
    values = np.random.default_rng(2).normal(10, 2, 60)
    data = survpipe.censor(rows(time=values), regions=[[[7, 9], [11, 12]]])
    result = parametric(data, family="normal")
    law = stats.norm(term(result, "location").estimate, np.exp(term(result, "log_scale").estimate))
    hidden = law.cdf([7, 9, 11, 12]) @ [-1, 1, -1, 1]
    assert_close(
        result.summary["loglik"], law.logpdf(values[data.exact]).sum() + (~data.exact).sum() * np.log(hidden)
    )

    def location_score(t):
        return (t - law.mean()) / law.var()

    def moment(power, start, end):
        return integrate.quad(lambda t: location_score(t) ** power * law.pdf(t), start, end)[0]

    lost = moment(2, 7, 9) + moment(2, 11, 12) - (moment(1, 7, 9) + moment(1, 11, 12)) ** 2 / hidden
    expected = fit(data, family="normal", scale=law.std(), information="expected")
    assert_close(term(expected, "location").std_error ** -2, 60 * (1 / law.var() - lost))


def test_expected_information_has_its_closed_forms():
    times = dataset("ifluid").time.to_numpy()
    complete = fit(rows(time=times), information="expected")
    scale, factor = np.exp(term(complete, "log_scale").estimate), 6 / np.pi**2
    variances = np.array([scale**2 * (1 + factor * (1 - np.euler_gamma) ** 2), factor]) / len(times)
    assert_close(complete.tables["parameters"].std_error[:2] ** 2, variances)

    gamma = fit(rows(time=times), family="gamma", information="expected")
    shape = term(gamma, "shape").estimate
    assert_close(term(gamma, "shape").std_error ** -2, len(times) * (special.polygamma(1, shape) - 1 / shape))

    for ends, options in (
        (np.full(len(times), 30.0), {}),
        (np.arange(len(times)) + 5.0, {"censoring_time": "planned"}),
    ):
        data = rows(time=np.minimum(times, ends), status=1 * (times <= ends), planned=ends)
        result = fit(data, family="exponential", information="expected", **options)
        assert_close(term(result, "location").std_error ** -2, result.distribution().cdf(ends).sum())


def test_expected_information_of_a_logistic_inspection_is_the_observed():
    observed, expected = (
        fit(real("turbine"), family="logistic", information=i) for i in ("observed", "expected")
    )
    assert_close(expected.tables["parameters"].std_error, observed.tables["parameters"].std_error)


@pytest.mark.parametrize("failures", [0, 1])
def test_an_assumed_shape_bounds_life_with_few_failures(failures):
    times = np.array([100.0, 200, 300])
    result = parametric(rows(time=times, status=[0, 0, failures]), shape=2, level=0.9, times=[50])
    life = np.sqrt(2 * (times**2).sum() / stats.chi2.ppf(0.9, 2 * failures + 2))
    bounds = result.tables["bounds"].groupby("quantity").lower.first()
    assert_close(bounds[["characteristic_life", "survival"]], [life, np.exp(-((50 / life) ** 2))])
    assert codes(result) == (set() if failures else {"no_finite_estimate"})


@pytest.mark.parametrize(
    "options",
    [
        {"family": "lognormal", "scale": 0.5},
        {"family": "normal", "scale": 20},
        {"family": "gompertz", "shape": 0.01},
    ],
)
def test_at_the_bound_no_failure_has_the_stated_chance(options):
    table = fit(rows(time=[100, 200, 300], status=0), times=[100, 200, 300], **options).tables["survival"]
    assert table.survival.isna().all()
    assert_close(table.lower.prod(), 0.05)


DEGENERATE = {
    "all_censored": {"time": [3, 5, 9], "status": 0},
    "all_censored_at_zero": {"time": [0, 0], "status": 0},
    "one_row": {"time": [4]},
    "one_distinct_time": {"time": [4, 4, 4]},
    "one_failure_last": {"time": [1, 2, 4], "status": [0, 0, 1]},
    "all_left_censored": {"lower": NAN, "upper": [3, 5, 9]},
    "separable_inspections": {"lower": [1, 2, NAN, NAN], "upper": [NAN, NAN, 3, 4]},
    "one_inspection_time": {"lower": [3, NAN], "upper": [NAN, 3], "count": [5, 2]},
    "two_adjacent_intervals": {"lower": [1, 2], "upper": [2, 3], "count": [5, 2]},
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_give_a_warning_and_no_number(case):
    data = rows(**DEGENERATE[case])
    for family in ["weibull", "lognormal", "normal", *OTHERS, "pareto", "threshold_weibull"]:
        result = parametric(
            data, family=family, times=[2], interval="wald" if family == "pareto" else "profile"
        )
        assert codes(result) == {"no_finite_estimate"}
        assert np.isnan(result.summary["loglik"])
        for name, value in (("parameters", "estimate"), ("quantiles", "time"), ("survival", "survival")):
            assert result.tables[name][[value, "std_error", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("family", ["weibull", "normal", "gamma"])
def test_inspections_with_no_trend_have_no_estimate(family):
    data = rows(lower=[NAN, 2, NAN, 4], upper=[1, NAN, 3, NAN])
    assert codes(fit(data, family=family)) == {"no_finite_estimate"}


def test_a_failed_group_leaves_the_others_standing():
    result = parametric(rows(time=[1, 2, 4, 3, 5], status=[1, 1, 1, 0, 0], group=list("aaabb")))
    assert [(each.code, each.about) for each in result.warnings] == [
        ("no_finite_estimate", "b"),
        ("few_events", "a"),
    ]
    assert result.tables["parameters"].groupby("group").estimate.count().tolist() == [4, 0]
    assert result.tables["group_tests"].query("test != 'score'").statistic.isna().all()


def test_a_limit_that_the_profile_never_reaches_is_missing_and_said_so():
    data = rows(lower=[NAN, 1, NAN, 2], upper=[1, NAN, 2, NAN], count=[4, 6, 6, 4])
    result = fit(data, interval="profile")
    assert np.isnan(term(result, "log_scale").upper)
    assert codes(result) == {"no_finite_limit"}


@pytest.mark.parametrize("family", ["weibull", "gamma", "gompertz"])
def test_time_zero(family):
    with pytest.raises(InputError, match=r"event at time 0 \(line 2\).*zero_time"):
        fit(rows(time=[3, 0, 5]), family=family)
    with_zero = fit(rows(time=[3, 0, 5, 9], status=[1, 0, 1, 1]), family=family)
    assert_close(with_zero.summary["loglik"], fit(rows(time=[3, 5, 9]), family=family).summary["loglik"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poisson"}, "whole numbers only"),
        ({"family": "lognormal", "threshold": True}, "only weibull, gamma"),
        ({"threshold": 1}, "nothing can fail by the threshold"),
        ({"family": "lognormal", "shape": 2}, "no parameter 'shape'"),
        ({"shape": 2, "null_values": {"shape": 1}}, "cannot also be tested"),
        ({"information": "expected"}, "censoring_time"),
        ({"information": "expected", "censoring_time": 5}, "must equal the time"),
        ({"interval": "profile", "cluster": "stage"}, "clusters"),
        ({"interval": "profile", "family": "pareto"}, "edge"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(real("larynx"), **options)


def test_plotting_positions():
    assert_close(
        parametric(rows(time=[4, 1, 2, 8])).tables["points"].probability, [1 / 8, 3 / 8, 5 / 8, 7 / 8]
    )
    grouped = parametric(rows(lower=[0, 1, 2], upper=[1, 2, NAN], count=[2, 5, 3])).tables["points"]
    assert_close(grouped[["time", "probability", "fitted_probability"]], [[1, 0.2, 0.2], [2, 0.7, 0.7]])


def test_figure_tables_stay_small_and_allow_for_late_entry():
    times = survpipe.distribution("weibull", shape=2, characteristic_life=1).draw(30_000, 3)
    tables = parametric(rows(time=times[times > 0.5], entry=0.5)).tables
    assert max(map(len, tables.values())) <= 500
    assert (tables["points"].probability - tables["points"].fitted_probability).abs().max() < 0.01


def test_families_are_ranked_by_aic():
    result = compare_families(real("gbsg"))
    ranking = result.tables["ranking"].set_index("family")
    expected = from_r("parametric", "gbsg") | from_r("parametric", "gbsg_flexsurv")
    assert_close(
        ranking.aic, [2 * np.size(expected[f]["estimate"]) - 2 * expected[f]["loglik"] for f in ranking.index]
    )
    assert ranking.aic.is_monotonic_increasing
    assert (result.summary["best"], result.warnings) == ("generalized_gamma", [])
    nested = result.tables["nested_tests"].set_index(["family", "within"]).statistic
    assert_close(
        nested["exponential", "weibull"], 2 * (ranking.loglik["weibull"] - ranking.loglik["exponential"])
    )


def test_a_family_that_cannot_fit_is_listed_with_its_reason():
    ranking = compare_families(rows(time=[0, 2, 3, 7]), families=["weibull", "normal"]).tables["ranking"]
    assert ranking.family.tolist() == ["normal", "weibull"]
    assert_close(ranking.weight, [1, NAN])
    assert "event at time 0" in ranking.reason[1]
    assert codes(compare_families(rows(time=[1, 2], status=0))) == {"no_finite_estimate"}
    with pytest.raises(InputError, match="cannot be compared"):
        compare_families(rows(time=[1, 2, 4]), families=["poisson", "gamma"])


def test_a_group_without_events_does_not_stop_the_ranking():
    result = compare_families(rows(time=[1, 2, 5, 6, 7], status=[1, 1, 1, 0, 0], group=list("aaabb")))
    assert [(warning.code, warning.about) for warning in result.warnings] == [
        ("no_finite_estimate", "b"),
        ("few_events", "a"),
    ]
    assert_close(result.tables["ranking"].aic, compare_families(rows(time=[1, 2, 5])).tables["ranking"].aic)


def test_many_rows_rank_as_their_own_fits_do():
    data = rows(time=survpipe.distribution("gamma", shape=2, rate=1).draw(9000, 1))
    ranking = compare_families(data, families=["lognormal", "normal"]).tables["ranking"]
    own = [parametric(data, family=family, details=False).summary["loglik"] for family in ranking.family]
    assert_close(ranking.loglik, own, rtol=1e-10)


def test_predict_gives_the_usual_quantiles_by_default():
    fit = parametric(real("genfan"))
    pd.testing.assert_frame_equal(fit.predict(), fit.tables["quantiles"])
