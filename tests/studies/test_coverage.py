import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import survpipe
from survpipe.reports.pages.dataset import render_dataset
from survpipe.reports.settings import ReportSettings
from tests.reports.examples import Contents, stored
from tests.studies.support import TWO_NORMALS, scenario, simulate, summary_of
from tests.support import codes


def load(time, end=np.inf):
    rows = pd.DataFrame({"time": np.minimum(time, end), "status": 1 * (time <= end)})
    return survpipe.load(
        rows,
        columns={"time": "time", "status": "status"},
        event_values=[1],
        allow_negative=bool((time < 0).any()),
    )


def by_term(result):
    return result.tables["coverage"].set_index("term")


def test_a_normal_mean_covers_as_students_law_says():
    data = load(np.array([-1.2, 0.3, 0.8, 1.1, 2.5]))
    result = survpipe.check_coverage(
        data, model=survpipe.parametric(data, family="normal"), replicates=20_000
    )
    found, tail = by_term(result), stats.t.sf(stats.norm.isf(0.025) * np.sqrt(4 / 5), 4)
    assert abs(found.at["location", "coverage"] - (1 - 2 * tail)) < 3 * found.at["location", "coverage_mcse"]
    assert found.loc["location", ["too_low", "too_high"]].tolist() == pytest.approx([tail, tail], abs=0.006)
    bias = (special.digamma(2) - np.log(2.5)) / 2
    assert abs(found.at["log_scale", "bias"] - bias) < 3 * found.at["log_scale", "bias_mcse"]
    assert codes(result) == {"poor_coverage"}


def test_it_agrees_with_a_study_written_out_by_hand():
    data = load(10 * np.random.default_rng(2).weibull(2, 15), end=9.0)
    fit = survpipe.parametric(data, family="weibull", times=[5])
    found = by_term(survpipe.check_coverage(data, model=fit, replicates=4000))
    law = {"family": "weibull", **found.loc[["shape", "characteristic_life"], "truth"]}
    cell = scenario(
        {"method": "parametric", "times": [5]}, populations={"a": law}, size=15, censoring={"time": 9}
    )
    study = summary_of(cell, 4000).tables["performance"].set_index("term").loc[found.index]
    assert np.allclose(study["truth"], found["truth"])
    for measure in ("coverage", "bias"):
        error = np.hypot(study[f"{measure}_mcse"], found[f"{measure}_mcse"])
        assert ((study[measure] - found[measure]).abs() < 3.5 * error).all()


def test_a_large_sample_has_no_warning_and_a_seed_repeats():
    rng = np.random.default_rng(1)
    data = load(10 * rng.weibull(1.5, 500), end=rng.exponential(25, 500))
    fit = survpipe.parametric(data, family="weibull")
    first, again = (survpipe.check_coverage(data, model=fit, replicates=400) for _ in range(2))
    assert not first.warnings
    assert first.tables["coverage"].equals(again.tables["coverage"])


def test_a_censored_mixture_is_warned_of_beside_its_estimates():
    data = simulate(populations=TWO_NORMALS, size=50, censoring={"time": 0.7}).observations(0)
    fit = stored(data, "mixture", "pla", family="normal")
    check = stored(data, "check", "check_coverage", model=survpipe.pla(data, family="normal"), replicates=300)
    check.result.options["model"] = "rows/mixture"
    about = {warning.about: warning.message for warning in check.result.warnings}
    assert "Use `interval: calibrated`" in about["location in b"]
    page = render_dataset("rows", None, None, data, None, [fit, check], {}, ReportSettings())
    assert {each["analysis"] for each in page.digest["warnings"] if each["code"] == "poor_coverage"} == {
        "mixture"
    }
    assert any(
        row[1].startswith("location") and "W" in " ".join(row)
        for row in Contents(page.html).rows
        if len(row) > 2
    )
