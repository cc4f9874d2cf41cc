import os
import shutil

import pytest

import survpipe
from tests.project import TOP, Project, dataset_entry

IN_2100 = 4_102_444_800
AML_JOBS = {
    "ingest/aml",
    "censor/aml",
    "analyse/aml/curve",
    "analyse/aml/hazard",
    "dataset_report/aml",
    "index",
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Every test leaves the project up to date, so they can share it."""
    aml = dataset_entry("aml", curve={"method": "kaplan_meier"}, hazard={"method": "nelson_aalen"})
    project = Project(
        tmp_path_factory.mktemp("a folder"), datasets={"aml": aml, "rats": dataset_entry("rats")}
    )
    assert project.rerun() >= AML_JOBS
    return project


def test_a_second_run_does_nothing(project):
    (project.folder / "aml.csv").touch()
    os.utime(project.folder / "rats.csv", (IN_2100, IN_2100))
    assert project.rerun() == set()
    shutil.rmtree(project.folder / ".snakemake")
    assert project.rerun() == set()


def test_changing_an_analysis_reruns_it_and_its_reports(project):
    project.config["datasets"]["aml"]["analyses"]["curve"]["level"] = 0.9
    assert project.rerun() == {"analyse/aml/curve", "dataset_report/aml", "index"}
    assert project.summary("aml", "curve")["provenance"]["options"]["level"] == 0.9


def test_changing_a_file_reruns_its_dataset_alone_whatever_its_date(project):
    file = project.folder / "aml.csv"
    before = file.stat()
    file.write_text(file.read_text().replace("\n9,1,", "\n8,1,"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert project.rerun() == AML_JOBS


def test_changing_a_title_refits_nothing(project):
    project.config["datasets"]["rats"]["title"] = "Tumours in litters"
    assert project.rerun() == {"dataset_report/rats", "index"}
    assert "Tumours in litters" in (project.results / "index.html").read_text()


def test_changing_a_label_refits_nothing(project):
    for labels in ({"time": "Weeks"}, {"time": "Follow-up"}, {}):
        project.config["datasets"]["aml"]["labels"] = labels
        assert project.rerun() == {"dataset_report/aml", "index"}
        assert survpipe.read_observations(project.results / "datasets" / "aml").column_labels == labels


def test_a_removed_analysis_is_set_aside(project):
    analyses = project.config["datasets"]["rats"]["analyses"]
    analyses["survival"] = analyses.pop("curve")
    assert project.rerun() == {"analyse/rats/survival", "dataset_report/rats", "index"}
    assert not (project.results / "datasets/rats/curve").exists()
    assert (project.results / "removed/rats/curve.1/curve.parquet").exists()


def test_a_deleted_table_is_made_again(project):
    before = project.outputs()
    (project.results / "datasets/aml/hazard/curve.parquet").unlink()
    assert "analyse/aml/hazard" in project.rerun()
    assert project.outputs() == before


def test_a_change_undone_after_a_dry_run_reruns_nothing(project):
    project.config["datasets"]["rats"]["unit"] = "weeks"
    asked = project.run("--", "--dry-run")
    assert "censor" in asked.stdout + asked.stderr
    del project.config["datasets"]["rats"]["unit"]
    assert project.rerun() == set()


def test_data_with_braces_in_its_name_or_a_future_date_is_read(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml"), "rats": dataset_entry("rats")})
    (tmp_path / "aml.csv").rename(tmp_path / "{aml} <2>.csv")
    project.config["datasets"]["aml"]["file"] = "{aml} <2>.csv"
    os.utime(tmp_path / "rats.csv", (IN_2100, IN_2100))
    project.run()
    (tmp_path / "rats.csv").touch()
    assert project.rerun() == set()


def test_upgrading_survpipe_reruns_what_it_computed(tmp_path):
    installed = tmp_path / "site"
    for folder in ("survpipe", "workflow", "profiles"):
        shutil.copytree(TOP / folder, installed / folder)
    shutil.copy(TOP / "Snakefile", installed)
    environment = os.environ | {"PYTHONPATH": str(installed)}
    project = Project(tmp_path / "work", datasets={"aml": dataset_entry("aml")})
    everything = project.rerun(env=environment)

    def upgrade(module):
        with (installed / "survpipe" / module).open("a") as file:
            file.write("# A later release.\n")
        return project.rerun(env=environment)

    assert upgrade("reports/pages/dataset.py") == {"dataset_report/aml", "index"}
    assert upgrade("nonparametric/curves/kaplan_meier.py") == everything


def test_a_finished_run_does_not_wait_out_the_limit_on_jobs(project):
    project.config["datasets"]["aml"]["title"] = "Leukaemia"
    assert project.rerun("--", "--max-jobs-per-timespan", "100/1h") == {"dataset_report/aml", "index"}
