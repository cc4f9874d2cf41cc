"""Not among the default tests, since it needs a cluster. scripts/test-slurm starts one and runs this."""

import re
import subprocess
from copy import deepcopy

import pandas as pd

from tests.project import TOOLS, TOP, WEIBULL_STUDY, Project, dataset_entry

# The local cluster keeps no accounts.
NO_ACCOUNTING = ("--slurm-status-command", "squeue", "--slurm-no-account")
SOON = ("--slurm-init-seconds-before-status-checks", "5")


def test_slurm_gives_the_estimates_of_a_local_run(tmp_path):
    def project(name, batch_size):
        study = deepcopy(WEIBULL_STUDY) | {"batch_size": batch_size}
        return Project(tmp_path / name, datasets={"aml": dataset_entry("aml")}, studies={"study": study})

    local, cluster = project("local", 60), project("on the cluster", 25)
    local.run()
    cluster.command("run", "my.yaml", "--slurm", "--", *NO_ACCOUNTING, *SOON)

    assert (cluster.results / "logs/snakemake.log").read_text().count("submitted with SLURM jobid") == 9
    for table in ("studies/study/estimates", "studies/study/performance.parquet"):
        here, there = (pd.read_parquet(run.results / table) for run in (local, cluster))
        pd.testing.assert_frame_equal(here, there, check_exact=True)
    assert cluster.summary("aml", "curve") == local.summary("aml", "curve")


def plain_snakemake(project, *arguments):
    project.save()
    command = [TOOLS / "snakemake", "--snakefile", TOP / "Snakefile", "--configfile", "my.yaml"]
    command += ["--profile", TOP / "workflow/profiles/slurm", *NO_ACCOUNTING, *SOON, *arguments]
    return subprocess.Popen(command, cwd=project.folder, stderr=subprocess.PIPE, text=True)


def test_queued_jobs_outlive_a_half_edited_config_and_ask_for_their_datas_memory(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml")})
    with (tmp_path / "aml.csv").open("a") as file:
        file.write("50,1,Maintained\n" * 700_000)
    with plain_snakemake(project, "--until", "censor", "--retries", "0") as run:
        printed = ""
        while "submitted with SLURM jobid" not in printed and run.poll() is None:
            printed += run.stderr.readline()
        (tmp_path / "my.yaml").write_text("datasets: {aml: [")
        printed += run.stderr.read()
    assert run.returncode == 0, printed
    # 1,000 MB, and ten times the file's 10.7 MiB.
    assert re.search(r"rule ingest:.*?mem_mb=(\d+)", printed, re.DOTALL)[1] == "1106"


def test_a_job_that_is_killed_on_every_try_leaves_no_older_result(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml")})
    project.run()
    (tmp_path / "greedy.py").write_text("import os\ndef fit(data):\n    os.kill(os.getpid(), 9)\n")
    project.config["datasets"]["aml"]["analyses"]["curve"] = {"function": "greedy:fit"}
    project.run("--slurm", "--", *NO_ACCOUNTING, *SOON, "--retries", "1", status=1)
    assert (project.results / "logs/snakemake.log").read_text().count("submitted with SLURM jobid") == 2
    assert {path.name for path in project.results.glob("datasets/**/*.*")} == {
        "records.parquet",
        "observations.parquet",
        "dropped.parquet",
    }
    assert not (project.results / "index.html").exists()


def test_job_arrays_are_refused(tmp_path):
    project = Project(tmp_path, studies={"study": WEIBULL_STUDY})
    refusal = project.run("--slurm", "--", *NO_ACCOUNTING, "--slurm-array-jobs", "simulate", status=2)
    assert "Leave out --slurm-array-jobs" in refusal.stderr
