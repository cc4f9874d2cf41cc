import shutil

import pandas as pd
import pytest

from survpipe import InputError
from tests.pipeline.in_process import fill, prepare, write_report
from tests.project import TOP, WEIBULL_STUDY, Project, dataset_entry


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, datasets={"aml": dataset_entry("aml")}, studies={"study": WEIBULL_STUDY})


def put(path, text="{}"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "index.html",
        "logs/ingest/aml.log",
        "datasets/aml/observations.parquet",
        "datasets/aml/curve/summary.json",
        "studies/study/performance.parquet",
        "studies/study/report.html",
    ],
)
def test_a_users_file_with_an_outputs_name_stops_the_run_before_it_writes(project, name):
    mine = put(project.results / name)
    with pytest.raises(InputError, match=f"did not write: .*{name}"):
        prepare(project)
    assert [path for path in project.results.rglob("*") if path.is_file()] == [mine]


def test_a_users_file_with_a_tables_name_is_kept_even_among_survpipes_own(project):
    fill(project)
    project.config["datasets"]["aml"]["analyses"]["second"] = {"method": "kaplan_meier"}
    mine = put(project.results / "datasets/aml/second/curve.parquet", "mine")
    with pytest.raises(InputError, match=r"did not write: .*second/curve\.parquet"):
        fill(project)
    assert list(mine.parent.iterdir()) == [mine]
    assert mine.read_text() == "mine"


@pytest.mark.parametrize("name", ["records.parquet", "curve/curve.parquet"])
@pytest.mark.parametrize("linked", [False, True])
def test_a_result_that_the_run_rewrites_cannot_be_its_data(project, name, linked):
    fill(project)
    file = project.results / "datasets/aml" / name
    if linked:
        (project.folder / "link.parquet").symlink_to(file)
    project.config["datasets"]["aml"]["file"] = "link.parquet" if linked else str(file)
    with pytest.raises(InputError, match=r"datasets\.aml\.file: the run would overwrite"):
        prepare(project)


def test_data_under_another_name_may_lie_among_the_results(project):
    inside = put(project.results / "datasets/aml/raw.csv", (project.folder / "aml.csv").read_text())
    project.config["datasets"]["aml"]["file"] = str(inside)
    fill(project)
    assert project.summary("aml", "curve")["status"] == "ok"
    assert len(pd.read_csv(inside)) == 23


def test_the_first_releases_files_are_known_by_their_content_and_none_is_lost(tmp_path):
    frozen = TOP / "tests/pipeline/format-1"
    project = Project(tmp_path, datasets={"small": dataset_entry("aml")}, studies={"tiny": WEIBULL_STUDY})
    shutil.copytree(frozen, project.results)
    assert fill(project) == ["ingest", "censor", "analyse"]
    assert project.summary("small", "curve")["provenance"]["input"]["file"] == "aml.csv"
    batch = next(frozen.glob("studies/tiny/estimates/*"))
    assert (project.results / "removed/tiny/estimates" / batch.name).read_bytes() == batch.read_bytes()
    assert (project.results / "removed/small/broken.1/summary.json").exists()


def test_results_copied_without_their_receipts_are_made_again_and_documents_are_kept(tmp_path):
    entry = dataset_entry("ovarian", table={"method": "describe"}) | {
        "columns": {"time": "futime", "status": "fustat"},
        "join": [{"file": "drugs.csv", "on": "rx"}],
        "labels": {"age": "Age in years"},
    }
    project = Project(tmp_path, datasets={"trial": entry}, report={"formats": ["html", "xlsx"]})
    put(tmp_path / "drugs.csv", "rx,drug\n1,single\n2,combined\n")
    fill(project)
    write_report(project, "trial")
    folder = project.results / "datasets/trial"
    mine = put(folder / "records.join.1.parquet", "mine")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    assert {"labels.json", "records.join.0.parquet"} <= {path.name for path in before}

    put(folder / "tables.xlsx", "my edits")
    shutil.rmtree(project.results / ".survpipe")
    assert "datasets/trial/tables.xlsx" in prepare(project).notes[0]
    fill(project)
    write_report(project, "trial")
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    assert mine.read_text() == "mine"
    assert (project.results / "removed/changed.1/datasets/trial/tables.xlsx").read_text() == "my edits"
