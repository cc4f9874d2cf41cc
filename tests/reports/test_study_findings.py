import numpy as np
import pandas as pd
import pytest

from survpipe.core.result import Result
from survpipe.reports.sections import section_for
from survpipe.reports.sections.studies.findings import findings
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.performance.measures import Cell
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch
from tests.reports.examples import study_result
from tests.studies.support import study

SIZES = (20, 50, 500)


def case(size, term, truth=1.0, bias=0.0, misses=50, replicates=1000, analysis="fit"):
    """Estimates with a standard deviation of about 1, of which the first few have intervals that miss."""
    estimate = 1 + bias + np.resize([-1.0, 1.0], replicates)
    lower = np.where(np.arange(replicates) < misses, 2.0, -9.0)
    cell, nothing = Cell(truth, 0.95), np.full(replicates, np.nan)
    cell.add([estimate, nothing, lower, lower + 20, nothing], np.zeros(replicates, bool))
    labels = {"scenario": f"size={size}", "analysis": analysis, "population": "all", "term": term}
    return labels | cell.row(replicates)


def said_of(*cases):
    performance = pd.DataFrame(cases)
    grid = performance[["scenario", "replicates"]].drop_duplicates()
    sizes = grid["scenario"].str.removeprefix("size=").astype(int)
    tables = {"performance": performance, "scenarios": grid.assign(size=sizes, n=sizes)}
    return " ".join(findings(Result(summary={"axes": ["size"]}, tables=tables)))


def test_a_sound_analysis():
    assert said_of(*(case(size, "shape") for size in SIZES)) == (
        "The study simulated 1,000 data sets of 20 to 500 subjects in each of 3 scenarios. With “fit”, the "
        "95% intervals held the true value 95.0% of the time, which is consistent with their level. The "
        "estimates showed no bias beyond chance."
    )


def test_the_cases_at_fault_are_named():
    text = said_of(
        case(20, "quantile_0.5", bias=0.5, misses=150),
        case(50, "quantile_0.5", misses=100),
        case(500, "quantile_0.5"),
        *(case(size, "survival_12", misses=10 if size == 500 else 50) for size in SIZES),
    )
    assert (
        "missed too often for the median when size is 20 or 50, worst of all when size is 20 (85.0%)" in text
    )
    assert "too cautious for survival at time 12 when size is 500 (99.0%)" in text
    assert "biased for the median when size is 20. They averaged 1.50 against a true 1, a gap of 0.50" in text


def test_what_was_not_measured_is_not_cleared():
    text = said_of(case(20, "x"), case(50, "x", truth=np.nan))
    assert "went unmeasured for “x” when size is 50" in text
    assert "Elsewhere the 95% intervals" in text
    assert "no bias beyond chance where it was measured" in text
    assert "beyond chance" not in said_of(case(20, "x", truth=np.nan))


@pytest.mark.parametrize("replicates", [1, 2])
def test_a_single_miss_is_no_finding(replicates):
    text = said_of(case(20, "x", bias=5, misses=1, replicates=replicates))
    assert "So few can show only" in text
    assert "too often" not in text
    assert "were biased" not in text


def test_many_cases_make_no_finding_by_chance():
    # 27 misses are 3.3 standard errors from 50.
    lucky = case(20, "x", misses=27)
    assert "too cautious" in said_of(lucky)
    assert "too cautious" not in said_of(lucky, *(case(size, "x") for size in range(21, 221)))


def test_analyses_beyond_the_first_are_mentioned():
    assert "the other 2 of" in said_of(*(case(20, "x", analysis=f"a{number}") for number in range(14)))


def test_a_stated_truth_that_is_wrong_shows():
    # The stated mean of 40 is far above the true one of 22, so the larger samples miss it.
    text = " ".join(section_for("study", study_result()).findings)
    assert "100 data sets of 10 to 40 subjects in each of 2 scenarios" in text
    assert "missed too often" in text
    assert "when size is 40" in text


def test_a_dotted_key_is_put_in_words():
    wrong = {"method": "parametric", "family": "exponential"}
    cells = scenarios(study(grid={"populations.a.shape": [1, 2]}, analyses={"fit": wrong}))
    text = findings(summarise(cells, (run_batch(cell, 0, 20) for cell in cells)))[1]
    assert "went unmeasured for every term when the shape of “a” is 2." in text
