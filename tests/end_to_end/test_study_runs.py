import resource
import shutil
import time
from copy import deepcopy

import pandas as pd
import pytest

from tests.project import WEIBULL_STUDY, Project

# Stops in replicate 45 for as long as the file `hold` exists.
WAITING_ESTIMATOR = """
import pathlib, time
import survpipe

calls = 0

def fit(data):
    global calls
    calls += 1
    while calls == 45 and pathlib.Path("hold").exists():
        pathlib.Path("holding").touch()
        time.sleep(0.05)
    return survpipe.parametric(data, family="weibull")
"""


def study_project(folder, **changes):
    return Project(folder, studies={"study": deepcopy(WEIBULL_STUDY) | changes})


def estimates(project):
    table = pd.read_parquet(project.results / "studies/study/estimates")
    return table.sort_values(["scenario", "replicate", "analysis", "term"], ignore_index=True)


def batches(jobs):
    return sorted(job.split("-", 1)[1] for job in jobs if job.startswith("simulate/"))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    project = study_project(tmp_path_factory.mktemp("reference"))
    project.run()
    return estimates(project)


def test_estimates_do_not_depend_on_cores_or_batch_size(tmp_path, reference):
    project = study_project(tmp_path, batch_size=7)
    project.run("--cores", "2")
    pd.testing.assert_frame_equal(estimates(project), reference, check_exact=True)


def test_only_new_replicates_and_scenarios_are_computed(tmp_path, reference):
    project = study_project(tmp_path, replicates=30, grid={"censoring.time": [12]})
    study = project.config["studies"]["study"]
    assert batches(project.rerun()) == ["0-20", "20-30"]
    study |= {"replicates": 60, "batch_size": 60}
    assert batches(project.rerun()) == ["30-60"]
    assert estimates(project)["estimate"].equals(reference["estimate"])
    study["grid"]["censoring.time"] = [8, 12]
    assert batches(project.rerun()) == ["0-60"]

    study["grid"]["censoring.time"] = [12]
    study["replicates"] = 30
    assert batches(project.rerun()) == []
    assert len(estimates(project)) == len(reference) // 2

    study |= {"replicates": 60, "grid": {"censoring.time": [8, 12]}}
    assert batches(project.rerun()) == []
    assert len(estimates(project)) == 2 * len(reference)


@pytest.mark.parametrize("receipt", ["kept", "lost"])
def test_a_truncated_batch_is_computed_again(tmp_path, reference, receipt):
    project = study_project(tmp_path)
    project.run()
    (batch,) = project.results.glob("studies/study/estimates/*-20-40.parquet")
    batch.write_bytes(batch.read_bytes()[:-100])
    if receipt == "lost":
        shutil.rmtree(project.results / ".survpipe/receipts/simulate")
    assert batch.name in project.run().stdout
    pd.testing.assert_frame_equal(estimates(project), reference, check_exact=True)


def test_a_study_that_is_killed_or_fills_the_disk_leaves_no_earlier_result(tmp_path):
    project = study_project(tmp_path, replicates=20)
    project.run()
    (tmp_path / "greedy.py").write_text("import os\ndef fit(data):\n    os.kill(os.getpid(), 9)\n")
    project.config["studies"]["study"]["analyses"] = {"fit": {"function": "greedy:fit"}}
    assert "memory ran out" in project.run(status=1).stderr
    assert [path for path in project.results.glob("studies/**/*") if path.is_file()] == []
    assert not (project.results / "index.html").exists()

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    project.config["studies"]["study"] = WEIBULL_STUDY | {"replicates": 1000, "batch_size": 1000}
    assert "The disk is full" in project.run(status=1, preexec_fn=small_disk).stderr


def test_a_killed_run_resumes_and_a_second_run_is_refused(tmp_path, reference):
    project = study_project(tmp_path, analyses={"fit": {"function": "waiting:fit"}})
    (tmp_path / "waiting.py").write_text(WAITING_ESTIMATOR)
    (tmp_path / "hold").touch()
    with project.start("--cores", "1") as first:
        try:
            wait_for((tmp_path / "holding").exists)
            assert f"in use by another run (process {first.pid}" in project.run(status=1).stderr
        finally:
            first.kill()
    (tmp_path / "hold").unlink()
    assert len(batches(project.rerun())) == 1
    assert estimates(project)["estimate"].to_numpy() == pytest.approx(reference["estimate"].to_numpy())


def test_replay_prints_the_stored_estimate(tmp_path, reference):
    printed = study_project(tmp_path).command("replay", "my.yaml", "study", "41").stdout
    stored = reference.query("replicate == 41 and term == 'location'")["estimate"].item()
    assert f"{stored:.6g}" in printed
