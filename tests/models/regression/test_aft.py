import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import survpipe
from tests.nonparametric.samples import peak_bytes
from tests.support import assert_close, codes, dataset, from_r

STATUS = {"time": "time", "status": "status"}
VETERAN = "karno + celltype + age"
FAMILIES = ["weibull", "exponential", "lognormal", "loglogistic", "normal", "gamma", "generalized_gamma"]


def load(frame, columns=STATUS, **keys):
    frame = dataset(frame) if isinstance(frame, str) else frame
    if "status" in columns:
        keys["event_values"] = [int(frame[columns["status"]].max())]
    return survpipe.load(frame, columns=columns, **keys)


def column(fit, name, table="coefficients"):
    return fit.tables[table][name].to_numpy()


def statistics(table):
    return dict(zip(table["test"], table["statistic"], strict=True))


@pytest.fixture(scope="module")
def veteran():
    return survpipe.aft(load("veteran"), formula=VETERAN)


@pytest.mark.parametrize(
    ("name", "family", "formula", "columns"),
    [
        ("veteran weibull", "weibull", "karno + celltype + age", STATUS),
        ("veteran exponential", "exponential", "karno + celltype", STATUS),
        ("veteran offset", "weibull", "karno + offset(log(age))", STATUS),
        ("lung lognormal", "lognormal", "age * sex + ph.ecog + wt.loss", STATUS),
        ("larynx loglogistic", "loglogistic", "C(stage) + age", {"time": "time", "status": "delta"}),
        ("ovarian normal", "normal", "age + rx", {"time": "futime", "status": "fustat"}),
        ("capacitor logistic", "logistic", "temperature + voltage", STATUS),
        ("capacitor gumbel", "gumbel", "temperature + voltage", STATUS),
        ("gbsg splines", "weibull", "poly(age, 2) + bs(size, df=4)", {"time": "rfstime", "status": "status"}),
        ("bcdeter interval", "weibull", "treat", {"lower": "lower", "upper": "upper"}),
        ("kidney cluster", "weibull", "age + sex", {**STATUS, "cluster": "id"}),
        ("rats cluster", "lognormal", "rx + sex", {**STATUS, "cluster": "litter"}),
    ],
)
def test_agrees_with_survreg(name, family, formula, columns):
    fit, r = (
        survpipe.aft(load(name.split()[0], columns), family=family, formula=formula),
        from_r("regression", name),
    )
    assert_close(column(fit, "estimate"), r["estimate"])
    assert_close(column(fit, "std_error"), r["std_error"])
    assert_close(
        [fit.summary[key] for key in ("loglik", "null_loglik", "aic")],
        [r["loglik"], r["null_loglik"], r["aic"]],
    )
    assert codes(fit) <= {"rows_dropped"}


def channing():
    frame = dataset("channing").query("age > ageentry")
    frame = frame.assign(age=frame.age / 1000, ageentry=frame.ageentry / 1000)
    return load(frame, {"time": "age", "entry": "ageentry", "status": "death"})


def early_deaths():
    frame = dataset("veteran").query("status == 1 and time <= 300").assign(end=300)
    return load(frame, {"time": "time", "truncated_after": "end"})


@pytest.mark.parametrize(
    ("name", "data", "family", "formula", "order", "signs"),
    [
        ("lung gamma", lambda: load("lung"), "gamma", "age + sex", [1, 2, 3, 0], [-1, -1, -1, 1]),
        (
            "gbsg generalized_gamma",
            lambda: load("gbsg", {"time": "rfstime", "status": "status"}),
            "generalized_gamma",
            "hormon + nodes",
            [0, 3, 4, 1, 2],
            1,
        ),
        ("channing late entry", channing, "weibull", "gender", [1, 2, 0], [1, 1, -1]),
        ("veteran right truncation", early_deaths, "lognormal", "karno", [0, 2, 1], 1),
    ],
)
def test_agrees_with_flexsurv_and_climbs_at_least_as_high(name, data, family, formula, order, signs):
    fit, r = survpipe.aft(data(), family=family, formula=formula), from_r("regression", name)
    assert_close(column(fit, "estimate") * signs, np.take(r["estimate"], order))
    assert_close(column(fit, "std_error"), np.take(r["std_error"], order))
    assert_close(fit.summary["loglik"], r["loglik"], rtol=1e-10)
    assert fit.summary["loglik"] > r["unpolished_loglik"] - 1e-8
    assert not fit.warnings


def test_terms_and_ratios(veteran):
    table = veteran.tables["coefficients"].set_index("term")
    assert [table.index[0], table.index[2], table.index[-1]] == [
        "Intercept",
        "celltype[T.large]",
        "log_scale",
    ]
    ratios = table[["time_ratio", "ratio_lower", "ratio_upper"]]
    assert_close(ratios[1:-1], np.exp(table[["estimate", "lower", "upper"]][1:-1]))
    assert ratios.iloc[[0, -1]].isna().all(axis=None)
    assert_close(table.p_value, 2 * stats.norm.sf(np.abs(table.estimate / table.std_error)), atol=0)
    shape = veteran.tables["parameters"].set_index("term").loc["shape"]
    assert_close(shape[["estimate", "lower"]], np.exp(-table.loc["log_scale", ["estimate", "upper"]]))
    assert (
        "time_ratio"
        not in survpipe.aft(load("veteran"), formula="age", family="normal").tables["coefficients"]
    )


def test_three_tests_overall_by_term_and_of_stated_values(veteran):
    stated = survpipe.aft(load("veteran"), formula=VETERAN, null_values={"karno": 0.02})
    for table, name, df in [
        (veteran.tables["tests"], "global tests", 5),
        (veteran.tables["term_tests"].query("term == 'celltype'"), "celltype tests", 3),
        (stated.tables["term_tests"].query("term == 'karno'"), "karno at 0.02", 1),
    ]:
        assert statistics(table) == pytest.approx(from_r("regression", f"veteran {name}"), rel=1e-6)
        assert_close(table.p_value, stats.chi2.sf(table.statistic, df), atol=0)


def test_the_score_test_survives_a_strong_effect():
    random = np.random.default_rng(0)
    x = random.normal(size=200)
    y = 3 * x + random.normal(size=200)
    fit = survpipe.aft(
        load(pd.DataFrame({"time": np.exp(y), "x": x}), {"time": "time"}), formula="x", family="lognormal"
    )
    explained = np.corrcoef(x, y)[0, 1] ** 2
    assert_close(statistics(fit.tables["tests"])["score"], 200 * explained / (1 - explained / 2))


def test_a_term_is_tested_with_its_interactions_so_centring_does_not_matter():
    raw, shifted = (survpipe.aft(load("veteran"), formula=f"{age} * trt") for age in ("age", "I(age - 60)"))
    assert raw.tables["term_tests"].df.tolist() == [2] * 6 + [1] * 3
    assert_close(column(raw, "statistic", "term_tests"), column(shifted, "statistic", "term_tests"))


def test_profile_limits_agree_with_refits_in_r():
    fit = survpipe.aft(load("veteran"), formula=VETERAN, interval="profile")
    limits = fit.tables["coefficients"].set_index("term").loc["karno", ["lower", "upper"]]
    assert_close(limits, from_r("regression", "veteran karno profile"))


@pytest.mark.parametrize("interval", ["wald", "profile"])
def test_limits_of_survival_and_of_one_side_match_those_of_two(interval):
    options = {"formula": "karno", "interval": interval, "times": [50], "probabilities": [0.1]}
    both = survpipe.aft(load("veteran"), level=0.9, **options)
    one = survpipe.aft(load("veteran"), sides="lower", **options)
    for table in ("coefficients", "parameters", "quantiles", "survival"):
        assert_close(column(one, "lower", table), column(both, "lower", table))
        assert np.isnan(column(one, "upper", table)).all()
    if interval == "profile":
        assert_close(both.predict(times=column(both, "lower", "quantiles")).lower, 0.9)


def test_predictions_agree_with_r(veteran):
    rows = [{"karno": 40, "celltype": "adeno", "age": 50}, {"karno": 80, "celltype": "squamous", "age": 65}]
    found, r = (
        veteran.predict(pd.DataFrame(rows), probabilities=[0.1, 0.5]),
        from_r("regression", "veteran log quantiles"),
    )
    assert found.row.tolist() == [1, 1, 2, 2]
    assert_close(np.log(found.time), r["estimate"])
    assert_close(found.std_error / found.time, r["std_error"])
    assert_close(np.log(found.upper / found.time), stats.norm.ppf(0.975) * np.array(r["std_error"]))
    configured = survpipe.aft(load("veteran"), formula=VETERAN, predict=rows, times=[100]).tables["survival"]
    assert_close(configured.survival, from_r("regression", "veteran survival at 100"))
    assert configured.profile[0] == "karno=40, celltype=adeno, age=50"
    assert_close(
        veteran.predict(rows[0], times=0)[["survival", "std_error", "lower", "upper"]], [[1, 0, 1, 1]]
    )
    assert veteran.predict(rows[0], times=1e9).survival[0] == 0


def test_predictions_beyond_the_data_are_marked():
    fit = survpipe.aft(load("veteran"), formula="age", predict=[{"age": 60}, {"age": 5}], probabilities=[0.5])
    assert column(fit, "extrapolated", "quantiles").tolist() == [False, True]
    assert [(w.code, w.about) for w in fit.warnings] == [("extrapolated", "age=5")]


def test_residuals_agree_with_r(veteran):
    residuals = veteran.tables["residuals"]
    pd.testing.assert_frame_equal(residuals, veteran.residuals())
    assert_close(-residuals.deviance[:15], from_r("regression", "veteran deviance residuals"))
    assert_close(residuals.standardized[:15], from_r("regression", "veteran standardized residuals"))
    assert_close(residuals.martingale.sum(), 0, atol=1e-7)


def awkward(n=400):
    """Every kind of censoring, inside truncation windows."""
    random = np.random.default_rng(5)
    x = random.normal(size=4 * n)
    life, entry = 10 * np.exp(0.4 * x) * random.weibull(1.5, 4 * n), random.uniform(0, 4, 4 * n)
    frame = pd.DataFrame({"x": x, "life": life, "entry": entry, "end": entry + 40}).query(
        "entry < life < end"
    )[:n]
    kind, seen = np.arange(n) % 3, frame.entry + random.uniform(0, 12, n)
    lower = np.select(
        [kind == 0, kind == 1], [frame.life, np.floor(frame.life)], np.where(frame.life > seen, seen, 0)
    )
    upper = np.select(
        [kind == 0, kind == 1], [frame.life, np.ceil(frame.life)], np.where(frame.life > seen, np.nan, seen)
    )
    return frame.assign(
        lower=np.maximum(lower, frame.entry),
        upper=np.fmin(upper, frame.end),
        n=1 + kind,
        id=np.arange(n) // 4,
    )


WINDOW = {"lower": "lower", "upper": "upper", "entry": "entry", "truncated_after": "end"}


def test_residuals_allow_for_intervals_and_truncation():
    frame = awkward()
    fit = survpipe.aft(load(frame, WINDOW), formula="x")
    intercept, slope, log_scale = column(fit, "estimate")
    for row, residual in zip(frame[:12].itertuples(), fit.residuals().itertuples(), strict=False):
        law = stats.weibull_min(np.exp(-log_scale), scale=np.exp(intercept + slope * row.x))

        def hazard(t, law=law, row=row):
            return -np.log((law.sf(t) - law.sf(row.end)) / (law.sf(row.entry) - law.sf(row.end)))

        expected = hazard(row.lower)
        if row.upper > row.lower:
            total = integrate.quad(lambda t, law=law: hazard(t) * law.pdf(t), row.lower, row.upper)[0]
            expected = total / (law.sf(row.lower) - law.sf(row.upper))
        assert_close(residual.cox_snell, expected)
        assert_close(
            hazard(np.exp(intercept + slope * row.x + residual.standardized * np.exp(log_scale))), expected
        )
    plot = fit.tables["cox_snell"].query("residual < 1.5")
    assert np.abs(plot.residual - plot.cumulative_hazard).max() < 0.2


def test_residuals_of_a_union_average_over_its_pieces():
    frame = dataset("veteran").assign(lower=lambda f: f.time * 1.0, where=None)
    frame.loc[:4, ["lower", "where"]] = [np.nan, "ends"]
    data = load(frame, {"time": "lower", "region": "where"}, regions={"ends": [[10, 20], [200, 400]]})
    fit = survpipe.aft(data, formula="karno", family="exponential")
    rate = np.exp(-column(fit, "estimate") @ [1, frame.karno[0]])
    ends = rate * np.array([10, 20, 200, 400])
    signs = [1, -1, 1, -1]
    assert_close(fit.residuals().cox_snell[0], ((1 + ends) * np.exp(-ends)) @ signs / (np.exp(-ends) @ signs))


def assert_same_fit(one, other, tables=("coefficients", "tests", "term_tests", "quantiles")):
    assert_close(one.summary["loglik"], other.summary["loglik"], rtol=1e-10)
    for table in tables:
        assert_close(
            *(fit.tables[table].select_dtypes("number") for fit in (one, other)), rtol=2e-6, atol=1e-9
        )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("roles", [{}, {"cluster": "id"}])
def test_counts_are_repeated_rows_in_any_order(family, roles):
    frame = awkward(150)
    repeated = frame.loc[frame.index.repeat(frame.n)].sample(frac=1, random_state=1)
    counted = survpipe.aft(load(frame, {**WINDOW, **roles, "count": "n"}), formula="x", family=family)
    assert codes(counted) == (set() if roles else {"repeated_subjects"})
    assert_same_fit(counted, survpipe.aft(load(repeated, WINDOW | roles), formula="x", family=family))


@pytest.mark.parametrize("family", ["weibull", "loglogistic", "gamma"])
def test_split_follow_up_equals_whole(family):
    whole = dataset("veteran").assign(start=0.0, id=range(137))
    split = pd.concat([whole.assign(time=whole.time / 3, status=0), whole.assign(start=whole.time / 3)])
    columns = {**STATUS, "entry": "start", "cluster": "id"}
    fits = [survpipe.aft(load(frame, columns), formula=VETERAN, family=family) for frame in (whole, split)]
    assert_same_fit(*fits)
    assert_close(
        fits[1].residuals().martingale.to_numpy().reshape(2, -1).sum(axis=0),
        fits[0].residuals().martingale,
        atol=1e-7,
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("unit", "shift", "stretch"), [(1e-9, 1e9, 1.0), (1e12, 0.0, 1e-12)])
def test_units_change_nothing_but_units(family, unit, shift, stretch):
    frame = dataset("veteran")
    moved = frame.assign(time=frame.time * unit, karno=frame.karno * stretch + shift)
    plain, other = (
        survpipe.aft(
            load(rows),
            formula="karno + celltype",
            family=family,
            predict=[{"karno": karno, "celltype": "large"}],
        )
        for rows, karno in ((frame, 50.0), (moved, 50 * stretch + shift))
    )
    assert not other.warnings
    factor = (unit if family == "normal" else 1) / np.array([stretch, 1, 1, 1])
    for name in ("estimate", "std_error"):
        assert_close(column(other, name)[1:5] / factor, column(plain, name)[1:5])
    for name in ("time", "lower", "upper"):
        assert_close(column(other, name, "quantiles") / unit, column(plain, name, "quantiles"))
    assert_close(column(other, "statistic", "term_tests"), column(plain, "statistic", "term_tests"))
    assert_close(other.summary["loglik"], plain.summary["loglik"] - frame.status.sum() * np.log(unit))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("level", ["large", "adeno"])
def test_a_level_without_events_spoils_only_what_depends_on_it(family, level):
    frame = dataset("veteran")
    frame.loc[frame.celltype == level, "status"] = 0
    options = {"formula": "karno + celltype", "family": family}
    fit = survpipe.aft(load(frame), **options)
    rest = survpipe.aft(load(frame[frame.celltype != level]), **options)
    table = fit.tables["coefficients"].set_index("term")
    diverging = ["celltype[T.large]"] if level == "large" else ["Intercept", *table.index[2:5]]
    assert [(w.code, w.about) for w in fit.warnings] == [("no_finite_estimate", term) for term in diverging]
    assert all(f"no events where celltype is '{level}'. Merge" in w.message for w in fit.warnings)
    assert table.loc[diverging].isna().all(axis=None)
    assert_close(
        table.drop(diverging),
        rest.tables["coefficients"].set_index("term").loc[table.index.drop(diverging)],
        rtol=1e-5,
    )
    row = {"karno": 60, "celltype": "squamous"}
    assert_close(fit.predict(row), rest.predict(row))
    assert fit.predict(row | {"celltype": level}).time.isna().all()
    assert fit.predict(row | {"celltype": level}, times=[10, 100]).survival.isna().all()
    assert fit.residuals().fitted.isna().tolist() == (frame.celltype == level).tolist()
    tests = statistics(fit.tables["term_tests"].query("term == 'celltype'"))
    assert np.isnan(tests["wald"])
    assert tests["likelihood_ratio"] > 0


@pytest.mark.parametrize("options", [{"interval": "profile"}, {"cluster": "age"}])
def test_other_terms_keep_profile_and_robust_limits_under_separation(options):
    frame = dataset("veteran").assign(rare=lambda f: (f.status == 0) * f.age * (f.trt == 1))
    fit = survpipe.aft(load(frame), formula="karno + rare", **options)
    rest = survpipe.aft(load(frame[frame.rare == 0]), formula="karno", **options)
    assert [w.about for w in fit.warnings if w.code == "no_finite_estimate"] == ["rare"]
    assert "separates" in fit.warnings[0].message
    assert_close(column(fit, "lower"), np.insert(column(rest, "lower"), 2, np.nan), rtol=1e-5)


def test_a_drift_under_right_truncation_is_not_an_estimate():
    data = load(
        dataset("aids").assign(end=lambda f: 8 - f.infect), {"time": "induct", "truncated_after": "end"}
    )
    fit = survpipe.aft(data, formula="adult")
    assert "adult" in [w.about for w in fit.warnings if w.code == "no_finite_estimate"]
    assert np.isnan(column(fit, "upper")[1])


def test_collinear_columns_get_no_estimate():
    frame = dataset("veteran").assign(total=lambda f: f.age + f.karno, site="a")
    fit = survpipe.aft(load(frame), formula="age + karno + total + site + trt")
    plain = survpipe.aft(load(frame), formula="age + karno + trt")
    assert [(w.code, w.about) for w in fit.warnings] == [("collinear", "total"), ("collinear", "site[T.a]")]
    assert_close(column(fit, "estimate"), np.insert(column(plain, "estimate"), 3, [np.nan] * 2))
    assert_same_fit(fit, plain, ("tests", "quantiles"))
    assert_close(np.sqrt(np.diagonal(fit.covariance)), column(fit, "std_error"))
    assert fit.summary["aic"] == pytest.approx(plain.summary["aic"])
    assert fit.predict({"age": 50, "karno": 50, "total": 70, "site": "a", "trt": 1}).time.isna().all()


@pytest.mark.parametrize("family", ["weibull", "normal", "gamma"])
@pytest.mark.parametrize(
    ("time", "status", "x", "message"),
    [
        ([1, 2, 3, 4], [0, 0, 0, 0], [1, 2, 1, 3], "no events"),
        ([5, 5, 5, 5], [1, 1, 1, 1], [1, 2, 1, 3], "one single failure time"),
        ([1, 1, 4, 4], [1, 1, 1, 1], [0, 0, 1, 1], "no finite estimate|did not converge"),
        ([3], [1], [2], "one single failure time"),
    ],
)
def test_hopeless_data_give_a_warning_and_no_numbers(family, time, status, x, message):
    frame = pd.DataFrame({"time": time, "status": status, "x": x})
    fit = survpipe.aft(
        survpipe.load(frame, columns=STATUS), formula="x", family=family, times=[2], interval="profile"
    )
    assert pd.Series([w.message for w in fit.warnings]).str.contains(message).any()
    assert not fit.summary["converged"]
    assert fit.tables["coefficients"].drop(columns="term").isna().all(axis=None)
    assert fit.tables["quantiles"].time.isna().all()
    assert fit.tables["fitted"].survival.isna().all()
    assert fit.residuals().martingale.isna().all()


def test_without_covariates_it_is_the_plain_fit():
    frame = dataset("veteran")
    fit = survpipe.aft(load(frame), formula="1", family="exponential")
    assert_close(
        fit.tables["coefficients"][["estimate", "std_error"]], [[np.log(frame.time.sum() / 128), 128**-0.5]]
    )
    assert fit.tables["tests"].empty
    assert_close(fit.predict(probabilities=0.5).time, np.log(2) * frame.time.sum() / 128)


def test_roles_are_never_ignored_silently():
    stratified = load("veteran", STATUS | {"strata": "celltype"})
    for fit in (
        survpipe.aft(stratified, formula="age"),
        survpipe.parametric(stratified),
        survpipe.compare_families(stratified, families=["weibull"]),
    ):
        assert (fit.summary["strata"], fit.warnings) == ("pooled", [])
    assert "strata" not in survpipe.aft(stratified, formula="age + celltype").summary
    renamed = dataset("veteran").rename(columns={"celltype": "cell, type"})
    with_comma = survpipe.load(renamed, columns=STATUS | {"strata": "cell, type"})
    assert "strata" not in survpipe.aft(with_comma, formula="age + `cell, type`").summary
    few = survpipe.aft(load("veteran"), formula="age + karno", cluster="trt")
    assert codes(few) == {"few_clusters"}
    assert statistics(few.tables["tests"]) == {"wald": pytest.approx(np.nan, nan_ok=True)}


def test_one_row_of_a_frame_can_be_predicted(veteran):
    frame = dataset("veteran")
    pd.testing.assert_frame_equal(veteran.predict(frame.iloc[3]), veteran.predict(frame.iloc[[3]]))


def test_diagnostics_can_be_turned_off():
    fit = survpipe.aft(load("veteran"), formula=VETERAN, diagnostics=False)
    assert "residuals" not in fit.tables
    assert set(fit.tables["term_tests"].test) == {"wald"}
    assert "omitted" not in fit.summary


@pytest.mark.parametrize(("rows", "terms", "said"), [(50_001, 1, "50,000 rows"), (200, 21, "20 terms")])
def test_what_a_large_fit_leaves_out_is_said(rows, terms, said):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("x")
    data, formula = load(frame.assign(time=rng.weibull(2, rows), status=1)), " + ".join(frame)
    fit = survpipe.aft(data, formula=formula)
    assert said in fit.summary["omitted"]
    assert not fit.warnings
    full = survpipe.aft(data, formula=formula, diagnostics=True)
    assert "omitted" not in full.summary
    assert "likelihood_ratio" in set(full.tables["term_tests"].test)


def test_a_gamma_through_its_only_failure_has_no_shape():
    frame = pd.DataFrame({"time": [5, 5, 8, 8, 4, 5], "status": [0, 1, 0, 0, 0, 0], "x": [1, 3, 3, 3, 4, 2]})
    fit = survpipe.aft(load(frame.assign(z=frame.status)), formula="z + x", family="gamma")
    assert codes(fit) == {"no_finite_estimate"}
    assert np.isnan([fit.summary["loglik"], *column(fit, "estimate")]).all()


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_a_level_ridge_is_not_an_estimate(family):
    """At any scale, the two locations can give each row the chance one half."""
    ends = {"lower": [4, 1, np.nan, np.nan], "upper": [np.nan, np.nan, 4, 1]}
    data = load(pd.DataFrame(ends | {"z": [1, 0, 1, 0], "x": [5, 0, 1, 4]}), {end: end for end in ends})
    fit = survpipe.aft(data, formula="z + x", family=family)
    assert codes(fit) == {"no_finite_estimate"}
    assert np.isnan(column(fit, "estimate")).all()


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_nearly_collinear_columns_are_not_taken_for_a_drift(family):
    # Rounding decides which samples are at risk, so it takes many to meet one on every processor.
    for seed, distance in [(3, 1.8e5), *((seed, 1e5) for seed in range(40))]:
        rng = np.random.default_rng(seed)
        columns = {"time": rng.weibull(2, 16), "status": 1, "x": rng.normal(size=16), "z": [0, 1] * 8}
        frame = pd.DataFrame(columns)
        near, far = (
            survpipe.aft(load(frame.assign(x=frame.x + shift)), formula="x * z", family=family)
            for shift in (0, distance)
        )
        assert not far.warnings
        assert_close(column(far, "estimate")[[1, 3, 4]], column(near, "estimate")[[1, 3, 4]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gompertz"}, "family"),
        ({"cluster": "celltype", "interval": "profile"}, "cannot allow for clusters"),
        ({"cluster": "site"}, "every row is in the cluster 'a'"),
        ({"predict": [{"agee": 1}]}, "no column 'agee'. Did you mean 'age'"),
        ({"null_values": {"ag": 1}}, "Did you mean 'age'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.aft(load(dataset("veteran").assign(site="a")), formula="age", **options)


def test_an_event_at_zero_names_its_line_and_the_option():
    frame = pd.DataFrame({"time": [1, 0, 3, 4], "status": 1, "x": [1, 2, 3, 5]})
    with pytest.raises(survpipe.InputError, match=r"line 2.*zero_time"):
        survpipe.aft(load(frame), formula="x")


def test_small_sample_limits_of_complete_normal_data_are_those_of_least_squares():
    frame = dataset("veteran").head(12)
    data = load(frame, {"time": "time"})
    fit = survpipe.aft(data, formula="karno", family="normal", interval="small-sample")
    line = stats.linregress(frame["karno"], frame["time"])
    margin = stats.t.ppf(0.975, 10) * np.array([line.intercept_stderr, line.stderr])
    assert_close(column(fit, "lower")[:2], np.array([line.intercept, line.slope]) - margin)
    assert_close(column(fit, "upper")[:2], np.array([line.intercept, line.slope]) + margin)


@pytest.mark.parametrize(
    ("rows", "family", "message"), [(12, "gamma", "lacks"), (2, "weibull", "more events")]
)
def test_small_sample_limits_are_refused_where_undefined(rows, family, message):
    data = load(dataset("veteran").head(rows), {"time": "time"})
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.aft(data, formula="karno", family=family, interval="small-sample")


def with_centres(centres):
    time = np.random.default_rng(1).weibull(1.5, 8 * centres)
    return load(pd.DataFrame({"time": time, "centre": np.arange(len(time)) % centres}), {"time": "time"})


def test_profile_limits_of_many_columns_fit_in_memory():
    def fit(centres):
        return survpipe.aft(with_centres(centres), formula="C(centre)", interval="profile")

    fit(2)
    # A matrix for each point of the numerical Hessian would take 150 MB.
    assert peak_bytes(lambda: fit(30)) < 50e6
    with pytest.raises(survpipe.InputError, match=r"up to 150 columns.*has 199"):
        fit(200)
