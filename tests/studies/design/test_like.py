import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.pipeline.config.resolved import _study
from survpipe.pipeline.config.settings import check_values
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.scenarios import scenarios
from tests.studies.support import in_batches, summary_of
from tests.support import assert_close, dataset

COLUMNS = {"time": "time", "status": "status"}
AFT = {"method": "aft", "formula": "karno + celltype"}
ANALYSES = {
    "aft": AFT,
    "law": {"method": "parametric", "family": "weibull", "include": {"trt": 1}},
    "cox": {"method": "cox", "formula": "karno"},
    "each": {"method": "cox", "formula": "karno", "for_each": "trt"},
    "curve": {"method": "kaplan_meier"},
}


@pytest.fixture
def study(tmp_path):
    dataset("veteran").to_csv(tmp_path / "rows.csv", index=False)

    def checked(like="rows/aft", **keys):
        own = {"like": like, "seed": 1, "replicates": 10, "analyses": {"same": AFT}, **keys}
        datasets = {"rows": {"file": "rows.csv", "columns": COLUMNS, "analyses": ANALYSES}}
        return check_values({"datasets": datasets, "studies": {"mine": own}}, tmp_path, True).studies["mine"]

    return checked


def test_the_truths_are_the_fits_own_and_are_recovered(study):
    analyses = {
        "same": AFT | {"level": 0.9},
        "other": AFT | {"family": "lognormal"},
        "curve": {"method": "kaplan_meier", "times": [100]},
    }
    (cell,) = scenarios(study(analyses=analyses, size=1000))
    found = summary_of(cell, 30).tables["performance"].set_index(["analysis", "term"]).sort_index()
    fit = survpipe.aft(survpipe.load(dataset("veteran"), columns=COLUMNS), formula=AFT["formula"])
    own = fit.estimates().set_index("term")["estimate"]
    assert_close(found.loc["same", "truth"][own.index], own)
    assert found.loc["other", "truth"].isna().all()
    assert found.loc[("curve", "survival_100"), "truth"] == pytest.approx(
        fit.survival(dataset("veteran"), [100])["survival"].mean(), abs=0.002
    )
    known = found.dropna(subset="truth")
    assert (known["bias"].abs() < 4 * known["bias_mcse"]).all()


def test_a_grid_varies_the_size_and_the_follow_up(study):
    analyses = {"law": {"method": "parametric", "family": "weibull", "times": [30]}}
    cells = scenarios(study("rows/law", analyses=analyses, grid={"size": [25, 200], "censoring.time": [30]}))
    for cell, size in zip(cells, (25, 200), strict=True):
        rows = sampler_for(cell.design).draw(1, 0, 2).observations(1)
        assert (len(rows), rows.lower.max(), set(rows.source["trt"])) == (size, 30, {1})
    result = summary_of(cells[1], 200)
    survival = result.tables["performance"].set_index("term").at["survival_30", "truth"]
    assert result.tables["scenarios"]["censored_share"][0] == pytest.approx(survival, abs=0.007)


def test_the_datasets_censoring_and_covariates_are_kept_and_its_outcomes_are_not(study):
    (cell,) = scenarios(study())
    draws = sampler_for(cell.design).draw(1, 0, 300)
    pd.testing.assert_frame_equal(
        draws.observations(7).source,
        survpipe.load(dataset("veteran"), columns=COLUMNS).source.drop(columns=["time", "status"]),
    )
    assert draws.censored_share(np.arange(300)).mean() == pytest.approx(9 / 137, abs=0.02)
    assert in_batches(cell, [0, 3, 9]).to_pandas().equals(in_batches(cell, [0, 9]).to_pandas())


def test_batches_follow_the_data_file(study, tmp_path):
    before = _study(study(), tmp_path)["scenarios"][0]
    dataset("veteran").head(100).to_csv(tmp_path / "rows.csv", index=False)
    after = _study(study(), tmp_path)["scenarios"][0]
    assert list(after["modules"]) == [str(tmp_path / "rows.csv")]
    assert after["scenario"] != before["scenario"]
    assert sampler_for(scenarios(study())[0].design).size == 100


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"like": "aft"}, "as `dataset/analysis`"),
        ({"like": "rows/curve"}, "fits no model"),
        ({"like": "rows/each"}, "each level"),
        ({"like": "rows/cox", "censoring": {"time": 5000}}, "no prediction at"),
        ({"censoring": {"share": 0.3}}, "takes only `censoring.time`"),
        ({"model": "aft"}, "takes the place of the design"),
        ({"analyses": {"a": {"method": "cox", "formula": "carno"}}}, "no column 'carno'"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_the_check(study, keys, message):
    with pytest.raises(survpipe.InputError, match=f"studies.mine.*{message}"):
        study(**keys)
