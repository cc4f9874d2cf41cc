from survpipe import kaplan_meier, load
from survpipe.reports.sections import section_for
from survpipe.reports.sections.account import account_section, data_in_brief
from survpipe.reports.sections.nonparametric.primary import primary_tables
from tests.support import dataset


def test_the_account_counts_subjects_and_not_their_rows():
    columns = {"entry": "start", "time": "stop", "status": "event", "id": "id", "group": "transplant"}
    data = load(dataset("heart"), columns=columns)
    assert data_in_brief(data) == "103 subjects in 172 rows: 75 events and 28 right-censored"
    (table,) = [
        block
        for block in account_section(data).results
        if getattr(block, "caption", "").startswith("Subjects")
    ]
    assert [row[1] for row in table.rows] == ["103", "69", "103"]


def test_repeated_events_are_not_given_as_a_share_of_the_subjects():
    columns = {"entry": "tstart", "time": "tstop", "status": "status", "id": "id", "group": "treat"}

    def events(include=None, **roles):
        data = load(dataset("cgd"), columns=columns | roles, include=include)
        (table,) = primary_tables({"curves": kaplan_meier(data)})
        return table.rows[1]

    assert events() == events(strata="enum") == ["Events, with repeats", "56", "20"]
    assert events(include={"enum": 1}) == ["Events", "30 (46%)", "14 (22%)"]


def test_weighted_curves_say_so_beside_their_unweighted_counts():
    columns = {"time": "time", "status": "status", "group": "trt", "weight": "karno"}
    curves = kaplan_meier(load(dataset("veteran"), columns=columns))
    section, (primary,) = section_for("kaplan_meier", curves), primary_tables({"curves": curves})
    figure, overview, *_ = section.results
    for text in (primary.note, figure.caption, overview.note, section.methods):
        assert "Estimates are weighted by karno; numbers of subjects and events are not." in text
