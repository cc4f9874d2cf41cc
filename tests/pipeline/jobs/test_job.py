import errno

import pytest

from survpipe.pipeline.jobs import datasets
from survpipe.pipeline.jobs.outcome import read_outcome
from tests.pipeline.in_process import fill, plan_for
from tests.project import Project, dataset_entry


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, datasets={"aml": dataset_entry("aml")})


def test_a_file_caught_half_written_is_read_again(project, monkeypatch):
    read = datasets.read_records

    def read_while_written(path, settings):
        path.write_text("")
        return read(path, settings)

    monkeypatch.setattr(datasets, "read_records", read_while_written)
    fill(project)
    outcome = read_outcome(plan_for(project))
    assert "changed during the run" in outcome.failures[0]
    assert not outcome.all_in_input


def test_a_killed_job_stores_its_failure_in_place_of_older_numbers(project):
    fill(project)
    project.config["datasets"]["aml"]["analyses"]["curve"] = {"method": "nelson_aalen"}
    fill(project, killed={"analyse": "Memory ran out."})
    assert [path.name for path in project.results.glob("datasets/aml/curve/*")] == ["summary.json"]
    assert "Memory ran out" in project.summary("aml", "curve")["error"]
    assert fill(project) == ["analyse"]


def test_a_full_disk_is_no_result_and_leaves_nothing_behind(project, monkeypatch):
    write = datasets.write_stored

    def fill_the_disk(folder, stored):
        write(folder, stored)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(datasets, "write_stored", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fill(project)
    assert list((project.results / "datasets/aml/curve").iterdir()) == []
