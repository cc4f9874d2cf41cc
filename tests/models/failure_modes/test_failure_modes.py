import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.several_starts import climb
from survpipe.models.failure_modes.likelihood import UNKNOWN, SeriesLikelihood
from tests.support import assert_close, codes, dataset, from_r

PUMPS = dataset("pumps")
FAMILIES = {"bearing": "weibull", "seal": "lognormal", "wiring": "weibull"}
EVENTS = [*FAMILIES, "unknown"]


def load(rows=PUMPS, **roles):
    times = {"lower": "lower", "upper": "upper"} if "lower" in rows else {"time": "time"}
    return survpipe.load(rows, columns={**times, "status": "status", **roles}, event_values=EVENTS)


def fit(data=None, **options):
    return survpipe.failure_modes(data or load(), **{"family": FAMILIES, "masked": "unknown", **options})


def inspected(gap):
    failed, end = PUMPS["status"] != "running", np.ceil(PUMPS["time"] / gap) * gap
    return PUMPS.assign(lower=(end - gap).where(failed, PUMPS["time"]), upper=end.where(failed))


def working(result):
    return result.tables["parameters"].query("term in ('location', 'log_scale')")


@pytest.mark.parametrize(
    ("name", "rows", "roles"),
    [
        ("exact", PUMPS, {}),
        ("late_entry", PUMPS.assign(entry=PUMPS["time"] * (PUMPS["site"] % 3) / 4), {"entry": "entry"}),
        ("inspected", inspected(200), {}),
    ],
)
def test_the_fit_is_the_maximum_that_r_finds(name, rows, roles):
    result, expected = fit(load(rows, **roles), probabilities=[0.1]), from_r("failure_modes", name)
    assert_close(result.summary["loglik"], expected["loglik"], 1e-9)
    assert_close(working(result)["estimate"], expected["estimate"], 1e-5)
    assert_close(working(result)["std_error"], expected["std_error"], 1e-4)
    assert_close(result.tables["quantiles"].loc[0, ["time", "std_error"]], expected["b10"], 1e-4)
    assert_close(result.tables["removal_quantiles"]["time"], expected["b10_without"], 1e-5)
    assert_close(result.tables["mean"]["mean"], expected["mean"], 1e-5)
    assert_close(result.tables["modes"]["masked"].sum(), result.summary["masked"])
    assert not result.warnings
    robust = fit(load(rows, **roles, cluster="site"), details=False)
    assert_close(working(robust)["std_error"], expected["robust"], 1e-4)


@pytest.mark.parametrize("interval", ["wald", "profile"])
def test_with_no_masking_each_mode_is_a_fit_with_the_others_censored(interval):
    data = load(PUMPS.query("status != 'unknown'"))
    result = fit(data, interval=interval, probabilities=[0.1], details=False)
    for mode, family in FAMILIES.items():
        alone = survpipe.parametric(data, family=family, cause=mode, interval=interval, probabilities=[0.1])
        for ours, theirs in (("parameters", "parameters"), ("mode_quantiles", "quantiles")):
            numbers = alone.tables[theirs].select_dtypes(float)
            assert_close(result.tables[ours].query("mode == @mode")[numbers.columns], numbers, 1e-5)


def test_the_bootstrap_reaches_the_ratio_of_lives():
    options = {"family": "weibull", "probabilities": [0.1], "details": False}
    tables = fit(interval="bootstrap", draws=39, seed=1, **options).tables
    drawn = tables["bootstrap"].query("table == 'removal_quantiles' and column == 'ratio'")
    assert_close(tables["removal_quantiles"][["ratio_lower", "ratio_upper"]], drawn[["lower", "upper"]])
    assert len(drawn) == len(FAMILIES)


def test_removing_one_of_two_modes_leaves_the_other():
    rows = PUMPS.replace({"wiring": "seal"})
    tables = fit(load(rows), family="gamma", times=[0, 400], details=False).tables
    removal, system = tables["removal_landmarks"], np.tile(tables["landmarks"]["survival"], 2)
    assert_close(removal["survival"], tables["mode_landmarks"]["survival"].iloc[[2, 3, 0, 1]])
    assert_close(removal["gain"], removal["survival"] - system)
    assert (tables["removal_quantiles"].eval("1 < ratio_lower < ratio < ratio_upper")).all()


def test_a_count_is_so_many_rows_and_the_unit_of_time_changes_nothing():
    rows = inspected(300).assign(copies=1 + PUMPS["site"] % 3)
    counted = fit(load(rows, count="copies"), details=False)
    rows = rows.loc[rows.index.repeat(rows["copies"])].eval("lower = lower * 1e9\nupper = upper * 1e9")
    repeated = fit(load(rows), details=False)
    assert_close(working(counted)["std_error"], working(repeated)["std_error"])
    assert_close(counted.tables["quantiles"]["time"] * 1e9, repeated.tables["quantiles"]["time"])


def test_draws_carry_their_mode_and_a_batch_fits_as_its_parts_do():
    model, size = fit(details=False).model, 3000
    window = np.full(size, -np.inf), np.full(size, np.inf)
    drawn = model.draw(pd.DataFrame(index=range(size)), window, np.random.default_rng(1), 3)
    time, mode = drawn.time, drawn.population
    assert (mode == UNKNOWN).mean() == pytest.approx(model.masked_share, abs=0.02)
    truth = model.inference.point
    batch = climb(SeriesLikelihood(model.series, Sample(time, time), mode), truth.repeat(3, axis=0))
    single = climb(SeriesLikelihood(model.series, Sample(time[1], time[1]), mode[1]), truth)
    assert_close(batch.estimate[1], single.estimate[0])
    assert (np.abs(batch.estimate - truth) < 4 * np.sqrt(np.diagonal(batch.covariance, 0, 1, 2))).all()


def test_a_mode_whose_only_failure_comes_last_is_named():
    rows = PUMPS.query("status != 'wiring'")
    data = load(pd.concat([rows, pd.DataFrame({"time": [2000], "status": "wiring", "site": 1})]))
    result = fit(data)
    assert "failures of wiring" in result.warnings[0].message.replace("'", "")
    assert result.tables["quantiles"]["time"].isna().all()
    assert codes(fit(data, family=FAMILIES | {"wiring": "exponential"})) == {"few_events"}


def test_a_mode_called_unknown_is_doubted():
    assert "labels_doubtful" in codes(fit(family="weibull", masked=None, details=False))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"masked": "unkown"}, "not among the `event_values`.*unknown"),
        ({"family": {"bearing": "weibull"}}, "give a family for .*seal"),
        ({"masked": EVENTS}, "no failure has a known mode"),
        ({"cause": "seal"}, "Leave `cause` out"),
        ({"group": "site"}, r"`for_each: \[site\]`"),
        ({"cluster": "site", "interval": "profile"}, "robust errors"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(survpipe.InputError, match=message):
        fit(**options)


def test_a_mode_is_plotted_from_its_first_known_failure():
    rows = inspected(100)
    firsts = fit(load(rows)).tables["mode_points"].groupby("mode")["time"].min()
    assert (firsts >= rows.groupby("status")["upper"].min()[firsts.index]).all() and len(firsts) == 3
