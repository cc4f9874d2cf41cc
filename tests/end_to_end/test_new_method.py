"""A method is one module and one line of the registry, as docs/extending.md says."""

import os
import shutil

import pytest

import survpipe
from tests.project import TOP, Project, blocks, dataset_entry
from tests.support import assert_close, dataset

STUDY = {
    "seed": 1,
    "replicates": 200,
    "populations": {"all": {"family": "exponential", "rate": 0.1, "size": 80}},
    "covariates": {"x": {"probability": 0.5, "coefficient": 0}},
    "model": "ph",
    "censoring": {"time": 12},
    "analyses": {
        "rate": {"method": "event_rate", "truth": {"rate": 0.1}},
        "copy": {"method": "cox_again", "formula": "x"},
    },
}


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The environment of a survpipe with the manual's `event_rate`, and with `cox` under a second name."""
    package = shutil.copytree(TOP / "survpipe", tmp_path_factory.mktemp("extended") / "survpipe")
    shutil.copytree(TOP / "workflow", package.parent / "workflow")
    shutil.copy(TOP / "Snakefile", package.parent)
    (module,) = (code for code in blocks(TOP / "docs/extending.md", "python") if "def event_rate" in code)
    (package / "nonparametric/event_rate.py").write_text(module)
    cox = (package / "models/cox/analysis.py").read_text()
    (package / "models/cox/again.py").write_text(cox.replace("def cox(", "def cox_again("))
    lines = '"event_rate": "survpipe.nonparametric.event_rate", "cox_again": "survpipe.models.cox.again",'
    registry = package / "core/registry.py"
    registry.write_text(registry.read_text().replace("METHODS = {", "METHODS = {" + lines))
    return {**os.environ, "PYTHONPATH": str(package.parent)}


def test_the_check_refuses_rows_that_they_cannot_take(extended, tmp_path):
    entry = dataset_entry(
        "bcdeter", rate={"method": "event_rate"}, copy={"method": "cox_again", "formula": "treat"}
    )
    project = Project(tmp_path, datasets={"d": entry | {"columns": {"lower": "lower", "upper": "upper"}}})
    refusal = project.command("check", "my.yaml", status=2, env=extended).stderr
    assert "event_rate cannot use" in refusal
    assert "cox_again cannot use" in refusal


def test_they_are_run_reported_and_studied(extended, tmp_path):
    analyses = {
        "rate": {"method": "event_rate", "group": "x"},
        "copy": {"method": "cox_again", "formula": "x"},
    }
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml", **analyses)}, studies={"s": STUDY})
    project.run(env=extended)

    totals = dataset("aml").groupby("x").sum()
    rates = survpipe.read_result(project.results / "datasets/aml/rate").estimates()
    assert_close(rates["estimate"], totals["status"] / totals["time"])
    page = (project.results / "datasets/aml/report.html").read_text()
    assert f"{rates['estimate'][0]:.4f}" in page
    assert "azard ratio" in page

    performance = survpipe.read_result(project.results / "studies/s").tables["performance"].set_index("term")
    assert performance.loc[["rate", "x"], "truth"].tolist() == [0.1, 0]
    assert performance.loc[["rate", "x"], "coverage"].between(0.9, 0.99).all()
