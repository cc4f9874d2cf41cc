"""Different ways to write the same data give the same model."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from tests.support import assert_close, codes, dataset

VETERAN = dataset("veteran").assign(id=lambda frame: np.arange(len(frame)))
COMPARED = ("coefficients", "tests", "terms", "ph_test")


def fit_of(frame, roles=None, **options):
    data = survpipe.load(frame, columns={"time": "time", "status": "status", **(roles or {})})
    return survpipe.cox(data, **{"formula": "karno + celltype + age", **options})


def assert_same(one, other, tables=COMPARED):
    assert not one.warnings and not other.warnings
    for name in tables:
        assert_close(one.tables[name].select_dtypes("number"), other.tables[name].select_dtypes("number"))
    for key in ("events", "loglik", "concordance", "concordance_std_error"):
        assert_close(one.summary[key], other.summary[key])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("options", [{"ph_transform": "rank"}, {"robust": True}, {"cluster": "diagtime"}])
def test_counts_equal_repeated_rows(ties, options):
    frame = VETERAN.assign(copies=1 + VETERAN["id"] % 4, entry=(VETERAN["time"] // 3) * (VETERAN["id"] % 2))
    repeated = frame.drop(columns="id").loc[frame.index.repeat(frame["copies"])]
    options = options | {"ties": ties, "predict": [{"karno": 60, "celltype": "large", "age": 50}]}
    roles = {"strata": "trt", "entry": "entry"}
    counted, plain = fit_of(frame, roles | {"count": "copies"}, **options), fit_of(repeated, roles, **options)
    assert_same(counted, plain, (*COMPARED, "baseline", "predictions"))
    first = ~repeated.index.duplicated()
    for kind in ("martingale", "deviance", "dfbeta"):
        assert_close(counted.residuals(kind).iloc[:, 1:], plain.residuals(kind).iloc[first, 1:], atol=1e-9)


def test_huge_counts_approach_the_limit_of_efrons_rule():
    fits = [fit_of(VETERAN.assign(copies=copies), {"count": "copies"}) for copies in (10**7, 10**12)]
    many, more = (fit.tables["coefficients"] for fit in fits)
    assert not fits[1].warnings
    assert_close(more["estimate"], many["estimate"], rtol=1e-5)
    assert_close(more["std_error"] * 10**2.5, many["std_error"], rtol=1e-5)


def test_split_follow_up_equals_whole():
    cut = VETERAN["time"] // 2
    pieces = pd.concat([VETERAN.assign(entry=0, time=cut, status=0)[cut > 0], VETERAN.assign(entry=cut)])
    split, whole = fit_of(pieces, {"entry": "entry", "cluster": "id"}), fit_of(VETERAN, robust=True)
    assert_same(split, whole)
    by_subject = split.tables["residuals"]["martingale"].groupby(pieces["id"].to_numpy()).sum()
    assert_close(by_subject, whole.tables["residuals"]["martingale"], atol=1e-9)


def test_row_order_and_the_unit_of_time_change_nothing():
    shuffled = VETERAN.sample(frac=1, random_state=0)
    assert_same(fit_of(shuffled.assign(time=shuffled["time"] * 1e-9)), fit_of(VETERAN))


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_of_a_covariate_scales_its_coefficient(unit):
    plain, scaled = (
        fit_of(VETERAN.assign(karno=VETERAN["karno"] * u)).tables["coefficients"] for u in (1, unit)
    )
    assert_close(scaled["estimate"] * [unit, 1, 1, 1, 1], plain["estimate"])
    assert_close(scaled["p_value"], plain["p_value"])


def test_a_far_covariate_moves_the_baseline_to_the_means():
    plain, far = fit_of(VETERAN), fit_of(VETERAN.assign(karno=VETERAN["karno"] + 1e9))
    assert_same(far, plain)
    assert (plain.summary["baseline_at"], far.summary["baseline_at"]) == ("zero", "mean")
    means = np.array(list(far.summary["baseline_covariates"].values())) - [1e9, 0, 0, 0, 0]
    assert_close(means[[0, 4]], VETERAN[["karno", "age"]].mean())
    ratio = np.exp(means @ plain.tables["coefficients"]["estimate"])
    assert_close(
        far.tables["baseline"]["cumulative_hazard"], plain.tables["baseline"]["cumulative_hazard"] * ratio
    )
    row = {"celltype": "large", "age": 50}
    assert_close(far.predict(row | {"karno": 1e9 + 60})["upper"], plain.predict(row | {"karno": 60})["upper"])


def test_matched_pairs_give_the_ratio_of_discordant_pairs():
    pairs = 20_000
    exposed_first = np.arange(pairs) % 4 > 0
    time = np.column_stack([2 - exposed_first, 1 + exposed_first]).ravel()
    frame = pd.DataFrame({"pair": np.arange(pairs).repeat(2), "x": [1, 0] * pairs, "time": time, "status": 1})
    fit = fit_of(frame, {"strata": "pair"}, formula="x")
    assert_close(fit.tables["coefficients"]["hazard_ratio"], 3)
    assert_close(fit.tables["coefficients"]["std_error"], np.sqrt(1 / 15_000 + 1 / 5_000))
    assert_close(fit.summary["concordance"], 0.75)


def test_the_smooth_through_two_event_times_is_their_mean_residuals():
    fit = fit_of(VETERAN.assign(time=1 + (VETERAN["time"] > 60)), formula="karno + age")
    means = fit.tables["schoenfeld"].groupby(["term", "time"])["residual"].mean()
    assert_close(fit.tables["coefficient_curves"].set_index(["term", "time"])["estimate"][means.index], means)


def test_plot_tables_hold_the_residuals():
    fit = fit_of(VETERAN)
    shown = fit.tables["schoenfeld"].query("term == 'karno'")["residual"]
    assert_close(np.sort(shown), np.sort(fit.residuals("scaled_schoenfeld")["karno"]))
    against = fit.tables["martingale"]
    assert against["term"].unique().tolist() == ["karno", "age"]
    ages = against.query("term == 'age'")
    assert_close(
        np.sort(ages["value"] * ages["residual"]), np.sort(VETERAN["age"] * fit.residuals()["martingale"])
    )


def test_curves_start_at_one_and_end_with_each_stratum():
    fit = fit_of(VETERAN, {"strata": "trt"}, formula="age", predict=[{"age": 200}])
    assert codes(fit) == {"extrapolated"}
    curves = fit.predict({"age": 50}, times=[0, 600])
    assert curves["stratum"].tolist() == ["1", "1", "2", "2"]
    assert curves["survival"].isna().tolist() == [False, True, False, False]
    assert_close(curves.loc[0, ["survival", "std_error", "lower", "upper"]], [1, 0, 1, 1])
    assert_close(fit.predict({"age": 50, "trt": 2}, times=600)["survival"], curves["survival"][3])
