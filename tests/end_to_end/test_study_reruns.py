"""One run, as each is slow to start: released studies in their own folders, beside some with a target."""

import json
import shutil
import sys
import tarfile

import pandas as pd
import pytest

from tests.project import WEIBULL_STUDY, Project
from tests.promises.freeze import RELEASES
from tests.support import TESTS

RELEASED = ("tiny", "weibull")
TABLES = ("estimates", "performance.parquet", "scenarios.parquet", "zip.parquet")
TARGETED = WEIBULL_STUDY | {"replicates": 700, "target_mcse": {"bias": 0.009, "terms": ["location"]}}


def read(project, study, table):
    return pd.read_parquet(project.results / "studies" / study / table)


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("reruns"))
    with tarfile.open(RELEASES / "0.1.0" / "results.tar.xz") as archive:
        archive.extractall(
            project.results, [each for each in archive if "studies/" in each.name], filter="data"
        )
    shutil.copytree(TESTS / "pipeline/format-1/studies/tiny", project.results / "studies/tiny")
    shutil.copy(TESTS / "studies/running/rate_program.py", project.folder)
    summaries = {
        name: json.loads((project.results / f"studies/{name}/summary.json").read_text()) for name in RELEASED
    }
    program = {"command": [sys.executable, "rate_program.py", "well"]}
    project.config["studies"] = {
        name: summary["provenance"]["settings"] for name, summary in summaries.items()
    } | {
        "small_batches": TARGETED | {"batch_size": 130},
        "large_batches": TARGETED | {"batch_size": 1000},
        "outside": WEIBULL_STUDY | {"replicates": 3, "analyses": {"rate": program}},
    }
    stored = {(name, table): read(project, name, table) for name in RELEASED for table in TABLES}
    return project, stored, project.rerun()


def test_a_study_that_a_release_stored_runs_again_in_its_folder_to_the_same_numbers(rerun):
    project, stored, jobs = rerun
    assert set(RELEASED) <= {job.split("/")[1] for job in jobs if job.startswith("simulate/")}
    for (name, table), old in stored.items():
        pd.testing.assert_frame_equal(read(project, name, table)[old.columns], old, rtol=1e-9)


def test_replicates_stop_at_the_first_checkpoint_that_meets_the_target_whatever_the_batches(rerun):
    small, large = (
        read(rerun[0], name, "estimates").sort_values(["replicate", "term"], ignore_index=True)
        for name in ("small_batches", "large_batches")
    )
    pd.testing.assert_frame_equal(small, large, check_exact=True)
    locations = small.loc[small["term"] == "location", "estimate"]
    assert len(locations) == 300
    assert locations.sem() <= 0.009 < locations[:200].sem()


def test_a_program_runs_beside_the_config_and_its_script_is_an_input(rerun):
    project = rerun[0]
    assert read(project, "outside", "performance.parquet")["used"].tolist() == [3, 3]
    plan = json.loads((project.results / ".survpipe/plan.json").read_text())
    assert list(plan["config"]["studies"]["outside"]["scenarios"][0]["modules"]) == [
        str(project.folder / "rate_program.py")
    ]
