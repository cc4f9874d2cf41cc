import numpy as np
import pytest
from click.testing import CliRunner

import survpipe
from survpipe.pipeline.cli import main
from survpipe.pipeline.config.defaults import default_analyses
from tests.support import dataset

VISITS = "from,to,x\n1,2,0\n2,4,1\n3,,1\n"


def check(folder, analyses, columns="{lower: from, upper: to}"):
    (folder / "visits.csv").write_text(VISITS)
    config = folder / "my.yaml"
    config.write_text(
        f"datasets:\n  d:\n    file: visits.csv\n    columns: {columns}\n    analyses: {analyses}"
    )
    return CliRunner().invoke(main, ["check", str(config)])


@pytest.mark.parametrize(
    "method",
    ["aalen_johansen", "cox", "ecdf", "hazard", "kaplan_meier", "logrank", "nelson_aalen", "rank_regression"],
)
def test_a_method_that_cannot_use_the_censoring_is_refused(tmp_path, method):
    formula = ", formula: x" if method in ("cox", "rank_regression") else ""
    done = check(tmp_path, f"{{a: {{method: {method}{formula}}}}}")
    assert done.exit_code == 2
    assert f"{method} cannot use rows that are interval-censored" in done.output


@pytest.mark.parametrize("analyses", ["{a: {method: turnbull}}", "{}", ""])
def test_a_sound_config_passes_with_nothing_fitted(tmp_path, monkeypatch, analyses):
    monkeypatch.setattr("survpipe.nonparametric.npmle.turnbull.fit_npmle", None)
    assert check(tmp_path, analyses).exit_code == 0


def test_periods_must_name_a_term(tmp_path):
    analyses = "{a: {method: cox, formula: C(x), periods: {NAME: [2]}}}"
    assert "'y' is no term" in check(tmp_path, analyses.replace("NAME", "y"), "{time: from}").output
    assert check(tmp_path, analyses.replace("NAME", "x"), "{time: from}").exit_code == 0


def test_a_test_of_groups_needs_a_group(tmp_path):
    assert "needs a `group`" in check(tmp_path, "{a: {method: logrank}}", "{time: from}").output
    assert check(tmp_path, "{a: {method: logrank, group: x}}", "{time: from}").exit_code == 0


@pytest.mark.parametrize("argument", ["--configfile", "--config", "--directory=x", "-d"])
def test_arguments_that_snakemake_would_ignore_are_refused(argument):
    done = CliRunner().invoke(main, ["run", "absent.yaml", "--", argument, "x"])
    assert done.exit_code == 2
    assert "cannot pass" in done.output


def grouped(name, labels):
    frame = dataset("veteran")[["time", "status"]]
    frame[name] = np.arange(len(frame)) % labels
    return survpipe.load(frame, columns={"time": "time", "status": "status", "group": name})


@pytest.mark.parametrize("name", ["C", "class", "arm (1 or 2)", "é"])
def test_the_default_model_takes_an_awkward_group_name(name):
    data = grouped(name, 2)
    assert len(survpipe.cox(data, **default_analyses(data)["hazard_ratio"][1]).tables["coefficients"]) == 1


def test_defaults_fit_no_model_to_each_of_many_groups():
    analyses = default_analyses(grouped("centre", 50))
    assert "hazard_ratio" not in analyses
    assert analyses["weibull"][1]["group"] is None
