import json
import subprocess

import pandas as pd
import pytest

import survpipe
from tests.project import TOOLS, TOP, Project


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("examples"))
    project.printed = project.command("run", TOP / "config" / "config.yaml").stdout
    return project


def snakemake(project, *arguments):
    return project.command("--snakefile", TOP / "Snakefile", *arguments, program="snakemake")


def test_the_run_ends_with_the_report(examples):
    assert "results/index.html" in examples.printed
    assert "rule index" not in examples.printed
    for page in ("datasets/trial", "datasets/motors", "datasets/heart", "studies/interval"):
        assert f"{page}/report.html" in (examples.results / "index.html").read_text()


def test_the_heart_transplants_reach_the_known_optimum(examples):
    stored = examples.summary("heart", "causes")
    assert stored["summary"]["objective"] == pytest.approx(-245.329545, abs=1e-6)
    assert stored["summary"]["certified"] is True
    assert stored["format_version"] == 1
    assert len(stored["provenance"]["input"]["sha256"]) == 64


def test_stored_observations_give_the_stored_result(examples):
    data = survpipe.read_observations(examples.results / "datasets/trial")
    stored = survpipe.read_result(examples.results / "datasets/trial/adjusted")
    again = survpipe.cox(data, formula="trt + karno + age")
    assert again.summary == stored.summary
    for name, table in again.tables.items():
        pd.testing.assert_frame_equal(table, stored.tables[name])


def test_plain_snakemake_gives_the_same_bytes(examples):
    snakemake(examples, "--cores", "2", "--config", "results=again")
    assert examples.outputs(examples.folder / "again") == examples.outputs()


def test_snakemake_finds_nothing_to_lint(examples):
    assert "Congratulations" in snakemake(examples, "--lint").stderr


def test_snakemake_makes_its_own_report(examples):
    snakemake(examples, "--report", "snakemake.html")
    assert "dataset_report" in (examples.folder / "snakemake.html").read_text()


def test_help_imports_no_numerical_library():
    code = "import json, sys, survpipe.pipeline.cli; print(json.dumps(list(sys.modules)))"
    imported = json.loads(subprocess.check_output([TOOLS / "python", "-c", code]))
    assert not {"numpy", "pandas", "pydantic", "snakemake"} & set(imported)
