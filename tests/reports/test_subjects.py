from survpipe import load
from survpipe.reports.sections.account import account_section, data_in_brief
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
