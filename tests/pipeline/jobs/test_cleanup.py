"""Planning and jobs without Snakemake, for the ways in which an older number could pass for current."""

import json
import shutil

import pytest

from survpipe.pipeline.jobs import datasets as dataset_jobs
from survpipe.pipeline.jobs.cleanup import clear_leftovers
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.jobs.outcome import read_outcome
from survpipe.pipeline.jobs.plan import make_plan
from survpipe.pipeline.storage.files import read_json, read_state
from survpipe.pipeline.storage.layout import Layout
from tests.project import Project, dataset_entry

PLAIN = {"method": "kaplan_meier", "conf_type": "plain"}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "here", datasets={"aml": dataset_entry("aml", curve=PLAIN)})


def plan_for(project):
    project.save()
    return make_plan(project.folder / "my.yaml", Layout(project.results))


def fill(plan, killed=None):
    """Do the dataset jobs that no receipt answers, and return their rules."""
    clear_leftovers(plan)
    done = []
    for job, key in plan.orders:
        if hasattr(dataset_jobs, job[0]) and read_state(plan.layout.receipt(*job)).get("key") != key:
            order = Job.from_order(plan.layout, plan.layout.order(*job), (killed or {}).get(job[0]))
            getattr(dataset_jobs, job[0])(order, *job[1:])
            done.append(job[0])
    return done


def stored_analyses(project):
    return {path.parent.name for path in project.results.glob("datasets/aml/*/summary.json")}


def test_a_default_analysis_never_passes_for_the_named_one_that_shares_its_folder(project):
    dataset = project.config["datasets"]["aml"]
    fill(plan_for(project))
    for _ in range(2):
        del dataset["analyses"]
        assert fill(plan_for(project)) == ["analyse_by_default"]
        assert project.summary("aml", "curve")["provenance"]["options"]["conf_type"] == "log-log"
        dataset["analyses"] = {"curve": PLAIN}
        assert fill(plan_for(project)) == ["analyse"]
        assert project.summary("aml", "curve")["provenance"]["options"]["conf_type"] == "plain"
        assert stored_analyses(project) == {"curve"}
        assert not (project.results / "datasets/aml/analyses.json").exists()


def test_a_renamed_analysis_is_set_aside_whole_but_not_by_planning(project):
    fill(plan_for(project))
    before = project.summary("aml", "curve")
    project.config["datasets"]["aml"]["analyses"] = {"survival": PLAIN}
    plan = plan_for(project)
    assert stored_analyses(project) == {"curve"}
    fill(plan)
    assert stored_analyses(project) == {"survival"}
    assert json.loads((project.results / "removed/aml/curve.1/summary.json").read_text()) == before


def test_the_datasets_of_another_config_are_left_alone(project):
    fill(plan_for(project))
    first = project.config["datasets"]
    project.config["datasets"] = {"other": first["aml"]}
    fill(plan_for(project))
    project.config["datasets"] = first
    assert fill(plan_for(project)) == []


def test_a_moved_project_is_up_to_date_and_its_orders_follow_it(project, tmp_path):
    fill(plan_for(project))
    moved = Project(shutil.copytree(project.folder, tmp_path / "th{ere}"), **project.config)
    shutil.rmtree(project.folder)
    plan = plan_for(moved)
    assert fill(plan) == []
    order = plan.layout.order("ingest", "aml")
    assert read_json(order)["task"]["path"] == str(moved.folder / "aml.csv")
    assert order.stat().st_mtime < plan.layout.records("aml").stat().st_mtime


def test_a_file_caught_half_written_is_read_again(project):
    plan = plan_for(project)
    (project.folder / "aml.csv").write_text("")
    fill(plan)
    outcome = read_outcome(plan)
    assert "changed during the run" in outcome.failures[0]
    assert not outcome.all_in_input


def test_a_killed_job_stores_its_failure_in_place_of_older_numbers(project):
    fill(plan_for(project))
    project.config["datasets"]["aml"]["analyses"]["curve"] = {"method": "nelson_aalen"}
    plan = plan_for(project)
    fill(plan, killed={"analyse": "Memory ran out."})
    assert [path.name for path in project.results.glob("datasets/aml/curve/*")] == ["summary.json"]
    assert "Memory ran out" in project.summary("aml", "curve")["error"]
    assert not read_outcome(plan).all_in_input
