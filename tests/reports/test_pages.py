import io
import json
import re
from dataclasses import replace

import matplotlib as mpl
import pandas as pd
import pytest

import survpipe
from survpipe.core.registry import METHODS
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.analysis import find_record
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.pages.dataset import render_dataset
from survpipe.reports.pages.index import render_index
from survpipe.reports.pages.study import render_study
from survpipe.reports.settings import ReportSettings
from tests.reports.examples import (
    AWKWARD,
    METHODS_SHOWN,
    PAGES,
    Contents,
    example,
    load_simulated,
    lung,
    page_of,
    simulated,
    stored,
    study_result,
    to_csv,
)
from tests.support import dataset


def test_every_method_has_a_section_and_an_example():
    assert set(METHODS) == METHODS_SHOWN == {name for name in METHODS if find_record(name).section}


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole(name):
    page = example(name)
    contents = Contents(page.html)
    assert page.digest["failures"] == []
    assert not re.search(r"\b(nan|NaN|None|inf)\b", contents.text)
    ids = [attributes["id"] for _, attributes in contents.tags if "id" in attributes]
    assert len(ids) == len(set(ids))
    links = {attributes.get("href") for _, attributes in contents.tags} - {None, "../../index.html"}
    places = {f"#{name}" for name in ids} | {*page.files, *page.tables}
    assert {link for link in links if not link.startswith("data:")} <= places
    assert {*page.files, *page.tables} <= links
    assert set(re.findall(r"url\((.*?)\)", page.html)) <= places
    assert json.loads(json.dumps(page.digest, allow_nan=False)) == page.digest


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        (
            "trial",
            "swimmer kaplan_meier/survival cox/forest cox/schoenfeld cox/martingale aft/cox_snell "
            "aft/residuals",
        ),
        (
            "curves",
            "nelson_aalen/cumulative_hazard life_table/survival hazard/hazard rank_regression/profile",
        ),
        ("groups", "parametric/probability parametric/fitted parametric/profile"),
        ("motors", "life_test/life_stress life_test/probability compare_families/fitted"),
        ("causes", "aalen_johansen/incidence"),
        ("mixture", "lvpla/assignment lvpla/fitted lvpla/mixture lvpla/profile pla/membership"),
        ("study", "coverage bias_by_size zip"),
    ],
)
def test_figures_are_saved_beside_the_page(name, figures):
    assert {f"{figure}.svg" for figure in figures.split()} <= set(example(name).files)


def test_the_same_inputs_give_the_same_bytes(monkeypatch):
    data = lung()
    analyses = [stored(data, "curve", "kaplan_meier", group=None)]
    first = page_of(data, analyses, figure_formats=["svg", "pdf", "png"])
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with mpl.rc_context({"font.size": 20, "lines.linewidth": 9, "savefig.bbox": "tight"}):
        assert page_of(data, analyses, figure_formats=["svg", "pdf", "png"]) == first
    assert first.files["curve/survival.pdf"].startswith(b"%PDF")
    assert first.files["curve/survival.png"].startswith(b"\x89PNG")


def test_a_page_keeps_its_figures_when_none_is_saved():
    page = page_of(load_simulated(simulated(["a"], 20)), [], figure_formats=[])
    assert not page.files
    assert "svg" in dict(Contents(page.html).tags)


def test_labels_stay_text_in_page_figure_and_csv():
    page = example("groups")
    for markup in (page.html, render_index({"a": page.digest}, {}, ReportSettings(title=AWKWARD[0]))):
        assert "script" not in dict(Contents(markup).tags)
    assert set(AWKWARD) <= {row[0] for row in Contents(page.html).rows}
    for figure in ("kaplan_meier/survival.svg", "parametric/probability.svg"):
        pieces = Contents(page.files[figure].decode()).pieces
        assert all(any(piece.endswith(label) for piece in pieces) for label in AWKWARD)
    groups = pd.read_csv(io.BytesIO(to_csv(page.tables["kaplan_meier/groups.csv"])))["group"]
    assert {AWKWARD[0], "'=1+1", "$x_1$", "_x"} <= set(groups)


def test_every_row_is_accounted_for():
    rows = Contents(page_of(lung(exclude=[{"inst": 33}]), []).html).rows
    counts = {row[0].split()[0]: row[1:] for row in rows if row[0]}
    assert (counts["Read"], counts["Left"], counts["Kept"]) == (["228"], ["2"], ["226"])
    kept = dataset("lung").query("inst != 33")
    assert counts["All"] == ["226", *(str((kept["status"] == code).sum()) for code in (2, 1))]


def test_a_warning_stands_beside_its_own_row_and_its_finding():
    data = lung()
    curve = stored(data, "curve", "kaplan_meier")
    curve.result.warnings.append(ResultWarning("empty_risk_set", "Nobody is at risk.", "2"))
    page = page_of(data, [curve], figure_formats=[])
    marks = {row[0]: row[-1] for row in Contents(page.html).rows if len(row) == 7}
    assert (marks["1"], marks["2"]) == ("", "W1")
    findings = Contents(page.html[: page.html.index('id="data"')]).text
    assert re.search(r"Median survival was .* W1 Warning\. Nobody is at risk\.", findings)
    assert page.digest["findings"][0]["flagged"]


def test_a_warning_about_the_data_is_given_once():
    data = replace(lung(), warnings=(ResultWarning("status_doubtful", "The status may be reversed."),))
    page = page_of(data, [stored(data, name, "logrank") for name in "ab"])
    assert Contents(page.html).text.count("The status may be reversed.") == 1
    assert [warning["analysis"] for warning in page.digest["warnings"]] == [None]
    assert all(finding["flagged"] for finding in page.digest["findings"])


def test_a_failure_shows_its_cause_on_the_page_and_in_the_index():
    data, settings = lung(), ReportSettings()
    failed = StoredAnalysis("model", "cox", None, "There is no column <agee>.")
    pages = [
        page_of(data, [failed, stored(data, "test", "logrank")]),
        render_dataset("lung", None, None, None, failed.error, [failed], {}, settings),
        render_study("study", None, {}, failed, settings),
    ]
    assert "log-rank test, p = 0.001" in Contents(pages[0].html).text
    for page in pages:
        assert "Failed. There is no column <agee>." in Contents(page.html).text
        index = Contents(render_index({"lung": page.digest}, {}, settings))
        assert "1 failure" in index.text
        assert "There is no column <agee>." in index.text
        assert ("a", {"href": "datasets/lung/report.html"}) in index.tags


def test_provenance_names_the_input_the_options_and_the_versions():
    data = lung()
    provenance = {"input": {"file": "lung.csv", "sha256": "ab12"}, "versions": {"numpy": "2.3"}}
    test = replace(stored(data, "test", "logrank", strata=None), provenance={"versions": {"numpy": "2.2"}})
    text = Contents(
        render_dataset("a", None, None, data, None, [test], provenance, ReportSettings()).html
    ).text
    for piece in (
        "lung.csv",
        "ab12",
        "weights: logrank",
        "strata: null",
        "computed with numpy 2.2",
        "Software numpy 2.3",
    ):
        assert piece in text


def test_a_method_without_a_section_shows_its_tables():
    result = Result(tables={"rates": pd.DataFrame({"term": ["a"], "estimate": [0.25]})})
    assert ["a", "0.25"] in Contents(page_of(lung(), [StoredAnalysis("new", "new", result)]).html).rows


@pytest.mark.parametrize("change", [{"d": 0}, {"t": 5.0, "d": 1}], ids=["no events", "one time"])
def test_data_that_settle_nothing_still_get_a_page(change):
    frame = simulated(["a", "b"], 12).assign(**change)
    data = survpipe.load(frame, columns={"time": "t", "status": "d", "group": "arm", "population": "arm"})
    plan = {
        "kaplan_meier": {},
        "logrank": {},
        "parametric": {},
        "cox": {"formula": "x"},
        "aft": {"formula": "x"},
    }
    page = page_of(data, [stored(data, method, method, **options) for method, options in plan.items()])
    assert not re.search(r"\b(nan|NaN|None|inf)\b", Contents(page.html).text)
    assert not {"parametric", "aft"} & {finding["analysis"] for finding in page.digest["findings"]}
    assert {"parametric", "aft"} <= {warning["analysis"] for warning in page.digest["warnings"]}


def test_a_million_rows_make_a_small_page():
    data = load_simulated(simulated(["control", "treated"], 1_000_000), group="arm")
    page = page_of(data, [stored(data, "curve", "kaplan_meier")])
    assert len(page.html.encode()) < 500_000
    assert len(page.tables["curve/curve.csv"]) > 990_000
    assert "500,000" in Contents(page.files["curve/survival.svg"].decode()).pieces


def test_a_study_gives_a_warning_that_its_scenarios_repeat_once():
    warnings = [
        ResultWarning("failed_fits", f"Fits failed in scenario {number}.", "fit") for number in range(30)
    ]
    result = replace(study_result(), warnings=warnings)
    page = render_study("study", None, {}, StoredAnalysis("study", "study", result), ReportSettings())
    (warning,) = page.digest["warnings"]
    assert warning["message"].startswith("Fits failed in scenario 0. (29 more warnings of this kind")
    assert [finding["flagged"] for finding in page.digest["findings"]] == [True, True]


def test_an_analysis_with_no_diagnostics_has_no_heading_for_them():
    data = lung()
    assert "Diagnostics" not in page_of(data, [stored(data, "curve", "kaplan_meier", group=None)]).html


@pytest.mark.parametrize(("shift", "said"), [(0, True), (10, False), (-1, False)])
def test_a_fit_that_puts_lifetimes_before_zero_says_so(shift, said):
    # The mean is 1 + shift and the standard deviation 1, and the normal has 15.9% below -1.
    rows = pd.DataFrame({"t": [shift, shift + 2] * 4, "p": list("aabbaabb")})
    data = survpipe.load(rows, columns={"time": "t", "population": "p"}, allow_negative=True)
    fits = [stored(data, method, method, family="normal", details=False) for method in ("parametric", "pla")]
    single, mixture = (finding["text"] for finding in page_of(data, fits).digest["findings"])
    assert ("puts 16% of lifetimes before time 0" in single) == said
    assert ("16% of lifetimes for “b” before time 0" in mixture) == said
    assert ("before time 0" in single + mixture) == said
