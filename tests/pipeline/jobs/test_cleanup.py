"""The ways in which an older number could pass for current."""

import json
import shutil

import pytest

from survpipe.pipeline.jobs.cleanup import delete_files
from tests.pipeline.in_process import fill, plan_for, prepare
from tests.project import WEIBULL_STUDY, Project, dataset_entry

PLAIN = {"method": "kaplan_meier", "conf_type": "plain"}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, datasets={"aml": dataset_entry("aml", curve=PLAIN)})


def stored_analyses(project):
    return {path.parent.name for path in project.results.glob("datasets/aml/*/summary.json")}


@pytest.mark.parametrize("receipts", ["kept", "lost"])
def test_a_default_analysis_never_passes_for_the_named_one_that_shares_its_folder(project, receipts):
    def rerun():
        if receipts == "lost":
            shutil.rmtree(project.results / ".survpipe")
        return [rule for rule in fill(project) if receipts == "kept" or rule not in ("ingest", "censor")]

    dataset = project.config["datasets"]["aml"]
    fill(project)
    for _ in range(2):
        del dataset["analyses"]
        assert rerun() == ["analyse_by_default"]
        assert project.summary("aml", "curve")["provenance"]["options"]["conf_type"] == "log-log"
        dataset["analyses"] = {"curve": PLAIN}
        assert rerun() == ["analyse"]
        assert project.summary("aml", "curve")["provenance"]["options"]["conf_type"] == "plain"
        assert stored_analyses(project) == {"curve"}
        assert not (project.results / "datasets/aml/analyses.json").exists()


def test_a_renamed_analysis_is_set_aside_but_not_by_planning_and_without_the_users_notes(project):
    fill(project)
    before = project.summary("aml", "curve")
    notes = project.results / "datasets/aml/curve/notes.txt"
    notes.write_text("Ask about line 7.")
    project.config["datasets"]["aml"]["analyses"] = {"survival": PLAIN}
    plan_for(project)
    assert stored_analyses(project) == {"curve"}
    fill(project)
    assert stored_analyses(project) == {"survival"}
    assert json.loads((project.results / "removed/aml/curve.1/summary.json").read_text()) == before
    assert list(notes.parent.iterdir()) == [notes]


def test_the_datasets_of_another_config_are_left_alone(project):
    fill(project)
    first = project.config["datasets"]
    project.config["datasets"] = {"other": first["aml"]}
    fill(project)
    project.config["datasets"] = first
    assert fill(project) == []


def test_only_survpipes_own_unfinished_files_are_swept_away(tmp_path):
    project = Project(tmp_path, studies={"study": WEIBULL_STUDY})
    estimates = project.results / "studies/study/estimates"
    (estimates / ".survpipe-0a1b2c3d.tmp").mkdir(parents=True)
    mine = {".draft.tmp", "pilot.parquet", "2024-1-31.parquet"}
    for name in mine:
        (estimates / name).write_text("mine")
    prepare(project)
    assert {path.name for path in estimates.iterdir()} == mine


def test_deleting_all_output_keeps_what_the_user_edited(project):
    fill(project)
    (project.results / "datasets/aml/curve/summary.json").write_text("my edits")
    plan = plan_for(project)
    (note,) = delete_files(plan.layout, plan.tasks.values())
    assert "datasets/aml/curve/summary.json" in note
    assert not (project.results / "datasets").exists()
    kept = [path for path in (project.results / "removed").rglob("*") if path.is_file()]
    assert [path.read_text() for path in kept] == ["my edits"]
