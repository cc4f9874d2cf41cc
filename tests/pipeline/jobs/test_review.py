import os
import shutil

import pytest

from tests.pipeline.in_process import fill, prepare
from tests.project import Project, dataset_entry


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path / "here", datasets={"aml": dataset_entry("aml")})
    assert fill(project) == ["ingest", "censor", "analyse"]
    return project


def test_a_copied_project_is_up_to_date(project, tmp_path):
    copy = shutil.copytree(project.folder, tmp_path / "there", copy_function=shutil.copyfile)
    shutil.rmtree(project.folder)
    assert fill(Project(copy, **project.config)) == []


def test_another_configs_file_of_the_same_name_is_other_data(project, tmp_path):
    other = Project(tmp_path / "other", **project.config)
    other.results = project.results
    with (other.folder / "aml.csv").open("a") as file:
        file.write("50,1,Maintained\n")
    assert fill(other) == ["ingest", "censor", "analyse"]


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("records.parquet", "ingest"),
        ("observations.parquet", "censor"),
        ("dropped.parquet", "censor"),
        ("curve/summary.json", "analyse"),
        ("curve/quantiles.parquet", "analyse"),
    ],
)
def test_a_changed_bit_is_named_kept_and_mended(project, name, rule):
    path = project.results / "datasets/aml" / name
    sound, stat = path.read_bytes(), path.stat()
    damaged = sound[:40] + bytes([sound[40] ^ 4]) + sound[41:]
    prepare(project)
    path.write_bytes(damaged)
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert name in prepare(project).notes[0]
    assert fill(project) == [rule]
    assert path.read_bytes() == sound
    assert (project.results / "removed/changed.1/datasets/aml" / name).read_bytes() == damaged


@pytest.mark.parametrize("content", ["", '{"key": 1, "files"', "[1]", '{"kez": null}'])
def test_damaged_bookkeeping_only_means_more_work(project, content):
    before = project.summary("aml", "curve")
    for path in (project.results / ".survpipe").rglob("*.json"):
        path.write_text(content)
    assert fill(project) == ["ingest", "censor", "analyse"]
    assert project.summary("aml", "curve") == before
