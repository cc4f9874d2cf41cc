"""A study under a cluster's faults. Like slurm_run.py, it is run by scripts/test-slurm."""

import os
import re
import signal
import subprocess
import time
from collections import Counter
from contextlib import contextmanager, suppress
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
        print(first, node, os.environ.get("SLURM_JOB_ID", 0), file=calls)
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


def jobs_by_node(project):
    return {node: job for _, node, job in calls(project)}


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


@contextmanager
def head(project, *arguments):
    """A run in the background. It is killed on leaving, since a held batch would keep it waiting."""
    with project.start(*arguments) as run:
        try:
            yield run
        finally:
            run.kill()


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def lose_node(daemon, job):
    """As in a power cut: the daemons die before the job's processes, so nobody tells the controller."""
    marks = {"LOCAL_SLURM": os.environ["LOCAL_SLURM"], "SLURM_JOB_ID": job}.items()
    own = [each for each in psutil.process_iter(["environ"]) if marks <= (each.info["environ"] or {}).items()]
    steps = {parent for each in own for parent in each.parents() if parent.name() == "slurmstepd"}
    assert len(steps) == 2, "the batch script's, and that of its srun"
    below = [child for step in steps for child in step.children(recursive=True)]
    for process in [psutil.Process(daemon), *steps, *below]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.mark.parametrize("requeue", [True, False], ids=["SLURM requeues", "Snakemake retries"])
def test_a_lost_node_costs_only_its_own_batch(tmp_path, local, requeue):
    project, cluster = project_in(tmp_path), Path(os.environ["LOCAL_SLURM"])
    (tmp_path / "hold-n3").touch()
    with head(project, *ON_SLURM) as run:
        job = wait_for(lambda: batches(project) and jobs_by_node(project).get("n3"))
        slurm("scontrol", "update", f"JobId={job}", f"Requeue={requeue:d}")
        lose_node(int((cluster / "n3.pid").read_text()), job)
        run.communicate(timeout=900)
    try:
        assert run.returncode == 0
        state = slurm("squeue", "--noheader", "--states=all", "--jobs", job, "--format=%T").strip()
        assert state == ("COMPLETED" if requeue else "NODE_FAIL")
        assert "down" in slurm("sinfo", "--noheader", "--nodes", "n3", "--format", "%T")
        pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
        assert repeated(project) == ["n3"]
    finally:
        subprocess.run(["slurmd", "-f", cluster / "slurm.conf", "-N", "n3"], check=True)
        wait_for(lambda: slurm("sinfo", "--noheader", "--format", "%T").strip() == "idle")


def test_a_job_killed_for_memory_runs_again_with_more(tmp_path, local):
    project = project_in(tmp_path)
    (tmp_path / "greedy").touch()
    shown = project.command("run", "my.yaml", *ON_SLURM).stderr
    assert re.search(r"jobs done, .* left", shown)
    assert "exceeded memory limit" in (Path(os.environ["LOCAL_SLURM"]) / "n2.log").read_text().lower()
    assert "mem_mb=2000" in (project.results / "logs/snakemake.log").read_text()
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
    assert repeated(project) == ["n2"]


def test_batches_that_end_after_the_head_is_killed_are_kept(tmp_path, local):
    project = project_in(tmp_path)
    holds = [tmp_path / f"hold-{node}" for node in ("n1", "n2", "n3")]
    for hold in holds:
        hold.touch()
    with head(project, *ON_SLURM, "--jobs", "3"):
        wait_for(lambda: len(jobs_by_node(project)) == 3)
    assert batches(project) == []
    for hold in holds:
        hold.unlink()
    wait_for(lambda: not slurm("squeue", "--noheader"))
    assert len(batches(project)) == 3
    project.command("run", "my.yaml", *ON_SLURM)
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
    assert repeated(project) == []


def test_a_batch_that_snakemake_never_saw_end_is_kept(tmp_path, local):
    """This is what the profile's `ignore-incomplete` is for."""
    project = project_in(tmp_path)
    (tmp_path / "hold-here").touch()
    with head(project, "--cores", "1") as run:
        wait_for(lambda: calls(project))
        run.send_signal(signal.SIGSTOP)
        (tmp_path / "hold-here").unlink()
        wait_for(lambda: batches(project))
    assert len(list(tmp_path.glob(".snakemake/incomplete/*"))) == 1
    project.run()
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
    assert repeated(project) == []


def test_another_executor_sizes_its_own_batches(tmp_path, local):
    project = project_in(tmp_path, batch_size=None)
    submit = ("--cluster-generic-submit-cmd", "sbatch --parsable --mem {resources.mem_mb}")
    project.command("run", "my.yaml", "--", "--executor", "cluster-generic", "--jobs", "3", *submit)
    assert len(batches(project)) == 1
    assert sum(node != "here" for _, node, *_ in calls(project)) == REPLICATES
    pd.testing.assert_frame_equal(estimates(project), local, check_exact=True)
