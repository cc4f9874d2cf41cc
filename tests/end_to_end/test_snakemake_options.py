"""Snakemake's own options mean what they mean in any workflow."""

import re
import shutil
from itertools import pairwise

import pytest

from tests.project import TOP, WEIBULL_STUDY, Project, dataset_entry


def new_project(folder):
    return Project(folder, datasets={"aml": dataset_entry("aml")}, studies={"study": WEIBULL_STUDY})


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("built"))
    project.run()
    return project


@pytest.fixture
def project(built, tmp_path):
    shutil.copytree(built.folder, tmp_path, dirs_exist_ok=True)
    return new_project(tmp_path)


def snakemake(project, *arguments, snakefile=TOP / "Snakefile", **options):
    plain = ("--snakefile", snakefile, "--configfile", "my.yaml", "--cores", "1")
    return project.command(*arguments, *plain, program="snakemake", **options)


def stamps(folder):
    return {path: path.stat().st_ctime_ns for path in folder.rglob("*")}


def test_a_dry_run_writes_nothing(project):
    project.run("--results", "fresh", "--", "--dry-run")
    assert not (project.folder / "fresh").exists()
    project.config["datasets"]["aml"]["analyses"] = {"renamed": {"method": "nelson_aalen"}}
    project.config["studies"]["study"] = WEIBULL_STUDY | {"seed": 8}
    (project.results / "datasets/aml/dropped.parquet").write_text("damaged")
    before = stamps(project.results)
    for shown in (project.run("--", "--dry-run"), snakemake(project, "-n")):
        assert {"censor", "analyse", "simulate"} <= set(re.findall(r"rule (\w+):", shown.stdout))
        assert "rule ingest" not in shown.stdout
    assert stamps(project.results) == before


def test_delete_all_output_leaves_only_logs_and_the_users_files(project):
    notes = project.results / "datasets/aml/curve/notes.txt"
    notes.write_text("mine")
    before = project.outputs()
    snakemake(project, "--delete-all-output", "--dry-run")
    assert project.outputs() == before
    snakemake(project, "--delete-all-output")
    for folder in ("logs", ".survpipe"):
        shutil.rmtree(project.results / folder)
    assert [path for path in project.results.rglob("*") if path.is_file()] == [notes]


def test_the_graph_shows_the_stages_and_the_data_file(project):
    graph = snakemake(project, "--dag").stdout
    rules = dict(re.findall(r'(\d+)\[label = "(\w+)', graph))
    edges = {(rules[a], rules[b]) for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    for stages in ("ingest censor analyse dataset_report index", "simulate summarise study_report index"):
        assert set(pairwise(stages.split())) <= edges
    assert "input: aml.csv" in snakemake(project, "--dry-run", "--forcerun", "ingest").stdout


def test_a_rule_beside_ours_has_its_own_config_and_follows_its_params(project):
    shutil.copytree(TOP / "workflow", project.folder / "workflow")
    shutil.copytree(TOP / "profiles", project.folder / "profiles")
    (project.folder / "Snakefile").write_text(
        (TOP / "Snakefile").read_text()
        + """
rule greet:
    input: "results/datasets/aml/curve/summary.json"
    output: "greeting.txt"
    params: word=config["word"]
    shell: "echo {params.word} > {output}"
"""
    )
    before = stamps(project.results / "datasets")
    for word in ("hello", "goodbye"):
        snakemake(project, "greeting.txt", "--config", f"word={word}", snakefile="Snakefile")
        assert (project.folder / "greeting.txt").read_text().strip() == word
    assert stamps(project.results / "datasets") == before


def test_results_copied_without_their_hidden_folder_are_taken_over(project):
    before = project.outputs()
    shutil.rmtree(project.results / ".survpipe")
    assert not any(job.startswith("simulate") for job in project.rerun())
    assert project.outputs() == before


def test_a_run_without_a_shared_file_system_is_refused(project):
    assert "storage plugins" in snakemake(project, "--shared-fs-usage", "none", status=2).stderr
