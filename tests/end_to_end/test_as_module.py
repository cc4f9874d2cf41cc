"""survpipe inside a user's workflow, which has neither its profile nor its hooks."""

import shutil

import pytest

import survpipe
from tests.project import TOP, Project, blocks, dataset_entry

MANUAL = TOP / "docs/workflows.md"

MODULE = """
import survpipe

configfile: "my.yaml"

module survpipe:
    snakefile: survpipe.snakefile()
    config: config

use rule * from survpipe as survpipe_*

rule method:
    input: "out/datasets/aml/curve/summary.json"
    output: "method.txt"
    run: Path(output[0]).write_text(survpipe.read_result(Path(input[0]).parent).method)
"""


def snakemake(project, *arguments, **options):
    return project.command("--cores", "1", *arguments, program="snakemake", **options)


def threaded(project, *arguments, **options):
    return snakemake(project, *arguments, "--force-use-threads", **options)


@pytest.fixture
def project(tmp_path):
    (tmp_path / "Snakefile").write_text(MODULE)
    return Project(tmp_path, results="out", samples=3, datasets={"aml": dataset_entry("aml")})


def test_the_manuals_workflow_reruns_whole_when_its_first_rule_changes(tmp_path):
    (source,) = blocks(MANUAL, "snakemake")
    project = Project(tmp_path)
    (tmp_path / "Snakefile").write_text(source)
    snakemake(project)
    # The standard error of a shape from 500 lifetimes is 3.5% of it.
    assert float((tmp_path / "shape.txt").read_text()) == pytest.approx(2, rel=0.1)
    (tmp_path / "data/bearings.csv").touch()
    assert "Nothing to be done" in snakemake(project).stderr

    (tmp_path / "Snakefile").write_text(source.replace("shape=2.0", "shape=4.0"))
    threaded(project)
    assert float((tmp_path / "shape.txt").read_text()) == pytest.approx(4, rel=0.1)


def test_the_module_follows_its_config_without_snakemakes_records(project):
    threaded(project, "method.txt", "--config", "cohort=2")
    assert (project.folder / "method.txt").read_text() == "kaplan_meier"
    project.config["datasets"]["aml"]["analyses"]["curve"] = {"method": "nelson_aalen"}
    shutil.rmtree(project.folder / ".snakemake")
    threaded(project, "method.txt")
    assert (project.folder / "method.txt").read_text() == "nelson_aalen"

    project.config["datasets"]["aml"]["analyses"]["curve"] = {"method": "cox", "formula": "dose"}
    assert "dose" in threaded(project, "out/datasets/aml/curve/summary.json", status=1).stderr
    with pytest.raises(survpipe.InputError):
        survpipe.read_result(project.folder / "out/datasets/aml/curve")


def test_a_default_analysis_can_be_asked_for_and_follows_the_data(project):
    del project.config["datasets"]["aml"]["analyses"]
    threaded(project, "method.txt")
    assert (project.folder / "method.txt").read_text() == "kaplan_meier"
    assert "Nothing to be done" in threaded(project, "method.txt").stderr
    with (project.folder / "aml.csv").open("a") as file:
        file.write("50,1,Maintained\n")
    assert "rule method" in threaded(project, "method.txt", "--dry-run").stdout


def test_what_a_module_cannot_do_is_refused(project):
    snakefile = project.folder / "Snakefile"
    snakefile.write_text(MODULE.replace("config: config", "config: config\n    prefix: 'sub'"))
    assert "under `results`" in snakemake(project, status=2).stderr
    snakefile.write_text(MODULE)
    (project.folder / "aml.csv").unlink()
    assert "there is no file 'aml.csv'" in snakemake(project, status=2).stderr
    assert not (project.folder / "out").exists()
