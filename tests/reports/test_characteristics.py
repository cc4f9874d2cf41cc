import pandas as pd

import survpipe
from survpipe.reports.conventions import Conventions, following
from survpipe.reports.sections import section_for
from tests.reports.examples import lung


def section_of(data, **options):
    with following(Conventions(labels={"age": "Age (years)"})):
        return section_for("describe", survpipe.describe(data, **options))


def test_the_table_reads_as_a_journal_prints_it():
    section = section_of(lung(), variables=["age", "ph.ecog"])
    (table,) = section.baseline
    assert table.headers[2:] == ["sex = 1 (N = 138)", "sex = 2 (N = 90)", "Total (N = 228)", "SMD"]
    assert table.rows[:3] == [
        ["Age (years)", "Mean (SD)", "63.3 (9.1)", "61.1 (8.8)", "62.4 (9.1)", "0.25"],
        ["Age (years)", "Median (Q1, Q3)", "64 (57, 70)", "61 (55, 68)", "63 (56, 69)", ""],
        ["ph.ecog", "0", "36 (26.3%)", "27 (30.0%)", "63 (27.8%)", "0.16"],
    ]
    assert table.rows[-1] == ["ph.ecog", "Missing", "1", "0", "1", ""]
    assert "above 0.1 for Age (years) (0.25) and ph.ecog (0.16)" in section.findings[0]
    assert section.findings[1] == "Values were missing for ph.ecog (1 of the 228 subjects)."


def test_one_group_has_no_total_and_no_difference():
    (table,) = section_of(lung(), variables="age", group=None).baseline
    assert table.headers[2:] == ["All (N = 228)"]


def test_groups_with_nothing_in_common_are_not_called_balanced():
    frame = pd.DataFrame(
        {"t": 1, "arm": list("aabbcc"), "site": list("xxxxyy"), "dose": [0.5, 1] + [None] * 4}
    )
    section = section_of(survpipe.load(frame, columns={"time": "t", "group": "arm"}))
    assert section.findings[0].startswith("For site and dose, the groups have too few values")
    assert section.baseline[0].rows[2] == ["dose", "Mean (SD)", "0.75 (0.35)", "–", "–", "0.75 (0.35)", "–"]


def test_characteristics_that_share_a_label_stay_apart():
    with following(Conventions(labels={"ph.karno": "score", "pat.karno": "score"})):
        result = survpipe.describe(lung(), variables=["ph.karno", "pat.karno", "age"])
        (table,) = section_for("describe", result).baseline
    assert list(dict.fromkeys(row[0] for row in table.rows)) == [
        "Score (ph.karno)",
        "Score (pat.karno)",
        "age",
    ]
