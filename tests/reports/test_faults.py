"""A fault in showing one part of a page costs that part alone, and is never silent."""

from dataclasses import replace

import pytest

from survpipe.reports.blocks import Chart, Note, Section
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.pages import dataset as dataset_page
from survpipe.reports.pages.study import render_study
from survpipe.reports.sections.nonparametric import hazards
from survpipe.reports.settings import ReportSettings
from tests.reports.examples import Contents, lung, page_of, stored, study_result


def broken(*_):
    raise ValueError("<no> luck")


def trial_page():
    data = lung()
    return page_of(data, [stored(data, "test", "logrank"), stored(data, "other", "life_table")], faulty=True)


def only_failure(page):
    (failure,) = page.digest["failures"]
    assert failure["rendering"] is True
    assert "could not be shown (ValueError: <no> luck)." in failure["error"]
    assert "could not be shown (ValueError: <no> luck)." in Contents(page.html).text
    return failure


def test_a_section_that_raises_keeps_its_tables_and_the_other_sections(monkeypatch):
    monkeypatch.setattr(hazards, "life_table_section", broken)
    page = trial_page()
    assert only_failure(page)["analysis"] == "other"
    assert "test" in {finding["analysis"] for finding in page.digest["findings"]}
    assert any(name.startswith("other/") for name in page.tables)


def test_a_figure_that_raises_keeps_the_rest_of_its_section(monkeypatch):
    blocks = [
        Chart("bad", "Lost.", {"": broken}),
        Note("Kept."),
        Chart("good", "Drawn.", {"": lambda _: None}),
    ]
    monkeypatch.setattr(hazards, "life_table_section", lambda _: Section("Title", results=blocks))
    page = trial_page()
    assert only_failure(page)["error"].startswith("The figure `bad`")
    text = Contents(page.html).text
    assert ("Kept." in text, "Figure 1. Drawn." in text, "Lost." in text) == (True, True, False)
    assert set(page.files) == {"swimmer.svg", "other/good.svg"}


@pytest.mark.parametrize("step", ["account_section", "primary_tables"])
def test_a_fault_outside_the_analyses_is_listed_under_the_data(monkeypatch, step):
    monkeypatch.setattr(dataset_page, step, broken)
    monkeypatch.setattr(hazards, "life_table_section", lambda _: Section("Title"))
    assert only_failure(trial_page())["analysis"] is None


def test_a_study_that_cannot_be_shown_keeps_its_tables():
    result = study_result()
    result = replace(result, tables={"scenarios": result.tables["scenarios"]})
    page = render_study("study", None, {}, StoredAnalysis("study", "study", result), ReportSettings())
    assert [failure["rendering"] for failure in page.digest["failures"]] == [True]
    assert 'href="scenarios.csv"' in page.html
