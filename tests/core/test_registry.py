"""Every registered method is checked, chosen by default, studied and reported through its own record."""

import pytest
import yaml

import survpipe
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import find_record, options_model, takes_fit
from survpipe.pipeline.commands.check import check_config
from survpipe.pipeline.config.defaults import default_analyses
from survpipe.studies.running.analyses import prepare
from tests.promises.interface import EVERY_METHOD, analyses
from tests.reports.examples import page_of, stored
from tests.studies.support import (
    COVARIATES,
    WEIBULL,
    scenario,
    scenario_of_a_fit,
    scenario_of_events,
    summary_of,
)
from tests.support import dataset

every_method = pytest.mark.parametrize("method", METHODS)
TWO_WEIBULLS = {"a": WEIBULL, "b": {**WEIBULL, "characteristic_life": 20}}
STRESSES = {"x": {"law": "exponential", "use": 0}, "z": {"law": "exponential", "use": 0}}


@pytest.fixture(scope="module")
def examples():
    return {method: (data, options) for _, (data, method, options) in analyses()}


def study_of(method, **options):
    """A design that the method's record calls for."""
    record, fields = find_record(method), options_model(getattr(survpipe, method)).model_fields
    if takes_fit(method):
        return scenario_of_a_fit(method)
    needed = {"formula": "x + z", "stresses": STRESSES}
    options |= {
        name: value for name, value in needed.items() if name in fields and fields[name].is_required()
    }
    design = {"covariates": COVARIATES, "model": "aft"} if needed.keys() & options.keys() else {}
    if record.needs or record.separates_causes:
        design["populations"] = TWO_WEIBULLS
    return scenario({"method": method, **options}, censoring={"time": 25}, **design)


def test_the_check_passes_every_method_on_data_that_suit_it(capsys):
    check_config(EVERY_METHOD)
    printed = capsys.readouterr().out
    assert all(f": {method}\n" in printed for method in METHODS)


@every_method
def test_the_check_refuses_just_what_the_method_refuses(method, examples, tmp_path):
    rows = dataset("veteran").assign(temp=lambda rows: 150 + rows["karno"], x=lambda rows: rows["trt"])
    early = rows["time"] < 10
    rows = rows.assign(before=rows["time"].mask(early, 1), after=rows["time"].mask(early, 10))
    rows.to_csv(tmp_path / "rows.csv", index=False)
    keys = {"columns": {"lower": "before", "upper": "after", "group": "trt"}}
    options = examples[method][1]
    entries = {"a": {"method": method, **options}}
    if takes_fit(method):
        entries = {"fit": {"method": "aft", "formula": "celltype"}, "a": entries["a"] | {"model": "fit"}}
    config = {"datasets": {"d": {"file": "rows.csv", **keys, "analyses": entries}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))

    def refusal(call):
        try:
            call()
        except survpipe.InputError as error:
            return str(error).removeprefix("d/a: ")

    data = survpipe.load(tmp_path / "rows.csv", **keys)
    if takes_fit(method):
        options = options | {"model": survpipe.aft(data, formula="celltype")}
    expected = refusal(lambda: getattr(survpipe, method)(data, **options))
    assert refusal(lambda: check_config(tmp_path / "config.yaml")) == expected
    if not any("interval" in accepted.kinds for accepted in find_record(method).accepts):
        assert "interval" in expected


def test_whatever_is_chosen_by_default_runs(examples):
    chosen = set()
    # Repairs are refused, since a subject's several rows could as well be endpoints.
    lifetimes = [data for method, (data, _) in examples.items() if not find_record(method).counts_events]
    for data in {id(data): data for data in lifetimes}.values():
        for method, options in default_analyses(data).values():
            assert getattr(survpipe, method)(data, **options).tables
            chosen.add(method)
    assert chosen == {method for method in METHODS if find_record(method).by_default}


@every_method
def test_a_study_finds_its_estimates_and_their_truths(method):
    performance = summary_of(scenario_of_events(method) or study_of(method), 3).tables["performance"]
    assert len(performance) > 0
    if find_record(method).estimand not in (None, "group_test"):
        assert performance["bias"].notna().any()


@pytest.mark.parametrize("method", [method for method in METHODS if find_record(method).batched])
def test_a_default_that_is_typed_out_keeps_the_batched_path(method):
    (plain,) = prepare(study_of(method))
    typed = {name: value for name, value in plain.checked.items() if name not in plain.options}
    assert plain.batched
    assert prepare(study_of(method, **typed))[0].batched.terms == plain.batched.terms


@every_method
def test_its_section_is_reported(method, examples):
    data, options = examples[method]
    with_it, without = page_of(data, [stored(data, "mine", method, **options)]), page_of(data, [])
    assert with_it.html.count("<table") > without.html.count("<table")
