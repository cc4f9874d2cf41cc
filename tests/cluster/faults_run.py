"""A study under a cluster's faults. Like slurm_run.py, it is run by scripts/test-slurm."""

import os
import signal
import subprocess
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.cluster.slurm_run import NO_ACCOUNTING, SOON
from tests.project import WEIBULL_STUDY, Project

ON_SLURM = ("--slurm", "--", "--until", "simulate", *NO_ACCOUNTING, *SOON)
# It notes where each replicate ran. Files in the project make it wait, or take too much memory once.
ESTIMATOR = """
import os, time
from pathlib import Path
import numpy as np

def mean(data):
    first, node = data.lower.sum(), os.environ.get("SLURMD_NODENAME", "here")
    with open("calls.txt", "a") as calls:
        print(first, node, os.environ.get("SLURM_JOB_ID", 0), os.getpid(), file=calls)
    while Path(f"hold-{node}").exists():
        time.sleep(0.2)
    if node == "n2" and Path("greedy").exists():
        Path("greedy").unlink()
        held = np.ones(200_000_000)
        time.sleep(120)
    return data.lower.mean()
"""
REPLICATES, BATCH = 24, 4


def project_in(folder, **keys):
    study = WEIBULL_STUDY | {
        "replicates": REPLICATES,
        "batch_size": BATCH,
        "analyses": {"mean": {"function": "own:mean"}},
    }
    project = Project(folder, studies={"study": study | keys})
    (folder / "own.py").write_text(ESTIMATOR)
    return project


def estimates(project):
    table = pd.read_parquet(project.results / "studies/study/estimates")
    return table.sort_values("replicate", ignore_index=True)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    project = project_in(tmp_path_factory.mktemp("local"))
    project.run()
    return estimates(project)


def calls(project):
    file = project.folder / "calls.txt"
    return [line.split() for line in file.read_text().splitlines()] if file.exists() else []


def repeated(project):
    """The nodes on which a replicate began that later ran again."""
    times, seen = Counter(first for first, *_ in calls(project)), Counter()
    again = []
    for first, node, *_ in calls(project):
        seen[first] += 1
        again += [node] * (seen[first] < times[first])
    return again


def batches(project):
    return list((project.results / "studies/study/estimates").glob("*.parquet"))


def wait_for(condition):
    deadline = time.monotonic() + 400
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_lost_node_costs_only_its_own_batch(tmp_path, local):
    project, cluster = project_in(tmp_path), Path(os.environ["LOCAL_SLURM"])
    (tmp_path / "hold-n3").touch()
    with project.start(*ON_SLURM) as run:
        (_, _, _, worker), *_ = wait_for(
            lambda: batches(project) and [call for call in calls(project) if call[1] == "n3"]
        )
        # The node's daemon dies first, so nobody tells the controller.
        os.kill(int((cluster / "n3.pid").read_text()), signal.SIGKILL)
        # Then the step that holds the job, with all below it.
        step = next(each for each in psutil.Process(int(worker)).parents() if each.name() == "slurmstepd")
        for process in [step, *step.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        run.communicate(timeout=900)
    try:
        assert run.returncode == 0
        assert "down" in slurm("sinfo", "--noheader", "--nodes", "n3", "--format", "%T")
        pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
        assert repeated(project) == ["n3"]
    finally:
        subprocess.run(["slurmd", "-f", cluster / "slurm.conf", "-N", "n3"], check=True)


def test_a_job_killed_for_memory_runs_again_with_more(tmp_path, local):
    project = project_in(tmp_path)
    (tmp_path / "greedy").touch()
    project.command("run", "my.yaml", *ON_SLURM)
    assert "exceeded memory limit" in (Path(os.environ["LOCAL_SLURM"]) / "n2.log").read_text().lower()
    assert "mem_mb=2000" in (project.results / "logs/snakemake.log").read_text()
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
    assert repeated(project) == ["n2"]


def test_batches_that_end_after_the_head_is_killed_are_kept(tmp_path, local):
    project = project_in(tmp_path)
    with project.start(*ON_SLURM, "--jobs", "3") as run:
        wait_for(lambda: batches(project))
        run.kill()
    wait_for(lambda: not slurm("squeue", "--noheader"))
    assert 1 < len(batches(project)) < REPLICATES / BATCH
    project.command("run", "my.yaml", *ON_SLURM)
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
    assert repeated(project) == []


def test_another_executor_sizes_its_own_batches(tmp_path, local):
    project = project_in(tmp_path, batch_size=None)
    submit = ("--cluster-generic-submit-cmd", "sbatch --parsable --mem {resources.mem_mb}")
    project.command("run", "my.yaml", "--", "--executor", "cluster-generic", "--jobs", "3", *submit)
    assert len(batches(project)) == 1
    assert sum(node != "here" for _, node, *_ in calls(project)) == REPLICATES
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
