import numpy as np
import pandas as pd
import pytest

from survpipe import load
from survpipe.records.cells.short_floats import typed_decimals


def test_any_decimal_of_six_digits_comes_back_from_a_four_byte_float():
    rng = np.random.default_rng(5)
    digits, powers = rng.integers(-999_999, 1_000_000, 40_000), rng.integers(1, 15, 40_000)
    typed = np.array([float(f"{whole}e-{power}") for whole, power in zip(digits, powers, strict=True)])
    assert np.array_equal(typed_decimals(typed.astype(np.float32), 23), typed)


def test_other_values_stay_within_their_rounding():
    stored = np.random.default_rng(6).lognormal(0, 20, 5000).astype(np.float32)
    stored = np.append(stored, np.array([np.nan, np.inf, 0, 123456792], np.float32))
    values = typed_decimals(stored, 23)
    assert np.array_equal(values.astype(np.float32), stored, equal_nan=True)
    assert values[-1] == 123456792


@pytest.mark.parametrize("width", [3, 4, 5, 6, 7])
def test_decimals_that_sas_cut_short(width):
    typed = np.array([0.1, 2.3, -41.7, 0.00625])
    cut = 64 - 8 * width
    stored = (typed.view(np.uint64) >> cut << cut).view(np.float64)
    assert np.array_equal(typed_decimals(stored, 8 * width - 12, truncated=True), typed)


@pytest.mark.parametrize("dtype", ["float32", "float16", "Float32", "float32[pyarrow]"])
def test_the_short_floats_of_a_dataframe(dtype):
    frame = pd.DataFrame({"t": [0.1, 2.3, 0.7], "dose": [0.3, 0.3, 0.9]}).astype(dtype)
    data = load(frame, columns={"time": "t"}, include={"dose": {"at_most": 0.3}})
    assert data.lower.tolist() == [0.1, 2.3]
