import numpy as np
import pytest

import survpipe
from tests.nonparametric.samples import (
    assert_as_r,
    assert_same_tables,
    made_up,
    published,
    repeated,
    tied_columns,
)
from tests.support import assert_close


def test_rates_match_r_s_person_time():
    channing = published("channing", time="age", entry="ageentry", status="death")
    assert_as_r(
        survpipe.hazard(channing, breaks=[700, 900, 1000, 1100, 1300]).tables["intervals"], "person time"
    )


def test_piecewise_by_hand():
    table = survpipe.hazard(made_up(time=[1, 2, 5], status=[1, 1, 0]), breaks=[0, 2, 6, 8]).tables[
        "intervals"
    ]
    assert_close(table["exposure"], [5, 3, 0])
    assert_close(table["hazard"], [0.4, 0, None])
    assert_close(table["density"], [(1 - np.exp(-0.8)) / 2, 0, None])
    assert_close(table["upper"][1], -np.log(0.025) / 3)


def test_kernel_by_hand():
    table = survpipe.hazard(made_up(time=[4, 5, 10], status=[1, 1, 0]), bandwidth=2, times=[5, 11]).tables[
        "smoothed"
    ]
    weights = 0.75 * np.array([0.75, 1]) / 2
    assert_close(table["hazard"], [weights @ [1 / 3, 1 / 2], None])
    assert_close(table["std_error"], [np.sqrt(weights**2 @ [1 / 9, 1 / 4]), None])
    assert_close(table["density"], [weights.sum() / 3, None])


def test_a_linear_hazard_is_recovered_up_to_both_ends():
    # Evenly spaced quantiles of the law with hazard 1 + t, censored at 1.
    life = np.sqrt(1 - 2 * np.log((np.arange(20000) + 0.5) / 20000)) - 1
    table = survpipe.hazard(made_up(time=np.minimum(life, 1), status=1 * (life < 1))).tables["smoothed"]
    time = table["time"]
    assert_close(table["hazard"], 1 + time, rtol=5e-3)
    assert_close(table["density"], (1 + time) * np.exp(-time - time**2 / 2), rtol=1e-2)


def test_counts_are_repeated_rows():
    columns = tied_columns(6, late=True)
    assert_same_tables(*(survpipe.hazard(made_up(**form)) for form in (columns, repeated(columns))))


@pytest.mark.parametrize(
    ("time", "status", "rate"), [([0], [1], None), ([2, 2], [0, 0], 0), ([4], [1], 0.25)]
)
def test_degenerate_samples(time, status, rate):
    fit = survpipe.hazard(made_up(time=time, status=status), breaks=[0, np.inf])
    assert_close(fit.tables["intervals"]["hazard"], rate)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_smoothed_hazard_in_extreme_units(unit):
    columns, rates = tied_columns(5), ["hazard", "std_error", "density"]
    plain = survpipe.hazard(made_up(**columns)).tables["smoothed"]
    scaled = survpipe.hazard(made_up(**columns | {"time": columns["time"] * unit})).tables["smoothed"]
    assert_close(scaled[rates] * unit, plain[rates])
