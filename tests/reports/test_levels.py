"""Reports of analyses with `for_each`, or with filters of their own."""

import io
import re

import docx
import numpy as np
import pytest
from matplotlib.figure import Figure

import survpipe
from survpipe.core.registry import METHODS
from survpipe.observations.subsets.results import Level, ResultsByLevel
from survpipe.reports.blocks import Table
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.sections import section_for
from survpipe.reports.sections.account import account_section
from survpipe.reports.sections.nonparametric.primary import primary_tables
from tests.observations.subsets.test_for_each import by_part, veteran
from tests.reports.examples import load_simulated, page_of, simulated
from tests.support import dataset


def section_of(result):
    return section_for(result.method, result)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_section_for_each_of_a_few_levels(method):
    stacked = by_part(method)[0]
    blocks, alone = section_of(stacked).blocks, section_of(stacked.level("b")).blocks
    shown = [
        block.rows for block in blocks if isinstance(block, Table) and block.caption.startswith("part b.")
    ]
    assert shown == [block.rows for block in alone if isinstance(block, Table)]
    assert len({chart.name for chart in section_of(stacked).charts}) == len(section_of(stacked).charts)


def test_one_table_crosses_the_levels():
    data = veteran(for_each="celltype", labels={"celltype": "Cell type"})
    stacked = survpipe.cox(data, formula="C(trt) + karno")
    forest, table, *_ = section_of(stacked).blocks
    alone = survpipe.cox(veteran(include={"celltype": "large"}), formula="C(trt) + karno")
    level, _, n, events, ratio, _ = table.rows[1]
    assert (level, n, events) == ("large", "27", "26")
    assert ratio.startswith(f"{alone.tables['coefficients']['hazard_ratio'][0]:.2f} (")
    assert (len(table.rows), forest.name) == (4, "levels")


def test_many_levels_have_a_row_each_and_no_section():
    rows = simulated([f"line {i:02}" for i in range(70)], 2100)
    data = load_simulated(rows.assign(d=np.where(rows["arm"] == "line 03", 0, rows["d"])))
    stacked = survpipe.parametric(data, for_each="arm", probabilities=[0.1], details=False)
    plot, table = section_of(stacked).blocks
    assert table.headers[:4] == ["arm", "n", "Events", "B10 life (95% CI)"]
    assert len(table.rows) == 70
    assert table.rows[3][:4] == ["line 03", "30", "0", "–"]
    assert "highest of 69" in plot.caption
    lives = stacked.tables["quantiles"].set_index("arm")["time"]
    assert re.search(
        f"ranged from .* for {lives.idxmin()} to .* for {lives.idxmax()}", section_of(stacked).findings[1]
    )
    assert page_of(data, [StoredAnalysis("life", "parametric", stacked)]).digest["failures"] == []


def test_the_primary_table_never_mixes_populations():
    data, older = veteran(), {"include": {"age": {"at_least": 60}}}
    everyone, own = primary_tables(
        {
            "curve": survpipe.kaplan_meier(data),
            "older ratio": survpipe.cox(data, formula="trt", **older),
            "older curve": survpipe.kaplan_meier(data, **older),
            "test": survpipe.logrank(data),
        }
    )
    assert set().union(*everyone.about) == {"curve", "test"}
    assert set().union(*own.about) == {"older ratio", "older curve"}
    assert own.caption.startswith("Where age is at least 60.")


def test_the_primary_table_crosses_the_levels():
    def tables(**keys):
        data = veteran(**keys)
        return primary_tables({"curve": survpipe.kaplan_meier(data), "test": survpipe.logrank(data)})

    (crossed,), (alone,) = tables(for_each="prior"), tables(include={"prior": 10})
    assert [row[0] for row in crossed.rows] == ["0", "", "", "", "10", "", "", ""]
    assert [row[1:] for row in crossed.rows[4:]] == alone.rows


def test_the_account_counts_events_within_each_level():
    tables = {
        block.caption: block
        for block in account_section(veteran(for_each="prior")).blocks
        if isinstance(block, Table)
    }
    rows = dataset("veteran").query("prior == 10 and trt == 2")
    counts = [str(number) for number in (len(rows), rows["status"].sum(), (1 - rows["status"]).sum())]
    assert tables["Observations by group."].rows[4] == ["10", "2", *counts]


def word_document(data, **results):
    analyses = [StoredAnalysis(name, result.method, result) for name, result in results.items()]
    page = page_of(data, analyses, formats=["docx"], figure_formats=[], omit=["results", "diagnostics"])
    return docx.Document(io.BytesIO(page.files["report.docx"]))


def test_a_failed_level_keeps_its_place_in_the_primary_table_and_marks_no_other():
    data = veteran(for_each="prior")
    tests = survpipe.logrank(data)
    tests = ResultsByLevel.stack(["prior"], [tests.levels[0], Level(("10",), None, "It broke.")], [])
    table = word_document(data, curve=survpipe.kaplan_meier(data), test=tests).tables[0]
    labels = [row.cells[1].text for row in table.rows]
    assert labels[4] == "Log-rank test, p"
    assert re.fullmatch(r"Not compared \(test\)\sW\d", labels[8])


def test_a_level_with_one_arm_keeps_its_place_in_the_primary_table():
    data = veteran(for_each="prior", exclude=[{"prior": 0, "trt": 1}])
    (table,) = primary_tables({"curve": survpipe.kaplan_meier(data)})
    assert [row[:3] for row in table.rows[:2]] == [["0", "Not compared (curve)", "–"], ["10", "n", "21"]]


def test_a_figure_is_marked_by_the_warnings_of_its_own_level_alone():
    rows = simulated(["a", "b"], 200).assign(part=["dead"] * 100 + ["none"] * 100, half=[0, 0, 1, 1] * 50)
    data = load_simulated(rows.assign(d=rows["d"] * (rows["part"] == "dead")))
    fits = survpipe.cox(data, formula="arm", subgroups=["half"], for_each="part", diagnostics=False)
    texts = [paragraph.text for paragraph in word_document(data, effect=fits).paragraphs]
    dead, none = (text for text in texts if "Hazard ratio in each subgroup" in text)
    assert dead.endswith("subgroups.")
    assert "W1" in none


def test_medians_that_are_not_reached_are_counted_and_open_limits_are_drawn():
    events = [[1, 1, 1, 0, 0]] * 7 + [[1, 0, 0, 0, 0]] * 2
    rows = simulated(["a"], 45).assign(t=[1, 2, 3, 4, 5] * 9, d=np.ravel(events), arm=np.repeat(range(9), 5))
    section = section_of(survpipe.kaplan_meier(load_simulated(rows), for_each="arm"))
    assert section.findings[1].endswith("It was not reached or had no estimate in 2 of the 9.")
    section.charts[0].panels[""](ax := Figure().subplots())
    assert "3 (1 to not reached)" in [text.get_text() for text in ax.texts]
    spans = [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()]
    assert spans == [[1, ax.get_xlim()[1]]] * 7


def test_arms_with_no_events_differ_by_nothing():
    curves = survpipe.kaplan_meier(load_simulated(simulated(list("abcd"), 200).assign(d=0), group="arm"))
    section = section_of(curves)
    (table,) = (block for block in section.blocks if block.name == "differences")
    assert [row[2] for row in table.rows] == ["0", "1.00"] * 3
    assert section.findings[0] == "Median survival was not reached in any group."


def test_a_term_in_an_interaction_does_not_pass_for_the_effect_in_each_level():
    data = veteran(for_each="celltype")
    plain, crossed = (section_of(survpipe.cox(data, formula=f"C(trt) {sign} karno")) for sign in "+*")
    assert plain.main[0].caption.startswith("Cox model. Hazard ratio (trt: 2 against 1) for each celltype")
    assert plain.main[0].caption.endswith("The formula is trt + karno.")
    assert not crossed.main
    assert "its ratio is no overall effect" in crossed.results[0].note


def test_the_primary_table_explains_a_time_beyond_follow_up():
    data = load_simulated(simulated(["a", "b"], 40).assign(d=0), group="arm")
    within, beyond = (primary_tables({"c": survpipe.kaplan_meier(data, times=[t])})[0] for t in (5, 99))
    assert (within.note, beyond.rows[-1][1:]) == ("", ["–", "–"])
    assert "beyond a group’s follow-up" in beyond.note
