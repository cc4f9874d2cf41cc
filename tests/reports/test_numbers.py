import codecs
import csv
import io
import math

import numpy as np
import pandas as pd
import pytest

from survpipe.reports import numbers
from survpipe.reports.writers.csv import write_csv
from tests.reports.examples import to_csv

NAN = math.nan


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((0.588, 0.4237, 0.816), "0.59 (0.42 to 0.82)"),
        ((1.01082, 0.99261, 1.02937), "1.011 (0.993 to 1.029)"),
        ((26296.8, 10552.1, 65534.4), "26,300 (10,600 to 65,500)"),
        ((7.071, 0.941, 53.13), "7.07 (0.94 to 53.1)"),
        ((-131.7, -209.9, -53.6), "−132 (−210 to −54)"),
        ((0.5, -0.0004, 1.0004), "0.50 (−0.0004 to 1.00)"),
        ((3.8e-5, 2.16e-5, 6.7e-5), "3.8×10⁻⁵ (2.2×10⁻⁵ to 6.7×10⁻⁵)"),
        ((1e7 + 0.25, 1e7 + 0.13, 1e7 + 0.37), "10,000,000.25 (10,000,000.13 to 10,000,000.37)"),
        ((2.0, 0.0, math.inf), "2.0 (0 to ∞)"),
        ((2.5, NAN, None), "2.50"),
        ((NAN, NAN, NAN), "–"),
    ],
)
def test_digits_follow_the_width_of_the_interval(values, text):
    assert numbers.interval(*values) == text


def test_a_printed_estimate_is_within_a_twentieth_of_its_nearer_limit():
    rng = np.random.default_rng(1)
    for value, share in zip(
        rng.normal(size=500) * 10.0 ** rng.integers(-3, 8, 500), 10 ** rng.uniform(-4, 1, 500), strict=True
    ):
        gap = abs(value) * share
        text = numbers.with_limits(value, value - gap, value + 3 * gap)[0]
        if "×" not in text:
            assert abs(float(text.replace(",", "").replace("−", "-")) - value) <= gap / 20


def test_one_sided_limits_show_their_side():
    assert numbers.interval(3140.0, 1620.0, math.inf, sides="lower") == "3,140 (≥ 1,620)"
    assert numbers.percent_interval(0.75, 0.0, 0.84, sides="upper") == "75.0% (≤ 84.0)"


@pytest.mark.parametrize(
    ("p", "text"),
    [
        (0.0004, "<0.001"),
        (0.0013, "0.001"),
        (0.0496, "0.0496"),
        (0.0504, "0.0504"),
        (0.25, "0.25"),
        (0.999, ">0.99"),
        (None, "–"),
    ],
)
def test_p_values(p, text):
    assert numbers.p_value(p) == text


@pytest.mark.parametrize(
    ("share", "text"), [(0.99997, "99.997%"), (0.00002, "0.002%"), (1.0, "100.0%"), (0.4149, "41.5%")]
)
def test_a_share_reads_as_all_or_none_only_if_it_is(share, text):
    assert numbers.percent(share) == text


def test_a_quantile_that_does_not_exist_is_not_reached():
    assert numbers.step_interval(426.5, 345.0, NAN) == "426.5 (345 to not reached)"
    assert numbers.step_interval(NAN, 48.0, NAN) == "not reached (48 to not reached)"
    assert numbers.step_interval(5.0, NAN, NAN) == "5 (not estimable)"
    assert numbers.step_interval(3.5, 1.7 + 0.1 + 2e-16, 6.8 + 0.1) == "3.5 (1.8 to 6.9)"
    assert numbers.step_interval(NAN, NAN, NAN) == "not reached"
    assert numbers.step_interval(7.33149, 5.82312, 10.5934) == "7.33 (5.82 to 10.6)"


def read_csv(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize("dtype", ["str", "category", "object"])
def test_csv_keeps_formulas_as_text(dtype):
    risky, harmless = ["=1+1", "+a", "-2+3", "@SUM(A1)", " =1", "\t1"], ["-1", "-0.5", 'a "b", c\nd', "$x_1$"]
    rows = read_csv(to_csv(pd.DataFrame({"=h": pd.Series(risky + harmless, dtype=dtype)})))
    assert [cell for (cell,) in rows] == ["'=h", *(f"'{text}" for text in risky), *harmless]


def test_csv_keeps_every_digit():
    frame = pd.DataFrame({"x": [0.1 + 0.2, -1e-300, NAN, math.inf], "n": [1, -2, 3, 2**60]})
    back = pd.read_csv(io.BytesIO(to_csv(frame)))
    pd.testing.assert_frame_equal(back, frame, check_exact=True)


def test_a_long_table_is_written_a_piece_at_a_time():
    frame = pd.DataFrame({"x": np.arange(400_000) / 7, "label": ["a"] * 399_998 + ["=1", "ž"]})
    sizes = []

    class Measured(io.BytesIO):
        def write(self, content):
            sizes.append(super().write(content))
            return sizes[-1]

    write_csv(frame, file := Measured())
    assert max(sizes) < sum(sizes) / 4
    assert file.getvalue().startswith(codecs.BOM_UTF8)
    back = pd.read_csv(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(back, frame.replace("=1", "'=1"), check_exact=True)


@pytest.mark.parametrize("dtype", ["str", "category", "object"])
def test_csv_of_no_rows_or_no_labels(dtype):
    assert read_csv(to_csv(pd.DataFrame({"a": pd.Series([], dtype=dtype)}))) == [["a"]]
    assert read_csv(to_csv(pd.DataFrame({"a": pd.Series([None], dtype=dtype), "b": 1})))[1] == ["", "1"]


def test_csv_marks_its_encoding_only_when_that_matters():
    assert to_csv(pd.DataFrame({"group": ["žena"]})).startswith(codecs.BOM_UTF8)
    assert to_csv(pd.DataFrame({"group": ["woman"]})).isascii()


def test_extreme_shares_are_bounded_and_their_far_limits_stay_short():
    assert numbers.percent_interval(1 - 3e-8, 0.87316389, 1 - 1e-11) == ">99.9999% (87.3 to >99.9999)"
    assert numbers.percent_interval(0.007, 2e-8, 0.253) == "0.7% (<0.0001 to 25.3)"
    assert numbers.percent(2e-8).pattern == '[<0.000001]"<0.0001%";0.0000%'
