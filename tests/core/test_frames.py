import numpy as np
import pandas as pd
import pytest

from survpipe.core.frames import frame_of, text_column


@pytest.mark.parametrize("size", [0, 1, 3])
def test_it_is_the_table_that_pandas_makes(size):
    numbers = np.arange(size)
    columns = {
        "a": numbers / 2,
        "b": text_column(map(str, numbers)),
        "c": numbers,
        "d": numbers > 0,
        "e": -1.0 * numbers,
    }
    pd.testing.assert_frame_equal(frame_of(columns), pd.DataFrame(columns))


def test_a_change_to_one_table_reaches_nothing_else():
    columns = {"a": np.zeros(2), "b": np.arange(2)}
    changed, other = frame_of(columns), frame_of(columns)
    changed.iloc[0], changed.columns.name = 7, "name"
    changed.insert(0, "c", 1)
    assert columns["a"][0] == columns["b"][0] == 0
    pd.testing.assert_frame_equal(other, pd.DataFrame(columns))
    pd.testing.assert_frame_equal(frame_of(columns), other)
