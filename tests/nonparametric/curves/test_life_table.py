import numpy as np
import pytest

import survpipe
from survpipe import InputError
from tests.nonparametric.samples import (
    assert_same_tables,
    made_up,
    published,
)
from tests.support import assert_close, codes, from_r

BREAKS = [0, 10, 20, 30]
COUNTS = {"time": [0, 0, 10, 10, 20, 20], "status": [1, 0] * 3, "count": [20, 10, 14, 6, 10, 40]}


def intervals(data, **options):
    return survpipe.life_table(data, **options).tables["intervals"]


def test_matches_kmsurv():
    table = intervals(published("lung", [2]), breaks=range(0, 901, 150))
    expected = from_r("nonparametric", "life table")
    at_start = {"nsubs": "entering", "nrisk": "exposed", "pdf": "density", "hazard": "hazard"}
    for theirs, ours in (at_start | {"se.pdf": "density_std_error", "se.hazard": "hazard_std_error"}).items():
        assert_close(table[ours], expected[theirs][:-1])
    assert_close(table["survival"], expected["surv"][1:])
    assert_close(table["std_error"], expected["se.surv"][1:])


@pytest.mark.parametrize(
    ("rule", "exposed"), [("start", [90, 64, 10]), ("middle", [95, 67, 30]), ("end", [100, 70, 50])]
)
def test_withdrawal_rules(rule, exposed):
    table = intervals(made_up(**COUNTS), breaks=BREAKS, withdrawals=rule)
    assert_close(table["survival"], np.cumprod(1 - np.array([20, 14, 10]) / exposed))


def test_grouped_rows_bring_their_own_breaks():
    grouped = made_up(lower=COUNTS["time"], upper=[10, None, 20, None, 30, None], count=COUNTS["count"])
    assert_same_tables(survpipe.life_table(grouped), survpipe.life_table(made_up(**COUNTS), breaks=BREAKS))
    with pytest.raises(InputError, match=r"span several \(line 3\)"):
        survpipe.life_table(grouped, breaks=[0, 15, 30])


def test_without_censoring_the_covariance_is_multinomial():
    fit = survpipe.life_table(made_up(time=[5, 15, 25], count=[20, 30, 50]), breaks=BREAKS[:3])
    assert_close(fit.tables["covariance"]["covariance"], np.array([0.2 * 0.8, 0.2 * 0.5, 0.5 * 0.5]) / 100)


def test_times_on_a_break():
    data = made_up(time=[0, 0.1 + 0.2, 0.6])
    assert intervals(data, breaks=[0, 0.3, 0.6, 0.9])["events"].tolist() == [1, 1, 1]
    assert intervals(data, breaks=[0, 0.3, 0.6, 0.9], closed="right")["events"].tolist() == [2, 1, 0]
    assert intervals(made_up(time=[5, 7]), breaks=[5, 10], closed="right")["end"].tolist() == [5, 10]


@pytest.mark.parametrize(("status", "last"), [(1, 0), (0, None)])
def test_intervals_that_nobody_enters(status, last):
    table = intervals(made_up(time=[5, 15], status=[1, status]), breaks=[10, 20, np.inf])
    assert table["start"].tolist() == [0, 10, 20]
    assert_close(table.loc[2, ["survival", "hazard"]], [last, None])


def test_default_breaks_hold_every_row():
    table = intervals(published("lung", [2]))
    assert (table["events"] + table["withdrawn"]).sum() == 228


@pytest.mark.parametrize(
    ("columns", "breaks", "message"),
    [
        ({}, [2, 1], "increasing"),
        ({}, [0, np.nan], "increasing"),
        ({}, [0], "no interval"),
        ({"entry": [0, 1]}, None, "late entry"),
    ],
)
def test_refusals(columns, breaks, message):
    with pytest.raises(InputError, match=message):
        survpipe.life_table(made_up(time=[1, 2], **columns), breaks=breaks)


def test_a_huge_table_of_covariances_is_left_out():
    fit = survpipe.life_table(made_up(time=np.full(25, 3), group=np.arange(25)), breaks=range(1000))
    assert list(fit.tables) == ["intervals"]
    assert codes(fit) == {"too_large"}
