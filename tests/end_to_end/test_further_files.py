import pandas as pd
import pytest

import survpipe
from tests.pipeline.in_process import fill, prepare
from tests.project import Project, dataset_entry


@pytest.fixture
def project(tmp_path):
    entry = dataset_entry("rats") | {
        "join": [{"file": "litters.txt", "on": "litter", "missing_values": [-9]}]
    }
    entry["updates"] = [{"file": "heat.parquet", "on": "litter", "time": "day"}]
    entry["derive"] = {"late": "cut(litter, [50])"}
    entry["columns"]["id"], entry["include"] = "litter", {"rx": 1}
    project = Project(tmp_path, datasets={"rats": entry})
    litters = pd.read_csv(tmp_path / "rats.csv")[["litter"]].drop_duplicates()
    litters.assign(cage=[-9, *range(1, len(litters))]).to_csv(tmp_path / "litters.txt", sep=";", index=False)
    heat = litters.merge(pd.DataFrame({"day": [0, 50], "heat": ["low", "high"]}), how="cross")
    heat.to_parquet(tmp_path / "heat.parquet")
    return project


def test_a_run_reads_further_files_as_load_does_and_follows_their_edits(project, monkeypatch):
    project.run()
    monkeypatch.chdir(project.folder)
    settings = {key: value for key, value in project.config["datasets"]["rats"].items() if key != "analyses"}
    loaded = survpipe.load(settings.pop("file"), **settings)
    stored = survpipe.read_observations("results/datasets/rats")
    pd.testing.assert_frame_equal(stored.frame, loaded.frame)
    assert stored.account == loaded.account
    assert "the rows of heat.parquet" in (project.results / "datasets/rats/report.html").read_text()
    assert "Joined: 100 rows" in project.command("check", "my.yaml").stdout

    assert fill(project) == []
    file = project.folder / "litters.txt"
    file.write_text(file.read_text().replace("-9", "0"))
    assert fill(project) == ["ingest", "censor", "analyse"]
    pd.read_parquet("heat.parquet").replace({"day": {50: 60}}).to_parquet("heat.parquet")
    assert fill(project) == ["ingest", "censor", "analyse"]


def test_a_further_file_that_the_run_would_overwrite_is_refused(project):
    fill(project)
    project.config["datasets"]["rats"]["join"][0]["file"] = "results/datasets/rats/curve/curve.parquet"
    with pytest.raises(survpipe.InputError, match=r"datasets.rats.join.0.file: the run would overwrite"):
        prepare(project)


def test_a_missing_further_file_is_named(project):
    (project.folder / "litters.txt").unlink()
    with pytest.raises(survpipe.InputError, match=r"join.0.file: there is no file 'litters.txt'"):
        prepare(project)
