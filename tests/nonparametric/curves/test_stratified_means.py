import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survpipe
from survpipe.nonparametric.curves.stratified_means import MEASURE
from tests.nonparametric.samples import made_up, published, tied_columns
from tests.support import assert_close, codes, from_r


def veteran(**roles):
    return published("veteran", group="trt", **roles)


def stratified(result):
    (row,) = result.tables["differences"].query("measure == @MEASURE").to_dict("records")
    return pd.Series(row)


def in_strata(seed, **options):
    columns = tied_columns(seed, 120, **options)
    return columns | {"strata": np.random.default_rng(seed).choice(list("xyz"), 120)}


def test_it_agrees_with_r_and_leaves_the_other_rows_alone():
    expected = from_r("stratified_means", "by cell type")
    result, plain = (survpipe.kaplan_meier(veteran(), horizon=100, strata=s) for s in ("celltype", None))
    means = result.tables["stratum_means"]
    assert_close(means[["estimate", "std_error"]].T, [expected["means"], expected["errors"]])
    estimate, error = expected["estimate"], expected["std_error"]
    assert_close(
        stratified(result)[["time", "estimate", "std_error", "lower", "p_value"]],
        [
            100,
            estimate,
            error,
            estimate + stats.norm.ppf(0.025) * error,
            2 * stats.norm.sf(abs(estimate) / error),
        ],
    )
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(result.tables[name].head(len(table)), table)
    assert not result.warnings


def test_it_removes_the_confounding_of_the_strata():
    # In each stratum b lives one longer, but b is mostly in the stratum of short lives.
    count = [30, 10, 10, 50]
    data = made_up(time=[10, 11, 1, 2], group=list("abab"), strata=list("xxyy"), count=count)
    differences = survpipe.kaplan_meier(data).tables["differences"].set_index("measure")["estimate"]
    assert_close(differences[["restricted_mean_difference", MEASURE]], [3.5 - 7.75, 1])


def test_the_usual_horizon_is_where_every_stratum_is_still_known():
    columns = {"time": [9, 8, 3, 5], "status": [0, 0, 0, 1], "count": 5}
    data = made_up(
        **columns | {"status": np.array(columns["status"])}, group=list("abab"), strata=list("xxyy")
    )
    result = survpipe.kaplan_meier(data)
    assert (result.summary["horizon"], stratified(result)["time"]) == (8, 3)
    assert "extrapolated" not in codes(result)
    (warning,) = (w for w in survpipe.kaplan_meier(data, horizon=6).warnings if w.code == "extrapolated")
    assert warning.about == MEASURE
    assert "group a in stratum y ends first, at 3" in warning.message


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("late", "start"), [(False, None), (True, None), (True, 3)])
def test_it_is_the_weighted_mean_of_separate_runs(seed, late, start):
    columns, options = in_strata(seed, late=late), {"horizon": 10, "start_time": start}
    apart = survpipe.kaplan_meier(made_up(**columns), for_each="strata", strata=None, **options).tables
    rows = apart["differences"].query("measure == 'restricted_mean_difference'")
    sizes = apart["groups"].groupby("strata")["n"].sum().to_numpy()
    shares = sizes / sizes.sum()
    got = stratified(survpipe.kaplan_meier(made_up(**columns), **options))
    assert_close(
        got[["estimate", "std_error"]],
        [shares @ rows["estimate"], np.linalg.norm(shares * rows["std_error"])],
    )


def test_clusters_that_span_groups_and_strata_get_the_jackknife():
    columns = in_strata(0) | {"count": 1}
    cluster, weight = np.arange(120) % 12, np.linspace(0.5, 2, 120)

    def fit(weights):
        return survpipe.kaplan_meier(made_up(**columns, cluster=cluster, weight=weights), horizon=10)

    shares = pd.Series(weight).groupby(columns["strata"]).sum().to_numpy() / weight.sum()

    def difference(weights):
        return (
            shares @ np.diff(fit(weights).tables["stratum_means"]["estimate"].to_numpy().reshape(3, 2))[:, 0]
        )

    centre = difference(weight)
    influence = [(difference(weight * (1 + 1e-6 * (cluster == own))) - centre) / 1e-6 for own in range(12)]
    assert_close(
        stratified(fit(weight))[["estimate", "std_error"]], [centre, np.linalg.norm(influence)], 1e-5
    )


def test_strata_that_are_the_clusters_leave_no_error():
    result = survpipe.kaplan_meier(veteran(strata="celltype", cluster="celltype"))
    assert np.isnan(stratified(result)["std_error"])


def test_rows_that_compare_nothing_are_named():
    columns = in_strata(1)
    lone = (columns["strata"] == "z") & (columns["group"] == "a")
    unknown = (columns["strata"] == "z") & ~lone
    result = survpipe.kaplan_meier(
        made_up(**columns | {"strata": np.where(unknown, None, columns["strata"])}), horizon=9
    )
    without = survpipe.kaplan_meier(made_up(**columns), exclude={"strata": "z"}, horizon=9)
    assert stratified(result).equals(stratified(without))
    assert result.summary["n"] == columns["count"].sum()
    first, second = (warning.message for warning in result.warnings)
    assert f"{unknown.sum()} rows with no stratum" in first
    assert "absent from z" in second


def test_matched_pairs_are_not_stratified():
    pairs = made_up(time=np.arange(1, 41), group=list("ab") * 20, strata=np.arange(40) // 2)
    result = survpipe.kaplan_meier(pairs)
    assert "fewer than 5 subjects" in result.summary["unstratified_because"]
    assert MEASURE not in set(result.tables["differences"]["measure"])
    assert not result.warnings
    assert codes(survpipe.kaplan_meier(pairs, strata="strata")) == {"option_ignored"}
