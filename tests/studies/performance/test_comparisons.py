import numpy as np
import pytest

from survpipe.reports.sections import section_for
from survpipe.studies.design.settings import TargetMcse
from survpipe.studies.performance import tables
from survpipe.studies.performance.precision import checkpoints, shortfall
from survpipe.studies.running.batch import run_batch
from tests.studies.support import COVARIATES, scenario
from tests.support import assert_close

ANALYSES = {
    "full": {"method": "cox", "formula": "x + z"},
    "short": {"method": "cox", "formula": "z", "level": 0.8, "truth": {"z": -0.8}},
    "times": {"method": "aft", "formula": "x + z"},
    "ranks": {"method": "logrank", "group": "z"},
}


@pytest.fixture(scope="module")
def cell():
    return scenario(model="ph", covariates=COVARIATES, censoring={"share": 0.5}, size=20, analyses=ANALYSES)


def test_differences_are_the_means_of_those_within_replicates(cell, monkeypatch):
    # Blocks then end in the middle of replicates.
    monkeypatch.setattr(tables, "_BLOCK_ROWS", 301)
    estimates = run_batch(cell, 0, 150)
    result = tables.summarise([cell], [estimates])
    found = result.tables["comparisons"].set_index(["analysis", "reference", "term"])
    rows = estimates.to_pandas().query("term == 'z' and not failed").set_index(["analysis", "replicate"])
    scores = {
        "bias": rows["estimate"] + 0.8,
        "mse": (rows["estimate"] + 0.8) ** 2,
        "coverage": 1.0 * ((rows["lower"] <= -0.8) & (rows["upper"] >= -0.8)),
        "width": rows["upper"] - rows["lower"],
        "power": 1.0 * (rows["p_value"] < np.where(rows.index.get_level_values(0) == "short", 0.2, 0.05)),
    }
    row = found.loc["short", "full", "z"]
    for name, score in scores.items():
        gaps = (score["short"] - score["full"]).dropna()
        assert_close([row[name], row[f"{name}_mcse"], row["pairs"]], [gaps.mean(), gaps.sem(), len(gaps)])
    assert row["pairs"] < 150
    # A time ratio and a hazard ratio share no scale, and a lone test meets another lone test.
    assert found.loc[("times", "full", "z"), ["bias", "coverage"]].isna().tolist() == [True, False]
    assert found.loc[("ranks", "short", "test"), "reference_term"] == "z"
    again = tables.summarise([cell], [estimates[:500], estimates[500:]])
    assert again.tables["comparisons"].equals(result.tables["comparisons"])
    section = section_for("study", result)
    assert any("“short” had a lower coverage for “z”" in text for text in section.findings)
    assert "side_by_side" in [chart.name for chart in section.charts]


def test_a_share_of_one_is_not_taken_for_exact_and_an_unmeasured_target_is_never_met():
    row = {
        "analysis": "a",
        "population": "all",
        "term": "x",
        "coverage": 1.0,
        "coverage_mcse": 0.0,
        "bias_mcse": np.nan,
    }
    assert "is 0.007, and not 0.005" in shortfall([row | {"intervals": 200}], TargetMcse(coverage=0.005))
    assert shortfall([row | {"intervals": 300}], TargetMcse(coverage=0.005)) is None
    assert shortfall([row], TargetMcse(bias=1)) == "no term has a measured bias"
    assert checkpoints(2000) == [200, 300, 500, 700, 1000, 1500]
