import pandas as pd

import survpipe
from survpipe.reports.blocks import Chart, Table
from survpipe.reports.sections.account import account_section


def test_split_rows_are_shown_as_the_records_and_subjects_that_they_came_from():
    records = pd.DataFrame({"id": [1, 2, 3], "time": [10, 6, 8]})
    labs = pd.DataFrame({"id": [1, 1, 1, 2], "day": [1, 4, 7, 0], "x": [1, 2, 3, 4]})
    data = survpipe.load(
        records, columns={"time": "time"}, updates=[{"file": labs, "on": "id", "time": "day"}]
    )
    blocks = account_section(data).blocks
    own, measurements = (block for block in blocks if isinstance(block, Table))
    assert [row[1] for row in own.rows] == ["3", "1", "2"]
    assert [row[1] for row in measurements.rows] == ["4", "1", "3"]
    (swimmer,) = (block for block in blocks if isinstance(block, Chart))
    assert swimmer.caption == "Follow-up of each subject."
