import pandas as pd
import pytest

import survpipe
from survpipe.reports.sections import section_for
from tests.support import assert_close

ROWS = pd.DataFrame(
    {"time": [1, 2, 3, 5, 4, 6, 7, 9], "status": [1, 1, 1, 0, 1, 1, 1, 0], "arm": list("aaaabbbb")}
)


def load(frame=ROWS):
    return survpipe.load(frame, columns={"time": "time", "status": "status", "group": "arm"})


def test_half_the_p_value_lies_on_the_side_of_the_data():
    both, less, greater = (
        survpipe.logrank(load(), alternative=side) for side in ("two-sided", "less", "greater")
    )
    assert_close(less.summary["z"], -(both.summary["statistic"] ** 0.5))
    assert_close(less.summary["p_value"], both.summary["p_value"] / 2)
    assert_close(greater.summary["p_value"], 1 - less.summary["p_value"])
    assert "lower in arm “b” than in “a” (one-sided log-rank test" in section_for("logrank", less).findings[0]


def test_it_needs_two_groups_and_no_other_test():
    with pytest.raises(survpipe.InputError, match="two groups, and there are 3"):
        survpipe.logrank(load(ROWS.assign(arm=list("aaabbbcc"))), alternative="less")
    with pytest.raises(survpipe.InputError, match="`pairwise` are two-sided"):
        survpipe.logrank(load(), alternative="less", pairwise="holm")
