"""Reading a result notices damage by itself, with no run and no receipts."""

import struct

import pytest

import survpipe
from tests.pipeline.in_process import fill
from tests.project import Project, dataset_entry


@pytest.fixture
def dataset(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml")})
    with (tmp_path / "aml.csv").open("a") as file:
        file.write("51.23456789,1,Maintained\n")
    fill(project)
    return project.results / "datasets/aml"


def change(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("summary.json", b'"level": 0.95', b'"level": 0.85'),
        ("curve.parquet", b"survival", b"survivam"),
        ("quantiles.parquet", b"PAR1", b""),
    ],
)
def test_a_changed_result_is_refused(dataset, name, old, new):
    change(dataset / "curve" / name, old, new)
    with pytest.raises(survpipe.InputError, match=f"{name} is damaged"):
        survpipe.read_result(dataset / "curve")


def test_changed_observations_are_refused(dataset):
    change(dataset / "observations.parquet", struct.pack("<d", 51.23456789)[1:5], bytes(4))
    with pytest.raises(survpipe.InputError, match=r"observations\.parquet is damaged"):
        survpipe.read_observations(dataset)
