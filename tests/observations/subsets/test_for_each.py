from functools import cache

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.core.registry import METHODS
from tests.fits.test_one_kind_of_fit import read_back
from tests.promises.interface import datasets
from tests.studies.support import scenario
from tests.support import codes, dataset

COLUMNS = {"time": "time", "status": "status", "group": "trt"}


def veteran(**keys):
    return survpipe.load(dataset("veteran"), **{"columns": COLUMNS, **keys})


def two_copies(frame):
    """The rows under one label, and two thirds of them under another, interleaved."""
    second = frame[np.arange(len(frame)) % 3 > 0]
    return pd.concat([frame.assign(part="b"), second.assign(part="a")]).sort_index().reset_index(drop=True)


@cache
def by_part(method):
    """The method's result for each part, and a function that runs it on one part alone."""
    ((file, keys, entries, options),) = (
        (file, keys, entries, dict(options))
        for _, file, keys, entries in datasets()
        for options in entries.values()
        if options["method"] == method
    )
    analyse, rows = getattr(survpipe, options.pop("method")), two_copies(pd.read_csv(file))

    def run(**more):
        data, given = survpipe.load(rows, **keys, **more), {}
        if "model" in options:
            fit = dict(entries[options["model"]])
            given["model"] = getattr(survpipe, fit.pop("method"))(data, **fit)
        return analyse(data, **options | given)

    return run(for_each="part"), lambda part: run(include={"part": part})


@pytest.mark.parametrize("method", METHODS)
def test_each_level_has_exactly_the_numbers_of_a_separate_run(method, tmp_path):
    stacked, run_alone = by_part(method)
    stored = read_back(stacked, tmp_path)
    assert stacked.tables["summaries"][["part", "status"]].to_numpy().tolist() == [["a", "ok"], ["b", "ok"]]
    for part in "ab":
        alone = run_alone(part)
        for together in (stacked, stored):
            np.testing.assert_equal(together.level(part).summary, alone.summary)
            assert together.level(part).warnings == alone.warnings
            pd.testing.assert_frame_equal(
                together.level(part).estimates(), alone.estimates(), check_exact=True
            )
        for name, table in alone.tables.items():
            assert stacked.tables[name].columns[0] == "part"
            own = stacked.tables[name].query(f"part == '{part}'").reset_index(drop=True)[table.columns]
            pd.testing.assert_frame_equal(own, table, check_exact=True, check_dtype=len(table) > 0)


def test_a_level_that_fails_stops_no_other(tmp_path):
    rows = dataset("veteran").assign(karno=lambda rows: rows["karno"].mask(rows["celltype"] == "large", 0))
    result = survpipe.cox(survpipe.load(rows, columns=COLUMNS), formula="log(karno)", for_each="celltype")
    for each in (result, read_back(result, tmp_path)):
        summaries = each.tables["summaries"].set_index("celltype")
        assert summaries["status"].tolist() == ["ok", "failed", "ok", "ok"]
        assert "log(karno)" in summaries.loc["large", "error"]
        assert summaries.loc["adeno", "n"] == 27
        assert each.tables["coefficients"]["celltype"].tolist() == ["adeno", "smallcell", "squamous"]
        assert [warning.about for warning in each.warnings if warning.code == "level_failed"] == ["large"]
        with pytest.raises(survpipe.InputError, match="large has no result"):
            each.level("large")


def test_a_fault_of_every_level_is_a_refusal():
    with pytest.raises(survpipe.InputError, match=r"(?s)karnofsky.*No level"):
        survpipe.cox(veteran(), formula="karnofsky", for_each="celltype")
    with pytest.raises(survpipe.InputError, match="Did you mean 'celltype'"):
        survpipe.cox(veteran(), formula="karno", for_each="cell")
    with pytest.raises(survpipe.InputError, match="Did you mean 'celltype'"):
        veteran(for_each="cell")


def test_an_analysis_overrides_the_dataset():
    data = veteran(for_each="celltype", order={"celltype": ["squamous"]})
    assert survpipe.logrank(data).tables["summaries"]["celltype"][0] == "squamous"
    assert survpipe.logrank(data, for_each=None).summary == survpipe.logrank(veteran()).summary
    crossed = survpipe.logrank(data, for_each=["prior", "celltype"])
    assert crossed.tables["summaries"].iloc[1, :2].tolist() == ["0", "adeno"]
    assert crossed.level(10, "large").tables["groups"]["n"].sum() == len(
        dataset("veteran").query("prior == 10 and celltype == 'large'")
    )


def test_stored_levels_predict(tmp_path):
    stored = read_back(survpipe.aft(veteran(), formula="karno", for_each="prior"), tmp_path)
    alone = survpipe.aft(veteran(include={"prior": 10}), formula="karno")
    predicted = stored.survival([{"karno": 60}], [30, 90])
    assert predicted["prior"].tolist() == ["0", "0", "10", "10"]
    np.testing.assert_array_equal(predicted.iloc[2:, 1:], alone.survival([{"karno": 60}], [30, 90]))
    np.testing.assert_array_equal(stored.covariance.loc["10"], alone.covariance)


def test_rows_with_no_level_are_accounted_for():
    rows = dataset("veteran").assign(prior=lambda rows: rows["prior"].mask(rows.index == 4))
    result = survpipe.logrank(survpipe.load(rows, columns=COLUMNS), for_each="prior")
    assert result.tables["groups"]["n"].sum() == 136
    assert "line 5" in result.warnings[0].message


def test_a_warning_of_many_levels_is_given_once():
    rows = dataset("veteran").assign(batch=np.arange(137) % 12, flat=1)
    result = survpipe.cox(survpipe.load(rows, columns=COLUMNS), formula="karno + flat", for_each="batch")
    (warning,) = (warning for warning in result.warnings if warning.code == "collinear")
    assert warning.message.startswith("12 levels have")
    assert result.tables["summaries"]["warnings"].str.contains("collinear").all()


def test_a_column_named_like_one_of_a_table_is_told_apart():
    data = survpipe.load(dataset("veteran").rename(columns={"celltype": "term"}), columns=COLUMNS)
    table = survpipe.cox(data, formula="karno", for_each="term").tables["coefficients"]
    assert table.loc[0, ["term_level", "term"]].tolist() == ["adeno", "karno"]


def test_an_analysis_filters_as_a_dataset_does():
    filters = {"include": [{"age": {"at_least": 60}}, {"prior": 10}], "exclude": {"celltype": "LARGE"}}
    own, kept = survpipe.cox(veteran(), formula="celltype", **filters), veteran(**filters)
    assert own.summary == survpipe.cox(kept, formula="celltype").summary
    assert own.selection == {
        "rule": "age is at least 60 or prior is 10, unless celltype is LARGE",
        "rows": len(kept),
        "of": 137,
    }


def test_a_filter_that_matches_nothing_is_not_silent():
    with pytest.raises(survpipe.InputError, match="Did you mean 'large'"):
        survpipe.logrank(veteran(), include={"celltype": "larg"})
    assert "value_not_found" in codes(survpipe.logrank(veteran(), exclude={"celltype": "larg"}))


def test_a_study_refuses_to_choose_rows():
    with pytest.raises(survpipe.InputError, match="for_each: a study analyses all the rows"):
        scenario({"method": "kaplan_meier", "for_each": "population"})
