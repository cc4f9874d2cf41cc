"""What was written against a release keeps working, and what it stored opens. Never regenerate releases/."""

import json
import tarfile
from functools import cache

import pandas as pd
import pytest

import survpipe
from survpipe.core.registry import METHODS
from survpipe.reports.inputs import StoredAnalysis
from tests.project import TOP
from tests.promises.freeze import RELEASES
from tests.promises.interface import analyses, interface
from tests.reports.examples import page_of
from tests.support import assert_close

today = cache(lambda: dict(analyses()))


@pytest.fixture(scope="module", params=sorted(RELEASES.iterdir()), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def results(release, tmp_path_factory):
    with tarfile.open(release / "results.tar.xz") as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("stored"), filter="data")
    return folder


def folders(results):
    found = {
        f"{path.parts[-3]}/{path.parts[-2]}": path.parent for path in results.glob("datasets/*/*/*.json")
    }
    assert len(found) >= 17
    return found.items()


def test_every_name_argument_default_key_and_flag_is_still_there(release):
    promised = set((release / "interface.txt").read_text().splitlines())
    assert sorted(promised - set(interface(TOP / "workflow" / "config.schema.json"))) == []


def test_the_next_release_will_freeze_every_method():
    assert {method for _, method, _ in today().values()} == set(METHODS)


def test_stored_results_open_whole(results):
    for _, folder in [*folders(results), (None, results / "studies/weibull")]:
        result, document = survpipe.read_result(folder), json.loads((folder / "summary.json").read_text())
        assert set(result.summary) == set(document["summary"])
        assert [warning.message for warning in result.warnings] == [
            warning["message"] for warning in document["warnings"]
        ]
        assert set(result.tables) == {
            path.stem for path in folder.glob("*.parquet") if path.stem.isidentifier()
        }
        for name, table in result.tables.items():
            pd.testing.assert_frame_equal(table, pd.read_parquet(folder / f"{name}.parquet"))


def test_stored_observations_give_the_stored_estimates_again(results):
    for name, folder in folders(results):
        stored, (_, method, options) = survpipe.read_result(folder), today()[name]
        fresh = getattr(survpipe, method)(survpipe.read_observations(folder.parent), **options)
        assert set(stored.summary) <= set(fresh.summary)
        for table_name, table in stored.tables.items():
            assert set(table) <= set(fresh.tables[table_name]), (name, table_name)
        old, new = (each.estimates().set_index(["population", "term"]) for each in (stored, fresh))
        assert len(old) > 0
        # A later release may fill in what was NaN, such as a limit. Every stored number binds.
        assert_close(new.loc[old.index].where(old.notna()), old, atol=1e-9)


def test_stored_results_can_be_reported(results):
    for _, folder in folders(results):
        result = survpipe.read_result(folder)
        data = survpipe.read_observations(folder.parent)
        assert page_of(data, [StoredAnalysis(folder.name, result.method, result)]).digest["failures"] == []


@pytest.mark.parametrize("name", ["veteran/cox", "veteran/aft", "veteran/parametric", "leukaemia/pla"])
@pytest.mark.parametrize("release", [RELEASES / "0.1.0"], indirect=True)
def test_a_fit_that_was_stored_without_its_model_says_how_to_predict(results, name):
    stored = survpipe.read_result(results / "datasets" / name)
    with pytest.raises(survpipe.InputError, match="Run the analysis again"):
        stored.survival([{"trt": 1, "karno": 60, "celltype": "large"}], [100])
    with pytest.raises(survpipe.InputError, match="Run the analysis again"):
        _ = stored.covariance
