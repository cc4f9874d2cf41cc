import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.performance import tables as performance
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch
from survpipe.studies.running.estimates import SCHEMA
from tests.studies.support import NORMAL, scenario, study, summary_of
from tests.support import assert_close, codes

T_INTERVAL = {"function": "tests.studies.estimators:t_interval", "level": 0.8, "truth": {"mean": 0}}


def by_hand(**columns):
    """The summary of made-up estimates of a mean whose truth is 0."""
    size = len(columns["estimate"])
    usual = {
        "scenario": "base",
        "replicate": range(size),
        "analysis": "fit",
        "population": "a",
        "term": "mean",
    }
    usual |= dict.fromkeys(["std_error", "lower", "upper", "p_value"], np.nan)
    usual |= {"failed": False, "warnings": "", "error": "", "censored_share": 0.25}
    frame = pd.DataFrame(usual | columns)
    return summarise(
        [scenario(T_INTERVAL)], [pa.table({n: frame[n].to_numpy() for n in SCHEMA.names}, SCHEMA)]
    )


def test_measures_follow_the_published_formulas(monkeypatch):
    monkeypatch.setattr(performance, "_BLOCK_ROWS", 7)
    rng, n = np.random.default_rng(0), 50
    estimate, error, p_value = rng.normal(0.3, 1, n), rng.uniform(0.5, 2, n), rng.random(n)
    result = by_hand(
        estimate=estimate, std_error=error, lower=estimate - error, upper=estimate + error, p_value=p_value
    )
    row = result.tables["performance"].iloc[0]
    spread, model, mse = estimate.std(ddof=1), np.sqrt(np.mean(error**2)), np.mean(estimate**2)
    coverage, power = np.mean(np.abs(estimate) <= error), np.mean(p_value < 0.2)
    expected = {
        "bias": (estimate.mean(), spread / np.sqrt(n)),
        "empirical_se": (spread, spread / np.sqrt(2 * (n - 1))),
        "model_se": (model, np.sqrt(np.var(error**2, ddof=1) / (4 * n * model**2))),
        "rmse": (np.sqrt(mse), np.sqrt(np.sum((estimate**2 - mse) ** 2) / (n * (n - 1)) / (4 * mse))),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / n)),
        "width": (2 * error.mean(), 2 * error.std(ddof=1) / np.sqrt(n)),
        "power": (power, np.sqrt(power * (1 - power) / n)),
    }
    assert_close([(row[name], row[f"{name}_mcse"]) for name in expected], list(expected.values()), rtol=1e-12)
    assert not result.warnings


def test_a_large_mean_costs_no_digits(monkeypatch):
    monkeypatch.setattr(performance, "_BLOCK_ROWS", 2)
    assert_close(by_hand(estimate=1e9 + np.arange(5.0)).tables["performance"]["empirical_se"], np.sqrt(2.5))


def test_each_denominator_is_stated():
    result = by_hand(
        estimate=[1, 2, 3, 4, 99],
        lower=[-1, 1, np.nan, np.nan, -99],
        upper=[3, np.nan, 5, np.nan, 99],
        failed=[False, False, False, False, True],
        warnings=["", "a,b", "b", "", "not_converged"],
        error=["", "", "", "", "It stalled."],
    )
    row = result.tables["performance"].iloc[0]
    assert row[["replicates", "failed", "used", "flagged", "intervals"]].tolist() == [5, 1, 4, 2, 3]
    assert_close(row[["bias", "coverage", "width", "power"]], [2.5, 2 / 3, 4, np.nan])
    assert codes(result) == {"failed_fits", "missing_intervals"}
    assert "1 of 5 fits failed" in result.warnings[0].message
    assert "Replicate 4: It stalled." in result.warnings[0].message
    problems = result.tables["problems"].set_index("problem")["replicates"]
    assert problems.to_dict() == {"b": 2, "a": 1, "It stalled.": 1}
    assert result.tables["zip"]["covers"].tolist() == [True, True, False]


def test_a_limit_without_an_estimate_counts_towards_coverage_alone():
    result = by_hand(
        estimate=[1, np.nan, np.nan, np.nan],
        lower=[-1, 2, -2, np.nan],
        upper=[3, np.nan, np.nan, np.nan],
        failed=[False, True, True, True],
        error=["", *["No events."] * 3],
    )
    row = result.tables["performance"].iloc[0]
    assert row[["failed", "used", "intervals", "limits_only"]].tolist() == [3, 1, 3, 2]
    assert_close(row[["bias", "coverage", "width"]], [1, 2 / 3, 4])
    assert codes(result) == {"failed_fits"}
    assert result.tables["zip"]["covers"].tolist() == [True, True, False]


def test_a_bound_from_no_failures_misses_whenever_there_are_none():
    bound = {"method": "parametric", "shape": 2, "sides": "lower", "probabilities": [0.1], "times": [3]}
    # The 20 units then have a cumulative hazard of 3.2 between them, and a bound allows -log(0.05) = 3.0.
    rows = summary_of(scenario(bound, size=20, censoring={"time": 4}), 80).tables["performance"]
    rows = rows[~rows["term"].isin(["shape", "log_scale"])]
    assert (rows["intervals"] == 80).all()
    assert (rows["limits_only"] > 0).all()
    assert_close(rows["coverage"], 1 - rows["limits_only"] / 80)


def test_a_study_of_bounds_alone_has_not_failed():
    result = summary_of(
        scenario({"method": "parametric", "family": "exponential"}, censoring={"time": 1e-3}), 2
    )
    assert not result.summary["failed_analyses"]
    assert (result.tables["performance"]["intervals"] == 2).all()


def test_an_exact_interval_has_its_level():
    row = (
        summary_of(scenario(T_INTERVAL, size=5, populations={"a": NORMAL}), 1500)
        .tables["performance"]
        .iloc[0]
    )
    assert abs(row["coverage"] - 0.8) < 3 * row["coverage_mcse"]
    assert row["power"] == pytest.approx(1 - row["coverage"])


def test_the_summary_is_the_same_for_any_batches(monkeypatch):
    monkeypatch.setattr(performance, "_BLOCK_ROWS", 100)
    monkeypatch.setattr(performance, "_ZIP_REPLICATES", 25)
    cells = scenarios(study(grid={"size": [3, 400], "censoring": [{"share": 0.6}]}))
    whole = summarise(cells, [pa.concat_tables(run_batch(cell, 0, 40) for cell in cells)])
    pieces = summarise(cells, (run_batch(cell, *span) for cell in cells for span in ((0, 13), (13, 40))))
    for name, table in whole.tables.items():
        assert table.equals(pieces.tables[name])
    assert whole.warnings == pieces.warnings
    assert whole.tables["zip"]["replicate"].max() == 24
    assert whole.tables["scenarios"][["size", "n", "replicates"]].to_numpy().tolist() == [
        [3, 3, 40],
        [400, 400, 40],
    ]
    assert whole.tables["scenarios"]["censored_share"][1] == pytest.approx(0.6, abs=0.015)
    assert whole.tables["problems"]["replicates"].sum() == whole.tables["performance"]["failed"].max() > 0


def test_an_analysis_that_always_fails_is_named():
    result = summary_of(scenario({"function": "tests.studies.estimators:nothing"}), 3)
    assert result.tables["performance"][["replicates", "failed"]].to_numpy().tolist() == [[3, 3]]
    assert [failure["analysis"] for failure in result.summary["failed_analyses"]] == ["fit"]
    assert result.tables["zip"].empty


def test_a_misspelt_truth_is_reported():
    (warning,) = summary_of(scenario({**T_INTERVAL, "truth": {"maen": 0}}), 2).warnings
    assert warning.code == "unused_truth"
    assert "Did you mean 'mean'" in warning.message
